"""Curvatures against the displacement itself, written out densely and maximised numerically."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import influence_core as ic
from tests.catalogue import packaged, shared
from tests.simulated import multilevel

DATA = multilevel(1, groups=12, size=5)
FORMULA = "y ~ x + I(x^2) + (x | g) + (1 | c)"
G, C = np.eye(12)[DATA.g], np.eye(7)[DATA.c]
# As arrays, since the optimiser asks for them many thousands of times.
COLUMNS = DATA[["y", "x", "w"]].to_numpy().T
SD_Y, SD_X = DATA.y.std(), DATA.x.std()


def matrices(scheme, omega):
    """y, X, Z, the rows' weights, and each group's scaling of its two effects."""
    (y, x, weights), scales = COLUMNS, np.ones((12, 2))
    if scheme == "response":
        y = y + omega * SD_Y
    elif scheme == "covariate:x":
        x = x + omega * SD_X
    elif scheme == "error_variance":
        weights = weights * (1 + omega)
    elif scheme == "random_variance":
        scales = scales / np.sqrt(1 + omega)[:, None]
    elif scheme == "random_variance:x":
        scales[:, 1] /= np.sqrt(1 + omega)
    X = np.column_stack([np.ones(len(x)), x, x**2])
    return y, X, np.hstack([(G[:, :, None] * X[:, None, :2]).reshape(-1, 24), C]), weights, scales


def covariance(theta, scales):
    """A 2 × 2 block for each level of g, then one variance for each level of c."""
    D, first = theta[3] * np.eye(31), np.arange(0, 24, 2)
    for i, j in np.ndindex(2, 2):
        D[first + i, first + j] = theta[i + j] * scales[:, i] * scales[:, j]
    return D


def objective(fit, scheme, displacement):
    """F(ψ, ω): the log-likelihood, or Zhu and Lee's Q."""
    y, X, Z, w, scales = matrices(None, 0)
    theta = fit.theta.to_numpy()
    spread = np.linalg.inv(
        Z.T @ (Z * w[:, None]) / theta[4] + np.linalg.inv(covariance(theta, scales))
    )
    mean = spread @ Z.T @ (w * (y - X @ fit.beta)) / theta[4]

    def value(psi, omega):
        y, X, Z, w, scales = matrices(scheme, omega)
        e, D, s2 = y - X @ psi[:3], covariance(psi[3:], scales), psi[7]
        if displacement == "likelihood":
            V = Z @ D @ Z.T + np.diag(s2 / w)
            return -(np.linalg.slogdet(V)[1] + e @ np.linalg.solve(V, e)) / 2
        counts = 1 + omega if scheme == "case_weight" else 1
        squares = (e - Z @ mean) ** 2 + ((Z @ spread) * Z).sum(axis=1)
        effects = np.linalg.slogdet(D)[1] + np.trace(
            np.linalg.solve(D, spread + np.outer(mean, mean))
        )
        return -(np.sum(counts * (np.log(s2) + w * squares / s2)) + effects) / 2

    return value


def summit(function, start, scale):
    """BFGS starts from unit curvature, so it is quickest if `scale` is near the standard errors."""
    found = minimize(lambda t: -function(start + scale * t), 0 * start, jac="3-point", tol=1e-7)
    return start + scale * found.x


def displacement_of(value, estimate, scale, omega, free=()):
    """`free` parameters are of no interest, so they are maximised again."""
    moved, free = summit(lambda psi: value(psi, omega), estimate, scale), list(free)

    def with_free(part):
        psi = moved.copy()
        psi[free] = part
        return value(psi, 0 * omega)

    best = summit(with_free, moved[free], scale[free]) if free else []
    return 2 * (value(estimate, 0 * omega) - with_free(best))


@pytest.fixture(scope="module")
def fit():
    fitted = ic.fit(FORMULA, DATA, weights="w")
    assert not fitted.singular
    return fitted


SCHEMES = ["error_variance", "response", "covariate:x", "random_variance", "random_variance:x"]
CASES = [(scheme, kind, "all") for scheme in SCHEMES for kind in ("q", "likelihood")]
CASES += [("case_weight", "q", "all"), ("error_variance", "q", "theta")]
CASES += [("covariate:x", "likelihood", "beta"), ("response", "likelihood", ["x"])]


@pytest.mark.parametrize(("scheme", "kind", "parameters"), CASES, ids=str)
def test_curvature_is_the_second_difference_of_the_displacement(fit, scheme, kind, parameters):
    level = "g" if scheme.startswith("random") else "row"
    local = fit.local_influence(scheme, level, parameters=parameters, displacement=kind)
    value, estimate = objective(fit, scheme, kind), np.append(fit.beta, fit.theta)
    scale = 0.5 * np.append(fit.coefficients().std_error, fit.variances().std_error)
    free = {"all": [], "theta": range(3), "beta": range(3, 8)}.get(
        str(parameters), [0, *range(2, 8)]
    )
    direction = np.random.default_rng(0).normal(size=len(local.table))
    direction /= np.linalg.norm(direction)
    step = 0.02
    total = sum(displacement_of(value, estimate, scale, s * direction, free) for s in (step, -step))
    expected = local.eigenvalues @ (direction @ local.eigenvectors) ** 2
    assert total / step**2 == pytest.approx(expected, rel=3e-3)
    if parameters == "all":
        graph = fit.influence_graph(local).iloc[5]  # here the maximum is inside the boundary
        exact = displacement_of(value, estimate, scale, graph.step * local.table.h_max.to_numpy())
        assert graph.displacement == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("kind", ["q", "likelihood"])
