"""Batches on several cores. NumPy lets other threads run while it works on large arrays."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ContextDecorator, ExitStack
from contextvars import copy_context
from functools import cache
from importlib import import_module
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

_LONG = 0.5  # seconds; shorter work would not repay the threads
_MOST_THREADS = 8


@cache
def _blas() -> ThreadpoolController:
    import_module("scipy.linalg")  # SciPy brings a BLAS of its own, which must be loaded by now
    return ThreadpoolController().select(user_api="blas")


@cache
def keep_freed_memory() -> None:
    """Spare each batch the page faults of memory that the last one handed back to the system.

    glibc keeps up to twice the largest block yet freed, for blocks up to 32 MB: see
    M_MMAP_THRESHOLD in mallopt(3). This block is never touched, so elsewhere it does nothing.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


class _SerialBlas(ContextDecorator):
    """BLAS on one thread, until the last caller leaves. Its value is the threads that BLAS had.

    Our matrices are small, and on a busy machine BLAS threads wait for one another at each call.
    """

    def __init__(self) -> None:
        self._lock, self._limit = threading.Lock(), ExitStack()
        self._callers, self._threads = 0, 1

    def __enter__(self) -> int:
        with self._lock:
            if not self._callers:
                blas = _blas()
                self._threads = max((each.num_threads for each in blas.lib_controllers), default=1)
                if self._threads > 1:
                    self._limit.enter_context(blas.limit(limits=1))
            self._callers += 1
            return self._threads

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limit.close()


serial_blas = _SerialBlas()


def in_order(work: Callable[[T], R], batches: Iterable[T]) -> Iterator[tuple[T, R]]:
    """Each batch with its result. `work` must not change anything that batches share.

    It uses as many threads as linear algebra may, so OMP_NUM_THREADS limits both.
    """
    batches, start = iter(batches), time.monotonic()
    for batch in batches:
        yield batch, work(batch)
        if time.monotonic() - start > _LONG:
            break
    else:
        return
    with serial_blas as allowed:
        threads = min(_MOST_THREADS, allowed)
        if threads == 1:
            yield from ((batch, work(batch)) for batch in batches)
            return
        running: deque[tuple[T, Future[R]]] = deque()
        with ThreadPoolExecutor(threads) as pool:
            for batch in batches:
                # The context carries NumPy's settings for floating-point errors.
                running.append((batch, pool.submit(copy_context().run, work, batch)))
                if len(running) > threads:
                    first, result = running.popleft()
                    yield first, result.result()
            yield from ((batch, result.result()) for batch, result in running)
