"""How sentences name units. A level is a column's name, which need not be a noun."""

import re
from collections.abc import Iterable

import numpy as np

from influence_core.design.nouns import is_noun, noun_in, plural_of
from influence_core.design.units import ROW, Units
from influence_core.design.values import listing
from influence_core.design.words import current

_NAME = re.compile(r"[^\W\d_]{3}|[\u2e80-\ud7ff]")  # unlike 17 or P04, it needs no noun


def noun(level: str, count: int = 1) -> str:
    """'subject' or 'subjects'; 'group' or 'groups' if the level has no noun."""
    if forms := current().units.get(level):
        return forms[count != 1]
    word = noun_in(level) or "group"
    return word if count == 1 else plural_of(word)


def place(level: str) -> str:
    """What must follow the noun, or a list of ids, to say which level is meant."""
    if level == ROW or level in current().units or noun_in(level):
        return ""
    return f" of {level}" if ":" in level else f" in column {level.strip('`')}"


def singular(level: str) -> str:
    """To follow 'no', 'each' or 'one': 'subject', 'group in column g'."""
    return noun(level) + place(level)


def plural(level: str) -> str:
    """'subjects', 'groups in column g'."""
    return noun(level, 2) + place(level)


def counted(count: int, level: str) -> str:
    """'18 subjects', '1 group in column g'."""
    return f"{count:,} {noun(level, count)}{place(level)}"


def unit_text(level: str, label: object) -> str:
    """For a tick, a cell or a list: 'Smith 2004' if the unit has such a text, and else its id."""
    return current().unit_texts(level).get(str(label), str(label))


def shown_labels(units: Units) -> np.ndarray:
    """(U,) the `unit_text` of each."""
    if not (texts := current().unit_texts(units.level)):
        return units.labels
    return np.array([texts.get(label, label) for label in map(str, units.labels)], dtype=object)


def is_plain_row(level: str) -> bool:
    """Whether the units are rows that have no other noun and no labels."""
    return level == ROW and ROW not in current().units and not current().unit_texts(ROW)


def column_word(name: str) -> str:
    """What a column, or an expression of the formula, is called."""
    variables = current().variables
    return variables.get(name) or variables.get(name.strip("`"), name)


def category_words(column: str, values: Iterable[str]) -> tuple[str, ...]:
    """For ticks and legends: what each of a column's values is called."""
    named = current().levels.get(column.strip("`"), {})
    return tuple(named.get(value, value) for value in values)


def level_word(level: str) -> str:
    """For a heading or a menu: the column's name, until its units have a noun of the user's."""
    return capitalised(noun(level)) if level in current().units else level


def stand_alone(level: str, labels: Iterable[object]) -> bool:
    """Whether all these units have names, such as 'Smith 2004', that need no noun before them."""
    texts = current().unit_texts(level)
    return bool(texts) and all(_NAME.search(texts.get(str(label), "")) for label in labels)


def short_name(level: str, label: object) -> str:
    """'Subject 309', as the column spells it; 'group 4', where the level is already clear."""
    as_spelled = is_noun(level) and not level.isupper() and level not in current().units
    word, text = level if as_spelled else noun(level), unit_text(level, label)
    named = stand_alone(level, [label]) or text.casefold().startswith(f"{word} ".casefold())
    return text if named else f"{word} {text}"


def unit_name(level: str, label: object) -> str:
    """'Subject 309', 'group 4 in column g', 'Smith 2004'."""
    return short_name(level, label) + ("" if stand_alone(level, [label]) else place(level))


def unit_names(level: str, labels: Iterable[object], most: int = 8) -> str:
    """'school 7', 'schools 7, 12 and 53', 'groups 1 and 2 in column g', 'Chile and Peru'."""
    names = list(labels)
    if len(names) == 1:
        return unit_name(level, names[0])
    texts = listing((unit_text(level, label) for label in names), most)
    return texts if stand_alone(level, names) else f"{noun(level, 2)} {texts}{place(level)}"


def any_one_of(count: int) -> str:
    """To stand before a list of units that are left out one at a time, and not together."""
    return {1: "", 2: "either of "}.get(count, "any one of ")


def capitalised(text: str) -> str:
    """A word such as pH or mRNA stays as it is."""
    return text if text[1:2].isupper() else text[:1].upper() + text[1:]


def uncapitalised(text: str) -> str:
    return text[:1].lower() + text[1:]
