import numpy as np
import pytest

from influence_core.numerics.batched import inverse_and_logdet, product


@pytest.mark.parametrize("i, j, k", [(2, 2, 2), (3, 2, 4), (1, 19, 1), (1, 19, 5), (4, 1, 3)])
def test_products_agree_with_numpy_whichever_matrix_is_shared(i, j, k):
    rng = np.random.default_rng(0)
    stacks = [(), (3, 1), (1, 70), (3, 70), (1, 1)]
    for left, right in [(a, b) for a in stacks for b in stacks] + [((), (300,)), ((300,), ())]:
        a, b = rng.normal(size=(*left, i, j)), rng.normal(size=(*right, j, k))
        np.testing.assert_allclose(product(a, b), a @ b, atol=1e-13)


@pytest.mark.parametrize("k, count", [(1, 5), (2, 5), (2, 300), (5, 5), (25, 5)])
def test_a_bad_matrix_spoils_no_other_inverse(k, count):
    a = np.random.default_rng(0).normal(size=(count, k, k)) + 3 * (k + 1) * np.eye(k)
    a[0], a[1, 0], a[2, 0, 0] = 0, -a[1, 0], np.nan
    inverse, logdet = inverse_and_logdet(a)
    assert np.isnan(inverse[:3]).all()
    assert np.isnan(logdet[:3]).all()
    np.testing.assert_allclose(inverse[3:], np.linalg.inv(a[3:]), atol=1e-13)
    np.testing.assert_allclose(logdet[3:], np.linalg.slogdet(a[3:])[1])
