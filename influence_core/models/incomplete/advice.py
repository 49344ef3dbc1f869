"""Whether EM could keep the rows that a fit dropped."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from influence_core.design import build_design
from influence_core.design.design import Design
from influence_core.design.expressions import Evaluator
from influence_core.errors import InfluenceError
from influence_core.models.incomplete.cases import cases_of
from influence_core.models.incomplete.model import require_plain_regression
from influence_core.models.options import SATTERTHWAITE, ModelOptions
from influence_core.models.selection import family_for
from influence_core.tables import row_numbers

_LEFT_OUT = "Rows with a missing predictor were left out."
_SCOPE = (
    "EM cannot keep them: it fills in only numeric predictors of a plain linear regression, and "
    "does not apply to a model with random terms or weights."
)


@dataclass(frozen=True)
class Advice:
    text: str
    applies: bool  # refitting with missing="em" and method="ml" would keep those rows


def advice(design: Design, data: pd.DataFrame, options: ModelOptions) -> Advice | None:
    """None unless rows were dropped for a missing predictor."""
    if options.missing == "em" or not _lacks_predictors(design, data):
        return None
    try:
        require_plain_regression(design)
        family_for(replace(options, missing="em", method="ml", df=SATTERTHWAITE))
        fuller = build_design(
            design.formula, data, keep_missing_predictors=True, subset=options.subset
        )
    except InfluenceError:
        # The error's remedies are for someone who asked for EM, and include dropping the rows.
        return Advice(f"{_LEFT_OUT} {_SCOPE}", applies=False)
    try:
        cases_of(fuller)
    except InfluenceError as error:
        return Advice(f"{_LEFT_OUT} EM cannot keep them. {error}", applies=False)
    count = fuller.n - design.n
    if not count:
        return None
    rows = "1 row was" if count == 1 else f"{count:,} rows were"
    return Advice(
        f"{rows} left out only for a missing predictor. EM can use such rows, if the incomplete "
        "predictors are roughly normal and missing at random.",
        applies=True,
    )


def _lacks_predictors(design: Design, data: pd.DataFrame) -> bool:
    if not len(design.dropped) or design.recipe is None:
        return False
    data, formula = data.rename(columns=str), design.recipe.formula
    evaluator = Evaluator(design.formula, data, {})
    predictors = [name for node in formula.predictors for name in evaluator.sources(node)]
    answered = data[list(evaluator.sources(formula.response))].notna().all(axis=1)
    dropped = np.isin(row_numbers(data), design.dropped)
    return bool((data[predictors].isna().any(axis=1) & answered & dropped).any())
