"""The checks of a conclusion, for terms, contrasts and pairs."""

import json
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import influence_core as ic
from influence_core.formatting import p_figure
from influence_ui.cli import main
from influence_ui.conclusions import words
from tests.catalogue import packaged

GROUPS = 8
PAIR = {"pairs": "a", "pair": "p - q"}


def tiny(seed):
    """Each of eight groups has all three levels twice, and its own effects of them."""
    rng = np.random.default_rng(seed)
    g, a = np.repeat(np.arange(GROUPS), 6), np.tile(np.arange(3), 2 * GROUPS)
    effects = rng.uniform(0, 0.6) * np.array([1, -1, 0]) + 0.4 * rng.standard_t(4, (GROUPS, 3))
    x = rng.normal(size=len(g))
    y = effects[g, a] + x + 0.5 * rng.normal(size=GROUPS)[g] + 0.7 * rng.normal(size=len(g))
    return pd.DataFrame({"y": y, "x": x, "a": np.array(list("pqr"))[a], "g": g})


@cache
def tukey(df):
    return stats.studentized_range.ppf(0.95, 3, df) / np.sqrt(2)


def by_hand(data, out):
    """Least squares without some groups: the F statistic, the pair's t, and their verdicts."""
    kept = ~np.isin(data.g, out)
    x = np.column_stack([np.ones(len(data)), data.a == "q", data.a == "r", data.x])[kept]
    y, df = data.y.to_numpy()[kept], kept.sum() - 4
    beta, (rss,), *_ = np.linalg.lstsq(x, y)
    f = (np.linalg.lstsq(x[:, [0, 3]], y)[1][0] - rss) / 2 / (rss / df)
    t = -beta[1] / np.sqrt(np.linalg.inv(x.T @ x)[1, 1] * rss / df)
    return {"term": (f, (1 + 2 * f / df) ** (-df / 2) < 0.05), "pair": (t, abs(t) > tukey(df))}


@pytest.mark.parametrize("seed", [2, 7])
def test_the_search_finds_the_true_minimum(seed):
    data = tiny(seed)
    fit = ic.fit("y ~ a + x", data)
    every = {s: by_hand(data, s) for k in range(3) for s in combinations(range(GROUPS), k)}
    for kind, asked in (("term", {"term": "a"}), ("pair", PAIR)):
        found = fit.overturn(level="g", share=2 / GROUPS, **asked)
        true = [s for s, tests in every.items() if tests[kind][1] != every[()][kind][1]]
        chosen = tuple(map(int, found.significance.units))
        assert chosen in true and len(chosen) == len(true[0]) == 2
        assert found.significance.statistic == pytest.approx(every[chosen][kind][0])


def test_the_verdict_quotes_robust_p_values():
    formula, data = "y ~ a + x + (1 | g)", tiny(4)
    fit = ic.fit(formula, data, df="cr2")
    changed = fit.review().findings.query("status != 'holds' and estimate.notna()")
    assert len(changed)
    for test in changed.itertuples():
        refit = ic.fit(formula, data[data.g != int(test.changers[0])], df="cr2")
        table = fit.compare(refit).set_index("parameter").loc[test.name]
        after = test.p_max if test.p_value < 0.05 else test.p_min
        assert_allclose([test.p_value, after], [table.p_value_before, table.p_value_after], 1e-4)
        assert table.change.endswith("significance")


def test_a_term_has_no_sign():
    fit = ic.fit("y ~ a + x", tiny(0))
    found, table = fit.overturn(term="a", level="g"), fit.leave_one_out(term="a", level="g")
    assert (found.sign, found.both, list(found.table.change)) == (None, None, ["significance"])
    assert list(table.df_num) == [2] * GROUPS and "df_num" not in fit.leave_one_out("x", "g")
    texts = [
        *(repr(found), fit.paragraph(term="a", level="g"), words.one_unit_summary(table, "g", "a")),
        *(words.verdict("a", found.full, 0.95), words.overturning(found).to_string()),
    ]
    assert not {"sign", "sign.", "nan", "–"} & set(" ".join(texts).split())


