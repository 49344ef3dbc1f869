import numpy as np
import pandas as pd
import pytest

import influence_core as ic
import influence_ui
from influence_core.design import units_for
from influence_core.errors import ModelError
from influence_ui.figures.arrangement import Arrangement


@pytest.fixture(scope="module")
def fit():
    """Eight sites, of 4 to 11 rows."""
    rng = np.random.default_rng(0)
    site = np.repeat(np.arange(8), np.arange(4, 12))
    x = rng.normal(size=len(site))
    columns = {
        "site": [f"s{i}" for i in site],
        "x": x,
        "y": x + rng.normal(size=8)[site] + rng.normal(size=len(site)),
        "arm": np.where(
            site == 7, np.resize(["<b>", "a"], len(site)), np.where(site % 2, "a", "<b>")
        ),
        "dose": np.where(site == 0, np.nan, site % 2 * 2.5),
        "size": -site,
        "age": site * 10,
        "seen": pd.Timestamp("2020-01-01") + pd.to_timedelta(site % 2, "D"),
    }
    return ic.fit("y ~ x + (1 | site)", pd.DataFrame(columns))


def ids(fit, **choices):
    return list(influence_ui.plot(fit, measures=["leverage"], **choices).layout.xaxis.ticktext)


def colours(fit, column):
    design = fit.model.design
    found = Arrangement(design.data, colour=column).colouring(units_for(design, "site"))
    return found.title, [found.names[code] for code in found.codes]


def test_units_are_ordered_by_id_size_value_or_a_column(fit):
    sites = [f"s{i}" for i in range(8)]
    assert ids(fit) == ids(fit, order="age") == sites
    assert ids(fit, order="size") == ids(fit, order="`size`") == sites[::-1]
    largest = fit.deletion("site").sort_values("cook_beta_actual", ascending=False)
    assert ids(fit, order="value") == list(largest.unit)
    assert ids(fit, order="x") == list(fit.data.groupby("site").x.mean().sort_values().index)
    assert ids(fit, order="dose")[-1] == "s0"


def test_colours_say_where_a_column_varies_or_is_missing(fit):
    assert colours(fit, "arm") == ("arm", ["<b>", "a"] * 3 + ["<b>", "varies within the site"])
    assert colours(fit, "dose") == ("dose", ["missing", "2.5"] + ["0", "2.5"] * 3)
    assert colours(fit, "age")[1][::2] == ["0 to 10", "20 to 30", "40 to 50", "60 to 70"]
    assert colours(fit, "seen")[1][:2] == ["2020-01-01", "2020-01-02"]
    assert colours(fit, "x")[0] == "mean x"
    assert colours(fit, "site")[1][-3:] == ["3 others"] * 3


def test_each_colour_has_its_own_shape_and_stays_text(fit):
    keys = [
        t for t in influence_ui.plot(fit, colour="arm").data if (t.name or "").startswith("arm")
    ]
    assert keys[0].name == "arm: &lt;b&gt;"
    assert len({t.marker.color for t in keys}) == len({t.marker.symbol for t in keys}) == 3


def test_versions_can_be_left_out(fit):
    names = {t.name for t in influence_ui.plot(fit, versions=["actual", "type2"]).data}
    assert names & {"actual", "type I", "type II"} == {"actual", "type II"}


def test_approximations_are_drawn_against_the_actual_value(fit):
    table = fit.deletion("site")
    figure = influence_ui.plot(fit, kind="approximations", measures=["cook_theta"])
    second, first = (t for t in figure.data if t.customdata)  # the plus sign is drawn on top
    assert (first.marker.symbol, second.marker.symbol) == ("cross-thin-open", "asterisk-open")
    np.testing.assert_allclose(first.x, table.cook_theta_actual)
    np.testing.assert_allclose(
        [first.y, second.y], table[["cook_theta_type1", "cook_theta_type2"]].T
    )
    (diagonal,) = figure.layout.shapes
    assert (diagonal.x0, diagonal.x1) == (diagonal.y0, diagonal.y1)


@pytest.mark.parametrize("choice", [{"order": "agee"}, {"colour": "agee"}, {"versions": ["type3"]}])
def test_a_misspelt_choice_gets_a_suggestion(fit, choice):
    with pytest.raises(ModelError, match=r"Did you mean 'age'|versions are actual"):
        influence_ui.plot(fit, **choice)
