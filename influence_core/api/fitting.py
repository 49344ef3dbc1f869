"""From a formula and a data frame to a `Fit`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from influence_core import calls, tables
from influence_core.api.diagnosed import Fit
from influence_core.calls import statsmodels
from influence_core.errors import DataError, InfluenceError, Remedy
from influence_core.models.arguments import options_from, takes_options
from influence_core.models.options import ModelOptions
from influence_core.models.selection import family_for
from influence_core.numerics.guard import guarded
from influence_core.tables.description import KEY


@guarded
@takes_options
def fit(formula: Any, data: pd.DataFrame | None = None, **options: Any) -> Fit:
    """Fit an lme4-style formula, such as "score ~ ses + (ses | school)", to a data frame.

    In place of the formula, give a whole call from R, Stata, SPSS or SAS, which brings its own
    defaults. Or give a fitted statsmodels MixedLM result, and no data.
    """
    chosen = options_from("fit", options)
    given = {name: getattr(chosen, name) for name in options}
    if statsmodels.is_result(formula):
        return _from_statsmodels(formula, data, given)
    if not isinstance(data, pd.DataFrame):
        raise DataError(
            f"The data must be a pandas DataFrame, not {type(data).__name__}. "
            "Read a file with read_table, and give the formula first."
        )
    try:
        found = calls.stated(formula, data, given)
        model = family_for(found.options).fit(found.design(data), found.options)
    except InfluenceError as error:
        if error.remedy:
            error.extend(_in_python(error.remedy, data))
        raise
    return Fit(model, found.table(data).copy(deep=False))


def _from_statsmodels(result: Any, data: pd.DataFrame | None, given: dict[str, Any]) -> Fit:
    if data is not None:
        raise DataError("A statsmodels result brings its own data. Pass it alone: fit(result).")
    understood, table = statsmodels.understand(result)
    found = calls.combined(understood, given)
    model = family_for(found.options).fit(found.design(table), found.options)
    # Another model has another likelihood. The kind of test changes neither.
    is_same = replace(found.options, df=ModelOptions.df) == ModelOptions(**understood.options)
    return Fit(statsmodels.compared(model, result) if is_same else model, table)


def _in_python(remedy: Remedy, data: pd.DataFrame) -> str:
    if remedy.family:
        return f'To do so, pass family="{remedy.family}".'
    if KEY in data.attrs:
        return f"To do so, add where={list(remedy.where)!r} to read_table."
    tests = []
    for name, label in remedy.without:
        column = next(column for column in data.columns if str(column) == name)
        rows = np.asarray(tables.labels(data.rename(columns=str), name) == label)
        tests.append(f"(data[{column!r}] != {data[column][rows].tolist()[0]!r})")
    chosen = " & ".join(tests) if len(tests) > 1 else tests[0][1:-1]
    return f"To do so, pass data[{chosen}]."
