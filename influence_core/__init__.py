"""Influence diagnostics for multilevel models.

import influence_core as ic

fit = ic.fit("score ~ ses + (ses | school)", ic.read_table("schools.sav"))
fit.deletion("school")

Only the names in `__all__` are public; the subpackages may change between releases.
"""

from influence_core.api import Fit, fit, read_fit, read_fits
from influence_core.errors import DataError, FormulaError, InfluenceError, LimitError, ModelError
from influence_core.examples import example_path
from influence_core.reading import read_table
from influence_core.tables import DataWarning
from influence_core.tables import describe as describe_table

__all__ = [
    "DataError",
    "DataWarning",
    "Fit",
    "FormulaError",
    "InfluenceError",
    "LimitError",
    "ModelError",
    "describe_table",
    "example_path",
    "fit",
    "read_fit",
    "read_fits",
    "read_table",
]
