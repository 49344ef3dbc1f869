"""A warning says which fit it is about."""

import numpy as np
import pandas as pd

import influence_core as ic
from influence_core.conclusions.naming import named_warnings, warnings_without
from influence_ui.reporting.contents import Source, gather


def test_the_warnings_of_refits_name_them_and_stay_off_the_top_of_the_report():
    rng, chick = np.random.default_rng(0), np.repeat(np.arange(1, 7), 5)
    noise = rng.normal(size=(6, 5))
    data = pd.DataFrame({"chick": chick, "x": np.tile(np.arange(5.0), 6)})
    # Only chick 3 has a level and a slope of its own.
    own = (chick == 3) * (4 + 2 * data.x)
    data["y"] = own + (noise - noise.mean(axis=1, keepdims=True)).ravel() - 0.2 * data.x
    fit = ic.fit("y ~ x + (1 | chick)", data)
    contents = gather(fit, Source("chicks.csv", "", None), None, "x", None, None, 0.95, ())
    assert contents.description.warnings == ()
    sets = contents.questions[0].overturn.sets.values()
    singular = [s for s in sets if s and fit.set_aside(s.units).singular]
    assert singular
    for chosen in singular:
        rest = fit.set_aside(chosen.units)
        assert chosen.warnings == named_warnings(rest.model, rest.steps)
        assert chosen.warnings[0].startswith("Without chick")
        assert ", the fit is singular: " in chosen.warnings[0]


def test_a_name_that_opens_a_warning_keeps_its_case():
    found = warnings_without("Chick", [3, 7], ["Time is constant."])
    assert found == ("Without chicks 3 and 7: Time is constant.",)
