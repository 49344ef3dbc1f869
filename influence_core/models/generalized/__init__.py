"""Binomial and Poisson mixed models, by adaptive quadrature or Laplace's approximation."""

from influence_core.models.generalized.model import GeneralizedModel

__all__ = ["GeneralizedModel"]
