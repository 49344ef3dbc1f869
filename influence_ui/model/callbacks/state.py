"""The ids that the Model page's callbacks share, and the analysis that it shows."""

from dash import State
from dash.exceptions import PreventUpdate

from influence_core.analyses import Analysis, NotFound
from influence_ui.model.inputs import field_id
from influence_ui.server import workspace

ANALYSIS, REQUEST, POLL, RESULTS, FITTED, STALE = map(
    field_id, ("analysis", "request", "poll", "results", "fitted", "stale")
)
FORMULA, SCHEME, FIT, EXPLORE = map(field_id, ("formula", "scheme", "fit", "explore"))
# The call that the fields have followed, and the last one in this tab, which outlasts a fit.
FOLLOWED, LAST_CALL = map(field_id, ("followed", "last-call"))
SUBMITTED = field_id("submitted")  # the draft that has been stored
ANALYSIS_STATE = State(ANALYSIS, "data")


def open_analysis(analysis_id: str) -> Analysis:
    """For callbacks that can stay quiet: fitting is what reports a deleted analysis."""
    try:
        return workspace().analysis(analysis_id)
    except NotFound:
        raise PreventUpdate from None
