"""From a file of models that R has saved to their refits."""

import os
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from influence_core import calls
from influence_core.api.diagnosed import Fit
from influence_core.errors import DataError, InfluenceError
from influence_core.models.selection import family_for
from influence_core.numerics.guard import guarded
from influence_core.saved_models import Remedies, SavedModels
from influence_core.tables import DataWarning, describe

Location = str | os.PathLike[str]
_REMEDIES = Remedies("Name one with model=, or call read_fits.", "To do so, pass data=.")


def read_fit(
    path: Location, model: str | None = None, *, data: Location | pd.DataFrame | None = None
) -> Fit:
    """Refit a model that R has saved in an .rds or .RData file. R is not needed.

    `model` names one of several, such as "m1" or "outcomes$rt". `data` is the file or data frame
    of a model that keeps none. If the refit does not reproduce the saved estimates, the first of
    its `warnings` says by how much and why, and so does a `DataWarning`.
    """
    models = _opened(path, data)
    return _checked(_refit(models, model), "")


def read_fits(path: Location, *, data: Location | pd.DataFrame | None = None) -> dict[str, Fit]:
    """Refit all the models of a file, by name. One that cannot be fitted gives a `DataWarning`."""
    models, fits = _opened(path, data), {}
    for name in models.required_names():
        try:
            fits[name] = _checked(_refit(models, name), f"{name}: ")
        except InfluenceError as error:
            warnings.warn(f"{name} is left out. {error}", DataWarning, stacklevel=2)
    return fits


@guarded
def _opened(path: Any, data: Any) -> SavedModels:
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"A saved model is read from a file's path, not a {type(path).__name__}.")
    if not isinstance(data, str | os.PathLike | pd.DataFrame | None):
        raise DataError(f"data is a file's path or a data frame, not a {type(data).__name__}.")
    return SavedModels(
        Path(path), data if isinstance(data, pd.DataFrame | None) else Path(data), _REMEDIES
    )


@guarded
def _refit(models: SavedModels, name: str | None) -> Fit:
    table = models.table(name)
    model = describe(table).options["model"]
    found = calls.stated_as_saved(
        table, {}, f"To fit it, pass read_table(path, model={model!r}) to fit with this call"
    )
    return Fit(family_for(found.options).fit(found.design(table), found.options), table)


def _checked(fit: Fit, lead: str) -> Fit:
    if (found := fit.model.reproduction) and not found.agrees:
        warnings.warn(lead + found.text, DataWarning, stacklevel=3)
    return fit
