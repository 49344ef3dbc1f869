import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import influence_core as ic
from tests.core.models.generalized.test_model import simulated


def fit_to(data):
    return ic.fit("count ~ x + (x + u | g)", data, family="poisson", points=1)


def test_the_highest_peak_is_found_and_the_next_is_named():
    # glmer 1.1-31 ends at one of these two, depending on its start.
    fit = fit_to(simulated(33, groups=5))
    assert fit.loglik == pytest.approx(-88.803317, abs=1e-5)
    assert any("more than one peak" in text and "-88.955" in text for text in fit.warnings)


def test_a_deletion_ends_at_the_same_peak_as_a_new_fit():
    data = simulated(33, groups=5)
    deleted = fit_to(data).deleted_estimates("g").filter(like="beta:")
    assert_allclose(deleted, [fit_to(data[data.g != g]).beta for g in range(5)], atol=1e-5)


def test_a_deletion_under_quadrature_leaves_a_peak_that_is_no_longer_the_highest():
    # Two large groups agree, and five single rows do not. Without the fourth, the variance is 0.
    rng, g = np.random.default_rng(21), np.repeat(np.arange(7), [60, 60, 1, 1, 1, 1, 1])
    y = rng.poisson(np.exp(1 + np.append([0, 0], rng.normal(size=5))[g]))
    data, options = pd.DataFrame({"y": y, "g": g}), {"family": "poisson", "points": 15}
    deleted = ic.fit("y ~ 1 + (1 | g)", data, **options).deleted_estimates("g")
    refits = [ic.fit("y ~ 1 + (1 | g)", data[g != unit], **options).theta for unit in (4, 5)]
    assert refits[0].iloc[0] > 0.5 and refits[1].iloc[0] == 0
    assert_allclose(deleted.filter(like="theta:").iloc[[4, 5]], refits, atol=1e-5)
