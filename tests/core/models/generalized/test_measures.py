"""Every measure against its definition, evaluated with dense matrices."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import influence_core as ic
from tests.dense_generalized import DenseModel, counts

# The family, the terms, the quadrature points and the levels at which groups are left out.
MODELS = {
    "quadrature": ("binomial", {"g": "1"}, 25, ["g", "c"]),
    "slopes": ("poisson", {"g": "1 + x"}, 1, ["g"]),
    "nested": ("poisson", {"g": "1", "top": "1"}, 1, ["g"]),
    "crossed": ("binomial", {"g": "1", "c": "1"}, 1, ["g"]),
    "dispersed": ("negative_binomial", {"g": "1"}, 25, ["g"]),
}
CASES = [(name, level) for name, (*_, levels) in MODELS.items() for level in ("row", *levels)]


@cache
def pair(name):
    family, terms, points, _ = MODELS[name]
    data = counts(2, 18, 4, family, slope=0.5 * (name == "slopes"))
    dense = DenseModel(data, family, terms, laplace=points == 1)
    fit = ic.fit(dense.formula, data, family=family, points=points)
    assert fit.converged and not fit.singular
    return fit, dense


@pytest.mark.parametrize("name", MODELS)
def test_fit(name):
    fit, dense = pair(name)
    errors = np.sqrt(np.diag(dense.covariance))
    expected = np.append(dense.estimate[:2], dense.theta(dense.estimate))
    assert fit.loglik == pytest.approx(dense.loglik(dense.estimate), abs=1e-6)
    assert_allclose((np.append(fit.beta, fit.theta) - expected) / errors, 0, atol=1e-5)
    assert_allclose(fit.covariance, dense.covariance[:2, :2], rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize(("name", "level"), CASES)
def test_leverage_and_residuals(name, level):
    fit, dense = pair(name)
    expected = dense.row_measures
    if level != "row":
        expected = expected.filter(like="leverage").groupby(dense.data[level]).sum()
    assert_allclose(fit.deletion(level)[expected.columns], expected, rtol=1e-5, atol=1e-5)


def compared(name, level, measures):
    """Ours and the dense model's, for the units that move β and θ the most."""
    fit, dense = pair(name)
    table = fit.deletion(level).set_index("unit")
    units = sorted({table.cook_beta_actual.idxmax(), table.cook_theta_actual.idxmax()})
    expected = pd.DataFrame(
        [measures(dense, dense.weights_without(level, u)) for u in units], units
    )
    return table.loc[units, expected.columns], expected


@pytest.mark.parametrize(("name", "level"), CASES)
def test_types_one_and_two(name, level):
    ours, expected = compared(name, level, DenseModel.one_step_measures)
    assert_allclose(np.sqrt(ours), np.sqrt(expected), atol=1e-4)


@pytest.mark.parametrize(("name", "level"), CASES)
def test_measures_of_the_refit(name, level):
    ours, expected = compared(name, level, DenseModel.exact_measures)
    ratios = ["covratio", "covtrace"]
    assert_allclose(ours[ratios], expected[ratios], atol=1e-3)
    # The root of each of the others is a number of standard errors.
    assert_allclose(
        *(np.sqrt(t.drop(columns=ratios)) for t in (ours, expected)), rtol=1e-4, atol=1e-4
    )


def test_on_the_boundary_the_variances_have_the_metric_of_the_working_model():
    dense = DenseModel(counts(1, 15, 4, "poisson"), "poisson", {"g": "1", "top": "1"})
    fit, psi = ic.fit(dense.formula, dense.data, family="poisson"), dense.estimate
    assert fit.singular
    a, weights = dense.loadings(psi), np.exp(dense.mode(psi, dense.ones)[1])
    parts = [np.linalg.solve(np.diag(1 / weights) + a @ a.T, z @ z.T) for z in dense.members]
    metric = np.einsum("jab,kba->jk", parts, parts) / 2
    move = dense.theta(dense.refit(dense.weights_without("g", 0))) - dense.theta(psi)
    ours = fit.deletion("g", together=[0]).cook_theta_actual.item()
    assert np.sqrt(ours) == pytest.approx(np.sqrt(move @ metric @ move), abs=1e-4)


def case_weight_curvatures(dense, level):
    """Δ′(−Q̈)⁻¹Δ at Q's maximum. A group takes the density of its own effect with it."""
    (_, random, masses), x, psi = dense.posterior, dense.x, dense.estimate
    masses, beta = masses @ dense.members[0].T, psi[:2]
    for _ in range(2):
        parts = dense.density(x @ beta + random, psi)[1:3]
        score, curvature = (np.einsum("skn,skn->n", masses, part) for part in parts)
        information = x.T @ (x * curvature[:, None])
        beta = beta + np.linalg.solve(information, x.T @ score)
    delta, effects = x * score[:, None], 0
    if level == "g":
        delta, squares = dense.members[0].T @ delta, effect_squares(dense)
        effects = (squares / squares.mean() - 1) ** 2 / (2 * len(squares))
    return (delta * np.linalg.solve(information, delta.T).T).sum(axis=1) + effects


def effect_squares(dense):
    u, _, masses = dense.posterior
    return (masses * u**2).sum(axis=(0, 1))


@cache
def sampled(outer):
    data = counts(2, 9, 5, "poisson", crossing=3)
    dense = DenseModel(data, "poisson", {"g": "1", outer: "1"})
    fit = ic.fit(dense.formula, data, family="poisson")
    assert not fit.singular
    return fit, dense


@pytest.mark.parametrize("outer", ["top", "c"], ids=["nested", "crossed"])
@pytest.mark.parametrize(
    ("scheme", "level"), [("case_weight", "row"), ("case_weight", "g"), ("random_variance", "g")]
)
def test_sampled_m0_is_within_its_stated_error(outer, scheme, level):
    fit, dense = sampled(outer)
    table = fit.local_influence(scheme, level).table
    by_weight = scheme == "case_weight"
    curvatures = case_weight_curvatures(dense, level) if by_weight else effect_squares(dense) ** 2
    gaps = (table.m0 - curvatures / curvatures.sum()) / table.m0_error
    # An error from eight batches makes each gap Student's t with 7 degrees of freedom, whose root
    # mean square is 1.2 and which passes 5.4 once in 1,000.
    assert 0.4 < np.sqrt(np.mean(gaps**2)) < 2 and gaps.abs().max() < 5.4
    assert table.m0_error.max() < table.m0.max() / 20
