"""The user's words for an analysis: what its units, variables, levels and model are called.

Like gettext's active translation, the words `in_use` are consulted by whatever writes a sentence.
"""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, fields
from functools import cached_property, wraps
from typing import Any, ClassVar, TypeVar

from influence_core.design.design import Design
from influence_core.design.nouns import noun_in, plural_of
from influence_core.design.unit_texts import texts_of_units
from influence_core.errors import InfluenceError, ModelError
from influence_core.formula import quote
from influence_core.members import wrapped_members
from influence_core.tables import describe

LONGEST = 200  # characters of a word
_LONGEST_LABEL = 60  # a longer label in a file is a question or a comment, not a name
# No document format holds control characters or half of a surrogate pair.
_BLANK = re.compile(r"[\x00-\x20\x7f-\x9f\ud800-\udfff\ufffe\uffff]+")
_Class = TypeVar("_Class", bound=type)


@dataclass(frozen=True)
class Words:
    """A blank word counts as none. The mappings are copies, which must not be changed."""

    units: Mapping[str, tuple[str, str]] = field(default_factory=dict)  # level: singular, plural
    labels: Mapping[str, str] = field(default_factory=dict)  # level: the column that labels it
    variables: Mapping[str, str] = field(default_factory=dict)  # by column, or by expression
    levels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by variable and level
    model: str = ""

    design: ClassVar[Design | None] = None  # set on each result of `for_design`
    _whole: ClassVar[Design | None] = None

    def __post_init__(self) -> None:
        cleaned = {
            "units": _cleaned(self.units, _forms),
            "labels": _cleaned(self.labels, lambda column: column and _text(column) and column),
            "variables": _cleaned(self.variables, _text),
            "levels": _cleaned(self.levels, lambda named: _cleaned(named, _text)),
            "model": _text(self.model),
        }
        vars(self).update(cleaned)

    def __hash__(self) -> int:
        return hash(json.dumps(self.record))

    def __bool__(self) -> bool:
        return bool(self.record)

    @property
    def record(self) -> dict[str, Any]:
        """For JSON, with only what is set. `Words(**record)` reads it."""
        return {f.name: value for f in fields(self) if (value := getattr(self, f.name))}

    def updated(self, **changes: Any) -> "Words":
        """With these words added to the others. A blank one takes a word back."""
        merged = self.record
        for name, given in changes.items():
            if given is None:
                continue
            if name == "levels":
                pairs = _mapping(given).items()
                given = {key: {**self.levels.get(key, {}), **_mapping(v)} for key, v in pairs}
            merged[name] = given if name == "model" else {**getattr(self, name), **_mapping(given)}
        return Words(**merged)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    def use(self) -> None:
        """As `in_use`, until the context ends. A callback and a command each have their own."""
        _current.set(self)

    def for_design(self, design: Design, whole: Design | None = None) -> "Words":
        """Completed from the file's own labels, and able to label units and to title tests.

        `whole` is the design before any what-if, which still has the units that were set aside.
        """
        if self.design is design:
            return self
        known = describe(design.data).columns
        told = Counter(info.label.strip() for info in known.values())
        units, variables, levels = {}, {}, {}
        for name, info in known.items():
            label = info.label.strip()
            if label and not noun_in(name) and (word := noun_in(label)):
                units[quote(name)] = word
            if len(label) <= _LONGEST_LABEL and told[label] == 1 and label not in known:
                variables[name] = label
            if info.kind != "category":  # whose levels are the labels already
                levels[name] = {code: text[:LONGEST] for code, text in info.value_labels.items()}
        found = Words(units, {}, variables, levels).updated(**self.record)  # type: ignore[arg-type]
        vars(found).update(design=design, _whole=whole or design)
        return found

    def unit_texts(self, level: str) -> Mapping[str, str]:
        """By id, the text of each unit that has one. Only completed words have any."""
        if level not in self._texts:
            self._texts[level] = {}
            column, coded = self.labels.get(level), self.levels.get(level.strip("`"))
            if self._whole is not None and (column or coded):
                # Finding the units reads the formula, whose messages are worded in turn.
                with suppress(InfluenceError), Words().in_use():
                    word = self.units.get(level, (noun_in(level) or "group",))[0]
                    self._texts[level] = texts_of_units(self._whole, level, column, coded, word)
        return self._texts[level]

    @cached_property
    def _texts(self) -> dict[str, Mapping[str, str]]:
        return {}

    @cached_property
    def titles(self) -> dict[str, str]:
        """Where `inference.titles` keeps those of the design's coefficients."""
        return {}


@dataclass(frozen=True, eq=False)
class StoredWords(Words):
    """Completed words for a cached result, which has no design from which to label its units."""

    texts: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    @classmethod
    def of(cls, words: Words, levels: Iterable[str]) -> "StoredWords":
        return cls(**words.record, texts={level: words.unit_texts(level) for level in levels})

    def unit_texts(self, level: str) -> Mapping[str, str]:
        return self.texts.get(level, {})


def _mapping(given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise ModelError(f"Give words by name, as in {{'dose': 'daily dose'}}, not as {given!r}.")
    return {str(key): value for key, value in given.items()}


def _cleaned(given: Any, clean: Callable[[Any], Any]) -> dict[str, Any]:
    """Sorted, so that equal words are stored alike."""
    return {key: kept for key, value in sorted(_mapping(given).items()) if (kept := clean(value))}


def _text(given: Any) -> str:
    if given is not None and not isinstance(given, str):
        raise ModelError(f"A name must be text, and {given!r} is not. Put it in quotes.")
    text = _BLANK.sub(" ", given or "").strip()
    if len(text) > LONGEST:
        raise ModelError(f"“{text[:30]}…” is too long for a name. Use up to {LONGEST} characters.")
    return text


def _forms(given: Any) -> tuple[str, str] | None:
    """From a singular alone, or from it and the plural."""
    forms = [*map(_text, given if isinstance(given, tuple | list) else [given]), "", ""]
    if len(forms) > 4:
        raise ModelError("Name units by a singular and a plural, as in ('country', 'countries').")
    return (forms[0], forms[1] or plural_of(forms[0])[:LONGEST]) if forms[0] else None


_current: ContextVar[Words | None] = ContextVar("words", default=None)
NO_WORDS = Words()


def current() -> Words:
    found = _current.get()
    return NO_WORDS if found is None else found


def worded_members(cls: _Class) -> _Class:
    """Run a result's public methods and properties, and its printing, with its `_words` in use."""

    def worded(function: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(function)
        def call(self: Any, *args: Any, **kwargs: Any) -> Any:
            with (current() if self._words is NO_WORDS else self._words).in_use():
                return function(self, *args, **kwargs)

        return call

    return wrapped_members(cls, worded)
