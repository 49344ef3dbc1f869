import numpy as np
import pytest

import influence_core as ic
from influence_core.diagnostics.flags import Envelope
from tests.core.models.generalized.test_model import simulated


def test_flags_stop_at_the_first_value_inside_the_envelope():
    envelope = Envelope(np.array([1.0, 9, 4, 5]), np.array([8.0, 6, 3, 0.5]), 0.05)
    assert list(envelope.flagged) == [False, True, False, False]


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + (1 | g)", {}),
        ("count ~ x + (1 | g)", {"family": "poisson", "points": 1}),
        ("y ~ x + u", {"missing": "em"}),
        ("y ~ x + (1 | g)", {"reliability": {"x": 0.97}, "restrictions": "x = 1, variance 1"}),
    ],
    ids=["gaussian", "poisson", "incomplete", "measurement"],
)
def test_a_planted_outlier_is_found_in_every_family(formula, options):
    data = simulated(2)
    data.loc[7, ["x", "y", "count"]] = -3, 9, 60
    data.loc[[1, 20, 30], "u"] = np.nan
    fit = ic.fit(formula, data, **options)
    local = fit.local_influence("case_weight", "row") if fit.schemes() else None
    first, second = (fit.calibrate("row", influence=local, replicates=19, seed=3) for _ in "12")
    ranking = fit.review("row", influence=local, calibration=first).deletion
    for key in ["d_external" if "missing" in options else "cook_beta", *["m0"] * bool(local)]:
        np.testing.assert_array_equal(first.envelopes[key].bounds, second.envelopes[key].bounds)
        assert ranking.verdicts[key].flagged[7], key
        assert ranking.verdicts[key].label.startswith("calibrated")


def test_too_few_replicates_are_refused():
    with pytest.raises(ic.ModelError, match="from 19"):
        ic.fit("y ~ x", simulated()).calibrate(replicates=10)
