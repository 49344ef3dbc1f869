"""What the editor's column would hold. A worker computes it, on all rows, as Apply would."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import pandas as pd
from dash import html
from dash.development.base_component import Component

from influence_core.analyses import Analysis, Job, task
from influence_core.design.new_columns import parsed
from influence_core.design.sources import of_expression
from influence_core.design.values import listing
from influence_core.errors import DataError, FormulaError, InfluenceError
from influence_core.formula import quote
from influence_core.models.options import ModelOptions
from influence_core.reading import prepared
from influence_core.tables import ReadOptions, describe, row_numbers
from influence_ui.components import notice, table
from influence_ui.data.new_columns import changes, picks
from influence_ui.data.state import Editor
from influence_ui.formatting import as_read, count
from influence_ui.model.messages import pointed
from influence_ui.polling import Slot

_ROWS, _SOURCES, _LEVELS = 5, 5, 8


@dataclass(frozen=True)
class Preview:
    rows: pd.DataFrame  # the row's number, the sources, and last the new column
    facts: tuple[str, ...]


@dataclass(frozen=True)
class Mistake:
    reason: str
    span: tuple[int, int] | None = None  # in the expression


@task(needs_fit=False)
def preview(job: Job, *, reading: dict[str, Any], name: str) -> Preview | Mistake:
    """The job's own table has neither a filter nor new columns, so all previews share it."""
    options, plain = ReadOptions.of(reading), job.table
    text = options.derive[name]
    try:
        data = prepared(plain, options)
    except DataError as error:
        cause = error.__cause__
        if isinstance(cause, FormulaError) and cause.formula == text:
            return Mistake(cause.reason, cause.span)
        return Mistake(str(error))
    first, names = data.iloc[:_ROWS], list(options.derive)
    later = names[names.index(name) :]  # these still have the file's values at that point
    used = of_expression(str(parsed(text, data.columns)), data)
    sources = [
        plain[column].loc[first.index] if column in later else first[column]
        for column in data.columns
        if column in used and (column in plain or column not in later)
    ]
    numbers = pd.Series(row_numbers(data)[:_ROWS], first.index, name="Row")
    made = first[name].rename(f"{name} (new)" if name in plain else name)
    facts = [_summary(data[name])]
    facts += [f"It replaces the file's column {name}."] * (name in plain)
    earlier = describe(plain).notes
    facts += [n.text for n in describe(data).notes if n.column == name and n not in earlier]
    return Preview(pd.concat([numbers, *sources[:_SOURCES], made], axis=1), tuple(facts))


def _summary(values: pd.Series) -> str:
    if values.dtype == "category":
        counts = values.value_counts(sort=False)
        sizes = (f"{level} ({count(size, 'row')})" for level, size in counts.items())
        text = f"{count(len(counts), 'level')}: {listing(sizes, _LEVELS)}."
    else:
        text = f"From {_shown(values.min())} to {_shown(values.max())}."
    missing = int(values.isna().sum())
    return f"{text} It is missing in {count(missing, 'row')}." if missing else text


def _shown(value: Any) -> str:
    """Computed numbers have more digits than anyone reads."""
    is_fraction = isinstance(value, float) and abs(value) < 1e5
    return as_read(float(f"{value:.6g}") if is_fraction else value)


def preview_view(slot: Slot.Turn, analysis: Analysis, editor: Editor, data: Any) -> list[Any]:
    """`data` is the table as it is stored, or None if it cannot be read."""
    try:
        name, text = changes.entered(analysis.reading, editor, data)
        reading, _ = changes.with_entered(analysis.reading, editor, data)
    except InfluenceError as error:
        return [notice(str(error), "error")]
    written = html.Code(
        f"{quote(name)} = {text}",
        className="column-written",
        hidden=editor.pick == picks.TYPED and bool(editor.name.strip()),
        **{"data-expression": text},
    )
    status = slot.ask(_plain(analysis, reading), preview, reading=asdict(reading), name=name)
    if not status.done:
        return [written, slot.waiting(status)]
    if isinstance(found := status.value, Mistake):
        span = found.span if editor.pick == picks.TYPED else None
        return [written, notice(pointed(FormulaError(found.reason, text, span)), "error")]
    return [written, _rows(found.rows), html.P(" ".join(found.facts), className="help")]


def _plain(analysis: Analysis, reading: ReadOptions) -> Analysis:
    reference = {name: v for name, v in reading.reference.items() if name not in reading.derive}
    plain = replace(reading, where=(), derive={}, reference=reference)
    return Analysis(analysis.upload, plain, "", ModelOptions(), ())


def _rows(rows: pd.DataFrame) -> Component:
    numeric = {str(name): _shown for name, values in rows.items() if values.dtype.kind in "if"}
    return table(rows, "The new column's first rows", formats=numeric)
