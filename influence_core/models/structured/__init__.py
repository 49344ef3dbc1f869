"""Gaussian models with a structure in the residuals' variance or correlation."""

from influence_core.models.structured.model import StructuredModel

__all__ = ["StructuredModel"]
