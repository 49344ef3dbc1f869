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
