"""Apply a decorator to all that a user can call on a result."""

import inspect
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

_Class = TypeVar("_Class", bound=type)


def wrapped_members(cls: _Class, wrap: Callable[[Callable[..., Any]], Any]) -> _Class:
    for name in dir(cls):
        if name.startswith("_") and name not in ("__repr__", "_repr_html_"):
            continue
        member = inspect.getattr_static(cls, name)
        if inspect.isfunction(member):
            setattr(cls, name, wrap(member))
        elif isinstance(member, property) and member.fget:
            setattr(cls, name, member.getter(wrap(member.fget)))
        elif isinstance(member, cached_property):
            member.func = wrap(member.func)
    return cls
