"""The Model page's fields, and the options that their values stand for."""

from collections.abc import Callable, Mapping
from typing import Any

from influence_core.errors import InfluenceError, ModelError
from influence_core.models.options import ModelOptions
from influence_ui.model import entries


class FieldError(InfluenceError):
    """A message that belongs beside one field."""

    def __init__(self, message: str, field: str) -> None:
        super().__init__(message)
        self.field = field


def _by_name(text: str | None) -> dict[str, float] | None:
    return entries.by_name(entries.lines(text))


def _points(value: object) -> int | None:
    text = "" if value is None else str(value).strip()
    if text and not (text.isascii() and text.isdecimal() and len(text) < 6):
        raise ModelError(f"'{text}' is not a number of points. Give a whole number, such as 15.")
    return int(text) if text else None


def _chosen(value: str | None) -> str | None:
    return value if value and value.strip() else None


_READERS: dict[str, Callable[[Any], Any]] = {
    "family": str,
    "method": str,
    "link": lambda link: None if link == "logit" else link,
    "points": _points,
    "weights": _chosen,
    "missing": str,
    "error_variance": _by_name,
    "reliability": _by_name,
    "error_covariance": entries.covariance,
    "restrictions": entries.restrictions,
    "ridge": entries.ridge,
}
FIELDS = tuple(_READERS)
CORRECTIONS = FIELDS[-5:]
# The fields that each choice of outcome shows. Hidden ones keep their text and have no effect.
SHOWN = {
    "gaussian": ("family", "method", "weights", "missing", *CORRECTIONS),
    "binomial": ("family", "link", "points", "weights"),
    "poisson": ("family", "points", "weights"),
}


def options_of(values: Mapping[str, Any]) -> ModelOptions:
    chosen = {}
    for field in SHOWN[values["family"]]:
        try:
            chosen[field] = _READERS[field](values[field])
        except ModelError as error:
            raise FieldError(str(error), field) from None
    return ModelOptions(**chosen)


def values_of(options: ModelOptions) -> dict[str, Any]:
    def listed(values: Mapping[str, float] | None) -> str:
        return "\n".join(f"{name} = {value}" for name, value in (values or {}).items())

    return {
        "family": options.family,
        "method": options.method,
        "link": options.link if options.link == "probit" else "logit",
        "points": "" if options.points is None else str(options.points),
        "weights": options.weights or "",
        "missing": options.missing,
        "error_variance": listed(options.error_variance),
        "reliability": listed(options.reliability),
        "error_covariance": entries.covariance_text(options.error_covariance),
        "restrictions": entries.restrictions_text(options.restrictions),
        "ridge": "" if options.ridge is None else str(options.ridge),
    }


def agrees(values: Mapping[str, Any], options: ModelOptions) -> bool:
    """Whether the fields ask for these options, however they are spelled."""
    try:
        return options_of(values) == options_of(values_of(options))
    except FieldError:
        return False
