"""From the form's values to a stored analysis, or to the reason why not."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from influence_core.analyses import Analysis, Workspace
from influence_core.errors import DataError, FormulaError, InfluenceError, LimitError, ModelError
from influence_core.formula import parse_formula
from influence_core.formula.computed import formula_columns
from influence_core.models.families import distribution
from influence_core.models.options import GAUSSIAN, OPTIONS, ModelOptions, Section
from influence_core.models.selection import design_for, family_for
from influence_core.tables import ReadOptions
from influence_ui.model.fields import FieldError, options_of
from influence_ui.model.remedies import filtered
from influence_ui.model.summary import fit_summary

INPUT_ERRORS = (DataError, FormulaError, ModelError)  # trying again would not help
_WAIT = 1.5  # seconds; most fits end sooner, and then need no page of progress
_CHECKED_ROWS = 50_000  # a larger design is built by the job alone


def submit(
    workspace: Workspace,
    analysis: Analysis,
    formula: str,
    values: Mapping[str, Any],
    where: Sequence[str] = (),
    reading: ReadOptions | None = None,
) -> tuple[Analysis, bool]:
    """The analysis that the form asks for, and whether its fit is done. A slip is not stored."""
    if not formula or formula.startswith("~"):
        raise FieldError("Pick the column that the model should explain.", "response")
    options = options_of(values)
    reading = filtered(reading or analysis.reading, where)
    wanted = replace(analysis, reading=reading, formula=formula, options=options)
    if not where:  # a new filter means reading the file again, which is the job's work
        _check(formula, workspace.table(wanted), options)
    status = workspace.peek(wanted, fit_summary)
    if status is not None and status.state in ("failed", "cancelled"):
        workspace.retry(wanted, fit_summary)
    status = workspace.ask(wanted, fit_summary, wait=_WAIT)
    if isinstance(status.error, (*INPUT_ERRORS, LimitError)):
        raise status.error
    branched = workspace.branch(analysis, reading=reading, formula=formula, options=options)
    return branched, status.done


def _check(formula: str, data: pd.DataFrame, options: ModelOptions) -> None:
    """Answer at once what can be, without waiting for a worker, and find the field at fault."""
    family_for(options)
    parse_formula(formula, formula_columns(data))
    if len(data) > _CHECKED_ROWS:
        return
    try:
        design = design_for(formula, data, options)
    except FormulaError:
        raise
    except InfluenceError as error:
        for field, option in OPTIONS.items():
            if option.section not in (Section.ADVANCED, Section.VARIANCE):
                continue
            plain = replace(options, **{field: option.default})
            if plain != options and _builds(formula, data, plain):
                raise FieldError(str(error), field) from None
        raise FieldError(str(error), "formula").offering(error.remedy) from None
    if options.family != GAUSSIAN:
        links = distribution(options.family).links
        try:
            links.get(options.link or "", next(iter(links.values()))).of(design)
        except InfluenceError as error:
            text = str(error) if error.remedy else f"{error} Or choose another family."
            raise FieldError(text, "family").offering(error.remedy) from None


def _builds(formula: str, data: pd.DataFrame, options: ModelOptions) -> bool:
    try:
        design_for(formula, data, options)
    except InfluenceError:
        return False
    return True
