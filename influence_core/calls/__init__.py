"""Models as other programs state them. They are parsed, and never run."""

from influence_core.calls.programs import is_call, understand
from influence_core.calls.r_code import r_call
from influence_core.calls.saved import stated_as_saved, with_saved_model
from influence_core.calls.stated import Stated, combined, stated
from influence_core.calls.understood import Understood

__all__ = [
    "Stated",
    "Understood",
    "combined",
    "is_call",
    "r_call",
    "stated",
    "stated_as_saved",
    "understand",
    "with_saved_model",
]
