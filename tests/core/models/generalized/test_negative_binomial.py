"""What is special to this family. The other files test its fits and measures with the rest."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import influence_core as ic
from influence_core.models.families.negative_binomial import NegativeBinomial
from tests.dense_generalized import counts

COUNTS = (0, 1, 2, 7, 60)


def log_density(y, eta, kappa):
    """Without −log y!, in decimals so long that nothing cancels."""
    rising = np.prod([Decimal(1), *(1 + j * kappa for j in range(y))])
    return y * eta + rising.ln() - (y + 1 / kappa) * (1 + kappa * eta.exp()).ln()


def derivatives(y, eta, kappa):
    """(4, 2) of orders 0 to 3 in η, and 0 and 1 in κ, by forward differences."""
    with localcontext(prec=100):
        eta, kappa, step = Decimal(eta), Decimal(kappa) + Decimal("1e-20"), Decimal("1e-16")
        grid = [
            [log_density(y, eta + i * step, kappa + j * step) for j in (0, 1)] for i in range(4)
        ]
        grid = np.array(grid)
        found = [
            [np.diff(np.diff(grid, i, axis=0), j)[0, 0] / step ** (i + j) for j in (0, 1)]
            for i in range(4)
        ]
    return np.array(found, dtype=float)


# Series take over below κ = 0.02, and below κμ = 0.003.
@pytest.mark.parametrize("kappa", [0, 1e-9, 1e-4, 0.0199, 0.0201, 0.5, 20])
def test_the_density_and_its_derivatives(kappa):
    means = [0.05, 40, *(np.array([0.00299, 0.00301]) / kappa if kappa >= 1e-4 else [])]
    y, eta = (part.ravel() for part in np.meshgrid(COUNTS, np.log(means)))
    family = NegativeBinomial(y.astype(float), np.ones(len(y))).at([kappa])
    expected = np.array([derivatives(int(k), at, kappa) for k, at in zip(y, eta, strict=True)]).T
    (value, score), (observed, curvature, rate) = family.values(eta), family.curvatures(eta)
    ((value_slope, score_slope, curvature_slope),) = family.parameter_slopes(eta)
    close = {"rtol": 1e-9, "atol": 1e-10}
    assert_allclose([value, score, -curvature, -rate], expected[0], **close)
    assert_allclose(-observed, expected[0, 2], **close)
    assert_allclose([value_slope, score_slope, -curvature_slope], expected[1, :3], **close)


def test_draws_have_the_distribution():
    family = NegativeBinomial(np.zeros(20_000), np.ones(20_000)).at([0.5])
    draws = family.draw(np.random.default_rng(0), np.full(20_000, np.log(3)))
    seen, law = np.bincount(np.minimum(draws, 12).astype(int)), stats.nbinom(2, 2 / 5)
    assert stats.chisquare(seen, 20_000 * np.append(law.pmf(range(12)), law.sf(11))).pvalue > 0.01


def underdispersed():
    return counts(2, 18, 4, "binomial").assign(y=lambda d: d.y + 3 * (d.g % 3) + d.c)


def test_without_dispersion_it_is_the_poisson_model():
    data, formula = underdispersed(), "y ~ x + (1 | g)"
    ours, poisson = (ic.fit(formula, data, family=f) for f in ("negative_binomial", "poisson"))
    assert ours.theta["dispersion"] == 0 and ours.converged
    assert ours.loglik == pytest.approx(poisson.loglik, abs=1e-8)
    assert_allclose(ours.covariance, poisson.covariance, rtol=1e-4, atol=1e-8)
    columns = ["leverage", "cook_beta_type1", "cook_beta_type2", "cook_beta_actual"]
    assert_allclose(*(fit.deletion("g")[columns] ** 0.5 for fit in (ours, poisson)), atol=1e-4)
    local = (fit.local_influence("case_weight", "row").table.m0 for fit in (ours, poisson))
    assert_allclose(*local, atol=1e-5)


def test_a_dispersion_of_zero_is_exactly_zero_without_a_unit():
    fit = ic.fit("y ~ x + (1 | g)", underdispersed(), family="negative_binomial", points=1)
    assert (fit.deleted_estimates("g")["theta:dispersion"] == 0).all()


def test_the_verdict_allows_for_the_dispersion_and_finds_an_outlier():
    data = counts(2, 18, 6, "negative_binomial")

    def unusual():
        return ic.fit("y ~ x + (1 | g)", data, family="negative_binomial").review("row").unusual

    assert unusual() == []
    data.loc[40, "y"] = 300
    assert unusual() == [41]
