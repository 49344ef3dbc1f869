"""Gaussian models with any nested or crossed random effects, by ML or REML."""

from influence_core.models.gaussian.model import GaussianModel

__all__ = ["GaussianModel"]
