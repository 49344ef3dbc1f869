"""Effects on the scale that papers report, and the values at which they are tested."""

import numpy as np
import pandas as pd
import pytest

import influence_core as ic
from influence_core.inference.coefficients import conditions
from influence_core.inference.hypothesis import Hypothesis
from influence_core.inference.scale import reported_scale
from influence_core.inference.selection import select
from influence_core.inference.testing import result_of
from influence_ui.cli import main
from tests.catalogue import packaged


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(3), 120
    columns = {"a": np.tile(["a1", "a2", "a3"], 40), "b": np.repeat(["b1", "b2"], 60)}
    columns |= {"x": rng.uniform(1, 3, n), "y": rng.lognormal(size=n), "v": rng.uniform(1, 2, n)}
    columns |= {"hit": rng.integers(0, 2, n), "k": rng.poisson(3, n), "r": rng.uniform(0.1, 0.9, n)}
    return pd.DataFrame(columns)


def scaled(fit, **asked):
    hypothesis = select(fit.model.design, **asked)[0]
    return reported_scale(fit.model, hypothesis), result_of(fit.model, hypothesis, 0.95).estimate


@pytest.mark.parametrize(
    ("terms", "asked", "name"),
    [
        ("a * x", {"coefficient": "(Intercept)"}, "geometric mean"),
        ("a * x", {"coefficient": "aa2"}, "ratio"),
        ("a * x", {"coefficient": "aa2:x"}, "ratio of ratios"),
        ("a * b * x", {"coefficient": "aa2:bb2:x"}, None),
        ("a * x", {"term": "a"}, None),
        ("a * x", {"pairs": "a"}, "ratio"),
        ("a * x", {"pairs": "a", "slope": "x"}, "ratio of ratios"),
        ("a * log(x)", {"pairs": "a", "slope": "x"}, None),
        ("a * x", {"contrast": "aa3 - aa2"}, "ratio"),
        ("a * x", {"contrast": "aa2 + 2 * aa2:x"}, "ratio"),
        ("a * x", {"contrast": "10 * x"}, "ratio"),
        ("a * x", {"contrast": "aa3 + aa2"}, None),
        ("a * x", {"contrast": "aa2 - x"}, None),
        ("a * x", {"contrast": "aa2 = 1"}, None),
        ("0 + a", {"coefficient": "aa2"}, "geometric mean"),
        ("0 + a", {"contrast": "aa2 - aa1"}, "ratio"),
        ("a / x", {"coefficient": "aa2:x"}, "ratio"),
        ("a / x", {"contrast": "aa2:x - aa1:x"}, None),
        ("a:b", {"coefficient": "aa2:bb1"}, None),
        ("0 + x", {"coefficient": "x"}, None),
        ("x + I(x^2)", {"coefficient": "x"}, None),
        ("poly(x, 2)", {"coefficient": "poly(x, 2)1"}, None),
        ("C(b, sum)", {"coefficient": "C(b, sum)1"}, None),
        ("C(b, sum)", {"pairs": "b"}, "ratio"),
    ],
)
def test_only_an_estimate_that_is_a_ratio_is_called_one(data, terms, asked, name):
    scale, _ = scaled(ic.fit(f"log(y) ~ {terms}", data), **asked)
    assert (scale and scale.name) == name


@pytest.mark.parametrize("response", ["log(y)", "log10(y)", "log2(y / 3)", "log(y, base = 5)"])
def test_a_logged_response_gives_the_ratio_of_geometric_means(data, response):
    scale, estimate = scaled(ic.fit(f"{response} ~ b", data), coefficient="bb2")
    low, high = np.exp(np.log(data.y).groupby(data.b).mean())
    assert scale.apply(estimate) == pytest.approx(high / low)


@pytest.mark.parametrize("response", ["y", "log(y + 1)", "log1p(y)", "sqrt(y)", "I(-log(y))"])
def test_other_responses_have_no_scale(data, response):
    assert scaled(ic.fit(f"{response} ~ b", data), coefficient="bb2")[0] is None


@pytest.mark.parametrize(
    ("response", "options", "name", "measure"),
    [
        ("hit", {"family": "binomial"}, "odds ratio", lambda m: m / (1 - m)),
        ("hit", {"family": "binomial", "link": "cloglog"}, "hazard ratio", lambda m: np.log1p(-m)),
        ("k", {"family": "poisson"}, "rate ratio", lambda m: m),
        ("y", {"family": "gamma"}, "ratio", lambda m: m),
    ],
)
def test_a_link_gives_the_ratio_of_the_two_groups(data, response, options, name, measure):
    scale, estimate = scaled(ic.fit(f"{response} ~ b", data, **options), coefficient="bb2")
    low, high = measure(data[response].groupby(data.b).mean())
    assert (scale.name, scale.apply(estimate)) == (name, pytest.approx(high / low, rel=1e-5))


