"""A fit as it prints in a terminal or a notebook."""

from collections.abc import Sequence
from html import escape

import pandas as pd

from influence_core.conclusions import Step, coefficient_table
from influence_core.conclusions.description import Description
from influence_core.diagnostics.units_table import variance_table
from influence_core.models.model import Model


def as_text(model: Model, steps: Sequence[Step] = ()) -> str:
    tables = [
        f"{title}\n{table.to_string(index=False, float_format=_number, na_rep='')}"
        for title, table in _tables(model).items()
    ]
    remarks = "\n".join(_remarks(model, steps))
    return "\n\n".join(filter(None, ["\n".join(heading(model, steps)), *tables, remarks]))


def as_html(model: Model, steps: Sequence[Step] = ()) -> str:
    parts = ["<p>" + "<br>".join(map(escape, heading(model, steps))) + "</p>"]
    for title, table in _tables(model).items():
        parts.append(f"<p><b>{title}</b></p>")
        parts.append(table.to_html(index=False, float_format=_number, na_rep="", border=0))
    return "\n".join([*parts, *(f"<p>{escape(remark)}</p>" for remark in _remarks(model, steps))])


def heading(model: Model, steps: Sequence[Step]) -> list[str]:
    """The lines that say which analysis this is."""
    lines = [f"{label}: {text}" for label, text in Description.of(model, steps).facts]
    # Windows' usual encoding has no minus sign, so printing to a file would fail there.
    return [*lines[:-1], lines[-1].replace("−", "-")]


def _tables(model: Model) -> dict[str, pd.DataFrame]:
    tables = {
        "Fixed effects": coefficient_table(model),
        model.estimates.theta_title: variance_table(model.estimates),
    }
    return {title: table for title, table in tables.items() if len(table)}


def _remarks(model: Model, steps: Sequence[Step]) -> list[str]:
    warnings = (f"Warning: {text}" for text in Description.of(model, steps).warnings)
    return [*warnings, *(f"Note: {text}" for text in model.notes)]


def _number(value: float) -> str:
    return f"{value:.6g}"
