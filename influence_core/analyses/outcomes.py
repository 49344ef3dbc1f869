"""The same model for other outcomes."""

from dataclasses import replace

import pandas as pd

from influence_core.analyses.extracts import model_columns
from influence_core.analyses.records import Analysis
from influence_core.analyses.workspace import Workspace
from influence_core.errors import ModelError
from influence_core.formula import picks, quote
from influence_core.formula.computed import formula_columns


def unused_columns(analysis: Analysis, data: pd.DataFrame) -> list[str]:
    """Those that could take the response's place."""
    used = model_columns(analysis, data)
    return [name for name in map(str, data.columns) if name not in used]


def with_outcome(space: Workspace, analysis: Analysis, data: pd.DataFrame, column: str) -> Analysis:
    """The column takes the place of the whole left side. All other choices stay, but its name."""
    columns = formula_columns(data)
    picked = picks.read(analysis.formula, columns)
    if picked is None or column not in unused_columns(analysis, data):
        raise ModelError(f"'{column}' cannot be this model's outcome. Choose another column.")
    formula = picks.write(replace(picked, response=quote(column)), analysis.formula, columns)
    return space.branch(analysis, formula=formula, words=analysis.words.updated(model=""))
