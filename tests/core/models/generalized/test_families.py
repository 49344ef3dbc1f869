"""Gamma, beta, ordinal, cloglog, zero inflation and dispersion models, from fit to measures.

r_families.json holds each R call with its results.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit, logsumexp

import influence_core as ic
from tests.catalogue import packaged, shared, shared_cases
from tests.dense_generalized import bends, slopes

STORED = json.loads(Path(__file__).with_name("r_families.json").read_text())
WILD = [case for case in shared_cases("reference/models.json") if "zero-" in case["name"]]
FORMULA = "y ~ x + (1 | g)"


@pytest.mark.parametrize("case", STORED + WILD, ids=lambda case: case["name"])
def test_against_r(case):
    pairs = zip(case["flags"][::2], case["flags"][1::2], strict=True)
    options = {flag[2:].replace("-", "_"): value for flag, value in pairs} | {"points": 1}
    data = pd.read_csv(shared(case["file"])) if "/" in case["file"] else packaged(case["file"])
    fit, errors = ic.fit(case["formula"], data, **options), pd.Series(case["se"])
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-5)
    assert list(fit.beta.index) == list(case["beta"])
    assert_allclose((fit.beta - pd.Series(case["beta"])) / errors, 0, atol=1e-4)
    # glmmTMB's Hessian has steps of 0.001, which is two standard errors of Gasoline's slope.
    assert_allclose(
        fit.coefficients().std_error, errors, rtol=2e-3 if "beta" in case["name"] else 1e-4
    )
    scales = {"dispersion": lambda value: -np.log(value), "zero-inflation probability": logit}
    theta = [scales.get(name, float)(value) for name, value in fit.theta.items()]
    assert_allclose(sorted(theta), sorted(case["other"].values()), rtol=1e-4)
    theirs = pd.DataFrame(case["deleted"]).T  # the most influential come first
    if len(data) > 300:
        theirs = theirs[:1]
        ours = fit.deleted_estimates(case["level"], together=list(theirs.index))
    else:
        ours = fit.deleted_estimates(case["level"]).astype({"unit": str}).set_index("unit")
        ours = ours.loc[theirs.index]
    found = ours.filter(like="beta:").to_numpy()
    assert_allclose((found - theirs) / errors, 0, atol=1e-4)


def sample(family, seed=1):
    rng, g = np.random.default_rng(seed), np.arange(60) // 6
    data = pd.DataFrame({"g": g, "c": np.arange(60) % 4, "x": rng.normal(size=60)})
    eta = data.x / 2 + rng.normal(size=10)[g] * 0.8
    draws = {
        "gamma": lambda: 20 * np.exp(eta / 2) * rng.gamma(8, 1 / 8, 60),
        "beta": lambda: rng.beta(9 * expit(eta), 9 * expit(-eta)),
        "ordinal": lambda: 1 + np.searchsorted([-1, 1], 2 * eta + rng.logistic(size=60)),
        "poisson": lambda: rng.poisson(5 * np.exp(eta)) * (rng.uniform(size=60) > 0.25),
    }
    return data.assign(y=draws[family]())


class Direct:
    """The likelihood of FORMULA on a fixed grid, in the parameters as they are reported."""

    def __init__(self, family):
        more = {"gamma": {"dispersion": "~ x"}, "poisson": {"zero_inflation": "~ x"}}
        self.family, self.data = family, sample(family)
        self.fit = ic.fit(FORMULA, self.data, family=family, points=25, **more.get(family, {}))
        self.psi, self.p = np.append(self.fit.beta, self.fit.theta), len(self.fit.beta)
        self.x, self.y = self.data.x.to_numpy(), self.data.y.to_numpy()
        self.u = np.linspace(-6, 6, 61)[:, None]

    def rows(self, psi, effects, y, boost=1.0):
        x, own = self.x, psi[self.p + 1 :]
        eta = psi[self.p - 1] * x + effects + (psi[0] if self.p == 2 else 0)
        if self.family == "gamma":
            shape = boost * np.exp(own[0] + own[1] * x)
            return stats.gamma.logpdf(y, shape, scale=np.exp(eta) / shape)
        if self.family == "beta":
            precision = boost * np.exp(own[0])
            return stats.beta.logpdf(y, precision * expit(eta), precision * expit(-eta))
        if self.family == "ordinal":
            cuts = np.r_[-np.inf, own, np.inf]
            return np.log(expit(cuts[y] - eta) - expit(cuts[y - 1] - eta))
        extra = expit(own[0] + own[1] * x)
        return np.log(extra * (y == 0) + (1 - extra) * stats.poisson.pmf(y, np.exp(eta)) + 1e-300)

    def joint(self, psi):
        """(nodes, groups)."""
        rows = self.rows(psi, np.sqrt(psi[self.p]) * self.u, self.y)
        return rows.reshape(61, 10, 6).sum(axis=2) + stats.norm.logpdf(self.u) + np.log(0.2)

    def groups(self, psi):
        return logsumexp(self.joint(psi), axis=0)

    def total(self, psi):
        return self.groups(psi).sum()


direct = cache(Direct)


def shares(information, delta):
    curvatures = (delta * np.linalg.solve(information, delta.T).T).sum(axis=1)
    return curvatures / curvatures.sum()


@pytest.mark.parametrize("family", ["gamma", "beta", "ordinal", "poisson"])
def test_fit_steps_and_case_weights_against_numerical_derivatives(family):
    model = direct(family)
    fit, psi, p = model.fit, model.psi, model.p
    information, scores = -bends(model.total, psi, 2e-4), slopes(model.groups, psi)
    covariance = np.linalg.inv(information)
    assert fit.loglik == pytest.approx(model.total(psi), abs=1e-4)
    assert_allclose(covariance @ scores.sum(axis=0), 0, atol=1e-4)
    errors = np.append(fit.coefficients().std_error, fit.variances().std_error)
    assert_allclose(errors, np.sqrt(np.diag(covariance)), rtol=1e-3)
    local = fit.local_influence("case_weight", "g", displacement="likelihood")
    assert_allclose(local.table.m0, shares(information, scores), atol=1e-4)

    # The steps count the thresholds' common position with β, and hold the gap between them.
    axes, first = np.eye(len(psi)), p
    if family == "ordinal":
        below = np.array([np.mean(model.y <= k) for k in (1, 2)])
        a, b = below * (1 - below)
        axes, first = np.array([[1, 0, 0, 0], [0, 0, 1, 1], [0, 1, 0, 0], [0, 0, -b, a]]).T, 2
    table = fit.deletion("g")
    unit = int(table.cook_beta_actual.argmax())
    rest = axes.T @ (information + bends(lambda at: model.groups(at)[unit], psi, 2e-4)) @ axes
    rest[first:, first:] = 0.9 * (axes.T @ information @ axes)[first:, first:]
    apart = rest.copy()
    apart[:first, first:] = apart[first:, :first] = 0
    actual = fit.deleted_estimates("g").filter(regex="^(beta|theta):").to_numpy()[unit] - psi
    moves = {"actual": actual}
    for version, matrix in (("type1", apart), ("type2", rest)):
        moves[version] = -axes @ np.linalg.solve(matrix, scores[unit] @ axes)
    for version, move in moves.items():
        for name, part in (("beta", slice(p)), ("theta", slice(p, None))):
            expected = move[part] @ np.linalg.solve(covariance[part, part], move[part])
            found = table[f"cook_{name}_{version}"].iloc[unit]
            assert np.sqrt(found) == pytest.approx(np.sqrt(expected), abs=1e-3), (name, version)


@pytest.mark.parametrize("family", ["gamma", "beta"])
@pytest.mark.parametrize("scheme", ["error_variance", "response"])
def test_schemes_of_a_measured_response(family, scheme):
    model = direct(family)
    psi, p, u = model.psi, model.p, model.u
    link, inverse = (np.log, np.exp) if family == "gamma" else (logit, expit)

    def rows(at, omega, spread):
        if scheme == "response":
            return model.rows(at, spread * u, inverse(link(model.y) + omega))
        return model.rows(at, spread * u, model.y, 1 + omega)

    def masses(at):
        return np.repeat(np.exp(model.joint(at) - model.groups(at)), 6, axis=1)

    def pull(at, weights, spread):
        return (weights * (rows(at, 1e-4, spread) - rows(at, -1e-4, spread))).sum(axis=0) / 2e-4

    delta = slopes(lambda at: pull(at, masses(at), np.sqrt(at[p])), psi)
    found = model.fit.local_influence(scheme, displacement="likelihood").table.m0
    assert_allclose(found, shares(-bends(model.total, psi, 2e-4), delta), atol=1e-4)

    held, spread, free = masses(psi), np.sqrt(psi[p]), np.arange(len(psi)) != p
    information = -bends(lambda at: (held * rows(at, 0, spread)).sum(), psi)[np.ix_(free, free)]
    delta = slopes(lambda at: pull(at, held, spread), psi)[:, free]
    found = model.fit.local_influence(scheme, displacement="q").table.m0
    assert_allclose(found, shares(information, delta), atol=1e-4)


def assert_as_refitted(fit, data, level, unit, formula=FORMULA, **options):
    """The table's estimates are those of a new fit. Returns the unit's measures."""
    rest = data.drop(index=unit - 1) if level == "row" else data[data[level] != unit]
    new = ic.fit(formula, rest, points=1, **options)
    ours = fit.deleted_estimates(level).astype({"unit": int}).set_index("unit").loc[unit]
    for kind, values in (("beta", new.beta), ("theta", new.theta)):
        known = {name: ours.get(f"{kind}:{name}", np.nan) for name in values.index}
        known = pd.Series(known, dtype=float).dropna()
        assert len(known)
        assert_allclose(known, values[known.index], rtol=1e-4, atol=1e-5)
    return fit.deletion(level).astype({"unit": int}).set_index("unit").loc[unit]


@pytest.mark.parametrize(
    "options",
    [
        {"family": "gamma", "link": "identity"},
        {"family": "ordinal"},
        {"family": "poisson", "zero_inflation": "~ 1"},
    ],
    ids=lambda options: options["family"],
)
def test_crossed_rows_against_a_new_fit(options):
    data, formula = sample(options["family"]), f"{FORMULA} + (1 | c)"
    fit = ic.fit(formula, data, **options)
    unit = int(fit.deletion("row").cook_beta_actual.argmax()) + 1
    assert_as_refitted(fit, data, "row", unit, formula, **options)


def test_a_category_of_one_unit_and_a_predictor_that_becomes_constant():
    data, formula = sample("ordinal").assign(z=lambda d: 1.0 * (d.g != 2)), f"{FORMULA} + z"
    data.loc[3, "y"] = 4
    fit = ic.fit(formula, data, family="ordinal", points=1)
    for unit, lost in ((0, "threshold 3|4"), (2, "z")):
        row = assert_as_refitted(
            fit, data, "g", unit, formula if unit == 0 else FORMULA, family="ordinal"
        )
        assert f"Without it, {lost} cannot be estimated." in row.status
        assert np.isfinite([row.cook_beta_actual, row.cook_theta_actual]).all()
    assert list(fit.set_aside(2, "g").beta.index) == ["x"]
    assert "No row that remains has y = 4" in fit.set_aside(0, "g").warnings[0]


def test_a_lost_column_of_the_dispersion():
    data = sample("gamma").assign(z=lambda d: 1.0 * (d.g == 2))
    fit = ic.fit(FORMULA, data, family="gamma", dispersion="~ x + z", points=1)
    row = assert_as_refitted(fit, data, "g", 2, family="gamma", dispersion="~ x")
    assert row.status == "Without it, log shape: z cannot be estimated."
    assert np.isfinite(row.cook_theta_actual)


def test_zero_inflation_that_goes_to_zero_is_the_poisson_fit():
    data = sample("poisson").assign(y=lambda d: np.maximum(d.y, 1))
    data.loc[ic.fit(FORMULA, data, family="poisson").model.fitted().conditional.argmin(), "y"] = 0
    data["y"] = np.minimum(data.y, 2)
    plain = ic.fit(FORMULA, data, family="poisson", points=1)
    for model, words in (("~ 1", "estimated as zero"), ("~ I(c > 1)", "no finite estimate")):
        fit = ic.fit(FORMULA, data, family="poisson", zero_inflation=model, points=1)
        assert fit.converged and words in " ".join(fit.warnings)
        assert_allclose(fit.beta, plain.beta, atol=1e-6)
        assert_allclose(fit.covariance, plain.covariance, rtol=1e-4)


def test_separation_in_the_zero_model():
    data = sample("poisson").assign(y=lambda d: np.where(d.c > 1, np.maximum(d.y, 2), d.y))
    options = {"family": "poisson", "zero_inflation": "~ I(c > 1)"}
    fit = ic.fit(FORMULA, data, points=1, **options)
    assert "no finite estimate of zero-inflation logit: I(c > 1)TRUE" in " ".join(fit.warnings)
    assert_as_refitted(fit, data, "g", 3, **options)


def test_a_unit_that_alone_keeps_categories_from_being_split():
    data = sample("ordinal")
    data.loc[data.y == 3, "y"] += data.c % 2
    data["z"] = 1.0 * (data.y > 2)
    with pytest.raises(ic.ModelError, match="Separation: z can tell"):
        ic.fit("y ~ z", data, family="ordinal")
    low, high = (data.index[data.y == k][0] for k in (2, 3))
    data.loc[[low, high], "z"] = [1, 0]
    table = ic.fit("y ~ z", data, family="ordinal").deletion("row")
    assert np.flatnonzero(np.isinf(table.cook_beta_actual)).tolist() == sorted([low, high])


def test_the_order_of_the_categories():
    data = sample("ordinal")
    plain, words = ic.fit("y ~ x", data, family="ordinal"), ["low", "mid", "high"]
    data["y"] = np.array(words)[data.y - 1]
    assert (
        "alphabetical order: high < low < mid"
        in ic.fit("y ~ x", data, family="ordinal").warnings[0]
    )
    for formula, frame in (
        ('ordered(y, levels = c("low", "mid", "high")) ~ x', data),
        ("y ~ x", data.assign(y=pd.Categorical(data.y, words))),
    ):
        fit = ic.fit(formula, frame, family="ordinal")
        assert not fit.warnings and "low < mid < high" in fit.model.notes[0]
        assert_allclose(fit.theta, plain.theta)


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({"family": "gamma"}, [1, 2, 0, 4], r"above zero.*row 3 \(0\).*Gaussian"),
        ({"family": "beta"}, [0.1, 1, 0.3, 0.4], r"exactly 0 or 1.*row 2 \(1\).*I\(\(y \* 39"),
        ({"family": "beta"}, [10, 20, 30, 40], r"row 1 \(10\).*I\(y / 100\)"),
        ({"family": "ordinal"}, [0, 1, 0, 1], "at least three categories.*binomial"),
        ({"family": "ordinal"}, range(40), "40 different values.*at most 30"),
        ({"family": "poisson", "zero_inflation": "~ 1"}, [1, 2, 3, 4], "needs zeros"),
    ],
)
def test_bad_responses(options, y, message):
    with pytest.raises(ic.InfluenceError, match=message):
        ic.fit("y ~ 1", pd.DataFrame({"y": np.resize(list(y), 40)}), **options)


def test_a_numeric_predictor_of_the_dispersion_that_runs_off_gets_true_refits():
    data = pd.DataFrame(
        {
            "y": [2, 10, 2, 1, 5, 0, 1],
            "x": [-1.26, 2.57, 0.48, 0.64, -0.21, 0.34, 0.2],
            "f": ["c", "b", "b", "b", "a", "c", "b"],
            "g": [0, 0, 1, 1, 2, 3, 3],
        }
    )
    fit = ic.fit("y ~ x + f + (1 | g)", data, family="negative_binomial", dispersion="~ x")
    assert "no finite estimate of log theta" in " ".join(fit.warnings)
    deleted = fit.deleted_estimates("g").set_index("unit")
    assert deleted["beta:x"]["1"] == pytest.approx(fit.set_aside("1").beta["x"], abs=1e-4)
