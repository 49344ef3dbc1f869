"""From the form's values to a stored analysis, or to the reason why not."""

from collections.abc import Mapping
from typing import Any

from influence_core.analyses import Analysis
from influence_core.analyses.workspace import Workspace
from influence_core.errors import DataError, FormulaError, ModelError
from influence_core.models.families import design_for
from influence_ui.model.fields import FieldError, options_of
from influence_ui.model.summary import fit_summary

_WAIT = 1.5  # seconds; most fits end sooner, and then need no page of progress
_CHECKED_ROWS = 200_000  # a larger design is built by the job alone


def submit(
    workspace: Workspace, analysis: Analysis, formula: str, values: Mapping[str, Any]
) -> tuple[Analysis, bool]:
    """The analysis that the form asks for, and whether its fit is done."""
    if not formula.strip() or formula.lstrip().startswith("~"):
        raise FieldError("Pick the column that the model should explain.", "response")
    options = options_of(values)
    data = workspace.table(analysis)
    if len(data) <= _CHECKED_ROWS:  # so that a slip is answered at once, and is not stored
        design_for(formula, data, options)
    branched = workspace.branch(analysis, formula=formula.strip(), options=options)
    status = workspace.peek(branched, fit_summary)
    if status is not None and status.state in ("failed", "cancelled"):
        workspace.retry(branched, fit_summary)
    status = workspace.ask(branched, fit_summary, wait=_WAIT)
    if isinstance(status.error, DataError | FormulaError | ModelError):
        raise status.error
    return branched, status.done
