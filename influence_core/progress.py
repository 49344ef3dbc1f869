"""How long work reports on itself."""

from collections.abc import Callable
from typing import TypeAlias

# Called with the share done, from 0 to 1, and a short phrase. It may raise to cancel the work.
Progress: TypeAlias = Callable[[float, str], None]


def silent(share: float, message: str) -> None:
    """Report to nobody."""


def part(progress: Progress, start: float, end: float) -> Progress:
    """Let one step report 0 to 1 while it covers `start` to `end` of the whole."""
    return lambda share, message: progress(start + share * (end - start), message)
