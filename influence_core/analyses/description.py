"""A stored analysis's choices in words, for lists and headings that have no fit at hand."""

from influence_core.analyses.records import Analysis
from influence_core.conclusions.description import Choices


def choices_of(analysis: Analysis) -> Choices:
    """Its `.estimator` and `.qualifiers` tell it from any other model of the same table."""
    reading = analysis.reading
    derive = tuple(reading.derive.items())
    return Choices(analysis.formula, analysis.options, analysis.steps, reading.where, derive)
