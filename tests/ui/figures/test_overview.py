import json

import numpy as np
import pandas as pd
import pytest

from influence_core.design.units import Units
from influence_core.inference.result import Result
from influence_ui.figures.estimates import estimates_plot
from influence_ui.figures.overview import Grid, overview_figure


def overview(names, p_values):
    rows = [
        {"key": name, "kind": "coefficient", "name": name, "p_value": p}
        | {"estimate": -1.2e-5, "estimate_min": -1.3e-5, "estimate_max": -1.1e-5}
        | {"p_min": p / 2, "p_max": min(2 * p, 1), "untestable": (), "unsettled": ()}
        | {"changers": ("<i>a</i>",) * place, "changes": ("loses significance",) * place}
        | {"rests_on": ("<i>a</i>",) * place, "status": "rests_on_units" if place else "holds"}
        for place, (name, p) in enumerate(zip(names, p_values, strict=True))
    ]
    return pd.DataFrame(rows)


@pytest.mark.parametrize(("confidence", "width"), [(0.95, 980), (0.99, 640)])
def test_marks_lie_on_their_side_of_the_line_and_names_stay_text(confidence, width):
    p = np.array([0, 1e-40, 1e-6, 0.0099, 0.0101, 0.049, 0.051, 0.6, 1])
    table = overview([f"<b>{'long name ' * 12}</b>{place}" for place in range(len(p))], p)
    figure, grid = overview_figure(table, "g", confidence, width), Grid.of(table, width)
    marks = [trace for trace in figure["data"] if trace["mode"] == "markers"]
    x = np.array([x for _, x in sorted(m for t in marks for m in zip(t["y"], t["x"], strict=True))])
    (line,) = (t["x"][0] for t in figure["data"] if t.get("line", {}).get("dash"))
    assert list(x < line) == list(p < 1 - confidence)
    assert grid.start <= x[0] and (np.diff(x) >= 0).all() and x[-1] <= grid.end
    assert len({tuple(lines) for lines in grid.names}) == len(p)
    text = json.dumps(figure, allow_nan=False)
    assert "<i>" not in text and "<b>long" not in text


@pytest.mark.parametrize("p", [[0.04, 0.041, 0.0405], [1e-30, 0.2, 1e-5], [0, 0, 0], [1, 1, 1]])
def test_a_term_is_plotted_by_the_logarithms_of_its_p_values(p):
    units = Units("g", np.arange(3), np.array(list("abc"), dtype=object))
    full = Result(np.nan, np.nan, 9, 4, p[0], np.nan, np.nan, 2)
    plot = estimates_plot(units, pd.DataFrame({"p_value": p, "change": ""}), full, "x", 0.95)
    (cloud,), axis = plot.clouds, plot.figure()["layout"]["yaxis"]
    assert cloud.in_view.all()
    np.testing.assert_allclose(10**cloud.y, p, atol=1e-299)
    assert axis["tickvals"] and max(axis["tickvals"]) <= 0
