import pytest

from influence_ui.address import Address, Selection


@pytest.mark.parametrize(
    "labels", [["a&b=c", "é #1", "007"], range(1, 30_000, 3), [f"id {i}" for i in range(900)]]
)
def test_a_selection_survives_its_link(labels):
    address = Address("abc", "school", "covariate:x", Selection.of("row", labels))
    link = address.link("explore")
    assert Address.parse(link) == address
    assert len(link.partition("#")[0]) < 200


def test_a_link_that_was_cut_short_selects_nothing():
    link = Address("abc", selection=Selection.of("g", [f"id {i}" for i in range(900)])).link(
        "explore"
    )
    assert not Address.parse(link[:-20]).selection
