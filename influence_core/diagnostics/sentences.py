"""Sentences that know which units they name, so that a page can link them and a plot label them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from influence_core.design.wording import (
    capitalised,
    noun,
    place,
    short_name,
    stand_alone,
    unit_text,
)

_NAMED = 6


@dataclass(frozen=True)
class Mention:
    text: str
    level: str
    label: str

    def __str__(self) -> str:
        return self.text


Part: TypeAlias = str | Mention
Sentence: TypeAlias = tuple[Part, ...]


def sentence(*parts: Part | Iterable[Part]) -> Sentence:
    """The parts in a row, with a capital letter."""
    first, *others = (
        piece for part in parts for piece in ([part] if isinstance(part, str | Mention) else part)
    )
    if isinstance(first, Mention):
        return (replace(first, text=capitalised(first.text)), *others)
    return (capitalised(first), *others)


def text_of(words: Sentence) -> str:
    return "".join(map(str, words))


def mention(level: str, label: object) -> Mention:
    """'Subject 309' or 'group 4', for a sentence that follows one which says the level."""
    return Mention(short_name(level, label), level, str(label))


def naming(level: str, labels: Sequence[object], most: int = _NAMED) -> list[Part]:
    """'Subject 309', 'subjects 308 and 309', 'groups 1, 2 and 7 more in column g'."""
    alone = stand_alone(level, labels)
    if len(labels) == 1:
        return [mention(level, labels[0]), "" if alone else place(level)]
    shown = labels if len(labels) <= most + 1 else labels[:most]  # "and 1 more" saves nothing
    items: list[list[Part]] = [[Mention(unit_text(level, u), level, str(u))] for u in shown]
    if len(shown) < len(labels):
        items.append([f"{len(labels) - len(shown):,} more"])
    return joined(items) if alone else [f"{noun(level, 2)} ", *joined(items), place(level)]


def joined(items: Sequence[Sequence[Part]], between: str = ", ", last: str = " and ") -> list[Part]:
    parts: list[Part] = []
    for position, item in enumerate(items):
        if position:
            parts.append(last if position == len(items) - 1 else between)
        parts += item
    return parts
