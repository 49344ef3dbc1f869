import json
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import influence_core as ic
from benchmarks.checks import INTERCEPTS, simulate
from influence_core.analyses.codec import decode, encode
from influence_core.checks import plots, simulated
from influence_core.checks.columns import find_timeline
from influence_ui.cli import main
from tests.catalogue import ROOT, packaged

CHICKS = "weight ~ Time * factor(Diet) + (Time | Chick)"
SLEEP = "Reaction ~ Days + (Days | Subject)"


def test_chick_weights_get_a_warning_with_its_remedies():
    fit = ic.fit(CHICKS, packaged("ChickWeight"))
    both = {"dispersion": "~ Time", "correlation": "car1(Time | Chick)"}
    assert fit.check().failed == ["spread", "autocorrelation"]
    assert fit.check().remedies["all"] == both
    summary = " ".join(fit.review().summary)
    assert "unusual units may come from the model" in summary and 'dispersion="~ Time"' in summary
    assert decode(encode(fit.check())).records == fit.check().records


def test_the_command_line_names_the_flag_and_compares_the_fits(capsys):
    path = str(ROOT / "influence_core/examples/data/sleepstudy.csv")
    assert main(["analyze", path, SLEEP, "--remedy", "--format", "json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert '--correlation "ar1(Days | Subject)"' in found["summary"][-1]
    assert [c["check"] for c in found["checks"] if c["failed"]] == ["autocorrelation"]
    before, after = found["remedy"]["fits"]
    # AIC(lme(...)) in nlme, by ML, without and with corAR1(form = ~ Days | Subject).
    assert_allclose([before["aic"], after["aic"]], [1763.939, 1746.416], atol=2e-3)
    assert before["unusual"] == found["verdict"]["unusual"]
    assert "autocorrelation" not in after["failed"]
    assert main(["analyze", path, SLEEP, "--remedy", "spread"]) == 2
    assert "Choose autocorrelation" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("kind", "options", "key", "remedy"),
    [
        ("fan", {"method": "reml"}, "spread", {"dispersion": "~ time"}),
        ("arms", {}, "spread", {"dispersion": "~ arm"}),
        (
            "clumped",
            {"family": "poisson", "points": 1},
            "overdispersion",
            {"family": "negative_binomial"},
        ),
    ],
)
def test_a_remedy_that_works_ends_the_warning(kind, options, key, remedy):
    data = simulate(0, kind)
    fit = ic.fit(INTERCEPTS, data, **options).set_aside(3, "g")
    assert fit.check().remedies[key] == remedy
    found = fit.try_remedy(key)
    assert found.fit.n == fit.n < len(data) and found.fit.check().failed == []
    assert found.fits.aic[1] == pytest.approx(2 * (4 + len(found.fit.theta) - found.fit.loglik))
    assert found.fits.aic[1] < found.fits.aic[0] - 10


def test_a_remedy_that_cannot_be_fitted_gives_way_to_advice():
    checks = ic.fit(INTERCEPTS, simulate(0, "serial"), level1="~ arm").check()
    assert checks.failed == ["autocorrelation"] and not checks.remedies
    assert "Try a curve in time" in repr(checks)


def test_clean_data_and_a_few_outliers_rarely_warn():
    kinds = ["normal", "outlying rows", "outlying groups"] * 4
    fits = (ic.fit(INTERCEPTS, simulate(seed, kind)) for seed, kind in enumerate(kinds))
    assert sum(bool(fit.check().failed) for fit in fits) <= 1


def test_a_trifle_in_large_data_does_not_warn_and_a_sample_finds_the_rest(monkeypatch):
    rng, n = np.random.default_rng(0), 6000
    x = rng.uniform(size=n)
    data = pd.DataFrame({"x": x, "y": rng.normal(size=n) * 1.4**x, "z": rng.normal(size=n) * 3**x})
    assert stats.spearmanr(x, data.y.abs()).pvalue < 1e-6
    assert ic.fit("y ~ x", data).check().failed == []
    monkeypatch.setattr(simulated, "MOST_ROWS", 2000)
    monkeypatch.setattr(simulated, "_SAMPLE", 1000)
    checks = ic.fit("z ~ x", data).check()
    assert checks.failed == ["spread"] and "sample of 1,000 rows" in checks.note
    assert checks.results[0].size == pytest.approx(3**0.75, rel=0.15)


@pytest.mark.parametrize(("kind", "family"), [("serial", "gaussian"), ("counts", "poisson")])
def test_nothing_depends_on_the_order_of_rows_or_on_units(kind, family):
    data = simulate(1, kind).reset_index(drop=True)
    other = data.sample(frac=1, random_state=0).assign(x=lambda d: 1000 * d.x + 5)
    other["y"] *= 1000 if family == "gaussian" else 1
    fits = [ic.fit(INTERCEPTS, one, family=family, points=1) for one in (data, other)]
    first, second = (fit.check().table for fit in fits)
    pd.testing.assert_frame_equal(first, second, rtol=1e-4)
    first, second = (plots.residual_plots(fit.model).rows.values for fit in fits)
    assert_allclose(first[other.index], second, atol=1e-4)


def test_quantile_residuals_and_zeros_follow_the_poisson_distribution():
    data = simulate(2, "zeros")
    fit = ic.fit("y ~ time + x", data, family="poisson")
    exact = stats.poisson(np.exp(fit.beta.iloc[0] + data[["time", "x"]] @ fit.beta.iloc[1:]))
    shares = stats.norm.cdf(plots.residual_plots(fit.model).rows.values)
    # A share of 1,000 draws has a standard error of 0.016 at most.
    assert np.all((exact.cdf(data.y - 1) - 0.06 < shares) & (shares < exact.cdf(data.y) + 0.06))
    zeros = next(check for check in fit.check().results if check.key == "extra_zeros")
    assert zeros.failed and zeros.remedy.options == {"zero_inflation": "~ 1"}
    assert zeros.size == pytest.approx((data.y == 0).sum() / exact.pmf(0).sum(), rel=0.03)


def test_residuals_bands_and_autocorrelation_match_dense_formulas():
    data = packaged("sleepstudy")
    fit = ic.fit(SLEEP, data)
    x = np.column_stack([np.ones(180), data.Days])
    d = fit.theta.to_numpy()[[0, 1, 1, 2]].reshape(2, 2)
    v = np.kron(np.eye(18), x[:10] @ d @ x[:10].T) + fit.theta.iloc[-1] * np.eye(180)
    w = np.linalg.inv(v)
    q = w - w @ x @ np.linalg.solve(x.T @ w @ x, x.T @ w)
    residuals = q @ data.Reaction.to_numpy() / np.sqrt(np.diag(q))
    found = plots.residual_plots(fit.model)
    assert_allclose(found.rows.values, residuals, atol=1e-6)

    drawn = np.random.default_rng(0).multivariate_normal(np.zeros(180), v, 2000)
    slopes = np.sort((drawn @ q).reshape(-1, 18, 10) @ x[:10] @ d[:, 1], axis=1)
    band = found.effects[1].band
    assert_allclose([band.low, band.high], np.quantile(slopes, [0.025, 0.975], axis=0), atol=1.5)

    limit = 2.5 * np.median(np.abs(residuals)) / 0.6745
    clipped = np.clip(residuals, -limit, limit).reshape(18, 10)
    left, right = clipped[:, :-1].ravel(), clipped[:, 1:].ravel()
    lags = plots.patterns(fit.model, found, "Subject", None).autocorrelation
    assert lags.values[0] == pytest.approx(left @ right / np.sqrt((left @ left) * (right @ right)))
    expected = np.diag(q, 1) / np.sqrt(np.diag(q)[1:] * np.diag(q)[:-1])
    assert lags.band.middle[0] == pytest.approx(expected[np.arange(179) % 10 < 9].mean(), abs=0.02)


def test_only_a_schedule_or_a_named_time_orders_the_rows():
    data = simulate(0, "normal").rename(columns={"time": "dose", "x": "reactionTime"})

    def time(formula):
        timeline = find_timeline(ic.fit(formula, data).model.design)
        return timeline and timeline.time.name

    assert time("y ~ dose + (1 | g)") == "dose"
    assert time("y ~ arm + (1 | g)") is None and time("y ~ dose") is None
    few = ic.fit("y ~ dose", data.head(8)).check()
    assert not few.results and re.search("at least 10 rows", few.note)
