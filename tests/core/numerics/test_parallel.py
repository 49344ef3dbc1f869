import threading

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import influence_core as ic
from influence_core.numerics import parallel
from tests.catalogue import data_file


def blas_threads():
    return {found["num_threads"] for found in threadpool_info() if found["user_api"] == "blas"}


@pytest.fixture
def two_threads(monkeypatch):
    monkeypatch.setattr(parallel, "_LONG", -1)
    parallel._blas()
    with threadpool_limits(2, "blas"):
        yield


def test_blas_gets_its_threads_back_when_the_last_caller_leaves(two_threads):
    with pytest.raises(ZeroDivisionError), parallel.serial_blas:
        with parallel.serial_blas as allowed:
            assert allowed == 2
        assert blas_threads() == {1}
        raise ZeroDivisionError
    assert blas_threads() == {2}


def test_batches_run_on_other_threads_and_return_in_order(two_threads):
    with parallel.serial_blas:
        found = list(parallel.in_order(lambda i: (i * i, threading.get_ident()), range(20)))
    assert [(batch, square) for batch, (square, _) in found] == [(i, i * i) for i in range(20)]
    assert {thread for _, (_, thread) in found} > {threading.get_ident()}


@pytest.mark.parametrize(
    ("file", "formula", "level", "options"),
    [
        ("Exam", "normexam ~ standLRT + (standLRT | school)", "row", {}),
        ("Contraception", "use ~ urban + (1 | district)", "district", {"family": "binomial"}),
    ],
)
def test_threads_do_not_change_a_deletion(two_threads, file, formula, level, options):
    data = pd.read_csv(data_file(file))
    threaded = ic.fit(formula, data, **options).deletion(level)
    with threadpool_limits(1, "blas"):
        alone = ic.fit(formula, data, **options).deletion(level)
    np.testing.assert_allclose(threaded.cook_beta_actual, alone.cook_beta_actual, rtol=1e-9)
