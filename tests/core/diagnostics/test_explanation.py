import numpy as np
import pandas as pd
import pytest

import influence_core as ic
from influence_core.design import units_for
from influence_core.diagnostics.explanation import Explainer

FORMULA = "y ~ x + (x | site)"


def study(plant="", seed=0, counts=False):
    """Thirty sites of twelve rows; what is planted is in the first, and in its fourth row."""
    rng = np.random.default_rng(seed)
    site = np.repeat(np.arange(30), [70 if plant == "size" else 12] + [12] * 29)
    x, first, noise = rng.normal(size=len(site)), site == 0, rng.normal(size=len(site))
    levels, slopes = rng.normal(0, 0.5, 30), rng.normal(0, 0.3, 30)
    levels[0], slopes[0] = 3.0 * (plant == "level"), -2.5 * (plant == "slope")
    x[first] += 4 * (plant == "predictors")
    noise[first] = np.resize([4, -4], first.sum()) if plant == "scatter" else noise[first]
    noise[3] += 9 * (plant == "row")
    mean = 1 + levels[site] + (0.5 + slopes[site]) * x
    y = rng.poisson(np.exp(1 + mean / 2)) if counts else mean + noise
    return pd.DataFrame({"site": site + 1, "x": x, "y": y})


def explainer(data, level="site", formula=FORMULA, **options):
    model = ic.fit(formula, data, **options).model
    return Explainer(model, units_for(model.design, level))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("plant", ["size", "predictors", "level", "slope", "scatter", "row"])
def test_what_was_planted_is_what_is_told(plant, seed):
    assert explainer(study(plant, seed)).trait(0).kind == plant


@pytest.mark.parametrize("plant", ["size", "level", "slope"])
def test_counts_are_explained_alike(plant):
    assert explainer(study(plant, counts=True), family="poisson").trait(0).kind == plant


def test_a_slope_is_found_where_the_model_has_none_for_each_site():
    assert explainer(study("slope"), formula="y ~ x + (1 | site)").trait(0).kind == "slope"


def test_the_numbers_in_a_sentence_are_those_of_the_data():
    data = study("level")
    found = explainer(data)
    gap = (data.y - found.fitted.marginal)[data.site == 1].mean()
    assert found.sentence(0, matters=True) == (
        "Site 1 matters, and what sets it apart most is its level, which is on average "
        f"{gap:.3g} above what the model predicts for one like it."
    )
    told = found.sentence(0, unusual="its level")
    assert told.startswith(f"Site 1 is unusual in its level, which is on average {gap:.3g} above")
    data = study("row")
    assert f"one row: row 4 has {data.y[3]:.3g} where" in explainer(data).sentence(0)
    assert f"its response, which is {data.y[3]:.3g}" in explainer(data, "row").sentence(3)


def test_nothing_sets_most_clean_units_apart():
    found = explainer(study())
    ordinary = [unit for unit in range(30) if found.trait(unit) is None]
    assert len(ordinary) >= 24
    assert found.sentence(ordinary[0]).startswith("Nothing in the size, predictors, level or rows")


def test_two_groups_and_no_predictors_still_get_a_sentence():
    found = explainer(study().query("site < 3"), formula="y ~ 1")
    assert found.sentence(0, matters=True).startswith("Site 1 matters, though no one thing")
