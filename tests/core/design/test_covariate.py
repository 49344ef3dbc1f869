import numpy as np
import pandas as pd
import pytest

from influence_core.design import build_design, covariate_derivative, covariates, shift_covariate
from influence_core.errors import ModelError

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "y": RNG.normal(size=60),
        "x": RNG.uniform(0.1, 0.9, 60),
        "w": RNG.normal(size=60),
        "a": ["p", "q", "r"] * 20,
        "g": np.repeat(np.arange(5), 12),
    }
)


def flat(x, z, offset):
    return np.column_stack([x, *z, offset])


def columns(design):
    return flat(design.x, [term.z for term in design.terms], design.offset)


@pytest.mark.parametrize(
    "right",
    [
        "x * a + I(x^2):w + (x + I(x^2) || g)",
        "log(x) + sqrt(x) + exp(x) + (0 + log1p(x) | g) + offset(log2(x))",
        "abs(x - 0.5) + asin(x) + qlogis(x) + sin(x) + I(w/x) + I(2^x)",
        "scale(x) * w + (I(x - mean(x)) | g)",
        "poly(x, 3) + (poly(x, 2, raw = TRUE) | g)",
        "ns(x, 3) + (bs(x, 3) | g)",
    ],
)
def test_the_derivative_matches_central_differences(right):
    design, step = build_design(f"y ~ {right}", DATA), np.full(60, 1e-7)
    above, below = (columns(shift_covariate(design, "x", sign * step)) for sign in (1, -1))
    found = covariate_derivative(design, "x")
    expected = (above - below) / 2e-7
    np.testing.assert_allclose(flat(found.x, found.z, found.offset), expected, 1e-5, 1e-5)


def test_a_shift_equals_building_from_shifted_data():
    formula, shift = "y ~ log(x) * a + (x | g) + offset(x)", RNG.uniform(0, 1, 60)
    shifted = shift_covariate(build_design(formula, DATA), "x", shift)
    rebuilt = build_design(formula, DATA.assign(x=DATA["x"] + shift))
    np.testing.assert_allclose(columns(shifted), columns(rebuilt), atol=1e-14)


def test_learned_bases_are_those_of_the_full_data_after_rows_go():
    design = build_design("y ~ poly(x, 2) * scale(w) + (ns(x, 2) | g)", DATA)
    keep = DATA["x"].to_numpy() < 0.6
    full, part = covariate_derivative(design, "x"), covariate_derivative(design.take(keep), "x")
    np.testing.assert_allclose(part.x, full.x[keep])
    np.testing.assert_allclose(part.z[0], full.z[0][keep])


def test_only_smoothly_used_numbers_are_covariates():
    design = build_design("y ~ x + w + I(w > 0) + a + (1 | g)", DATA)
    assert covariates(design) == ("x",)
    with pytest.raises(ModelError, match="'w' is not a numeric predictor that can be moved"):
        covariate_derivative(design, "w")


def test_the_edge_of_a_domain_is_named_by_row():
    design = build_design("y ~ sqrt(g)", DATA)
    with pytest.raises(ModelError, match="no derivative with respect to g in row 1"):
        covariate_derivative(design, "g")
    with pytest.raises(ModelError, match="leaves its range in row 1"):
        shift_covariate(design, "g", np.full(60, -0.5))
