"""Findings against brute-force refits and dense matrices."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import influence_core as ic
from benchmarks.findings import DESIGNS, simulate
from influence_core.conclusions.blame import beyond_the_model, disagreeing, held_influence
from influence_core.design import units_for
from influence_core.progress import silent
from influence_ui.cli import main
from tests.catalogue import ROOT, packaged

TWELVE = ROOT / "tests/faults/verdict/twelve_tests.csv"
PLAIN = "y ~ x + w + (1 | g)"


def small(seed, binary=False):
    """Few enough units to refit without each, and effects near the level."""
    rng = np.random.default_rng(seed)
    g, item = np.repeat(np.arange(9), 8), np.tile(np.arange(8), 9)
    data = pd.DataFrame({"g": g, "item": item, "x": rng.normal(size=72)})
    data["f"] = rng.choice(list("abc"), 72)
    eta = (
        0.25 * data.x
        + 0.5 * (data.f == "c")
        + 0.6 * (rng.normal(size=9)[g] + rng.normal(size=8)[item])
    )
    return data.assign(
        y=1 * (2 * eta > rng.logistic(size=72)) if binary else eta + rng.normal(size=72)
    )


def all_tests(fit):
    """By its name among the findings, each test's estimate and p-value."""
    table = fit.coefficients().set_index("coefficient").drop("(Intercept)")
    found = {name: (row.estimate, row.p_value) for name, row in table.iterrows()}
    for row in fit.test().table.itertuples():
        whole = f"{row.label} (whole term)" if row.label in found else row.label
        if row.df_num > 1 or abs(row.p_value - found[row.label][1]) > 1e-9:
            found[whole] = (np.nan, row.p_value)
    return found


def refitted_changers(formula, data, level, alpha=0.05, **options):
    full = all_tests(ic.fit(formula, data, **options))
    found = {name: set() for name in full}
    for label in data[level].unique():
        without = all_tests(ic.fit(formula, data[data[level] != label], **options))
        for name, (estimate, p) in full.items():
            crosses = (without[name][1] < alpha) != (p < alpha)
            if crosses or (p < alpha and without[name][0] * estimate < 0):
                found[name].add(str(label))
    return found


@pytest.mark.parametrize(
    ("formula", "options", "confidence"),
    [
        ("y ~ x * f + (1 | g) + (1 | item)", {"method": "reml"}, 0.95),
        ("y ~ x + f + (1 | g)", {"method": "reml", "df": "kenward_roger"}, 0.9),
        ("y ~ x + f", {"correlation": "ar1(item | g)"}, 0.95),
        ("y ~ x + f + (1 | g)", {"family": "binomial"}, 0.9),
    ],
)
def test_the_changers_are_those_of_refits(formula, options, confidence):
    seen = 0
    for seed in range(3):
        data = small(seed, "family" in options)
        fit = ic.fit(formula, data, **options)
        table = fit.review(confidence=confidence).findings
        assert set(table.level) == set(fit.levels) and not table.duplicated(["name", "level"]).any()
        for level, own in table.groupby("level"):
            true = refitted_changers(formula, data, level, 1 - confidence, **options)
            assert dict(zip(own.name, map(set, own.changers), strict=True)) == true
            assert list(own.status == "holds") == [not true[name] for name in own.name]
            seen += sum(map(len, true.values()))
    assert seen >= 3


