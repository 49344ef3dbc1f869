import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from influence_core.design import units_for
from influence_core.diagnostics.local import displacement_at, local_influence, schemes
from tests.core.models.incomplete import textbook
from tests.core.models.incomplete.textbook import FORMULA, fit, simulated


def loglik(full, z):
    total = 0.0
    for row in z:
        seen = ~np.isnan(row)
        gap, covariance = (row - full.mean)[seen], full.covariance[np.ix_(seen, seen)]
        total -= (np.linalg.slogdet(covariance)[1] + gap @ np.linalg.solve(covariance, gap)) / 2
    return total


@pytest.mark.parametrize("column", ["y", "x1"])
def test_curvature_matches_refits_of_shifted_data(column):
    data, step = simulated(), 1e-3
    model = fit("y ~ x1 + x2", data)
    scheme = "response" if column == "y" else f"covariate:{column}"
    local = local_influence(model, scheme, displacement="likelihood")
    full = textbook.em(model.design.x, model.design.y)
    drops = []
    for sign in (1, -1):
        shift = sign * step * data[column].std() * local.table.h_max
        design = fit("y ~ x1 + x2", data.assign(**{column: data[column] + shift})).design
        drops.append(2 * (loglik(full, full.z) - loglik(textbook.em(design.x, design.y), full.z)))
    assert_allclose(sum(drops) / step**2, local.c_max, rtol=1e-4)


def test_a_case_weight_of_two_is_a_repeated_row():
    data = simulated()
    model, row = fit("y ~ x1 + x2", data), data.x1.isna().argmax()
    perturbations = model.perturbations()
    offer = next(offer for offer in perturbations.offers if offer.kind == "case_weight")
    surface = perturbations.surface(offer, units_for(model.design, "row"), "likelihood")
    design = fit("y ~ x1 + x2", pd.concat([data, data.iloc[[row]]])).design
    full, moved = textbook.em(model.design.x, model.design.y), textbook.em(design.x, design.y)
    expected = 2 * (loglik(full, full.z) - loglik(moved, full.z))
    assert_allclose(displacement_at(surface, np.eye(60)[row]), expected, rtol=1e-6)


@pytest.mark.parametrize("displacement", ["q", "likelihood"])
@pytest.mark.parametrize(
    ("kind", "level"),
    [("case_weight", "site"), ("error_variance", "row"), ("response", "row"), ("covariate", "row")],
)
def test_curvature_matches_the_displacement(kind, level, displacement):
    model, step = fit(FORMULA, simulated()), 2e-3
    perturbations = model.perturbations()
    offer = next(offer for offer in perturbations.offers if offer.kind == kind)
    surface = perturbations.surface(offer, units_for(model.design, level), displacement)
    local = local_influence(model, offer.key, level=level, displacement=displacement)
    direction = step * local.table.h_max.to_numpy()
    drops = displacement_at(surface, direction) + displacement_at(surface, -direction)
    assert_allclose(drops / step**2, local.c_max, rtol=1e-3)


def test_error_variance_on_complete_data_is_weighted_regression():
    model = fit(FORMULA, simulated(share=0))
    x, y = model.design.x, model.design.y
    hat = x @ np.linalg.pinv(x)
    squares = (y - hat @ y) ** 2 / model.estimates.theta[0]
    expected = 2 * squares * np.diag(hat) + squares**2 / len(y)
    assert_allclose(local_influence(model, "error_variance").table.curvature, expected, rtol=1e-6)


def test_random_variance_has_its_reason():
    reasons = {scheme.key: scheme.reason for scheme in schemes(fit(FORMULA, simulated()))}
    assert [key for key, reason in reasons.items() if reason] == ["random_variance"]
