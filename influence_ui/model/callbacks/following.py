"""Let the fields follow a call in the formula box, and show how it was understood."""

from typing import Any

from dash import Dash, Input, Output, no_update, set_props

from influence_core.errors import InfluenceError
from influence_core.models.options import OPTIONS, Section
from influence_ui.model import pasted
from influence_ui.model.callbacks.rereading import READ_INPUT, reread, table_of
from influence_ui.model.callbacks.state import (
    ANALYSIS_STATE,
    FOLLOWED,
    FORMULA,
    LAST_CALL,
    open_analysis,
)
from influence_ui.model.form import open_sections
from influence_ui.model.inputs import field_id, fold_id


def register(app: Dash) -> None:
    # The fields are outputs, so that a click on Fit waits for them.
    app.callback(
        Output(field_id("call-fault"), "children"),
        Output(FOLLOWED, "data"),
        Output(LAST_CALL, "data"),
        *(Output(field_id(name), "value") for name in OPTIONS),
        Input(FORMULA, "value"),
        READ_INPUT,
        Input(FOLLOWED, "data"),
        ANALYSIS_STATE,
        prevent_initial_call=True,
    )(follow_call)
    app.callback(
        output=Output(field_id("call"), "children"),
        inputs={
            "last": Input(LAST_CALL, "data"),
            "text": Input(FORMULA, "value"),
            "values": {name: Input(field_id(name), "value") for name in OPTIONS},
            "analysis_id": ANALYSIS_STATE,
        },
    )(show_call)


def follow_call(
    text: str | None, _: float | None, followed: pasted.Pasted | None, analysis_id: str
) -> tuple[Any, ...]:
    analysis, unchanged = open_analysis(analysis_id), [no_update] * (1 + len(OPTIONS))
    try:
        call = pasted.read((text or "").strip(), table_of(analysis), reread(analysis))
    except InfluenceError as error:
        return pasted.fault_panel(error), no_update, *unchanged  # it may be halfway through an edit
    if call is None:
        return None, None, *unchanged
    changes = pasted.changes(call, followed)
    for section in open_sections(call["values"]) - {Section.MAIN} if changes else ():
        set_props(fold_id(section), {"open": True})
    last = {"call": call, "upload": analysis.upload.id}
    return None, call, last, *(changes.get(name, no_update) for name in OPTIONS)


def show_call(
    last: dict[str, Any] | None, text: str | None, values: dict[str, Any], analysis_id: str
) -> Any:
    """After a fit the box holds the call's formula, and the panel stays for as long as it does."""
    text = (text or "").strip()
    if not last or text not in (last["call"]["text"], last["call"]["formula"]):
        return None
    analysis = open_analysis(analysis_id)
    if last["upload"] != analysis.upload.id:
        return None
    return pasted.panel(last["call"], text, values, table_of(analysis))
