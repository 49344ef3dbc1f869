"""The choices on how to read a file, as flags."""

import argparse
import re
import shlex
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from influence_core.errors import DataError
from influence_core.reading import load_data
from influence_core.saved_models import Remedies, SavedModels
from influence_core.tables import Note, ReadOptions, describe
from influence_core.tables.description import count_questions
from influence_ui.cli.output import note
from influence_ui.model.entries import items, joined

# flag, field of ReadOptions, placeholder, help
_SINGLE = (
    ("--sheet", "sheet", "NAME", "the sheet of a workbook, or the object in an R file"),
    ("--model", "model", "NAME", "one of the models that an R file holds, such as m1 or fits$rt"),
    ("--encoding", "encoding", "NAME", "such as utf-8, cp1252 or shift_jis"),
    ("--separator", "separator", "SEP", "comma, semicolon, tab, space, bar or one character"),
    ("--decimal", "decimal", "MARK", "the decimal mark: . or ,"),
    ("--date-order", "date_order", "ORDER", "dmy, mdy or ymd"),
    ("--names", "names", "A,B,...", "a name for each column"),
    ("--time", "time", "NAME", "the name for the time column that --reshape makes"),
)
_REPEATED = (
    ("--reshape", "reshape", "MEASURE=A,B,...", "stack wide columns into one"),
    ("--type", "types", "COLUMN=TYPE", "number, category or date"),
    ("--missing-code", "missing_codes", "[COLUMN=]CODE,...", "values that mean missing"),
    ("--not-missing", "not_missing", "[COLUMN=]LABEL,...", "keep a label such as NA"),
    ("--similar-labels", "similar_labels", "COLUMN=CHOICE", "merge or keep 'Ann' and 'ann'"),
    ("--where", "where", "CONDITION", "keep only the rows that meet it, as in 'age >= 18'"),
    ("--reference", "reference", "COLUMN=LEVEL", "the level that others are compared with"),
    ("--derive", "derive", "NAME=EXPRESSION", "a new column, as in 'age_c = age - mean(age)'"),
)
_FLAGS = {name: flag for flag, name, _, _ in _SINGLE + _REPEATED} | {"header_row": "--header-row"}
_REMEDIES = Remedies("Name one with --model.", "To do so, add --data FILE.")
_FEW_QUESTIONS = 3
_DEFINITION = re.compile(r"\s*(?:`([^`]+)`|([^`=<>!(]+?))\s*=(?!=)(.*)", re.DOTALL)


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the file", "Each is detected unless given.")
    group.add_argument(
        "--header-row", type=int, metavar="N", help="the line with the names, from 1; 0 for none"
    )
    group.add_argument("--data", metavar="FILE", help="the data of a saved model that keeps none")
    for flag, name, placeholder, text in _SINGLE:
        group.add_argument(flag, dest=name, metavar=placeholder, help=text)
    for flag, name, placeholder, text in _REPEATED:
        group.add_argument(
            flag, dest=name, metavar=placeholder, help=f"{text} (repeatable)", action="append"
        )


def reading_options(args: argparse.Namespace) -> ReadOptions:
    given = {option.name: getattr(args, option.name) for option in fields(ReadOptions)}
    given["names"] = items(given["names"] or "")
    for name in ("types", "similar_labels", "reference"):
        given[name] = dict(_pair(name, text) for text in given[name] or ())
    for name in ("reshape", "missing_codes", "not_missing"):
        lists: dict[str, list[str]] = {}
        for text in given[name] or ():
            column, values = _pair(name, text if "=" in text or name == "reshape" else f"*={text}")
            lists.setdefault(column, []).extend(items(values))
        given[name] = lists
    given["derive"] = _new_columns(given["derive"] or [])
    return ReadOptions(**given)


def saved_models(args: argparse.Namespace) -> SavedModels:
    return SavedModels(Path(args.file), Path(args.data) if args.data else None, _REMEDIES)


def read_data(args: argparse.Namespace) -> pd.DataFrame:
    """Read the file, and print what was done to it."""
    options = reading_options(args)
    if args.formula is None or args.model or args.data:
        frame = saved_models(args).table(options.model, options)
    else:
        frame = load_data(args.file, options)
    for found in describe(frame).notes:
        if not found.answers:
            note(found.text)
    return frame


def print_questions(frame: pd.DataFrame, matters: Callable[[Note], bool]) -> None:
    """Each with the flags that would answer it. Many that do not matter are only counted."""
    questions = [found for found in describe(frame).notes if found.answers]
    others = [found for found in questions if found.column and not matters(found)]
    counted = others if len(others) > _FEW_QUESTIONS else []
    for found in (found for found in questions if found not in counted):
        remedies = "".join(f"\n  {a.label}: {_as_flags(a.changes)}" for a in found.answers)
        note(found.text + remedies)
    for text in count_questions(counted):
        note(text)


def _new_columns(texts: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        parts = _DEFINITION.fullmatch(text)
        if parts is None:
            raise DataError(
                f"--derive takes a name and an expression, as in 'age_c = age - mean(age)', not "
                f"'{text}'."
            )
        name = parts[1] or parts[2]
        if name in found:
            raise DataError(f"Two new columns are called '{name}'. Give each its own name.")
        found[name] = parts[3]
    return found


def _pair(name: str, text: str) -> tuple[str, str]:
    # A header such as "Gender: boy=1" holds the sign too, so the last one counts.
    column, sign, value = text.rpartition("=")
    if not sign:
        form = next(placeholder for _, field, placeholder, _ in _REPEATED if field == name)
        raise DataError(f"{_FLAGS[name]} takes {form}, not '{text}'.")
    return column.strip(), value.strip()


def _as_flags(changes: Mapping[str, Any]) -> str:
    words = []
    for name, value in changes.items():
        pairs = value.items() if isinstance(value, Mapping) else [(None, value)]
        for column, item in pairs:
            text = joined(item) if isinstance(item, list | tuple) else str(item)
            text = text if column is None else f"{column}={text}"
            words += [_FLAGS[name], text]
    return shlex.join(words)
