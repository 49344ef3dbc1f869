"""The space of θ: positive semidefinite matrices, and then parameters that have no boundary."""

from collections.abc import Sequence

import numpy as np

from influence_core.arrays import Floats
from influence_core.numerics.covariance import CovarianceParameters, Face

_FLAT = 1e-7


class Parameters(CovarianceParameters):
    """The free parameters are kept in range by a deviance that is NaN outside it."""

    def __init__(self, sizes: Sequence[int], free: int) -> None:
        super().__init__(sizes)
        self.bounded = CovarianceParameters(sizes)
        self.edge, self.dimension = self.dimension, self.dimension + free

    def project(self, vector: Floats, roots: Sequence[Floats]) -> Floats:
        result = vector.copy()
        if self.edge:
            result[:, : self.edge] = self.bounded.project(vector[:, : self.edge], roots)
        return result

    def arc(self, vector: Floats, step: Floats) -> Floats:
        result = step.copy()
        if self.edge:
            result[:, : self.edge] = self.bounded.arc(vector[:, : self.edge], step[:, : self.edge])
        return result

    def face(
        self, vector: Floats, gradient: Floats, roots: Sequence[Floats], stiffness: Floats | None
    ) -> Face:
        at, shape = slice(self.edge), vector.shape
        axes = np.tile(np.eye(self.dimension), (len(vector), 1, 1))
        whole = Face(axes, np.zeros(shape, dtype=bool), np.zeros(shape), np.zeros(shape))
        if stiffness is not None and self.dimension > self.edge + 1:
            # Variances of very different sizes would make the search's matrices nearly singular.
            own = stiffness[:, self.edge :, self.edge :]
            scale = np.maximum(np.einsum("bii->bi", own), _FLAT)[..., None] ** -0.5
            axes[:, self.edge :, self.edge :] = scale * np.linalg.eigh(own * scale * scale.mT)[1]
        if self.edge:
            stiffness = None if stiffness is None else stiffness[:, at, at]
            face = self.bounded.face(vector[:, at], gradient[:, at], roots, stiffness)
            axes[:, at, at], whole.held[:, at] = face.axes, face.held
            whole.drop[:, at], whole.bend[:, at] = face.drop, face.bend
        return whole
