"""Batches on several cores. NumPy lets other threads run while it works on large arrays."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
R = TypeVar("R")

_LONG = 0.5  # seconds; shorter work would not repay the threads
_MOST_THREADS = 8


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
    blas = ThreadpoolController().select(user_api="blas")
    threads = min(_MOST_THREADS, max((found["num_threads"] for found in blas.info()), default=1))
    if threads == 1:
        yield from ((batch, work(batch)) for batch in batches)
        return
    running: deque[tuple[T, Future[R]]] = deque()
    with blas.limit(limits=1), ThreadPoolExecutor(threads) as pool:
        for batch in batches:
            # The context carries NumPy's settings for floating-point errors.
            running.append((batch, pool.submit(copy_context().run, work, batch)))
            if len(running) > threads:
                first, result = running.popleft()
                yield first, result.result()
        yield from ((batch, result.result()) for batch, result in running)
