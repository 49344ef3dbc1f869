"""What is said about a fit, on the Model page and on the command line alike."""

import numpy as np
import pandas as pd

from influence_core.design.design import Design
from influence_core.design.values import listing
from influence_core.diagnostics.units_table import variance_table
from influence_core.models.model import Model
from influence_core.models.results import Estimates


def fit_notes(model: Model) -> list[str]:
    """The model's notes, after one on the rows that were dropped."""
    dropped = model.design.dropped.tolist()
    if not dropped:
        return list(model.notes)
    return [f"Left out: row{'s' * (len(dropped) > 1)} {listing(dropped, 10)}.", *model.notes]


def spread_table(model: Model) -> pd.DataFrame:
    """The table of variances, with each also as a standard deviation or a correlation."""
    return variance_table(model.estimates).assign(**_spreads(model.design, model.estimates))


def _spreads(design: Design, estimates: Estimates) -> dict[str, list[float]]:
    theta = dict(zip(estimates.theta_names, estimates.theta, strict=True))
    # θ also holds thresholds, correlations and coefficients of the dispersion.
    sd = {
        name: float(np.sqrt(value)) if name.startswith("var(") and value >= 0 else np.nan
        for name, value in theta.items()
    }
    correlation = dict.fromkeys(theta, np.nan)
    for term in design.terms:
        pairs = zip(*np.triu_indices(len(term.names)), strict=True)
        names = dict(zip(pairs, term.parameter_names, strict=True))
        for (i, j), name in names.items():
            if i != j and name in theta:
                scale = sd[names[i, i]] * sd[names[j, j]]
                correlation[name] = theta[name] / scale if scale > 0 else np.nan
    return {"sd": list(sd.values()), "correlation": list(correlation.values())}
