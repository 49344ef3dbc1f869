"""Regression with missing predictors, by EM (Shih and Weisberg 1986)."""

from influence_core.models.incomplete.model import IncompleteModel

__all__ = ["IncompleteModel"]