def test_all_of_twelve_changed_tests_are_told(capsys):
    data = pd.read_csv(TWELVE)
    formula = f"y ~ {' + '.join(c for c in data if c.startswith('x'))} + (1 | g)"
    assert main(["analyze", str(TWELVE), f"lmer({formula})", "--format", "json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    found = {row["name"]: set(row["changers"]) for row in printed["verdict"]["findings"]}
    assert found == refitted_changers(formula, data, "g", method="reml")
    assert len(found) == 12 and all(found.values())
    assert all(f"The result for {name} (" in " ".join(printed["summary"]) for name in found)


def dense_influence(x, y, v, groups, contrast):
    def fitted(kept):
        solved = np.linalg.solve(v[np.ix_(kept, kept)], x[kept])
        covariance = np.linalg.pinv(x[kept].T @ solved)
        return contrast @ covariance @ solved.T @ y[kept], contrast @ covariance @ contrast

    estimate, variance = fitted(np.ones(len(y), dtype=bool))
    without, variances = np.transpose([fitted(groups != label) for label in np.unique(groups)])
    return (without - estimate) / np.sqrt(variances - variance), 1 - variance / variances


@pytest.mark.parametrize("level", ["g", "item", "row"])
@pytest.mark.parametrize("kind", ["crossed", "serial", "lost", "poisson"])
def test_moves_and_shares_are_those_of_dense_matrices(kind, level):
    data = small(4).assign(own=lambda d: 1.0 * (d.g == 2))
    same = {name: np.equal.outer(*[data[name].to_numpy()] * 2) for name in ("g", "item")}
    if kind == "poisson":
        data["y"] = np.round(np.exp(data.y / 2 + 1))
        fit = ic.fit("y ~ x + f + (1 | g)", data, family="poisson", points=1)
        mean = fit.model.fitted().conditional
        y, v = np.log(mean) + data.y / mean - 1, fit.theta.iloc[0] * same["g"] + np.diag(1 / mean)
    elif kind == "serial":
        fit = ic.fit("y ~ x + f", data, correlation="ar1(item | g)")
        lags = np.abs(np.subtract.outer(*[data.item.to_numpy()] * 2))
        y, v = (
            data.y,
            fit.theta["var(Residual)"] * fit.theta.filter(like="ar1").iloc[0] ** lags * same["g"],
        )
    else:
        fit = ic.fit(f"y ~ x + f {'+ own' * (kind == 'lost')} + (1 | g) + (1 | item)", data)
        y, v = data.y, sum(fit.theta[f"var(Intercept | {name})"] * same[name] for name in same)
        v = v + fit.theta.iloc[-1] * np.eye(72)
    design = fit.model.design
    contrast = np.array([0, 1, -2, 0.5, 0])[: len(design.x_names)]
    moves, shares = held_influence(fit.model, units_for(design, level), contrast[None], silent)
    groups = np.arange(72) if level == "row" else data[level].to_numpy()
    true_moves, true_shares = dense_influence(design.x, np.asarray(y), v, groups, contrast)
    assert_allclose(shares[:, 0], true_shares, atol=1e-7)
    assert_allclose(moves[:, 0], true_moves, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("Orthodont", "distance ~ age + Sex + (1 | Subject)", {}),
        (
            "cbpp",
            "cbind(incidence, size - incidence) ~ period + (1 | herd)",
            {"family": "binomial"},
        ),
        ("wine", "rating ~ temp + (1 | judge)", {"family": "ordinal"}),
    ],
)
def test_the_jackknife_is_that_of_refits(name, formula, options):
    data = packaged(name)
    fit = ic.fit(formula, data, **options)
    (level,) = fit.levels
    labels = data[level].unique()
    refits = [ic.fit(formula, data[data[level] != label], **options).beta for label in labels]
    errors = np.sqrt(((pd.DataFrame(refits) - fit.beta) ** 2).sum() * (1 - 1 / len(labels)))
    table = fit.review().findings.set_index("name")
    assert_allclose(table.jackknife_se, errors[table.index], rtol=2e-3)
    p = 2 * stats.t.sf(np.abs(fit.beta / errors)[table.index], len(labels) - 1)
    assert_allclose(np.log(table.jackknife_p), np.log(p), rtol=5e-3)


def test_a_term_has_hotellings_test():
    data, formula = small(1), "y ~ x + f + (1 | g)"
    fit = ic.fit(formula, data)
    beta, own = fit.beta[["fb", "fc"]].to_numpy(), fit.covariance.to_numpy()[2:, 2:]
    moves = np.array(
        [ic.fit(formula, data[data.g != g]).beta[["fb", "fc"]] - beta for g in range(9)]
    )
    covariance, along = moves.T @ moves * 8 / 9, np.linalg.solve(own, beta)
    (row,) = fit.review(focus="f").findings.itertuples()
    assert row.jackknife_se == pytest.approx(np.sqrt(along @ covariance @ along), rel=1e-3)
    f_ratio = beta @ np.linalg.solve(covariance, beta) * 7 / (2 * 8)
    assert row.jackknife_p == pytest.approx(stats.f.sf(f_ratio, 2, 7), rel=1e-3)


def with_t_value(data, name, t):
    fitted = ic.fit(PLAIN, data, method="reml").coefficients().set_index("coefficient").loc[name]
    return data.assign(y=data.y + (t * fitted.std_error - fitted.estimate) * data[name])


def reviewed(data, focus, formula=PLAIN, **options):
    found = ic.fit(formula, data, method="reml", **options).review(focus=focus)
    return next(found.findings.itertuples()), " ".join(found.summary)


def test_a_group_that_disagrees_is_named_with_the_result_without_it():
    data = simulate(0, "gaussian", "planted")
    row, text = reviewed(data, ["x"])
    assert (row.status, row.rests_on) == ("rests_on_units", ["0"])
    without = ic.fit(PLAIN, data[data.g != 0], method="reml").coefficients().iloc[1]
    assert "Group 0 disagrees with the others: without it, the estimate is " in text
    assert f"with p = {without.p_value:.3f}." in text


def test_a_group_far_out_on_a_predictor_carries_its_effect():
    data = simulate(1, "gaussian", "null")
    data.loc[data.g == 3, "w"] = 12
    row, text = reviewed(data.assign(y=data.y + 3 * (data.g == 3)), ["w"])
    assert (row.status, row.rests_on) == ("rests_on_units", ["3"])
    assert "Group 3 carries the effect, with " in text


def test_a_borderline_result_blames_nobody():
    data = simulate(2, "gaussian", "null")
    row, text = reviewed(with_t_value(data, "x", 1.98), "x")
    assert row.status == "borderline" and len(row.changers) > 5 and row.rests_on == []
    assert (
        f"without any one of {len(row.changers)} groups in column g out of {data.g.nunique()}"
        in text
    )
    assert "No group is to blame" in text


def test_a_null_effect_that_changes_sign_holds():
    data = simulate(2, "gaussian", "null")
    row, text = reviewed(with_t_value(data, "x", 0.01), "x")
    assert row.estimate_min < 0 < row.estimate_max and (row.status, row.changers) == ("holds", [])
    assert "it is always non-significant" in text


def test_a_result_rests_on_a_group_without_which_there_is_no_test():
    data = small(0).assign(own=lambda d: d.x * (d.g == 2))
    row, text = reviewed(data, "own", "y ~ x + own + (1 | g)")
    assert row.rests_on == ["2"] and np.isnan(row.jackknife_se)
    assert "Without group 2 in column g, there is no test." in text and "gives no test" in text


def test_a_missing_random_slope_is_offered_and_mends_the_standard_error():
    data = packaged("sleepstudy")
    found = ic.fit("Reaction ~ Days + (1 | Subject)", data).review()
    remedy = "Reaction ~ Days + (Days | Subject)"
    assert f"may lack a random slope for Days: try {remedy}." in " ".join(found.summary)
    assert "times the model's" not in " ".join(ic.fit(remedy, data).review().summary)


def test_no_sentence_claims_a_level_that_was_not_checked():
    formula, options = DESIGNS["crossed"]
    fit = ic.fit(formula, simulate(0, "crossed", "null").eval("y = y + x"), **options)
    one, both = (" ".join(fit.review(level, focus="x").summary) for level in ("g", None))
    assert "Items have not been checked." in one and "variation between items" in one
    assert "without any one group in column g or item" in both and "not been checked" not in both
    assert "The jackknife over items and groups in column g gives" in both


def test_the_focus_takes_terms_coefficients_and_other_tests():
    fit = ic.fit("y ~ x * f + (1 | g)", small(0))
    focus = ["x (whole term)", "x", "f:x", {"pairs": "f", "pair": "a - c"}]
    assert list(fit.review(focus=focus).findings.name) == [
        "x (whole term)",
        "x",
        "x:f",
        "a - c (f)",
    ]
    with pytest.raises(ic.ModelError, match="no term or coefficient 'xx'"):
        fit.review(focus=["xx"])
    orthodont = ic.fit("distance ~ age + Sex + (1 | Subject)", packaged("Orthodont"))
    assert list(orthodont.review(focus=["Sex"]).findings.name) == ["SexMale"]
    assert list(ic.fit("y ~ 1 + (1 | g)", small(0)).review().findings.name) == ["(Intercept)"]


@pytest.mark.parametrize("seed", range(2))
def test_order_labels_and_units_of_measurement_change_nothing(seed):
    data = simulate(seed, "gaussian", "planted").assign(f=lambda d: list("abc" * len(d))[: len(d)])
    other = data.assign(y=5 - 1e4 * data.y, x=data.x * 1e6, g=99 - data.g).sample(
        frac=1, random_state=0
    )
    first, second = (ic.fit("y ~ x * f + (1 | g)", d).review().findings for d in (data, other))
    assert list(first.status) == list(second.status) and any(first.rests_on)
    for column in ("changers", "rests_on"):
        assert list(map(set, first[column])) == [
            {str(99 - int(u)) for u in units} for units in second[column]
        ]
    assert_allclose(first.jackknife_p, second.jackknife_p, rtol=1e-3)


def test_of_many_units_only_the_most_extreme_are_named():
    data = simulate(3, "gaussian", "null")
    data.loc[::25, "y"] += np.geomspace(10, 100, len(data[::25]))
    found = ic.fit(PLAIN, data).review("row")
    (told,) = (text for text in found.summary if "are unusual" in text)
    assert told.startswith(f"The model does not suit these data: at least {len(found.unusual)} of")
    assert "The most extreme are rows {}, {} and {}.".format(*found.unusual) in found.summary


def test_with_a_known_scale_a_unit_disagrees_only_if_the_others_suit_the_model():
    moves = np.append(3.4, stats.norm.ppf(np.linspace(0.05, 0.95, 19)) * 1.2)
    shares = np.full(20, 0.05)
    assert not disagreeing(moves, 0.05).any()
    assert list(np.flatnonzero(beyond_the_model(moves, shares, 0.05))) == [0]
    assert not beyond_the_model(2 * moves, shares, 0.05).any()


def test_the_slope_of_an_interaction_comes_with_those_of_its_parts():
    data = simulate(1, "crossed", "null")
    rng = np.random.default_rng(0)
    data["z"] = rng.normal(size=len(data))
    data["y"] += rng.normal(size=50)[data.g] * data.x * data.z
    _, text = reviewed(data, "x:z", "y ~ x * z + (1 | g)")
    assert "try y ~ x * z + (x + z + x:z | g)." in text
