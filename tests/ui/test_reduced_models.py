"""The reduced model that is left when parts are ticked off, and its key after a renaming."""

import pytest

import influence_core as ic
from influence_core.inference.hypothesis import RATIO, TERM_II, Hypothesis
from influence_core.inference.type_two import usual_type
from influence_ui.address import Address
from influence_ui.conclusions import ticks
from influence_ui.model.carried import after_renaming
from influence_ui.model.inputs import df_items
from tests.catalogue import ROOT
from tests.core.inference.test_likelihood_ratio import DATA

SLOPE, INTERCEPT = "Random slope of x by g", "Random intercept by g"


@pytest.mark.parametrize(
    ("labels", "left", "df"),
    [
        (["x:a"], "y ~ x + a + offset(w) + (x | g)", 2),
        ([SLOPE], "y ~ x + a + x:a + offset(w) + (1 | g)", 2),
        ([INTERCEPT], "y ~ x + a + x:a + offset(w) + (0 + x | g)", 2),
        (["Correlations of the effects of g"], "y ~ x + a + x:a + offset(w) + diag(x | g)", 1),
        (
            ["x", "a", "x:a", SLOPE, INTERCEPT, "Dispersion model"],
            "y ~ 1 + offset(w); dispersion = none",
            9,
        ),
    ],
)
def test_ticked_parts_leave_the_model(labels, left, df):
    fit = ic.fit("y ~ x * a + offset(w) + (x | g)", DATA, dispersion="~ t")
    keys = {label: key for key, label in ticks.offered(fit.model.design).items()}
    text = ticks.reduced_by(fit.model.design, [keys[label] for label in labels])
    assert text == left
    assert fit.test(against=text).table["df_num"][0] == df


def test_keys_follow_a_renamed_column():
    data = DATA.rename(columns={"t": "dispersion"})
    before = [Hypothesis(RATIO, "y ~ x; dispersion = ~ dispersion"), Hypothesis(TERM_II, "x:a")]
    address = Address.parse("").changed(test=[test.key for test in before])
    found = after_renaming(address, {"x": "my x", "dispersion": "t"}, data)["test"]
    after = [Hypothesis(RATIO, "y ~ `my x`; dispersion = ~ t"), Hypothesis(TERM_II, "`my x`:a")]
    assert found == [test.key for test in after]


def test_the_model_page_lists_the_degrees_of_freedom_of_other_models_only_if_chosen():
    def listed(*values):
        return {item["value"] for item in df_items(*values)}

    plain = listed("satterthwaite", "", "")
    assert listed("satterthwaite", "vi", "") - plain == {"knha"} == listed("knha", "", "") - plain
    assert listed("wald", "", "us(t | g)") - plain == {"kenward_roger_mmrm", "between_within"}


@pytest.mark.parametrize(("name", "kind"), [("trials", "II"), ("counts", "II"), ("summed", "III")])
def test_terms_start_on_the_type_of_a_saved_models_package(name, kind):
    fit = ic.read_fit(ROOT / "tests/core/tables/samples/saved/workspace.RData", model=name)
    assert usual_type(fit.model.design) == kind
