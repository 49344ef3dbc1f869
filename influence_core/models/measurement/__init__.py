"""Mixed models with measurement error, stochastic restrictions and ridge (Ghapani)."""

from influence_core.models.measurement.model import MeasurementModel

__all__ = ["MeasurementModel"]
