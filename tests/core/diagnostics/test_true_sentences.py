"""Sentences of the verdict that must hold in awkward cases too."""

import re

import numpy as np
import pandas as pd

import influence_core as ic
from influence_core.examples import EXAMPLES
from tests.catalogue import packaged


def test_lost_coefficients_come_before_the_claim_that_nothing_matters():
    fit = ic.fit("weight ~ Time * factor(Diet) + (Time | Chick)", packaged("ChickWeight"))
    findings, *_, (first, second, third, *_), _ = fit.review("Diet").paragraphs
    assert "Without group 1 in column Diet, there is no test." in findings
    assert first.startswith("Without any one of groups") and "cannot be estimated" in first
    assert second == "For the coefficients that remain, no group in column Diet matters."
    assert "moves those that remain by at most" in third


def test_a_fit_that_is_singular_does_not_become_so():
    rng, group = np.random.default_rng(4), np.repeat(np.arange(6), 5)
    noise = rng.normal(size=(6, 5))
    data = pd.DataFrame({"g": group, "x": np.tile(np.arange(5.0), 6)})
    data["y"] = (group == 2) * (4 + 2 * data.x) + (noise - noise.mean(axis=1)[:, None]).ravel()
    fit = ic.fit("y ~ x + (x | g)", data)
    assert fit.singular and fit.set_aside("2").theta.iloc[:3].abs().max() < 1e-8
    status = fit.deletion().set_index("unit").status["2"]
    assert "reaches the end of its range" in status and "singular" not in status


def test_overdispersion_has_one_figure():
    example = EXAMPLES["epilepsy"]
    fit = ic.fit(example.formula, packaged("epilepsy"), **example.options)
    assert fit.warnings[0].startswith("Overdispersion")
    said = " ".join([*fit.warnings, *fit.review().summary])
    assert len(re.findall(r"\d\.\d times as much", said)) == 1


def test_the_verdicts_tests_are_at_the_level_asked_for():
    data = packaged("sleepstudy").query("Days < 5 and Subject < 340")
    fit = ic.fit("Reaction ~ Days + (1 | Subject)", data)
    assert fit.coefficients().p_value[1] < 0.001 < fit.leave_one_out("Days").p_value.max() < 0.05
    assert list(fit.review().findings.status) == ["holds"]
    assert "borderline, with p near the 0.1% level" in fit.review(confidence=0.999).summary[0]
