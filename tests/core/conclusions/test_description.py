"""The paragraph, the printout and the report all say which analysis they are about."""

import numpy as np
import pytest

import influence_core as ic
from influence_core.conclusions.description import Choices, Description
from influence_core.models.options import OPTIONS, ModelOptions
from influence_core.tables.extract import write_extract
from tests.catalogue import packaged

SLEEP = "Reaction ~ Days + (Days | Subject)"


def said(fit):
    return "; ".join(Description.of(fit.model, fit.steps).reservations)


def test_the_paragraph_states_every_way_in_which_rows_were_left_out(tmp_path):
    data = packaged("sleepstudy").assign(w=1.0)
    data.loc[[13, 14], "Reaction"], data.loc[25, "w"] = np.nan, 0
    data.to_csv(tmp_path / "sleep.csv", index=False)
    read = ic.read_table(tmp_path / "sleep.csv", where=["Days >= 2"])
    fit = ic.fit(SLEEP, read, weights="w", subset="Days < 9").set_aside(["308", "332"])
    text = fit.own_intercept("335").paragraph("Days")
    assert (
        "Only rows that met the conditions “Days >= 2” and “Days < 9” were considered; "
        "we left out 2 rows with a missing value and 1 row with a weight of zero; "
        "we had first set aside subjects 308 and 332; "
        "we had first given Subject 335 a fixed intercept of its own"
    ) in text
    assert "109 observations from 16 subjects" in text
    printed = repr(fit).encode("cp1252").decode("cp1252")  # as Windows writes it to a file
    for part in ("Row filter: Days >= 2", "Subset: Days < 9", "What if: subjects 308 and 332"):
        assert part in printed


def test_a_shared_copy_says_that_it_was_filtered_but_not_how(tmp_path):
    read = ic.read_table(ic.example_path("sleepstudy"), where=["Days >= 2"])
    (tmp_path / "copy.parquet").write_bytes(write_extract(read, list(read.columns), True))
    text = said(ic.fit(SLEEP, ic.read_table(tmp_path / "copy.parquet")))
    assert "the data had been filtered" in text and "Days >= 2" not in text


def test_a_singular_fit_and_a_changed_meaning_are_stated():
    assert "the fit was singular" in said(ic.fit("Yield ~ 1 + (1 | Batch)", packaged("Dyestuff2")))
    fit = ic.fit("weight ~ Time + factor(Diet) + (1 | Chick)", packaged("ChickWeight"))
    assert "singular" not in said(fit) and "meaning" not in said(fit)
    assert "separate factor(Diet)4 from the other effects, so it was dropped" in said(
        fit.set_aside("4", "Diet")
    )
    text = said(fit.set_aside("1", "Diet"))
    assert "that changed the meaning of (Intercept), factor(Diet)2 and factor(Diet)3" in text


def test_the_heading_names_the_zero_inflation():
    data = packaged("epilepsy")
    fit = ic.fit("seizures ~ treated", data, family="negative_binomial", zero_inflation="~ 1")
    heading = Description.of(fit.model, ()).heading
    assert heading[1].startswith("Zero-inflated negative binomial regression")
    assert heading[2:] == ["zero inflation ~ 1"]


VALUES = {
    "method": "reml",
    "family": "poisson",
    "link": "probit",
    "points": 7,
    "missing": "em",
    "error_variance": {"x": 0.25},
    "reliability": {"x": 0.8},
    "error_covariance": {"x": {"z": 0.05}},
    "restrictions": ("x = 1, sd 2",),
    "ridge": "auto",
    "contrasts": {"diet": "sum"},
    "df": "cr2",
}


@pytest.mark.parametrize("name", OPTIONS)
def test_every_option_shows_in_the_choices(name):
    choices = Choices("y ~ x", ModelOptions(**{name: VALUES.get(name, "~ z")}))
    (phrase,) = [*choices.estimator, *choices.qualifiers]
    assert not set(phrase) & set("{}[]'")
