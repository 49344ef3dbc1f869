"""What the Model page proposes from the data."""

import pytest

from influence_core.models.options import Kind, ModelOptions
from influence_core.models.selection import design_for
from influence_ui.model.suggestions import entries_for, suggest_family
from tests.catalogue import packaged


@pytest.mark.parametrize(
    ("file", "response", "family"),
    [
        ("sleepstudy", "Reaction", None),
        ("sleepstudy", "exp(Reaction / 50)", "gamma"),
        ("sleepstudy", "Reaction / 500", "beta"),
        ("sleepstudy", "I(Reaction > 300)", "binomial"),
        ("sleepstudy", "no_such_column", None),
        ("sleepstudy", "", None),
        ("Contraception", "use", "binomial"),
        ("Contraception", "livch", "ordinal"),
        ("cbpp", "cbind(incidence, size - incidence)", "binomial"),
        ("epilepsy", "seizures", "poisson"),
        ("epilepsy", "age", None),
        ("wine", "rating", "ordinal"),
    ],
)
def test_the_family_follows_the_response(file, response, family):
    found = suggest_family(response, packaged(file))
    assert (found and found.families[0]) == family


def test_every_correlation_on_offer_can_be_read():
    data = packaged("epilepsy").rename(columns={"visit": "the visit"})
    offered = entries_for(Kind.CORRELATION, data)
    assert offered[0] == "us(`the visit` | patient)"
    assert "ar1(visit10 | patient)" not in offered  # its steps are not whole
    for text in offered:
        design = design_for("seizures ~ treated", data, ModelOptions(correlation=text))
        assert design.correlation.kind == text.partition("(")[0]
