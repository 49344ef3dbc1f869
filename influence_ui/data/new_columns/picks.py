"""The ways to make a new column without typing. Each only writes a name and an expression."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import NamedTuple

import pandas as pd

from influence_core.design.new_columns import MISSING
from influence_core.errors import DataError, ModelError
from influence_core.formula import quote
from influence_core.formula.syntax import Constant
from influence_core.tables import labels
from influence_core.tables.options import column_name
from influence_ui.data.state import Editor
from influence_ui.model import entries

TYPED = "expression"
_MOST_GROUPS = 100


class Pick(NamedTuple):
    label: str
    needs: tuple[str, ...]  # the fields of `Editor` that it shows, and that must be filled in
    name: str = ""  # suggested, with {} for the source
    expression: str = ""  # if a pattern is all that it takes


PICKS = {
    "centre": Pick("Centre", ("number",), "{}_c", "{x} - mean({x})"),
    "standardise": Pick("Standardise", ("number",), "{}_z", "scale({x})"),
    "within": Pick(
        "Centre within groups", ("number", "group"), "{}_within", "{x} - ave({x}, {group})"
    ),
    "mean": Pick("Group mean", ("number", "group"), "{}_mean", "ave({x}, {group})"),
    "log": Pick("Logarithm", ("number",), "log_{}", "log({x})"),
    "recode": Pick("Recode or merge categories", ("category", "labels"), "{}_recoded"),
    "cut": Pick("Cut at values", ("number", "breaks"), "{}_band"),
    "quantiles": Pick("Cut at quantiles", ("number", "count"), "{}_band"),
    "combine": Pick("Combine ids", ("group", "inner"), "{}", "interaction({group}, {inner})"),
    TYPED: Pick("Type an expression", ("expression",)),
}


def is_filled(editor: Editor) -> bool:
    return editor.pick in PICKS and all(getattr(editor, f) for f in PICKS[editor.pick].needs)


def name_of(editor: Editor, taken: Collection[str]) -> str:
    """The typed name, or else one that no column has."""
    if typed := column_name(editor.name.strip().strip("`")):
        return typed
    pick = PICKS[editor.pick]
    source = {"recode": editor.category, "combine": f"{editor.group}_{editor.inner}"}
    name = stem = pick.name.format(source.get(editor.pick, editor.number)) or "new"
    copy = 1
    while name in taken:
        copy += 1
        name = f"{stem}_{copy}"
    return name


def expression_of(editor: Editor, data: pd.DataFrame | None) -> str:
    x = quote(editor.number)
    if editor.pick == TYPED:
        return editor.expression.strip()
    if editor.pick == "recode":
        return _recoded(editor.category, editor.labels, data)
    if editor.pick == "cut":
        return _cut(x, editor.breaks)
    if editor.pick == "quantiles":
        count = editor.count.strip()
        if not (count.isdecimal() and 2 <= int(count) <= _MOST_GROUPS):
            raise DataError(f"Give a number of groups from 2 to {_MOST_GROUPS}.")
        return f"cut({x}, quantile({x}, 0:{int(count)} / {int(count)}), include.lowest = TRUE)"
    pattern = PICKS[editor.pick].expression
    return pattern.format(x=x, group=quote(editor.group), inner=quote(editor.inner))


def _cut(x: str, typed: str) -> str:
    # As in 1,000 or in 1,5; 2,5.
    if re.search(r"\d,0\d", typed) or (
        re.search(r"\d,\d", typed) and re.search(r"[ ;]", typed.strip())
    ):
        raise DataError(
            "Write the values with a point for decimals and no mark for thousands, as in 1.5, 1000."
        )
    words = typed.replace(",", " ").replace(";", " ").split()
    breaks = sorted({entries.number(word, "A value to cut at") for word in words})
    if not breaks:
        raise DataError("Give the values to cut at, as in 18, 40, 65.")
    # By default the labels round to three digits, which would misstate the bands.
    rounded = any(f"{value:.3g}" != f"{value:.12g}" for value in breaks)
    listed = ", ".join(map(_literal, breaks))
    return f"cut({x}, c(-Inf, {listed}, Inf){', dig.lab = 12' * rounded})"


def _recoded(column: str, typed: Mapping[str, str], data: pd.DataFrame | None) -> str:
    """Numbers that are all given numbers stay numbers."""
    known = data is not None and column in data
    order = list(labels(data, column).categories) if data is not None and known else list(typed)
    old = [level for level in order if level in typed]
    new = [typed[level].strip() for level in old]
    x = quote(column)
    if data is not None and known and data[column].dtype.kind in "iuf":
        with suppress(ModelError):
            numbers = [t if t == MISSING else _literal(entries.number(t, "")) for t in new]
            return _mapped(x, [_literal(float(level)) for level in old], numbers)
    if data is not None and known and data[column].dtype != "category":
        x = f"factor({x})"
    return _mapped(x, list(map(_literal, old)), [t if t == MISSING else _literal(t) for t in new])


def _mapped(x: str, old: list[str], new: list[str]) -> str:
    return f"mapvalues({x}, c({', '.join(old)}), c({', '.join(new)}))"


def _literal(value: float | str) -> str:
    return str(Constant((0, 0), value))
