"""Deletion of many units at once, by interpolating each unit's deviance around φ̂.

One pass at a given φ yields every unit's deviance. A few such passes fix a polynomial for each
unit, whose derivatives give the update formulas and whose minimum is the actual estimate. A unit is
accepted only if that minimum lies inside the sampled ball and the polynomial's error, measured at
points it was not fitted to, cannot move it by more than the tolerance.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.models.effects.optimise import Slope, minimise
from influence_core.models.effects.stacks import apply, dot, inverse_and_logdet
from influence_core.models.gaussian.expansion import Expansion, Updates, updates
from influence_core.models.gaussian.ledger import Ledger
from influence_core.models.gaussian.likelihood import Profile
from influence_core.models.gaussian.optimum import Optimum
from influence_core.models.gaussian.removal import Removal, Removed
from influence_core.models.gaussian.stencil import Stencil
from influence_core.models.results import Depth

TOLERANCE = 3e-5  # on a bound of the error, in standard errors; the promise is 1e-4
_AIM = 6e-6  # for the full data's own polynomial, which leaves room for each unit's share
_WIDEST = 2.0  # standard errors
_RIVAL_MARGIN = 4.0  # of deviance: a second peak this close may overtake the first


@dataclass(frozen=True)
class Ball:
    """A stencil scaled to `radius` standard errors around φ̂."""

    optimum: Optimum
    stencil: Stencil
    radius: float

    @property
    def points(self) -> Floats:
        return self.phi(self.stencil.points)

    def phi(self, x: Floats) -> Floats:
        return self.optimum.phi + self.radius * x @ self.optimum.coordinates.axes.T

    def position(self, phi: Floats) -> Floats:
        return (phi - self.optimum.phi) @ self.optimum.coordinates.inverse.T / self.radius

    def shift_bound(self, deviance: Floats) -> Floats:
        """How far the error may move a minimum of the expected sharpness, in standard errors.

        By Markov's inequality, an error of degree d has a slope of at most d² times its size.
        """
        return self.stencil.misfit(deviance) * (self.stencil.degree + 1) ** 2 / self.radius


def likely_radius(optimum: Optimum, degree: int) -> float:
    """A group's part of the deviance is a power series in its strain, which bounds the error."""
    strains = optimum.strains
    radius = (30 * _AIM / np.sum(strains ** (degree + 1))) ** (1 / degree)
    return float(min(radius, 0.6 / strains.max(), _WIDEST))


def sample(
    ledger: Ledger, stencil: Stencil, removal_at: Callable[[Floats], Removal]
) -> tuple[Ball, Removal] | None:
    """The widest ball found in which the full data's deviance interpolates well enough."""
    optimum = ledger.optimum
    radius = likely_radius(optimum, stencil.degree)
    for _ in range(3):
        ball = Ball(optimum, stencil, radius)
        removal = removal_at(np.vstack([ball.points, ledger.rivals]))
        error = ball.shift_bound(removal.profile.deviance(optimum.problem.freedom))
        if error < 2 * _AIM:
            return ball, removal
        radius *= (
            max(float(_AIM / error) ** (1 / stencil.degree), 0.2) if np.isfinite(error) else 0.5
        )
    return None


def interpolate(
    ledger: Ledger, ball: Ball, removal: Removal, which: Ints, removed: Removed
) -> Mask:
    """Record the units that pass the error check, and say which did."""
    optimum, stencil, freedom = ledger.optimum, ball.stencil, ledger.freedom[which]
    deviance = removed.logdet + freedom * np.log(removed.rss / optimum.profile.rss[0])
    bound = ball.shift_bound(deviance)
    scales = np.sqrt(np.diag(optimum.profile.inverse[0]) * optimum.variance)
    good = 3 * np.linalg.norm(stencil.misfit(removed.beta) / scales, axis=1) < TOLERANCE
    good &= (deviance[len(stencil.points) :] > deviance[0] + _RIVAL_MARGIN).all(axis=0)

    expansion = _expansion(ball, removed, freedom)
    found = updates(expansion, optimum.coordinates.tangent, optimum.variance, optimum.problem.reml)
    x = found.theta2[:, 1:] / (1 + found.theta2[:, :1]) / ball.radius
    # Type II is as good as the derivatives only where the unit leaves most of the information.
    lost = np.einsum("uii->u", np.eye(stencil.dimension) - expansion.information)
    good &= (bound < TOLERANCE) & (dot(x, x) < 1) & (lost < 0.7)
    if ledger.depth is Depth.EXACT and good.any():
        coefficients = stencil.coefficients(deviance[:, good])
        x[good], sharpness = _minima(ball, coefficients, x[good])
        good[good] = (bound[good] < TOLERANCE * sharpness) & (dot(x[good], x[good]) < 1)
    ledger.approximate(which[good], Updates(*(part[good] for part in vars(found).values())))
    if ledger.depth is Depth.EXACT and good.any():
        weights = np.zeros((len(x), len(deviance)))
        weights[good, : stencil.size] = stencil.weights(x[good])
        phi = optimum.problem.cone.project(ball.phi(x[good]), optimum.roots)
        _record(ledger, removal, which, removed, weights, phi, good)
    return good