def test_joint_influence_measures_a_contrast_in_its_own_errors():
    data = tiny(1).head(18).copy()
    data.loc[[0, 6], "y"] += 6
    fit = ic.fit("y ~ a + x", data)
    for asked, rows in (
        ({"contrast": "aq - ar"}, [[0, 1, -1, 0]]),
        ({"term": "a"}, np.eye(4)[1:3]),
    ):
        best = fit.joint_influence("row", **asked).iloc[0]
        rows = np.array(rows)
        move = rows @ (ic.fit("y ~ a + x", data.drop(np.array(best.units) - 1)).beta - fit.beta)
        spread = rows @ fit.covariance.to_numpy() @ rows.T
        assert best.together == pytest.approx(np.sqrt(move @ np.linalg.solve(spread, move)))


def test_a_what_if_that_loses_a_level_says_so():
    data = tiny(2)
    fit = ic.fit("y ~ a + x", data)
    row = fit.compare(fit.set_aside(3, "g"), term="a").iloc[0]
    assert row.statistic_after == pytest.approx(by_hand(data, [3])["term"][0])
    for level in "pr":
        table = fit.compare(fit.set_aside(level, "a"), term="a")
        assert table.change[0].endswith("has fewer degrees of freedom")
    assert fit.compare(fit.set_aside("p", "a"), **PAIR).change[0] == "cannot be tested"
    assert "The test had fewer degrees of freedom without" in fit.paragraph(term="a", level="a")
    assert "could not be made without either of clusters p and q" in fit.paragraph("aq", "a")


def test_the_overview_finds_the_fragile_coefficient():
    fit = ic.fit("weight ~ Time * factor(Diet) + (Time | Chick)", packaged("ChickWeight"))
    table = fit.overview()
    row = table[:3].set_index("name").loc["Time:factor(Diet)2"]
    assert row.changers[0] == "24"
    assert_allclose([row.p_value, row.p_min], [0.068, 0.014], atol=5e-4)
    assert set(table.name[table.kind == "term"]) == {"Time", "factor(Diet)", "Time:factor(Diet)"}
    assert "Time:factor(Diet)2" in words.overview_summary(table, "Chick")


def test_intraclass_correlations_equal_those_of_refits():
    data, formula = (
        packaged("sleepstudy").head(60).drop([0, 1, 2, 19]),
        "Reaction ~ Days + (Days | Subject)",
    )

    def icc(rows):
        a, b, c, residual = ic.fit(formula, rows).theta
        between = np.mean(a + 2 * b * rows.Days + c * rows.Days**2)
        return between / (between + residual)

    row = ic.fit(formula, data).variance_ranges().set_index("parameter").loc["ICC(Subject)"]
    without = pd.Series({str(s): icc(data[data.Subject != s]) for s in data.Subject.unique()})
    assert_allclose(
        [row.estimate, row.lowest, row.highest], [icc(data), min(without), max(without)], 1e-4
    )
    assert (row.lowest_without, row.highest_without) == (without.idxmin(), without.idxmax())


def test_the_intraclass_correlation_needs_a_common_residual_variance():
    data = tiny(0).assign(hit=lambda d: (d.y + d.g > 3.5).astype(int), w=lambda d: 1 + d.g % 2)
    fit = ic.fit("hit ~ 1 + (1 | g)", data, family="binomial", points=1)
    variance = fit.theta.iloc[0]
    assert_allclose(
        fit.variance_ranges().estimate, [variance, variance / (variance + np.pi**2 / 3)]
    )
    assert len(ic.fit("y ~ x + (1 | g)", data, weights="w").variance_ranges()) == 2


@pytest.mark.parametrize(
    ("p", "confidence", "shown"),
    [
        *((0.068, 0.95, "0.068"), (0.04996, 0.95, "0.04996"), (0.0503, 0.95, "0.0503")),
        *((0.0004, 0.95, "< 0.001"), (0.0007, 0.9995, "0.001"), (0.0002, 0.9995, "0.0002")),
    ],
)
def test_a_p_value_shows_its_side_of_the_level(p, confidence, shown):
    assert p_figure(p, confidence) == shown


def test_the_commands_take_a_term(tmp_path, capsys):
    tiny(0).to_csv(path := tmp_path / "tiny.csv", index=False)
    given = [str(path), "y ~ a + x", "--level", "g", "--term", "a", "--format", "json"]
    assert main(["conclusions", *given, "--set-aside", "7"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert "We had first set aside cluster 7" in found["paragraph"]
    assert found["what_if_tests"][0]["statistic_after"] == pytest.approx(
        by_hand(tiny(0), [7])["term"][0]
    )
    assert len(found["overview"]) == 5 and len(found["variance_ranges"]) == 1
    assert main(["overturn", *given]) == 0
    assert json.loads(capsys.readouterr().out)["sign"] is None
