import pytest

import influence_core as ic
import influence_ui
from influence_ui.theme import ACCENT
from tests.catalogue import packaged


@pytest.mark.parametrize(
    "kind", ["index", "residuals", "effects", "eigenvalues", "influence_graph"]
)
def test_each_plot_is_a_valid_figure_with_data(kind):
    fit = ic.fit("Reaction ~ Days + (Days | Subject)", packaged("sleepstudy"))
    assert any(len(trace.x) > 1 for trace in influence_ui.plot(fit, kind=kind).data)


def test_a_thinned_plot_keeps_the_units_that_the_table_flags():
    fit = ic.fit("score ~ gcsecnt + (1 | school)", packaged("Chem97"))
    points = [t for t in influence_ui.plot(fit, "row").data if t.customdata is not None]
    filled = {unit for t in points if t.marker.color == ACCENT for unit in t.customdata}
    table = fit.review("row").deletion.table
    assert filled == set(table.unit[table.flagged != ""])
    assert sum(len(t.x) for t in points) < 2 * fit.n
