"""Deletion of many units at once, by interpolating each unit's deviance around φ̂.

One pass at a given φ yields every unit's deviance. A few such passes fix a polynomial for each
unit, whose derivatives give the update formulas and whose minimum is the actual estimate. A unit is
accepted only if that minimum lies inside the sampled region and the polynomial's error, measured at
points it was not fitted to, cannot move it by more than the tolerance.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.deletion.outcome import Depth
from influence_core.models.gaussian.downdate import Downdate, Downdated
from influence_core.models.gaussian.expansion import Expansion, updates
from influence_core.models.gaussian.likelihood import Profile
from influence_core.models.gaussian.optimum import Optimum
from influence_core.models.gaussian.results import Accepted, Exact, GaussianResults
from influence_core.numerics.batched import apply, dot, symmetric_inverse
from influence_core.numerics.interpolation import InterpolationNodes
from influence_core.numerics.newton import Slope, minimise

TOLERANCE = 3e-5  # on a bound of the error, in standard errors; the promise is 1e-4
_AIM = 6e-6  # for the full data's own polynomial, which leaves room for each unit's share
_WIDEST = 2.0  # standard errors
_RIVAL_MARGIN = 4.0  # of deviance: a second peak this close may overtake the first


@dataclass(frozen=True)
class TrustRegion:
    """The interpolation nodes, scaled to `radius` standard errors around φ̂."""

    optimum: Optimum
    nodes: InterpolationNodes
    radius: float

    @property
    def points(self) -> Floats:
        return self.phi(self.nodes.points)

    def phi(self, x: Floats) -> Floats:
        return self.optimum.phi + self.radius * x @ self.optimum.coordinates.axes.T

    def position(self, phi: Floats) -> Floats:
        return (phi - self.optimum.phi) @ self.optimum.coordinates.inverse.T / self.radius

    def shift_bound(self, deviance: Floats) -> Floats:
        """How far the error may move a minimum of the expected sharpness, in standard errors.

        By Markov's inequality, an error of degree d has a slope of at most d² times its size.
        """
        return self.nodes.misfit(deviance) * (self.nodes.degree + 1) ** 2 / self.radius


def likely_radius(optimum: Optimum, degree: int) -> float:
    """A first guess, in standard errors, at the radius within which the error is small enough.

    A group's part of the deviance is a power series in the relative change of its covariance
    matrix, so the first term that the polynomial leaves out sets the error. The factors are
    fitted to the errors on the example data, because a guess that is too wide wastes a pass.
    """
    changes = optimum.relative_changes
    excess = max(1, 13 / (degree * max(optimum.problem.components.sizes))) ** 3
    radius = (30 * _AIM / excess / np.sum(changes ** (degree + 1))) ** (1 / degree)
    return float(min(radius, 0.6 / changes.max(), _WIDEST))


def sample(
    results: GaussianResults, nodes: InterpolationNodes, downdate_at: Callable[[Floats], Downdate]
) -> tuple[TrustRegion, Downdate] | None:
    """The widest region found in which the full data's deviance interpolates well enough."""
    optimum = results.optimum
    radius = likely_radius(optimum, nodes.degree)
    for _ in range(3):
        region = TrustRegion(optimum, nodes, radius)
        downdate = downdate_at(np.vstack([region.points, results.rivals]))
        error = region.shift_bound(downdate.profile.deviance(optimum.problem.freedom))
        if error < 2 * _AIM:
            return region, downdate
        radius *= max(float(_AIM / error) ** (1 / nodes.degree), 0.2) if np.isfinite(error) else 0.5
    return None


def interpolate(
    results: GaussianResults, region: TrustRegion, downdate: Downdate, which: Ints
) -> Accepted:
    """This changes nothing, so that batches can run side by side."""
    optimum, nodes, freedom = results.optimum, region.nodes, results.freedom[which]
    removed, exact = downdate.without(which), None
    deviance = removed.logdet + freedom * np.log(removed.rss / optimum.profile.rss[0])
    bound = region.shift_bound(deviance)
    scales = np.sqrt(np.diag(optimum.profile.inverse[0]) * optimum.variance)
    good = 3 * np.linalg.norm(nodes.misfit(removed.beta) / scales, axis=1) < TOLERANCE
    good &= (deviance[len(nodes.points) :] > deviance[0] + _RIVAL_MARGIN).all(axis=0)

    expansion = _expansion(region, removed, freedom)
    found = updates(expansion, optimum.coordinates.tangent, optimum.variance, optimum.problem.reml)
    x = found.theta2[:, 1:] / (1 + found.theta2[:, :1]) / region.radius
    # Type II is as good as the derivatives only where the unit leaves most of the information.
    lost = np.einsum("uii->u", np.eye(nodes.dimension) - expansion.information)
    good &= (bound < TOLERANCE) & (dot(x, x) < 1) & (lost < 0.7)
    if results.depth is Depth.EXACT and good.any():
        coefficients = nodes.coefficients(deviance.compress(good, axis=1))
        x[good], sharpness = _minima(region, coefficients, x[good])
        good[good] = (bound[good] < TOLERANCE * sharpness) & (dot(x[good], x[good]) < 1)
    if results.depth is Depth.EXACT and good.any():
        weights = np.zeros(deviance.shape).T
        weights[:, : nodes.size] = nodes.weights(np.where(good[:, None], x, 0))
        phi = optimum.problem.components.project(region.phi(x[good]), optimum.roots)
        exact = _estimates(optimum, downdate, removed, weights, phi, good)
    return Accepted(which[good], found.take(good), exact)


