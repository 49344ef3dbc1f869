"""The findings on the pages, without a browser."""

from influence_core.conclusions import Step
from influence_ui.address import Address
from influence_ui.conclusions.question import Question
from influence_ui.explore import summary
from tests.catalogue import packaged
from tests.ui.test_one_view import SLEEP, analysed, finished


def test_conclusions_do_not_open_on_a_units_own_intercept(inline):
    analysis = analysed(inline, packaged("sleepstudy"), SLEEP)
    analysis = inline.branch(analysis, steps=(Step("own_intercept", "Subject", ("308",)),))
    scene = finished(inline, analysis)
    asked = Question(inline, Address(analysis.id), analysis, scene.model, scene.view)
    assert asked.overview.done and asked.test.name == "Days"


def test_a_model_without_fixed_effects_asks_for_no_stars(inline):
    scene = finished(inline, analysed(inline, packaged("sleepstudy"), "Days ~ 0 + (1 | Subject)"))
    shown = str(summary.contents(scene))
    assert "no fixed effect to test" in shown and "Star the effects" not in shown
