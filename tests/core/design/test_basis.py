import numpy as np
import pytest

from influence_core.design.basis import orthonormal_basis

RNG = np.random.default_rng(0)
ONE, A, B = np.ones(30), *RNG.normal(size=(2, 30))
LEVELS = [(np.arange(30) % 3 == level).astype(float) for level in range(3)]


@pytest.mark.parametrize(
    ("columns", "kept", "estimable"),
    [
        ([ONE, A, B], "111", "111"),
        ([ONE, A + 1e8, B * 1e6], "111", "111"),
        ([ONE, A, 0 * A], "110", "110"),
        ([ONE, A, B, A - B], "1110", "1000"),
        ([ONE, A, B, A + 3], "1110", "0010"),
        ([ONE, *LEVELS, A], "11101", "00001"),
        ([A, 2 * A, B], "101", "001"),
    ],
)
def test_what_is_kept_and_what_is_estimable(columns, kept, estimable):
    x, weights = np.column_stack(columns), RNG.uniform(0.5, 2, 30)
    basis = orthonormal_basis(x, weights)
    assert basis.kept.tolist() == [digit == "1" for digit in kept]
    assert basis.estimable.tolist() == [digit == "1" for digit in estimable]
    weighted = x * np.sqrt(weights)[:, None]
    np.testing.assert_allclose(basis.columns.T @ basis.columns, np.eye(kept.count("1")), atol=1e-12)
    np.testing.assert_allclose(basis.columns @ basis.inverse, weighted, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(weighted @ basis.transform, basis.columns, atol=1e-7)
