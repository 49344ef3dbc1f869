"""Deletions that leave a coefficient inestimable or infinite still get a distance."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.linalg import null_space

import influence_core as ic
from influence_core.deletion import statuses
from influence_core.deletion.statuses import Concern
from influence_core.design import units_for
from influence_ui.cli.output import print_csv, print_json
from influence_ui.conclusions.words import one_unit_summary
from tests.dense import brute_force

FAULTS = Path(__file__).parents[2] / "faults" / "verdict"
SEPARATED = "y ~ t + x + (1 | g)"


def without(fit, level, label):
    units = units_for(fit.model.design, level)
    unit = list(units.labels).index(label)
    return fit.model.deletion(units), unit, fit.model.design.take(units.codes != unit)


def least_distance(fit, rest, predictions):
    """Least squares over the null space, from any β that gives these predictions."""
    root = np.linalg.cholesky(np.linalg.inv(fit.covariance)).T
    move = root @ (np.linalg.lstsq(rest.x, predictions)[0] - fit.beta.to_numpy())
    free = root @ null_space(rest.x)
    return np.sum((move - free @ np.linalg.lstsq(free, move)[0]) ** 2)


def recoded(data, level, label):
    """With the unit's own level of k as the reference."""
    own = set(data.k) - set(data.k[data[level] != int(label)])
    return data.assign(k=data.k.replace(own.pop(), "A first"))


@pytest.mark.parametrize(
    ("name", "level", "label"), [("level", "g", "1"), ("hidden", "site", "20")]
)
def test_the_distance_on_what_remains_is_that_of_a_dense_refit(name, level, label):
    data, formula, found = pd.read_csv(FAULTS / f"{name}.csv"), f"y ~ x + k + (1 | {level})", []
    rest = ic.fit(formula, data[data[level] != int(label)]).model.design
    predictions = rest.x @ brute_force(rest, reml=False).beta
    for coded in (data, recoded(data, level, label)):
        fit = ic.fit(formula, coded)
        deletion, unit, rest = without(fit, level, label)
        found.append(
            [deletion.measures[f"cook_beta_{v}"][unit] for v in ("actual", "type1", "type2")]
        )
        assert deletion.concerns[unit] == Concern.COEFFICIENT_LOST
        assert found[-1][0] == pytest.approx(least_distance(fit, rest, predictions), rel=1e-5)
    assert found[0] == pytest.approx(found[1], rel=1e-5)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("count ~ x + k + (1 | g)", {"family": "poisson", "points": 1}),
        ("y ~ x + k", {"missing": "em"}),
        ("y ~ x + k + (1 | g)", {"error_variance": {"x": 1e-9}}),
    ],
    ids=["generalized", "em", "measurement"],
)
def test_the_other_families_measure_what_remains(formula, options):
    data = pd.read_csv(FAULTS / "level.csv").assign(count=lambda d: np.exp(d.y / 3).round())
    refit = ic.fit(formula, data[data.g != 1], **options)
    for coded in (data, recoded(data, "g", "1")):
        fit = ic.fit(formula, coded, **options)
        deletion, unit, rest = without(fit, "g", "1")
        expected = least_distance(fit, rest, refit.model.design.x @ refit.beta.to_numpy())
        assert deletion.measures["cook_beta_actual"][unit] == pytest.approx(expected, rel=1e-4)
        assert deletion.concerns[unit] == Concern.COEFFICIENT_LOST


def test_separation_sends_a_coefficient_to_infinity():
    data = pd.read_csv(FAULTS / "separation.csv")
    fit = ic.fit(SEPARATED, data, family="binomial", points=1)
    deletion, unit, _ = without(fit, "g", "5")
    assert deletion.concerns[unit] == Concern.INFINITE
    assert deletion.measures["cook_beta_actual"][unit] == np.inf
    assert deletion.beta[unit, 1] == -np.inf
    limit = ic.fit("y ~ x + (1 | g)", data.query("g != 5 and t == 0"), family="binomial", points=1)
    assert deletion.beta[unit, [0, 2]] == pytest.approx(limit.beta.to_numpy(), abs=1e-5)
    assert "becomes infinite" in fit.leave_one_out("t").change[unit]


def test_complete_separation_leaves_the_sign_of_the_intercept_open():
    data = pd.DataFrame({"x": [-3, -2, -1, 1, 2, 3, -2.5], "y": [0, 0, 0, 1, 1, 1, 1]})
    deletion, unit, _ = without(ic.fit("y ~ x", data, family="binomial"), "row", 7)
    assert deletion.concerns[unit] == Concern.INFINITE
    assert_array_equal(deletion.beta[unit], [np.nan, np.inf])


def test_the_command_line_shows_an_infinite_estimate(capsys):
    fit = ic.fit(SEPARATED, pd.read_csv(FAULTS / "separation.csv"), family="binomial", points=1)
    table = fit.leave_one_out("t")
    print_json(table)
    units = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert [(u["unit"], u["estimate"]) for u in units if u["concern"] == 6] == [("5", None)]
    print_csv(table)
    assert ",-inf," in capsys.readouterr().out
    assert "−∞, without group 5 in column g" in one_unit_summary(table, "g")


def test_the_gravest_status_comes_first():
    noted = statuses.Statuses(2)
    noted.note([1], statuses.ON_BOUNDARY, statuses.separation(["t"]))
    assert list(noted.concerns) == [Concern.OK, Concern.INFINITE]
    assert noted.texts[1].startswith("Without it there is separation")
    assert noted.texts[1].endswith(statuses.ON_BOUNDARY.text)
