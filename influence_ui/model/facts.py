"""What is said about a fit, on the Model page and on the command line alike."""

import numpy as np
import pandas as pd

from influence_core.design.design import Design
from influence_core.design.values import listing
from influence_core.models.model import Model
from influence_core.models.results import Estimates
from influence_ui.formatting import count


def fit_warnings(model: Model) -> list[str]:
    return list(dict.fromkeys([*model.estimates.warnings, *model.design.warnings]))


def fit_notes(model: Model) -> list[str]:
    design = model.design
    dropped = []
    if len(design.dropped):
        rows = listing(design.dropped.tolist(), 10)
        dropped.append(f"{count(len(design.dropped), 'row')} left out: {rows}.")
    return list(dict.fromkeys([*dropped, *design.notes, *model.estimates.notes]))


def sample_size(design: Design) -> str:
    """'180 rows in 18 groups of Subject'."""
    groups = [f"{count(len(g.labels), 'group')} of {name}" for name, g in design.groupings.items()]
    return count(design.n, "row") + (f" in {listing(groups)}" if groups else "")


def variance_table(model: Model) -> pd.DataFrame:
    """θ with its standard errors, and as standard deviations and correlations."""
    estimates = model.estimates
    return pd.DataFrame(
        {
            "parameter": estimates.theta_names,
            "estimate": estimates.theta,
            "se": estimates.theta_errors,
            **_spreads(model.design, estimates),
        }
    )


def _spreads(design: Design, estimates: Estimates) -> dict[str, list[float]]:
    theta = dict(zip(estimates.theta_names, estimates.theta, strict=True))
    sd = {name: float(np.sqrt(value)) if value >= 0 else np.nan for name, value in theta.items()}
    correlation = dict.fromkeys(theta, np.nan)
    for term in design.terms:
        pairs = zip(*np.triu_indices(len(term.names)), strict=True)
        names = dict(zip(pairs, term.parameter_names, strict=True))
        for (i, j), name in names.items():
            if i != j and name in theta:
                scale = sd[names[i, i]] * sd[names[j, j]]
                correlation[name] = theta[name] / scale if scale > 0 else np.nan
                sd[name] = np.nan
    return {"sd": list(sd.values()), "correlation": list(correlation.values())}
