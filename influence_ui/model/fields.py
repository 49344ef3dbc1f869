"""The Model page's fields, and the options that their values stand for."""

from collections.abc import Mapping
from typing import Any

from influence_core.errors import InfluenceError, ModelError
from influence_core.models.options import OPTIONS, ModelOptions, Option
from influence_ui.model import entries


class FieldError(InfluenceError):
    """A message that belongs beside one field."""

    def __init__(self, message: str, field: str) -> None:
        super().__init__(message)
        self.field = field


def is_shown(option: Option, family: str) -> bool:
    """A hidden field keeps its text and has no effect."""
    return family in option.families and len(option.choices_for(family)) != 1


def options_of(values: Mapping[str, Any]) -> ModelOptions:
    chosen, family = {}, values["family"]
    for name, option in OPTIONS.items():
        if not is_shown(option, family):
            continue
        try:
            chosen[name] = entries.read(option, values[name])
        except ModelError as error:
            raise FieldError(str(error), name) from None
        # The family's own default is stored as none, however it was reached.
        if option.by_family and chosen[name] == option.first_choice(family):
            chosen[name] = option.default
    return ModelOptions(**chosen)


def values_of(options: ModelOptions) -> dict[str, Any]:
    texts = {name: entries.write(o, getattr(options, name)) for name, o in OPTIONS.items()}
    return {name: offered(OPTIONS[name], options.family, text) for name, text in texts.items()}


def offered(option: Option, family: str, value: str) -> str:
    """The value, or the first choice if the field's list lacks it."""
    first = option.first_choice(family)
    return value if first is None or value in option.choices_for(family) else first


def agrees(values: Mapping[str, Any], options: ModelOptions) -> bool:
    """Whether the fields ask for these options, however they are spelled."""
    try:
        return options_of(values) == options_of(values_of(options))
    except FieldError:
        return False
