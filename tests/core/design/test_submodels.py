"""The dispersion, correlation and known variances, as they are read into a design."""

import numpy as np
import pytest

from influence_core import InfluenceError
from influence_core.design import build_design
from influence_core.design.submodels import SubmodelTexts
from tests.catalogue import packaged

DATA = packaged("Milk5")


def built(data=DATA, **texts):
    return build_design("protein ~ 1", data, submodels=SubmodelTexts(**texts))


def test_a_row_that_lacks_a_column_of_any_part_leaves_the_whole_model():
    data = DATA.assign(
        Diet=DATA.Diet.mask(DATA.index == 3),
        Time=DATA.Time.mask(DATA.index == 5),
        v=DATA.protein.mask(DATA.index == 8),
    )
    design = built(data, dispersion="~ Diet", correlation="ar1(Time | Cow)", known_variance="v^2")
    kept = data.dropna()
    assert design.dropped.tolist() == [4, 6, 9]
    assert design.dispersion.names == ("(Intercept)", "Dietbarley+lupins", "Dietlupins")
    np.testing.assert_array_equal(design.dispersion.x[:, 2], kept.Diet == "lupins")
    np.testing.assert_array_equal(design.correlation.times, kept.Time)
    np.testing.assert_allclose(design.known_variance, kept.v**2)


def test_the_groups_of_a_correlation_are_a_level_and_are_cut_with_the_rows():
    design = built(correlation="us(Time | Cow)")
    rest = design.take((DATA.Cow != "B01").to_numpy())
    assert design.correlation.visits == ("1", "7", "13", "16", "19")
    assert rest.groupings["Cow"].labels == design.groupings["Cow"].labels[1:]
    assert len(rest.correlation.times) == rest.n


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ({"correlation": "ar1(Time | Diet)"}, r"Rows 1 and \d+ both have Time = 1 for .*barley"),
        ({"correlation": "us(Diet | Cow)"}, "Rows 1 and 2 both have Diet = barley for .*B01"),
        ({"correlation": "ar1(Time / 4 | Cow)"}, "whole steps apart.*row 2. Use car1"),
        ({"correlation": "car1(Diet | Cow)"}, "car1 needs a numeric time"),
        ({"correlation": "ar1(1 | Cow)"}, "Name the column of times"),
        ({"correlation": "ar2(Time | Cow)"}, r"Write ar1\(time \| group\)"),
        ({"known_variance": "7 - Time"}, "is 0 in row 2. Correct it"),
        ({"known_variance": "vi"}, "no column 'vi' for the known variances"),
        ({"dispersion": "~ Tim"}, "dispersion model '~ Tim' .*no column 'Tim'"),
        ({"dispersion": "~ (1 | Cow)"}, "no random term"),
        ({"dispersion": "~ ."}, "Name the columns"),
        ({"level1": "~ 0"}, "no term"),
        ({"zero_inflation": True}, "must be text"),
    ],
)
def test_bad_input_names_its_cause(texts, message):
    with pytest.raises(InfluenceError, match=message):
        built(**texts)
