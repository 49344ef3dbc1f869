"""One address drives Explore's plots, table, inspector and files, and its jobs."""

import base64
import io

import numpy as np
import pandas as pd
import pytest

import influence_core as ic
from influence_core.analyses import tasks
from influence_core.analyses.schedule import attend
from influence_core.conclusions import Step
from influence_core.models.model import Model
from influence_core.models.options import ModelOptions
from influence_ui.address import Address, Selection
from influence_ui.conclusions import tasks as conclusion_tasks
from influence_ui.explore import controls, downloads, inspector, overview, summary
from influence_ui.explore.details import details
from influence_ui.explore.scene import advance, running, schedule_of
from influence_ui.explore.table import listing
from tests.catalogue import packaged

SLEEP = "Reaction ~ Days + (Days | Subject)"


def analysed(space, data, formula, **options):
    upload = space.add_upload(data.to_csv(index=False).encode(), "data.csv")
    return space.create(upload, None, formula, ModelOptions(**options))


def finished(space, analysis, **keys):
    query = Address(analysis.id).changed(**keys).link("explore")
    for _ in range(12):  # each round computes the jobs whose turn has come
        scene, jobs = advance(space, query)
        if not running(jobs):
            return scene
    raise AssertionError(running(jobs))


def csv_of(scene, estimates=False, **keys):
    file = downloads.download(scene, Address().changed(**keys), estimates)
    return pd.read_csv(io.BytesIO(base64.b64decode(file["content"])))


def drawn(plot):
    return {label for cloud in plot.clouds for label in cloud.units.labels[cloud.known]}


def test_a_drill_down_keeps_the_verdict_and_limits_every_plot_and_file(inline):
    analysis = inline.open_example("epilepsy")
    assert "207" in finished(inline, analysis).review.matters
    drilled = {"level": "row", "within": ["patient", "207"], "scheme": "random_variance"}
    scene = finished(inline, analysis, **drilled, view="scatter")
    rows = (np.flatnonzero(packaged("epilepsy").patient == 207) + 1).tolist()

    suggested = str(inspector.suggestions(scene))
    assert "Matters" in suggested.partition("Patient 207")[2]
    picked = scene.find(Selection("patient", ("207",)))
    assert "Patient 207 matters" in str(inspector.heading(scene, picked))
    local = [cloud for cloud in scene.index_plot().clouds if cloud.units.level == "patient"]
    assert local and all(cloud.in_view.sum() == 59 for cloud in local)

    assert csv_of(scene).unit.tolist() == csv_of(scene, estimates=True).unit.tolist() == rows
    tab = details(inline, scene, None)
    assert drawn(tab.plots["Residual against leverage"]) == set(rows)
    assert "of all the data" not in str(tab.children[0])
    assert "of all the data" in str(tab.children[1])  # the patients' random effects


def test_the_table_and_its_file_follow_the_order_and_the_sorting(inline):
    analysis = inline.open_example("sleepstudy")
    scene = finished(inline, analysis, order="cook_theta")
    ranking, theta = scene.review.deletion, "cook_theta_actual"
    assert listing(scene, ranking, Address()).order.tolist() == scene.along(ranking).tolist()
    assert csv_of(scene)[theta].is_monotonic_decreasing
    sort = {"sort": ["cook_beta_actual", "desc"]}
    assert csv_of(scene, **sort).cook_beta_actual.is_monotonic_decreasing
    assert csv_of(scene, estimates=True, **sort).unit.equals(csv_of(scene, **sort).unit)


def test_a_column_with_the_groups_of_a_nested_factor_keeps_their_scheme(inline):
    data = packaged("Pastes")
    data["sample"] = 100 - data.groupby(["batch", "cask"]).ngroup()  # in the opposite order
    formula = "strength ~ 1 + (1 | batch/sample)"
    scene = finished(inline, analysed(inline, data, formula), level="sample")
    assert scene.view.scheme.key == "random_variance"
    assert scene.review.local is scene.review.deletion

    fit = ic.fit(formula, data)
    nested, plain = (
        fit.local_influence("random_variance", at) for at in ("batch:sample", "sample")
    )
    expected = nested.table.set_index(nested.table.unit.str.partition(":")[2]).m0
    assert plain.table.m0.tolist() == pytest.approx(expected[plain.table.unit].tolist())
    graphs = fit.influence_graph(nested, "A:100"), fit.influence_graph(plain, "100")
    assert graphs[0].displacement.tolist() == pytest.approx(graphs[1].displacement.tolist())