def test_case_weights_of_groups(kind):
    """For two levels, weighting a group's whole log-likelihood is a matter of its scores."""
    data = packaged("sleepstudy")
    fit = ic.fit("Reaction ~ Days + (1 | Subject)", data)
    y, X = data.Reaction.to_numpy().reshape(18, 10), np.column_stack([np.ones(10), range(10)])
    estimate = np.append(fit.beta, fit.theta)
    spread = 1 / (10 / estimate[3] + 1 / estimate[2])
    mean = spread * (y - X @ estimate[:2]).sum(axis=1) / estimate[3]

    def value(psi, omega):
        e, V = y - X @ psi[:2], psi[2] + psi[3] * np.eye(10)
        parts = np.linalg.slogdet(V)[1] + (e * np.linalg.solve(V, e.T).T).sum(axis=1)
        if kind == "q":
            parts = (np.log(psi[3]) + ((e - mean[:, None]) ** 2 + spread) / psi[3]).sum(axis=1)
            parts += np.log(psi[2]) + (mean**2 + spread) / psi[2]
        return -(1 + omega) @ parts / 2

    local, step = fit.local_influence("case_weight", displacement=kind), 0.02
    moves = (s * local.table.h_max.to_numpy() for s in (step, -step))
    total = sum(displacement_of(value, estimate, estimate / 100, omega) for omega in moves)
    assert total / step**2 == pytest.approx(local.c_max, rel=3e-3)


@pytest.mark.parametrize("scheme", ["error_variance", "random_variance", "response"])
def test_aerosol(scheme):
    expected = pd.read_csv(shared(f"reference/aerosol.local.{scheme}.csv"))
    data = ic.read_table(shared("data/papers/aerosol.csv"))
    fit = ic.fit("penetration ~ aerosol_pm + manufacturer_pm + (1 | filter)", data)
    local = fit.local_influence(scheme)
    assert_allclose(local.table[["m0", "h_max"]], expected[["m0", "h_max"]], atol=1e-5)
    assert local.benchmark == pytest.approx(expected.m0.mean() + 2 * expected.m0.std(), abs=1e-5)


def test_the_idealized_example_of_section_3_1():
    """Ten groups of three with σ_A = 3 and σ = 1, then one row, or one group, shifted."""
    g = np.repeat(np.arange(10), 3)
    effects = 3 * np.array([-1, 1] * 5)
    clean = pd.DataFrame({"g": g, "y": effects[g] + np.tile([-1.0, 0, 1], 10)})

    def flagged(data, scheme):
        local = ic.fit("y ~ 1 + (1 | g)", data).local_influence(scheme)
        return [str(unit) for unit in local.table.unit[local.table.m0 > 1.001 * local.benchmark]]

    row, group = clean.copy(), clean.copy()
    row.loc[5, "y"] += 2
    group.loc[g == 3, "y"] += 6
    assert flagged(clean, "error_variance") == flagged(clean, "random_variance") == []
    assert (flagged(row, "error_variance"), flagged(group, "error_variance")) == (["6"], [])
    assert flagged(group, "random_variance") == ["3"]


def test_aggregates_and_invariance(fit):
    local = fit.local_influence("error_variance")
    assert_allclose(local.aggregate(0), local.table.m0)
    assert_allclose(
        local.aggregate(len(local.eigenvalues) * local.b_max), local.b_max * local.table.h_max**2
    )
    other = DATA.assign(y=5 + DATA.y * 1e3, x=DATA.x / 7 + 2, g=20 - DATA.g).iloc[::-1]
    for scheme in ("error_variance", "response", "covariate:x"):
        again = ic.fit(FORMULA, other, weights="w").local_influence(scheme).table.m0[::-1]
        assert_allclose(again, fit.local_influence(scheme).table.m0, atol=1e-6)


def test_reml_says_that_it_uses_the_ml_fit(fit):
    local = ic.fit(FORMULA, DATA, weights="w", method="reml").local_influence("response")
    assert "maximum" in " ".join(local.notes)
    assert_allclose(local.table.m0, fit.local_influence("response").table.m0, atol=1e-7)


def test_a_zero_variance_is_withheld_with_the_reason():
    fit = ic.fit("Yield ~ 1 + (1 | Batch)", packaged("Dyestuff2"))
    assert fit.local_influence("error_variance").table.m0.sum() == pytest.approx(1)
    with pytest.raises(ic.ModelError, match="estimated as zero"):
        fit.local_influence("random_variance")
