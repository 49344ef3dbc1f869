"""What the releases' programs share. It is as fixed as they are, and imports no other test."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

SLOPES_REML = -871.8141  # of sleepstudy with random slopes, from lme4


def has(table, names):
    """Whether a frame, or a JSON object, has these columns or keys."""
    assert not set(names.split()) - set(table)
    return len(table) > 0


def result(frame, formula, y, exog, groups, effects, components=(), llf=SLOPES_REML, **more):
    """A stand-in for a MixedLM result of statsmodels 0.15, which is no dependency.

    `exog` and `effects` are columns by name; each component is a matrix by name.
    """
    labels = sorted(set(groups))
    rows = {label: np.flatnonzero(groups == label) for label in labels}
    exog, effects = (pd.DataFrame(columns, index=y.index) for columns in (exog, effects))
    model = SimpleNamespace(
        endog=y.to_numpy(),
        endog_names=y.name,
        exog=exog.to_numpy(float),
        exog_names=list(exog),
        exog_re=effects.to_numpy(float),
        k_re=effects.shape[1],
        groups=groups.to_numpy(),
        group_labels=labels,
        row_indices=rows,
        exog_vc=SimpleNamespace(
            names=[f"v{k}" for k in range(len(components))],
            mats=[[m.to_numpy(float)[rows[g]] for g in labels] for m in components],
            colnames=[[list(m)] * len(labels) for m in components],
        ),
        data=SimpleNamespace(frame=frame, row_labels=y.index, exog_re_names=list(effects)),
        **({"formula": formula} if formula else {}),
    )
    return SimpleNamespace(**{"model": model, "cov_re": None, "reml": True, "llf": llf} | more)