@pytest.mark.parametrize(
    ("name", "formula", "options", "selected"),
    [
        ("sleepstudy", SLEEP, {"method": "reml", "df": "kenward_roger"}, ("Subject", "332")),
        (
            "Orthodont",
            "distance ~ age + (1 | Subject)",
            {"method": "reml", "dispersion": "~ Sex"},
            ("Subject", "M09"),
        ),
        ("creatinine", "clearance ~ weight + age", {"missing": "em"}, ("row", "20")),
    ],
)
def test_pages_hold_no_model_that_could_be_fitted(
    inline, monkeypatch, name, formula, options, selected
):
    analysis = analysed(inline, packaged(name), formula, **options)

    def page():
        scene = finished(inline, analysis, view="scatter")
        picked = scene.find(Selection(selected[0], selected[1:]))
        request = inspector.request_for(scene, picked)
        refit = attend(inline, analysis, request, None, 5) if request else None
        parts = (inspector.findings(scene, picked, refit), inspector.measures(scene, picked, refit))
        words = (overview.title(scene), summary.contents(scene), inspector.heading(scene, picked))
        scene.index_plot(), details(inline, scene, picked)
        return str([controls.choices(scene), *parts, *words])

    computed = page()
    assert "Without (SE)" in computed
    inline.service.results.memory.clear()
    monkeypatch.setattr("influence_ui.explore.scene._remember", lambda _, build, __: build())
    monkeypatch.setattr(Model, "__init__", lambda *_: pytest.fail("A page made a model"))
    assert page() == computed


def test_a_thorough_check_stops_when_it_is_put_away_and_starts_again_when_asked(inline):
    analysis = inline.open_example("sleepstudy")
    finished(inline, analysis)
    away = f"?analysis={analysis.id}"
    asked, other = f"{away}&calibrate=1", f"{away}&calibrate=1&replicates=99"

    def turn(query, **how):
        schedule_of(inline, query)[0].withdraw_others()
        return advance(inline, query, start_long=True, **how)[1].get("calibration")

    def calibrations():
        calls = inline.service.jobs.calls("owner")
        return [call["arguments"]["replicates"] for call in calls if "calibration" in call["task"]]

    assert turn(asked).state == "running" and len(calibrations()) == 1
    assert turn(other).state == "running" and calibrations() == [99]
    assert turn(away) is None and calibrations() == []
    advance(inline, other)  # a late callback of the old view
    assert calibrations() == []
    turn(asked)
    assert turn(asked, pressed="cancel").state == "cancelled" and calibrations() == []
    turn(away)
    assert turn(asked).state == "running" and len(calibrations()) == 1


def test_the_pages_paragraph_states_the_what_if(inline):
    analysis = inline.open_example("sleepstudy")
    steps = (Step("set_aside", "Subject", ("308",)), Step("own_intercept", "Subject", ("309",)))
    asked = {"level": "Subject", "test": '["coefficient","Days"]', "confidence": 0.95}
    status = inline.ask(
        inline.branch(analysis, steps=steps), conclusion_tasks.paragraph, wait=30, **asked
    )
    fit = ic.fit(SLEEP, packaged("sleepstudy")).set_aside("308").own_intercept("309")
    assert status.value == fit.paragraph("Days") and "set aside Subject 308" in status.value


def test_the_model_check_says_why_an_unusual_county_can_lie_in_its_band(inline):
    scene = finished(inline, inline.open_example("radon"), view="check")
    assert "how far their rows lie from the fit" in " ".join(scene.review.summary)
    inline.ask(scene.analysis, tasks.residuals, wait=30)
    assert "caps outlying rows, so counties" in str(details(inline, scene, None).children)
