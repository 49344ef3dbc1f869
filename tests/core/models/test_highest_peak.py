"""Fits and deletions reach the highest peak, so the deletion table and `set_aside` agree."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import influence_core as ic
from tests.dense import brute_force
from tests.unbalanced import sparse, unbalanced

FAULTS = Path(__file__).parents[2] / "faults" / "verdict"
POISSON = {"family": "poisson", "points": 1}


def fault(name):
    return pd.read_csv(FAULTS / f"{name}.csv")


@pytest.mark.parametrize("options", [{}, {"error_variance": {"x": 1e-9}}], ids=["plain", "error"])
def test_deletions_that_turn_a_shoulder_into_the_highest_peak(options):
    table = ic.fit("y ~ x + z + (1 | g)", fault("two_peaks"), **options).deletion("g")
    found = table.set_index("unit").cook_beta_actual[["4", "28", "45", "57"]]
    assert list(found) == pytest.approx([0.7562, 0.1999, 0.1435, 0.3405], abs=1e-4)  # from R


def test_a_fit_whose_usual_starts_end_on_a_lower_peak():
    fit = ic.fit("y ~ x1 + x2 + z + (x1 | g)", fault("lower_peak"))
    assert fit.loglik == pytest.approx(-223.456, abs=1e-3)  # from R
    assert fit.coefficients().p_value[1] == pytest.approx(0.028, abs=1e-3)
    assert any("more than one peak" in text for text in fit.warnings)


def test_no_start_of_a_dense_search_ends_higher():
    fit = ic.fit("y ~ x + (x | g)", sparse(0))
    assert fit.loglik > brute_force(fit.model.design, False, (0.05, 0.7, 3)).loglik - 1e-6


@pytest.mark.parametrize(
    ("formula", "data", "options"),
    [
        ("y ~ x + z + (1 | g)", fault("two_peaks"), {}),
        ("y ~ x1 + x2 + z + (x1 | g)", fault("lower_peak"), {}),
        ("y ~ x + k + (1 | g)", fault("level"), {}),
        ("y ~ x + k + (1 | site)", fault("hidden"), {}),
        ("y ~ x + (1 | site)", fault("five_sites"), {}),
        ("y ~ t + x + (1 | g)", fault("separation"), {"family": "binomial", "points": 1}),
        *(("y ~ x + (1 | g)", unbalanced(seed), {"method": "reml"}) for seed in (5,)),
        *(("y ~ x + (1 | g)", unbalanced(seed, "poisson"), POISSON) for seed in (11, 34)),
    ],
)
def test_the_deletion_table_agrees_with_setting_groups_aside(formula, data, options):
    fit = ic.fit(formula, data, **options)
    deleted = fit.deleted_estimates().set_index("unit").filter(like="beta:")
    deleted.columns = fit.beta.index
    # A change of peak shows as a large move in the variances; a missed one may be any group.
    moved = fit.deletion().cook_theta_actual.fillna(np.inf).to_numpy().argsort()[-2:]
    drawn = np.random.default_rng(0).choice(len(deleted), 3, replace=False)
    lost = np.flatnonzero(~np.isfinite(deleted).all(axis=1))
    for label, beta in deleted.iloc[np.unique([*moved, *drawn, *lost])].iterrows():
        if np.isinf(beta).any():
            with pytest.raises(ic.ModelError, match="Separation"):
                fit.set_aside(label)
            continue
        names = beta.dropna().index
        gaps = (beta - fit.set_aside(label).beta)[names] / np.sqrt(
            np.diag(fit.covariance.loc[names, names])
        )
        assert np.abs(gaps.to_numpy()).max() < 2e-4, label
