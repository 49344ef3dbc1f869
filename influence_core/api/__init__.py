"""The Python API: `fit`, and the `Fit` that it returns."""

from influence_core.api.diagnosed import Fit
from influence_core.api.fitting import fit
from influence_core.api.saved import read_fit, read_fits

__all__ = ["Fit", "fit", "read_fit", "read_fits"]
