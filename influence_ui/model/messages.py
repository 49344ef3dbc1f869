"""What the Model page says beside its fields."""

import re
from collections.abc import Sequence

import dash_mantine_components as dmc
import pandas as pd
from dash import html, set_props
from dash.development.base_component import Component

from influence_core.diagnostics.local import Scheme
from influence_core.errors import FormulaError, InfluenceError
from influence_core.models.options import OPTIONS, Section
from influence_core.tables import describe
from influence_ui.components import notice
from influence_ui.components.states import Kind
from influence_ui.model import remedies
from influence_ui.model.fields import FieldError
from influence_ui.model.inputs import field_id, fold_id

_NO_COLUMN = re.compile(r"There is no column '(.+?)'[. ]")
# The component and property of every place where a message can stand.
PLACES = (
    *((field_id(name), "children") for name in ("formula-error", "error", "unpicked")),
    *((field_id(name), "error") for name in ("formula", "response", *OPTIONS)),
)


def show_error(error: InfluenceError, data: pd.DataFrame | None = None) -> None:
    """From a callback: put the message beside the field at fault, and unfold that field.

    assets/forms.js then scrolls it into view.
    """
    field = error.field if isinstance(error, FieldError) else None
    notes = () if data is None else describe(data).notes
    is_question = any(note.answers and note.text in str(error) for note in notes)
    shown = question_notice(str(error), "error") if is_question else error_notice(error)
    if field == "formula" or isinstance(error, FormulaError):
        set_props(field_id("formula"), {"error": error.remedy is None})
        set_props(field_id("formula-error"), {"children": shown})
    elif field in (None, "family"):  # under the family, and so near the formula too
        set_props(field_id("family"), {"error": field is not None})
        set_props(field_id("error"), {"children": shown})
    else:
        set_props(field_id(str(field)), {"error": str(error)})
    section = OPTIONS[field].section if field in OPTIONS else Section.MAIN
    if section is not Section.MAIN:
        set_props(fold_id(section), {"open": True})
    if section is Section.CORRECTIONS:
        set_props(fold_id(Section.ADVANCED), {"open": True})


def question_notice(text: str, kind: Kind) -> Component:
    """An open question on how the file is read, with the way to its answers."""
    button = dmc.Button(
        "Answer on the Data page", variant="default", size="compact-sm", **{"data-page": "data"}
    )
    return notice([text, html.Span(button, className="model-offer")], kind)


def error_notice(error: InfluenceError, button_id: str = remedies.FOR_FORM) -> Component:
    offers = [remedies.offer(error, button_id), _new_column(error)]
    return notice([*pointed(error), *offers], "error")


def _new_column(error: InfluenceError) -> Component | None:
    """For a column that the file lacks, the way to the Data page's editor."""
    missing = _NO_COLUMN.match(str(error))
    if missing is None:
        return None
    leads = {"data-page": "data", "data-new-column": missing[1]}
    button = dmc.Button("Make it on the Data page", variant="default", size="compact-sm", **leads)
    return html.Span(button, className="model-offer")


def pointed(error: InfluenceError) -> list[Component | str]:
    """An error in the formula repeats it, with the offending part marked."""
    if not isinstance(error, FormulaError) or error.span is None:
        return [str(error)]
    before, fault, after = error.excerpt()
    marked = html.Code([before, html.Mark(fault or " "), after], className="model-marked")
    return [error.reason, marked]


def unavailable(schemes: Sequence[Scheme]) -> list[Component]:
    """Why some schemes are greyed out, each reason once."""
    by_reason: dict[str, list[str]] = {}
    for scheme in schemes:
        if not scheme.available:
            by_reason.setdefault(scheme.reason, []).append(scheme.label)
    return [
        html.P(
            [html.Strong(f"Not available: {', '.join(labels).lower()}. "), reason], className="help"
        )
        for reason, labels in by_reason.items()
    ]
