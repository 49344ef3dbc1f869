"""Fits at the edge of what the data allow: a limit is named, and nothing ends in a traceback."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import influence_core as ic
from tests import dense_structured
from tests.catalogue import packaged

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("unguarded")]
CAR1 = {"correlation": "car1(t | g)", "method": "reml"}


def awkward(name):
    return pd.read_csv(Path(__file__).parent / "awkward" / f"{name}.csv")


def uncorrelated(seed):
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(10), 5)
    t, x = np.tile(np.arange(5), 10) + rng.uniform(0, 0.5, 50).round(2), rng.normal(size=50)
    y = 0.4 * x + rng.normal(size=10)[g] + rng.normal(size=50)
    return pd.DataFrame({"g": g, "t": t, "x": x, "y": y})


def test_no_autocorrelation_is_a_converged_fit():
    data = awkward("car1_no_autocorrelation")
    fit = ic.fit("y ~ x + (1 | g)", data, **CAR1)
    slope = fit.coefficients().iloc[1]
    assert fit.converged and "is zero" in fit.warnings[0]
    assert fit.loglik == pytest.approx(-149.7828, abs=1e-4)  # nlme's
    assert (slope.estimate, slope.p_value) == pytest.approx((0.3512, 0.0029), abs=5e-5)
    without = fit.deleted_estimates("g").set_index("unit")["beta:x"]
    for label, rest in ((str(g), data[data.g != g]) for g in data.g.unique()[:4]):
        assert without[label] == pytest.approx(
            ic.fit("y ~ x + (1 | g)", rest, **CAR1).beta.x, abs=1e-5
        )


@pytest.mark.parametrize("seed", [1, 12, 51, 116, 184])
def test_a_correlation_at_or_near_zero_is_the_maximum(seed):
    fit = ic.fit("y ~ x + (1 | g)", uncorrelated(seed), **CAR1)

    def loss(logs):
        return -dense_structured.loglik(fit.model.design, np.exp(logs), True)

    # On the log scale the likelihood is level towards zero, so a grid finds the place to start.
    first, _, last = minimize(lambda logs: loss(logs * [1, 0, 1] - [0, 80, 0]), np.zeros(3)).x
    start = min(([first, log, last] for log in range(-40, 0)), key=loss)
    best = minimize(loss, start, method="Nelder-Mead", options={"fatol": 1e-8}).fun
    assert fit.converged and fit.loglik == pytest.approx(-best, abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"dispersion": "~ x"}])
def test_compound_symmetry_at_its_lower_limit_is_named(options):
    data = uncorrelated(1).query("t < 3 or g == 0")
    data = data.assign(y=data.y - 0.9 * data.groupby("g").y.transform("mean"))
    fit = ic.fit("y ~ x", data, correlation="cs(1 | g)", method="reml", **options)
    (said,) = fit.warnings
    assert "(Residual | g), reaches -0.25, the least that is possible among 5 rows" in said
    assert "converge" not in said
    if not options:  # nlme's
        assert fit.loglik == pytest.approx(-38.94868, abs=1e-4)
        assert fit.coefficients().std_error[1] == pytest.approx(0.20938, abs=1e-4)
        unbounded = ic.fit("y ~ x", data, correlation="cs(1 | g)", method="ml")
        assert not unbounded.converged and "reaches -0.25" in unbounded.warnings[0]


def test_a_response_centred_within_groups_has_no_maximum_under_reml():
    data = uncorrelated(1)
    data = data.assign(y=data.y - data.groupby("g").y.transform("mean"))
    fit = ic.fit("y ~ 1", data, correlation="cs(1 | g)", method="reml")
    assert not fit.converged and "reaches -0.25" in fit.warnings[0]


@pytest.mark.parametrize(
    ("seed", "noise", "named"),
    [
        (5, 1e-3, "ar1(Residual, t | g), is at or next to its limit of 1"),
        (1, 1e-5, "var(Residual) is next to zero"),
    ],
)
def test_a_tiny_ar1_fit_at_a_boundary_names_the_parameter(seed, noise, named):
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(2), 4)
    y = rng.normal(size=2)[g] + noise * rng.normal(size=8).cumsum()
    data = pd.DataFrame({"g": g, "t": np.arange(8) % 4, "y": y})
    fit = ic.fit("y ~ 1 + (1 | g)", data, correlation="ar1(t | g)", method="reml")
    assert named in fit.warnings[0] and "converge" not in fit.warnings[0]


def test_a_level_without_residual_variance_is_named():
    data = uncorrelated(2).assign(f=["rare", *"ab" * 24, "a"])
    with pytest.raises(ic.ModelError, match=r"exactly in the rows where f is 'rare' \(1 row\)"):
        ic.fit("y ~ x + f", data, dispersion="~ f")


@pytest.mark.parametrize("link", ["log", "inverse", "identity"])
def test_a_level_that_gamma_fits_exactly_gets_a_warning(link):
    data = awkward("gamma_fit_crash_log")
    fit = ic.fit("y ~ x + f + (1 | g)", data, family="gamma", link=link, dispersion="~ f")
    assert "fits y exactly in the rows where f is 'c' (1 row)" in fit.warnings[0]
    assert "ok" not in set(fit.deletion().status) and fit.review().summary


def test_a_model_without_an_offset_is_not_told_to_check_it():
    data, formula = awkward("gamma_dispersion_offset_message"), "y ~ x + f + arm + (1|g) + (1|item)"
    with pytest.raises(ic.ModelError, match=r"f is 'e' \(3 rows\)") as error:
        ic.fit(formula, data, family="gamma", dispersion="~ f")
    assert "offset" not in str(error.value)


@pytest.mark.slow
def test_the_search_passes_over_a_set_that_leaves_an_exact_fit():
    data, formula = awkward("gamma_dispersion_crash"), "y ~ x + f + (1 | g) + (1 | item)"
    options = {"family": "gamma", "link": "inverse", "dispersion": "~ f"}
    fit = ic.fit(formula, data, contrasts={"f": "helmert"}, **options)
    found = fit.overturn("x", "item").sign
    assert fit.set_aside(found.units, "item").beta.x * fit.beta.x < 0


def test_errors_without_a_row_that_hid_a_far_sharper_fit():
    data, formula = awkward("gamma_se_gap"), "y ~ x + z + f + offset(log(e)) + (x | g)"
    options = {"family": "gamma", "dispersion": "~ arm + x", "weights": "w", "points": 1}
    errors = ic.fit(formula, data, **options).deleted_estimates("row").filter(like="se:").iloc[16]
    anew = ic.fit(formula, data.drop(16), **options).coefficients().std_error
    assert errors.tolist() == pytest.approx(anew.tolist(), rel=1e-4)
    assert errors["se:fc"] == pytest.approx(0.07398, abs=1e-5)


def test_the_verdict_does_not_overflow():
    options = {"family": "gamma", "link": "identity", "subset": "age < 66 & x > -1.8"}
    data = awkward("review_overflow_warning")
    assert ic.fit("y ~ f + arm + x + (1 | g)", data, dispersion="~ f", **options).review().summary


def test_the_influence_graph_with_the_variances_profiled_out():
    fit = ic.fit("Reaction ~ Days + (Days | Subject)", packaged("sleepstudy"))
    local = fit.local_influence("error_variance", parameters="beta", displacement="likelihood")
    graph = fit.influence_graph(local)
    assert np.isfinite(graph.displacement).all()
    # The mean of the two shortest steps is free of the cubic term.
    assert graph.displacement[[5, 7]].mean() == pytest.approx(graph.quadratic[5], rel=1e-3)


def test_a_pair_of_means_among_so_few_units_that_a_set_leaves_one():
    data = uncorrelated(3).assign(f=list("ab" * 25), third=np.arange(50) % 3)
    fit = ic.fit("y ~ x * f + (1 | g)", data)
    assert (fit.joint_influence("third", pairs="f", pair="a - b")["size"] < 3).all()


def test_a_meta_analysis_without_its_variances_is_asked_for_them():
    with pytest.raises(ic.ModelError, match=r"meta-analysis, give .* as the known variance"):
        ic.fit("yi ~ ablat + (1 | trial)", packaged("bcg"))