def test_an_ordinal_odds_ratio_is_that_of_a_higher_category():
    counts = [40, 20, 20, 20, 20, 40]  # the odds of passing either threshold triple
    cells = pd.DataFrame({"grade": [1, 2, 3] * 2, "arm": [0, 0, 0, 1, 1, 1]})
    fit = ic.fit("grade ~ arm", cells.loc[cells.index.repeat(counts)], family="ordinal")
    scale, estimate = scaled(fit, coefficient="arm")
    assert scale.name == "odds ratio for a higher category"
    assert scale.apply(estimate) == pytest.approx(3, rel=1e-5)


def test_only_a_mean_effect_size_becomes_r(data):
    mean = np.tanh(np.average(np.arctanh(data.r), weights=1 / data.v))
    scale, estimate = scaled(
        ic.fit("atanh(r) ~ 1", data, known_variance="v"), contrast="(Intercept)"
    )
    assert (scale.name, scale.apply(estimate)) == ("r", pytest.approx(mean))
    names = {"zcor": ["r", None], "or": ["odds ratio", "ratio of odds ratios"], "gen": [None, None]}
    for measure, expected in names.items():
        fit = ic.fit("r ~ b", data, known_variance="v", measure=measure)
        scales = [scaled(fit, coefficient=name)[0] for name in ("(Intercept)", "bb2")]
        assert [scale and scale.name for scale in scales] == expected


@pytest.mark.parametrize(
    ("terms", "asked", "said"),
    [
        ("a + x", {"coefficient": "aa2"}, ""),
        ("a * x + a * b", {"coefficient": "aa2"}, "where b is b1 and x is 0"),
        ("a * x", {"coefficient": "aa2:x"}, ""),
        ("x * C(b, SAS)", {"coefficient": "x"}, "where C(b, SAS) is b2"),
        (
            "x * C(b, sum)",
            {"coefficient": "x"},
            "on average over the levels of C(b, sum), with equal weights",
        ),
        ("a + x", {"pairs": "a"}, ""),
        ("a * log(x)", {"pairs": "a"}, "where x is at its mean of {x:.4g}"),
        ("a * b", {"pairs": "a"}, "on average over the levels of b, with equal weights"),
        ("a * b", {"pairs": "a | b"}, ""),
        ("a * x", {"pairs": "a", "slope": "x"}, ""),
        ("a * poly(x, 2)", {"pairs": "a", "slope": "x"}, "where x is at its mean of {x:.4g}"),
    ],
)
def test_the_values_at_which_an_effect_is_tested_are_named(data, terms, asked, said):
    design = ic.fit(f"y ~ {terms}", data).model.design
    assert conditions(design, select(design, **asked)[0]) == said.format(x=data.x.mean())


def test_the_scale_and_the_values_stand_beside_the_estimate(data, tmp_path, capsys):
    fit = ic.fit("hit ~ b * x", data, family="binomial")
    tests = fit.test(pairs="b")
    for frame in (tests.table, tests.units):
        assert set(frame["scale"]) == {"odds ratio"}
        for column in ("estimate", "lower", "upper"):
            assert list(frame[f"scaled_{column}"]) == pytest.approx(list(np.exp(frame[column])))
    mean = f"{data.x.mean():.4g}"
    assert tests.notes == [f"The means by b are compared where x is at its mean of {mean}."]
    assert "scale" not in ic.fit("y ~ b", data).test(pairs="b").table

    data.head(30).assign(b=["b1", "b2"] * 15).to_csv(path := tmp_path / "d.csv", index=False)
    ratio = np.exp(ic.fit("log(y) ~ b * x", pd.read_csv(path)).beta["bb2"])
    for command in ("test", "conclusions"):
        assert main([command, str(path), "log(y) ~ b * x", "--coefficient", "bb2"]) == 0
        out, err = (" ".join(text.split()) for text in capsys.readouterr())
        assert out.count(f"ratio {ratio:#.4g}, interval") == 1
        assert "The coefficient bb2 is the effect where x is 0." in err
    paragraph = out.partition("For the paper")[2]
    assert "on log y where x is 0" in paragraph and f"the ratio was {ratio:.2f} (" in paragraph


def test_a_coefficient_is_not_placed_in_a_cell_without_rows():
    data = packaged("RatPupWeight")
    data = data[(data.Treatment != "High") | (data.sex == "Male")]
    design = ic.fit("weight ~ Treatment * sex", data).model.design
    assert conditions(design, Hypothesis.of("TreatmentLow")) == "where sex is Female"
    assert conditions(design, Hypothesis.of("TreatmentHigh")) == ""
