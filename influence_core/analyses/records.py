"""Uploads and analyses, which never change, and the JSON that they are kept as."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from influence_core.conclusions.what_if import Step
from influence_core.design.words import Words
from influence_core.models.options import OPTIONS, ModelOptions
from influence_core.tables import ReadOptions

ID = re.compile(r"[0-9a-f]{32}")
# The first release wrote its options, which are declared first, even at their defaults. Any later
# one is written only when it is set, so that the ids of stored analyses never change.
_ALWAYS_WRITTEN = 11


@dataclass(frozen=True)
class Upload:
    id: str
    name: str  # as the user had it; never used as a path
    suffix: str
    size: int
    sha256: str
    owner: str
    created: str
    example: str | None = None
    origin: str | None = None  # of an extract for sharing: the upload that it was made from


@dataclass(frozen=True)
class Entry:
    """One member of a paper: a stored analysis, or the `failure` of a model that has none."""

    analysis: str = ""
    focus: tuple[str, ...] = ()  # the keys of its marked tests
    saved: str = ""  # what R called it, if it is a saved model
    failure: str = ""

    def __post_init__(self) -> None:
        texts = (self.analysis, self.saved, self.failure, *self.focus)
        if not isinstance(self.focus, tuple) or not all(isinstance(t, str) for t in texts):
            raise TypeError("A paper's entry holds only text")


@dataclass(frozen=True)
class Analysis:
    """With an empty formula it is a draft: data, but no model yet.

    Results depend on the first five fields alone, so a copy with other choices can be asked for
    its results without being stored.
    """

    upload: Upload
    reading: ReadOptions
    formula: str
    options: ModelOptions
    steps: tuple[Step, ...]
    id: str = ""
    parent: str | None = None
    owner: str = ""
    created: str = ""
    words: Words = field(default_factory=Words)  # only the results of worded tasks depend on them
    members: tuple[Entry, ...] = ()  # only in the record of a paper: see papers.py

    @property
    def example(self) -> str | None:
        return self.upload.example

    @property
    def choices(self) -> dict[str, Any]:
        """All that is stored. Words are written only if there are any, so that ids stay."""
        return self.inputs | ({"words": self.words.record} if self.words else {})

    @property
    def inputs(self) -> dict[str, Any]:
        """All that decides a number, apart from the file."""
        return {
            "reading": _written_reading(self.reading),
            "formula": self.formula,
            "options": _written(self.options),
            "steps": [asdict(step) for step in self.steps],
            **({"members": [asdict(entry) for entry in self.members]} if self.members else {}),
        }


def _written_reading(reading: ReadOptions) -> dict[str, Any]:
    """Later options are written only if they are set, for the same reason."""
    later = ("derive", "model")
    return {name: value for name, value in asdict(reading).items() if name not in later or value}


def _written(options: ModelOptions) -> dict[str, Any]:
    return {
        name: value
        for place, (name, value) in enumerate(asdict(options).items())
        if place < _ALWAYS_WRITTEN or value != OPTIONS[name].default
    }


def choices_from(record: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `Analysis.choices`, as keywords of `Analysis`."""
    return {
        "reading": ReadOptions.of(record["reading"]),
        "formula": record["formula"],
        "options": ModelOptions(**_frozen(record["options"])),
        "steps": tuple(Step(**_frozen(step)) for step in record["steps"]),
        "words": Words(**record.get("words", {})),
        "members": tuple(Entry(**_frozen(entry)) for entry in record.get("members", ())),
    }


def plain(value: Any) -> Any:
    """The value as it comes back from JSON."""
    return json.loads(json.dumps(value, default=_simplify))


def fingerprint(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, default=_simplify).encode()).hexdigest()[:40]


def _simplify(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"A {type(value).__qualname__} is not a plain value")


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _frozen(item) for key, item in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
