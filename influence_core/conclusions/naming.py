"""Warnings of refits, worded so that they cannot be taken for those of the fit to all the data."""

from collections.abc import Iterable, Sequence

from influence_core.conclusions.what_if import SET_ASIDE, Step
from influence_core.design.wording import uncapitalised, unit_names
from influence_core.models.summary import ModelSummary

# Any other first word may be a column's name, whose case must stay.
_OPENINGS = ("The ", "These ", "Some ", "There ")


def warnings_without(level: str, labels: Iterable[object], texts: Iterable[str]) -> tuple[str, ...]:
    """'Without chicks 3 and 7, the fit is singular: …'."""
    lead = f"Without {unit_names(level, labels)}"
    return tuple(_led(lead, text) for text in texts)


def warnings_after(steps: Sequence[Step], texts: Iterable[str]) -> tuple[str, ...]:
    """The same for the fit after some what-if steps, if there are any."""
    if not steps:
        return tuple(texts)
    lead = f"In the what-if ({'; '.join(step.description for step in steps)})"
    if all(step.action == SET_ASIDE for step in steps):
        lead = "Without " + " and ".join(unit_names(step.level, step.units) for step in steps)
    return tuple(_led(lead, text) for text in texts)


def named_warnings(model: ModelSummary, steps: Sequence[Step]) -> tuple[str, ...]:
    """`model.warnings`, in which those about the estimates name the what-if that they are of."""
    about_fit = model.estimates.warnings
    named = dict(zip(about_fit, warnings_after(steps, about_fit), strict=True))
    return tuple(named.get(text, text) for text in model.warnings)


def _led(lead: str, text: str) -> str:
    if text.startswith(_OPENINGS):
        return f"{lead}, {uncapitalised(text)}"
    return f"{lead}: {text}"