def without_variances(results: GaussianResults, downdate: Downdate, which: Ints) -> Accepted:
    """Ordinary regression has no φ, so the one pass is already exact."""
    optimum, count = results.optimum, len(which)
    removed, exact = downdate.without(which), None
    none, square = np.empty((count, 0)), np.empty((count, 0, 0))
    beta1 = np.empty((count, optimum.problem.p, 0))
    expansion = Expansion(
        results.freedom[which], none, square, lambda _: square, removed.rss[0], none, square,
        removed.held[0], none, removed.beta[0], beta1,
    )  # fmt: skip
    found = updates(expansion, optimum.coordinates.tangent, optimum.variance, optimum.problem.reml)
    if results.depth is Depth.EXACT:
        everyone = np.ones(count, dtype=bool)
        exact = _estimates(optimum, downdate, removed, np.ones((count, 1)), none, everyone)
    return Accepted(which, found, exact)


def _expansion(region: TrustRegion, removed: Downdated, freedom: Floats) -> Expansion:
    def derivative(values: Floats, order: int) -> Floats:
        return region.nodes.at_centre(values, order) / region.radius**order

    return Expansion(
        freedom,
        derivative(removed.logdet, 1),
        derivative(removed.logdet, 2),
        lambda x: np.einsum("uijk,uk->uij", derivative(removed.logdet, 3), x),
        removed.rss[0],
        derivative(removed.rss, 1),
        derivative(removed.rss, 2),
        removed.held[0],
        derivative(removed.held, 1),
        removed.beta[0],
        derivative(removed.beta, 1),
    )


def _minima(region: TrustRegion, coefficients: Floats, start: Floats) -> tuple[Floats, Floats]:
    """Each polynomial's minimum, and its sharpness, which is 0 where none was found."""
    nodes, optimum, components = region.nodes, region.optimum, region.optimum.problem.components
    x, sharpness = start.copy(order="F"), np.zeros(len(start))
    if not optimum.singular:
        # Nearly always the minimum is interior, and one Hessian serves all steps.
        hessian = nodes.derivatives(coefficients, x, 2) / (2 * region.radius**2)
        inverse, _ = symmetric_inverse(hessian)
        for _ in range(8):
            step = apply(inverse, nodes.derivatives(coefficients, x, 1)) / (2 * region.radius**2)
            x -= step
            settled = np.abs(step).max(axis=1) * region.radius < 1e-8
            if settled.all():
                break
        settled[settled] = (
            components.ranks(region.phi(x[settled]), optimum.roots) == components.sizes
        ).all(axis=1)
        # Gershgorin's bound on the least eigenvalue is cheaper, and mostly close enough.
        least = (2 * np.einsum("uii->ui", hessian) - np.abs(hessian).sum(axis=2)).min(axis=1)
        loose = settled & ~(least > 0.5)
        least[loose] = np.linalg.eigvalsh(hessian[loose])[:, 0]
        sharpness[settled] = least[settled]
    if len(rest := np.flatnonzero(sharpness <= 0)):
        polynomials = _Polynomials(region, coefficients[:, rest])
        found = minimise(
            polynomials, components, components.project(region.phi(start[rest]), optimum.roots), 12
        )
        x[rest] = region.position(found.points)
        sharpness[rest] = found.sharpness * found.converged
    return x, sharpness


@dataclass(frozen=True)
class _Polynomials:
    """The interpolated deviances as functions of φ, for the optimiser that knows the boundary."""

    region: TrustRegion
    coefficients: Floats  # (N, U)

    def slope(self, points: Floats, which: Ints) -> Slope:
        region, coefficients = self.region, self.coefficients[:, which]
        x = region.position(points)
        value = np.einsum("nu,nu->u", region.nodes.monomials(x), coefficients)
        gradient = region.nodes.derivatives(coefficients, x, 1) @ self._jacobian
        roots = [np.repeat(root, len(which), axis=0) for root in region.optimum.roots]
        return Slope(
            np.where(dot(x, x) < 9, value, np.nan), gradient, roots, np.zeros(points.shape)
        )

    def curvature(self, points: Floats, which: Ints, slope: Slope) -> tuple[Floats, Floats]:
        region, jacobian = self.region, self._jacobian
        hessian = region.nodes.derivatives(self.coefficients[:, which], region.position(points), 2)
        observed = jacobian.T @ hessian @ jacobian
        return observed, np.broadcast_to(
            2 * region.radius**2 * jacobian.T @ jacobian, observed.shape
        )

    @property
    def _jacobian(self) -> Floats:
        return self.region.optimum.coordinates.inverse / self.region.radius


def _estimates(
    optimum: Optimum,
    downdate: Downdate,
    removed: Downdated,
    weights: Floats,
    phi: Floats,
    good: Mask,
) -> Exact:
    """Of the good units, at the φ that their (U, B) interpolation weights stand for."""
    kept = slice(None) if good.all() else good

    def own(values: Floats) -> Floats:
        return np.einsum("ub,bu...->u...", weights, values)[kept]

    def shared(values: Floats) -> Floats:
        changes = np.tensordot(values - values[0], weights.T, (0, 0))
        return (values[0] + np.moveaxis(changes, -1, 0))[kept]

    information = removed.information(weights)[kept]
    inverse, _ = symmetric_inverse(information)
    return Exact(
        phi,
        Profile(own(removed.logdet), own(removed.rss), own(removed.beta), information, inverse),
        Profile(*(shared(part) for part in vars(downdate.profile).values())),
        None if removed.residual is None else own(removed.residual),
        optimum.problem.components.ranks(phi, optimum.roots),
    )
