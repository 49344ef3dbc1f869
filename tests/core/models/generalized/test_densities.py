"""Each family's density against scipy.stats, and its derivatives against differences."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from influence_core.models.families import family_of
from influence_core.models.families.continuous import polygammas
from influence_core.models.options import ModelOptions
from influence_core.models.selection import design_for

INVERSES = {
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: -np.expm1(-np.exp(eta)),
    "log": np.exp,
    "inverse": lambda eta: 1 / eta,
    "identity": lambda eta: eta,
}
RESPONSES = {
    "binomial": [0, 1, 1, 0, 1, 0],
    "gamma": [0.2, 0.5, 1, 1.5, 3, 7],
    "beta": [0.001, 0.1, 0.4, 0.5, 0.8, 0.99],
    "ordinal": [1, 2, 3, 4, 2, 3],
    "poisson": [0, 0, 0, 1, 4, 9],
    "negative_binomial": [0, 0, 0, 1, 4, 9],
}
CASES = [
    ("binomial", "cloglog", {}),
    *(("gamma", link, {"dispersion": "~ x"}) for link in ("log", "inverse", "identity")),
    *(("beta", link, {"dispersion": "~ x"}) for link in ("logit", "probit", "cloglog")),
    *(("ordinal", link, {}) for link in ("logit", "probit")),
    ("poisson", "log", {"zero_inflation": "~ 1"}),
    ("negative_binomial", "log", {"zero_inflation": "~ x", "dispersion": "~ x"}),
]
ETA = np.array([0.3, 1.7, 0.6, 1.1, 0.9, 1.4])
each_family = pytest.mark.parametrize(("name", "link", "more"), CASES, ids=lambda v: str(v)[:9])


def placed(name, link, more):
    data = pd.DataFrame({"y": RESPONSES[name], "x": np.arange(6.0)})
    design = design_for("y ~ 1", data, ModelOptions(family=name, link=link, **more))
    family = family_of(design, name, link)
    return family.placed(np.linspace(0.9, -0.3, sum(part.size for part in family.parts)))


def log_density(name, link, family, eta):
    y, own, inverse = family.y, family.parameters, INVERSES[link]
    mean = inverse(family.unit * eta)
    if name == "binomial":
        return stats.bernoulli.logpmf(y, mean)
    if name == "gamma":
        return stats.gamma.logpdf(y, own[0], scale=mean / own[0])
    if name == "beta":
        return stats.beta.logpdf(y, mean * own[0], (1 - mean) * own[0])
    if name == "ordinal":
        cuts, k = np.r_[-np.inf, family.cuts, np.inf], y.astype(int)
        return np.log(inverse(cuts[k] - eta) - inverse(cuts[k - 1] - eta))
    law = stats.poisson(mean)
    if name == "negative_binomial":
        law = stats.nbinom(1 / own[0], 1 / (1 + own[0] * mean))
    extra = own[-1] / (1 + own[-1])
    return np.log(extra * (y == 0) + (1 - extra) * law.pmf(y))


def slope(function, step=1e-6):
    return (function(step) - function(-step)) / (2 * step)


def orders(family, eta):
    """ℓ, ℓ′ and F."""
    return np.array([*family.values(eta), family.curvatures(eta)[1]])


@each_family
def test_values_and_derivatives(name, link, more):
    family, close = placed(name, link, more), {"rtol": 2e-6, "atol": 1e-7}
    (value, score), (observed, _, bend) = family.values(ETA), family.curvatures(ETA)
    assert_allclose(value + family.constants, log_density(name, link, family, ETA), atol=1e-10)
    assert_allclose([score, -observed, bend], slope(lambda h: orders(family, ETA + h)), **close)
    slopes = family.parameter_slopes(ETA)
    assert_allclose(family.value_slopes(ETA), [own[0] for own in slopes], atol=1e-12)
    for j, move in enumerate(np.eye(len(family.working)) if family.parts else ()):
        expected = slope(lambda h, move=move: orders(family.placed(family.working + h * move), ETA))
        assert_allclose(family.chained(np.array(slopes))[..., j], expected, **close)
    if family.continuous:
        found = family.perturbed("response", 0.0).parameter_slopes(ETA)[-1]
        expected = slope(lambda h: orders(family.perturbed("response", h), ETA))
        assert_allclose(np.array(found) * family.unbounded.std(ddof=1), expected, **close)


@each_family
def test_draws_have_the_mean_and_the_information(name, link, more):
    family, count = placed(name, link, more), 4000
    # Beta draws with a high mean and a low precision would round to 1.
    eta = np.repeat(-ETA / 2 if name == "beta" else ETA.clip(0, 1), count)
    rows = family.take(np.repeat(np.arange(6), count))
    y = rows.draw(np.random.default_rng(0), eta)
    score = rows.observing(y).values(eta)[1]
    for gaps in (y - rows.mean(eta), score, score**2 - rows.information(eta)):
        gaps = gaps.reshape(6, count)
        assert np.abs(gaps.mean(axis=1) / stats.sem(gaps, axis=1)).max() < 4


@each_family
def test_no_predictor_does_better_than_the_saturated_one(name, link, more):
    family = placed(name, link, more)
    grid = np.geomspace(0.01, 40, 1500)
    best = family.values(np.tile(np.append(-grid, grid), (6, 1)))[0].max(axis=1)
    assert_allclose(family.saturated, best, atol=1e-3)


def test_polygammas():
    x = np.geomspace(1e-8, 1e8, 200)
    assert_allclose(polygammas(x), special.polygamma([[1], [2]], x), rtol=1e-10)
