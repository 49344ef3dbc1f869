"""Keep NumPy's errors and warnings from the user, at the borders of the package.

An overflow or an invalid operation leaves inf or NaN, which results show as a missing value. A
factorisation that fails leaves no result, so it becomes a `ModelError`.
"""

import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import wraps
from typing import ParamSpec, TypeVar

import numpy as np

from influence_core.errors import ModelError
from influence_core.members import wrapped_members

_P = ParamSpec("_P")
_R = TypeVar("_R")
_Class = TypeVar("_Class", bound=type)

_BREAKDOWN = (
    "The computation broke down, because some quantity is too near zero or infinity. That happens "
    "when a model fits some rows exactly or has more parameters than the data determine. Simplify "
    "the model, and check the data for extreme values."
)
_NOT_FINITE = "infs or NaNs"  # SciPy has no class of its own for this error

log = logging.getLogger(__name__)
log.addHandler(logging.NullHandler())  # the server and its workers log; a script stays quiet


class _NoRuntimeWarnings:
    """For warnings that `np.errstate` does not cover, such as the mean of an empty slice.

    Python's filters are shared by all threads, so they are restored when the last one leaves.
    """

    def __init__(self) -> None:
        self._lock, self._filters, self._callers = threading.Lock(), ExitStack(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._filters.enter_context(warnings.catch_warnings())
                modules = r"(influence_core|influence_ui|numpy|scipy|pandas)\b"
                warnings.filterwarnings("ignore", category=RuntimeWarning, module=modules)
            self._callers += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._filters.close()


_no_runtime_warnings = _NoRuntimeWarnings()


@contextmanager
def as_model_error() -> Iterator[None]:
    """For callers that can go on without one fit, as they do when it is refused."""
    try:
        yield
    except (np.linalg.LinAlgError, ArithmeticError, ValueError) as error:
        known = isinstance(error, np.linalg.LinAlgError | ArithmeticError)
        if not known and _NOT_FINITE not in str(error):
            raise
        # The cause may be a fault of ours, which the message alone would hide.
        log.warning("A computation broke down", exc_info=error)
        raise ModelError(_BREAKDOWN) from error


@contextmanager
def numerical_guard() -> Iterator[None]:
    """A thread that is started inside needs a copy of the context, as in `parallel.in_order`."""
    with np.errstate(all="ignore"), _no_runtime_warnings, as_model_error():
        yield


def guarded(function: Callable[_P, _R]) -> Callable[_P, _R]:
    @wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        with numerical_guard():
            return function(*args, **kwargs)

    return call


def guarded_members(cls: _Class) -> _Class:
    """Guard the public methods and properties of a result, inherited ones too, and its printing."""
    return wrapped_members(cls, guarded)