def without_variances(ledger: Ledger, removal: Removal, which: Ints, removed: Removed) -> None:
    """Ordinary regression has no φ, so the one pass is already exact."""
    optimum, count = ledger.optimum, len(which)
    none, square = np.empty((count, 0)), np.empty((count, 0, 0))
    beta1 = np.empty((count, optimum.problem.p, 0))
    expansion = Expansion(
        ledger.freedom[which], none, square, lambda _: square, removed.rss[0], none, square,
        removed.held[0], none, removed.beta[0], beta1,
    )  # fmt: skip
    tangent = optimum.coordinates.tangent
    ledger.approximate(which, updates(expansion, tangent, optimum.variance, optimum.problem.reml))
    if ledger.depth is Depth.EXACT:
        everyone = np.ones(count, dtype=bool)
        _record(ledger, removal, which, removed, np.ones((count, 1)), none, everyone)


def _expansion(ball: Ball, removed: Removed, freedom: Floats) -> Expansion:
    def derivative(values: Floats, order: int) -> Floats:
        return ball.stencil.at_centre(values, order) / ball.radius**order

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


def _minima(ball: Ball, coefficients: Floats, start: Floats) -> tuple[Floats, Floats]:
    """Each polynomial's minimum, and its sharpness, which is 0 where none was found."""
    stencil, optimum, cone = ball.stencil, ball.optimum, ball.optimum.problem.cone
    x, sharpness = start.copy(), np.zeros(len(start))
    if not optimum.singular:
        # Nearly always the minimum is interior, and one Hessian serves all steps.
        hessian = stencil.derivatives(coefficients, x, 2) / (2 * ball.radius**2)
        inverse, _ = inverse_and_logdet(hessian)
        for _ in range(8):
            step = apply(inverse, stencil.derivatives(coefficients, x, 1)) / (2 * ball.radius**2)
            x -= step
            settled = np.abs(step).max(axis=1) * ball.radius < 1e-8
            if settled.all():
                break
        settled[settled] = (cone.ranks(ball.phi(x[settled]), optimum.roots) == cone.sizes).all(
            axis=1
        )
        sharpness[settled] = np.linalg.eigvalsh(hessian[settled])[:, 0]
    if len(rest := np.flatnonzero(sharpness <= 0)):
        polynomials = _Polynomials(ball, coefficients[:, rest])
        found = minimise(polynomials, cone, cone.project(ball.phi(start[rest]), optimum.roots), 12)
        x[rest] = ball.position(found.points)
        sharpness[rest] = found.sharpness * found.converged
    return x, sharpness


@dataclass(frozen=True)
class _Polynomials:
    """The interpolated deviances as functions of φ, for the optimiser that knows the boundary."""

    ball: Ball
    coefficients: Floats  # (N, U)

    def slope(self, points: Floats, which: Ints) -> Slope:
        ball, coefficients = self.ball, self.coefficients[:, which]
        x = ball.position(points)
        value = np.einsum("nu,nu->u", ball.stencil.monomials(x), coefficients)
        gradient = ball.stencil.derivatives(coefficients, x, 1) @ self._jacobian
        roots = [np.repeat(root, len(which), axis=0) for root in ball.optimum.roots]
        return Slope(
            np.where(dot(x, x) < 9, value, np.nan), gradient, roots, np.zeros(points.shape)
        )

    def curvature(self, points: Floats, which: Ints, slope: Slope) -> tuple[Floats, Floats]:
        ball, jacobian = self.ball, self._jacobian
        hessian = ball.stencil.derivatives(self.coefficients[:, which], ball.position(points), 2)
        observed = jacobian.T @ hessian @ jacobian
        return observed, np.broadcast_to(2 * ball.radius**2 * jacobian.T @ jacobian, observed.shape)

    @property
    def _jacobian(self) -> Floats:
        return self.ball.optimum.coordinates.inverse / self.ball.radius


def _record(
    ledger: Ledger,
    removal: Removal,
    which: Ints,
    removed: Removed,
    weights: Floats,
    phi: Floats,
    good: Mask,
) -> None:
    """Enter the good units, at the φ that their (U, B) interpolation weights stand for."""
    optimum = ledger.optimum

    def own(values: Floats) -> Floats:
        return (values[0] + np.einsum("ub,bu...->u...", weights, values - values[0]))[good]

    def shared(values: Floats) -> Floats:
        return values[0] + np.tensordot(weights[good], values - values[0], 1)

    information = removed.information(weights)[good]
    inverse, _ = inverse_and_logdet(information)
    without = Profile(
        own(removed.logdet), own(removed.rss), own(removed.beta), information, inverse
    )
    full = Profile(*(shared(part) for part in vars(removal.profile).values()))
    ledger.exact(which[good], phi, without, full)
    ledger.boundary(which[good], optimum.problem.cone.ranks(phi, optimum.roots))
    if removed.residual is not None:
        ledger.residuals(which[good], own(removed.residual), without.rss)
