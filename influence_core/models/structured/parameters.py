"""The space of θ: positive semidefinite matrices, and then parameters that have no boundary."""

from collections.abc import Sequence

import numpy as np

from influence_core.arrays import Floats
from influence_core.numerics.covariance import ZERO, CovarianceParameters, Face

_FLAT = 1e-7


class Parameters(CovarianceParameters):
    """The free parameters are kept in range by a deviance that is NaN outside it."""

    def __init__(self, sizes: Sequence[int], free: int) -> None:
        super().__init__(sizes)
        self.bounded = CovarianceParameters(sizes)
        self.edge, self.dimension = self.dimension, self.dimension + free
        self._single = self.edge == len(sizes)  # every matrix is a single variance

    def project(self, vector: Floats, roots: Sequence[Floats]) -> Floats:
        result = vector.copy()
        if self._single:
            for j, root in enumerate(roots):
                result[vector[:, j] * root[:, 0, 0] ** 2 < ZERO, j] = 0
        else:
            result[:, : self.edge] = self.bounded.project(vector[:, : self.edge], roots)
        return result

    def arc(self, vector: Floats, step: Floats) -> Floats:
        result = step.copy()
        if not self._single:
            result[:, : self.edge] = self.bounded.arc(vector[:, : self.edge], step[:, : self.edge])
        return result

    def face(
        self, vector: Floats, gradient: Floats, roots: Sequence[Floats], stiffness: Floats | None
    ) -> Face:
        at, shape = slice(self.edge), vector.shape
        axes = np.eye(self.dimension)[None].repeat(len(vector), axis=0)
        whole = Face(axes, np.zeros(shape, dtype=bool), np.zeros(shape), np.zeros(shape))
        if stiffness is not None and self.dimension > self.edge + 1:
            # Variances of very different sizes would make the search's matrices nearly singular.
            own = stiffness[:, self.edge :, self.edge :]
            scale = np.maximum(np.einsum("bii->bi", own), _FLAT)[..., None] ** -0.5
            axes[:, self.edge :, self.edge :] = scale * np.linalg.eigh(own * scale * scale.mT)[1]
        if self._single and stiffness is not None:
            for j, root in enumerate(roots):
                value, pressure, scale = vector[:, j], gradient[:, j], root[:, 0, 0] ** 2
                held = (pressure > 0) & (value * stiffness[:, j, j] <= pressure)
                axes[:, j, j], whole.held[:, j] = 1 / scale, held
                whole.drop[:, j] = np.where(held, -value * scale, 0)
        elif self.edge:
            stiffness = None if stiffness is None else stiffness[:, at, at]
            face = self.bounded.face(vector[:, at], gradient[:, at], roots, stiffness)
            axes[:, at, at], whole.held[:, at] = face.axes, face.held
            whole.drop[:, at], whole.bend[:, at] = face.drop, face.bend
        return whole
