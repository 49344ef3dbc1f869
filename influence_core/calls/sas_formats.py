"""SAS takes the levels of a CLASS variable from its formatted values."""

import re

from influence_core.calls.translation import variables
from influence_core.calls.translation.cursor import Word
from influence_core.calls.translation.draft import Draft
from influence_core.design.values import column_factor
from influence_core.errors import DataError
from influence_core.formula.syntax import quote
from influence_core.tables.description import column_info

_FORMAT = re.compile(r"(.*?)(\d*)(?:\.(\d*))?")
_ROUNDING = ("", "F", "Z", "COMMA", "COMMAX", "DOLLAR", "DOLLARX", "NUMX", "PERCENT")
_TEXT = ("$", "$CHAR", "$F")
_PERIODS = re.compile(
    r"YEAR|MONTH|MONYY|MONNAME|QTRR?|YYQR?.?|YYMON|YYMM.?|MMYY.?|DAY|WEEKDAY|DOWNAME"
)


def as_formatted(word: Word, draft: Draft) -> str:
    """The column whose values are the levels. It is a new one if the format rounds some alike."""
    data, column = draft.data, draft.column(word)
    shown = column_info(data, column).format.upper()
    parts = _FORMAT.fullmatch(shown)
    if not parts or shown in ("", "CHARACTER", "LOGICAL") or data[column].dtype.kind == "M":
        return column
    name, width, levels = parts[1], parts[2], column_factor(data, column).levels
    if name in _ROUNDING and data[column].dtype.kind in "iuf":
        digits = int(parts[3] or 0) + 2 * (name == "PERCENT")
        text = f"round({quote(column)}, {digits})"
        away = f"round({quote(column)} * 1.000000000001, {digits})"  # SAS rounds halves outwards
        rounded = variables.evaluated(away, data)
        if len(set(rounded[data[column].notna()])) < len(levels):
            has_halves = (abs(rounded - variables.evaluated(text, data)) > 0).any()
            return _derived(word, draft, away if has_halves else text, shown)
    elif _PERIODS.fullmatch(name) or (
        name in _TEXT and width and len({level[: int(width)] for level in levels}) < len(levels)
    ):
        reason = f"The format {shown} of {column} merges its values into levels."
        raise draft.error(f"{reason} Put those in a column of their own.", word)
    elif name not in (*_TEXT, "BEST"):
        draft.notes.append(
            f"{column} has the format {shown}, which is not applied here. If it merges or "
            "reorders values, SAS's levels differ from these."
        )
    return column


def _derived(word: Word, draft: Draft, text: str, shown: str) -> str:
    column = draft.column(word)
    draft.formatted[column] = new = f"{column}_formatted"
    try:
        if draft.table.reading.derive.get(new) != text:
            if new in draft.data:
                raise DataError(f"There is a column {new} already. Rename it.")
            draft.table.derive(new, text)
    except DataError as error:
        raise draft.error(f"The format {shown} cannot be applied. {error}", word) from None
    draft.notes.append(
        f"As in SAS, the levels of {column} go by its format {shown}: {new} = {text}."
    )
    return new
