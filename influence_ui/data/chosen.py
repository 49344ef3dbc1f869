"""The choices on how a file is read, in words: for the Data page, and to tell versions apart."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, NamedTuple

from influence_core.design.values import listing
from influence_core.tables import ReadOptions
from influence_core.tables.options import BY_COLUMN, EVERY_COLUMN
from influence_ui.data.form import FILE_FIELDS, MENUS

_FEW = 4  # columns with the same choice that still get a line each
_TYPES = {"number": "numbers", "category": "categories", "date": "dates"}


class Chosen(NamedTuple):
    text: str
    undo: list[list[str]]  # as in `Request`


def chosen(options: ReadOptions, brief: bool = False) -> list[Chosen]:
    """All but the row filter, which is part of an analysis's description."""
    found = [
        Chosen(_of_file(name, value), [[name]])
        for name in FILE_FIELDS
        if (value := getattr(options, name)) is not None
    ]
    if options.names:
        named = "renamed" if brief else f"named {listing(options.names, 12)}"
        found.append(Chosen(f"Columns are {named}", [["names"]]))
    if options.time:
        found.append(Chosen(f"The time column is named {options.time}", [["time"]]))
    found += [
        Chosen(f"{measure} stacks {listing(wide, 4)}", [["reshape", measure]])
        for measure, wide in options.reshape.items()
    ]
    for choice in BY_COLUMN:
        for value, columns in _alike(getattr(options, choice), 1 if brief else _FEW):
            spelled = ["every column" if name == EVERY_COLUMN else name for name in columns]
            names = listing(spelled, 8 if brief else len(spelled))
            found.append(Chosen(_of_columns(choice, value, names), [[choice, c] for c in columns]))
    if brief:  # the Data page lists them with the columns
        found += [Chosen(f"{n} = {text}", [["derive", n]]) for n, text in options.derive.items()]
    return found


def differences(options: ReadOptions, other: ReadOptions) -> list[str]:
    """Short phrases on how `options` read the file otherwise than `other` do."""
    sides = {"with": _apart(options, other, differing=True), "without": _apart(other, options)}
    texts = {side: [text for text, _ in chosen(part, True)] for side, part in sides.items()}
    return [
        f"{side} {listing((f'“{text}”' for text in found), _FEW)}"
        for side, found in texts.items()
        if found
    ]


def _apart(options: ReadOptions, other: ReadOptions, differing: bool = False) -> ReadOptions:
    """The choices that `other` leaves open, and those in which it differs if `differing`."""

    def is_apart(own: Any, theirs: Any) -> bool:
        return own != theirs and (differing or theirs in (None, ()))

    kept: dict[str, Any] = {}
    for name, own in asdict(options).items():
        theirs = getattr(other, name)
        if isinstance(own, dict):
            kept[name] = {key: v for key, v in own.items() if is_apart(v, theirs.get(key))}
        elif is_apart(own, theirs):
            kept[name] = own
    return ReadOptions.of(kept)


def _alike(by_column: dict[str, Any], few: int) -> Iterator[tuple[Any, list[str]]]:
    columns = defaultdict(list)
    for column, value in by_column.items():
        columns[value].append(column)
    for value, names in columns.items():
        yield from [(value, names)] if len(names) > few else ((value, [n]) for n in names)


def _of_file(name: str, value: Any) -> str:
    word = MENUS.get(name, {}).get(value, f"'{value}'").lower()
    return {
        "sheet": f"The table is '{value}'",
        "encoding": f"The encoding is {value}",
        "separator": f"Columns are separated by: {word}",
        "header_row": f"Line {value} holds the names" if value else "No line holds names",
        "decimal": f"The decimal mark is a {word.partition(':')[0]}",
        "date_order": f"Dates have the {word}",
    }[name]


def _of_columns(choice: str, value: Any, names: str) -> str:
    if choice == "types":
        return f"The values of {names} are {_TYPES[value]}"
    if choice == "reference":
        return f"The first level of {names} is {value}"
    if choice == "similar_labels":
        return f"Similar labels are {'merged' if value == 'merge' else 'kept apart'} in {names}"
    if not value:
        return (
            f"No value is declared {'missing' if choice == 'missing_codes' else 'real'} in {names}"
        )
    codes, several = listing(value, 10), len(value) > 1
    if choice == "missing_codes":
        return f"{codes} {'mean' if several else 'means'} missing in {names}"
    return f"{codes} {'are real values' if several else 'is a real value'} in {names}"
