"""Turn a deletion into the tables that users see."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from influence_core.arrays import Floats
from influence_core.deletion.outcome import Deletion
from influence_core.design.units import Units
from influence_core.errors import ModelError
from influence_core.measures import PANELS
from influence_core.models.results import Estimates, coefficient_positions
from influence_core.models.summary import ModelSummary

_FIRST = ("leverage", "residual")


def units_table(
    model: ModelSummary,
    units: Units,
    deletion: Deletion,
    *,
    exact: bool,
    chosen: Sequence[str] = (),
) -> pd.DataFrame:
    """One row a unit: its label and size, the main measures, the others, then the status.

    For a partial deletion, the column `exact` says which units have their exact values yet.
    """
    estimates = model.estimates
    measures = dict(deletion.measures)
    if exact:
        if deletion.settled is not None:  # the others' estimates are still approximations
            known = np.where(deletion.settled, 1, np.nan)[:, None]
            deletion = replace(deletion, beta=deletion.beta * known, theta=deletion.theta * known)
        if chosen:
            measures["cook_chosen"] = chosen_distance(estimates, deletion.beta, chosen)
        if "cook_beta_actual" in measures and len(estimates.beta):
            per_coefficient = measures["cook_beta_actual"] / len(estimates.beta)
            measures["cook_beta_per_coefficient"] = per_coefficient
        with np.errstate(divide="ignore", invalid="ignore"):
            dfbetas = (estimates.beta - deletion.beta) / deletion.errors
            change = deletion.theta / np.where(estimates.theta == 0, np.nan, estimates.theta) - 1
        measures |= {f"dfbetas:{n}": dfbetas[:, j] for j, n in enumerate(estimates.beta_names)}
        measures |= {
            f"relative_change:{n}": change[:, j] for j, n in enumerate(estimates.theta_names)
        }
    keys = dict.fromkeys((*_FIRST, *model.main_panels(), *PANELS))
    ordered = [column for key in keys for column in PANELS[key].columns if column in measures]
    columns = {column: measures[column] for column in dict.fromkeys((*ordered, *measures))}
    so_far = {} if deletion.settled is None else {"exact": deletion.settled}
    return pd.DataFrame(
        {"unit": units.labels, "n": units.sizes, **so_far, **columns, "status": deletion.status}
    )


def estimates_table(estimates: Estimates, units: Units, deletion: Deletion) -> pd.DataFrame:
    """One row a unit: `beta:NAME`, `se:NAME` and `theta:NAME` without it."""
    blocks = (
        ("beta", estimates.beta_names, deletion.beta),
        ("se", estimates.beta_names, deletion.errors),
        ("theta", estimates.theta_names, deletion.theta),
    )
    columns = {
        f"{kind}:{name}": values[:, j]
        for kind, names, values in blocks
        for j, name in enumerate(names)
    }
    return pd.DataFrame({"unit": units.labels, **columns, "status": deletion.status})


def variance_table(estimates: Estimates) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "parameter": list(estimates.theta_names),
            "estimate": estimates.theta,
            "std_error": estimates.theta_errors,
        }
    )


def chosen_distance(estimates: Estimates, beta: Floats, names: Sequence[str]) -> Floats:
    """Cook's distance for the named coefficients, from (U, p) deleted estimates."""
    chosen = coefficient_positions(estimates, names)
    scale = np.sqrt(np.abs(np.diag(estimates.covariance)))[chosen]
    moves = (beta[:, chosen] - estimates.beta[chosen]) / scale
    correlation = estimates.covariance[np.ix_(chosen, chosen)] / np.outer(scale, scale)
    if np.linalg.cond(correlation) > 1e11:
        raise ModelError(
            "These coefficients are almost perfectly correlated, so their joint distance cannot "
            "be computed accurately. Centre the predictors, or choose fewer coefficients."
        )
    infinite = np.isinf(moves).any(axis=1)
    moves[infinite] = 0
    distances = np.einsum("uj,jk,uk->u", moves, np.linalg.inv(correlation), moves)
    return np.where(infinite, np.inf, distances)
