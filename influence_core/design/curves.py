"""Bases for curved effects, with the columns of R's `poly`, `splines::bs` and `splines::ns`.

Each is learned once from the observed values, and can then be evaluated anywhere, also at complex
values that lie a tiny step off the real line.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from influence_core.arrays import Floats


@dataclass(frozen=True)
class Polynomials:
    """Stieltjes: with u = x − centre, b[k+1] P[k+1] = (u − a[k]) P[k] − b[k] P[k−1], ‖P‖ = 1."""

    centre: float
    a: Floats  # (degree,)
    b: Floats  # (degree + 1,)

    @classmethod
    def of(cls, x: Floats, degree: int) -> Self:
        centre = float(x.mean())
        a, b = np.zeros(degree), np.full(degree + 1, np.sqrt(len(x)))
        previous, current = np.zeros(len(x)), np.full(len(x), 1 / b[0])
        for k in range(degree):
            a[k] = (x - centre) @ current**2
            following = (x - centre - a[k]) * current - b[k] * previous
            b[k + 1] = np.linalg.norm(following)
            previous, current = current, following / b[k + 1]
        return cls(centre, a, b)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """(n, degree)"""
        u, a, b = x - self.centre, self.a, self.b
        columns = [np.array(0.0), np.array(1 / b[0])]
        for k in range(len(a)):
            columns.append(((u - a[k]) * columns[-1] - b[k] * columns[-2]) / b[k + 1])
        return np.column_stack(columns[2:])


@dataclass(frozen=True)
class Splines:
    """B-splines less the first. Natural ones are cubic, and straight beyond the outer knots."""

    knots: Floats  # increasing, with the two ends of the data
    degree: int
    natural: bool

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """(n, k)"""
        from scipy.interpolate import BSpline  # slow to import, and seldom needed

        padded = np.pad(self.knots, self.degree, mode="edge")
        ends = self.knots[[0, -1]]
        columns = np.eye(len(padded) - self.degree - 1)[:, 1:]
        if self.natural:
            curvature = BSpline(padded, columns, self.degree)(ends, 2)
            columns = columns @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]
        spline = BSpline(padded, columns, self.degree)
        at = np.clip(x.real, *ends) if self.natural else x.real
        return spline(at) + (x - at)[:, None] * spline(at, 1)
