"""The profiled Gaussian deviance and its derivatives, from cross-products alone.

deviance(φ) = ℓ(φ) + ν log ρ(φ),   ℓ = log|H| (+ log|X′H⁻¹X| under REML),   ρ = min_β RSS
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.models.gaussian.problem import Problem
from influence_core.models.gaussian.traces import Traces, traces_pay
from influence_core.numerics.batched import (
    apply,
    dot,
    outer,
    product,
    summed_product,
    symmetric,
    symmetric_inverse,
)
from influence_core.numerics.block_cholesky import SelectedInverse, factorise
from influence_core.numerics.newton import Slope
from influence_core.numerics.random_effects import Cross

BATCH_CELLS = 1_500_000  # numbers in the largest array of one batch
CACHE_CELLS = 150_000  # the same, where staying in the processor's cache matters more
_STEP = 1e-6  # of forward differences, as a share of the distance to the nearest singularity


@dataclass(frozen=True)
class Profile:
    """β profiled out of T = W′H⁻¹W, for any leading shape."""

    logdet: Floats  # ℓ
    rss: Floats  # ρ
    beta: Floats  # (…, p)
    information: Floats  # (…, p, p) X′H⁻¹X
    inverse: Floats  # (…, p, p)

    @classmethod
    def of(cls, total: Floats, logdet: Floats, reml: bool) -> "Profile":
        inverse, fixed_logdet = symmetric_inverse(total[..., :-1, :-1])
        beta = apply(inverse, total[..., :-1, -1])
        rss = total[..., -1, -1] - dot(beta, total[..., :-1, -1])
        rss = np.where(rss > 0, rss, np.nan)
        return cls(logdet + reml * fixed_logdet, rss, beta, total[..., :-1, :-1], inverse)

    def deviance(self, freedom: Floats | int) -> Floats:
        return self.logdet + freedom * np.log(self.rss)


@dataclass(frozen=True)
class Gradients:
    """A profile at B points, with first derivatives in φ."""

    profile: Profile
    logdet: Floats  # (B, R)
    rss: Floats  # (B, R)
    held_rss: Floats  # (B, R) of the sum of squares with β held at a given value
    typical: list[Floats]  # by term (B, k, k): the mean over groups of Z′H⁻¹Z
    reach: Floats  # (B,) the most informative group against the typical one


def gradients(problem: Problem, cross: Cross, phi: Floats, held: Floats | None = None) -> Gradients:
    """∂ℓ/∂D = Σ Z′H⁻¹Z and ∂RSS/∂D = −Σ u u′ with u = Z′H⁻¹(y − Xβ), summed over groups."""
    structure, components = problem.structure, problem.components
    factorisation = factorise(structure, cross, components.matrices(phi))
    profile = Profile.of(factorisation.total, factorisation.logdet, problem.reml)
    posterior = SelectedInverse(factorisation)
    count = len(profile.rss)
    # The columns whose scores are needed: both residuals and, under REML, X and X (X′H⁻¹X)⁻¹.
    mix = np.zeros((count, problem.p + 1, 2 + problem.reml * problem.p))
    mix[:, -1, :2], mix[:, :-1, 0] = 1, -profile.beta
    mix[:, :-1, 1] = 0 if held is None else -held
    if problem.reml:
        mix[:, :-1, 2:] = profile.inverse
    logdet, rss, held_rss, typical, reach = [], [], [], [], np.ones(count)
    for t in range(len(structure.terms)):
        scores = structure.term_vectors(posterior.scores, t)
        groups = scores.shape[1]
        mixed = product(scores, mix[:, None])
        blocks = structure.term_blocks(posterior.information, t)
        information = symmetric(np.einsum("bgij->bij", blocks))
        traces = np.einsum("bgii->bg", blocks)
        reach = np.maximum(reach, traces.max(axis=1) / (traces.mean(axis=1) + 1e-300))
        typical.append(information / groups)
        if problem.reml:
            information = information - summed_product(scores[..., :-1].mT, mixed[..., 2:].mT)
        logdet.append(information)
        rss.append(-mixed[..., 0].mT @ mixed[..., 0])
        held_rss.append(-mixed[..., 1].mT @ mixed[..., 1])
    by_logdet, by_rss, by_held = (components.gradient(part) for part in (logdet, rss, held_rss))
    return Gradients(profile, by_logdet, by_rss, by_held, typical, reach)


def roots_of(typical: list[Floats]) -> list[Floats]:
    """Roots for `CovarianceParameters`, safe against a term that the data say nothing about."""
    roots = []
    for matrix in typical:
        if matrix.shape[-1] == 1:
            roots.append(np.sqrt(np.where(np.isfinite(matrix) & (matrix > 1e-14), matrix, 1)))
            continue
        values, vectors = np.linalg.eigh(np.where(np.isfinite(matrix), matrix, 1))
        largest = np.where(values[:, -1:] > 1e-14, values[:, -1:], 1)
        roots.append(
            vectors * np.sqrt(np.where(values > 1e-13 * largest, values, largest))[:, None]
        )
    return roots


def batch_size(problem: Problem, cells: int = BATCH_CELLS) -> int:
    return max(1, cells // problem.structure.cells(problem.p + 1))


class Likelihoods:
    """The deviances of several data sets that share a problem's coordinates."""

    def __init__(
        self, problem: Problem, cross: Cross, freedom: Floats, held: Floats | None = None
    ) -> None:
        """`freedom` is ν for each data set; a `cross` of one data set stands for all."""
        self.problem, self.cross, self.freedom, self.held = problem, cross, freedom, held
        self._last = np.zeros((len(freedom), 2, problem.components.dimension))
        self._rss, self._reach = np.ones((2, len(freedom)))

    def at(self, points: Floats, which: Ints) -> Gradients:
        """Gradients at any number of points, in batches of bounded memory."""
        varied = self.problem.components.dimension
        size = batch_size(self.problem, CACHE_CELLS) if varied else len(which)
        parts = []
        for start in range(0, len(which), size):
            chosen = slice(start, start + size)
            cross = self.cross.take(which[chosen])
            parts.append(gradients(self.problem, cross, points[chosen], self.held))
        return parts[0] if len(parts) == 1 else _joined(parts)

    def slope(self, points: Floats, which: Ints) -> Slope:
        found, freedom = self.at(points, which), self.freedom[which]
        # The optimiser asks for curvature only where it last asked for the slope.
        self._last[which, 0], self._last[which, 1] = found.logdet, found.rss
        self._rss[which], self._reach[which] = found.profile.rss, found.reach
        gradient = found.logdet + (freedom / found.profile.rss)[:, None] * found.rss
        value = np.where(np.isfinite(gradient).all(axis=1), found.profile.deviance(freedom), np.nan)
        return Slope(value, gradient, roots_of(found.typical), found.logdet / freedom[:, None])

    def curvature(self, points: Floats, which: Ints, slope: Slope) -> tuple[Floats, Floats]:
        if traces_pay(self.problem):
            parts = [(part.logdet2, part.rss2) for _, part in self.traces(points, which)]
            logdet2, rss2 = map(np.concatenate, zip(*parts, strict=True))
        else:
            logdet2, rss2 = self._differences(points, which, slope)
        logdet1, rss1 = self._last[which, 0], self._last[which, 1]
        return curvatures(self.freedom[which], logdet1, logdet2, self._rss[which], rss1, rss2)

    def traces(self, points: Floats, which: Ints) -> Iterator[tuple[Profile, Traces]]:
        """Analytic derivatives, a few points at a time."""
        problem = self.problem
        size = max(1, CACHE_CELLS // int(problem.structure.starts[-1]) ** 2)
        for start in range(0, len(which), size):
            chosen = slice(start, start + size)
            blocks = problem.components.matrices(points[chosen])
            factorisation = factorise(problem.structure, self.cross.take(which[chosen]), blocks)
            profile = Profile.of(factorisation.total, factorisation.logdet, problem.reml)
            yield profile, Traces(problem, factorisation, profile.beta, profile.inverse)

    def _differences(self, points: Floats, which: Ints, slope: Slope) -> tuple[Floats, Floats]:
        """ℓ″ and ρ″ by forward differences of the gradient, along axes that suit each point."""
        count, size = points.shape
        axes = self.problem.components.congruence([np.linalg.inv(root).mT for root in slope.roots])
        axes *= (_STEP / self._reach[which])[:, None, None]
        moved = self.at((points[:, None] + axes.mT).reshape(-1, size), np.repeat(which, size))
        logdet, rss = self._last[which, 0], self._last[which, 1]
        second_logdet, second_rss = (
            symmetric(np.linalg.solve(axes.mT, there.reshape(count, size, size) - here[:, None]))
            for there, here in ((moved.logdet, logdet), (moved.rss, rss))
        )
        return second_logdet, second_rss


def curvatures(
    freedom: Floats, logdet1: Floats, logdet2: Floats, rss: Floats, rss1: Floats, rss2: Floats
) -> tuple[Floats, Floats]:
    """The deviance's observed and expected second derivatives, (B, R, R) each.

    They are ℓ″ + ν (ρ″/ρ − ρ′ρ′ᵀ/ρ²) and −ℓ″ − ℓ′ℓ′ᵀ/ν.
    """
    freedom, rss = freedom[:, None, None], rss[:, None, None]
    observed = logdet2 + freedom * (rss2 - outer(rss1, rss1) / rss) / rss
    return observed, -logdet2 - outer(logdet1, logdet1) / freedom


def _joined(parts: list[Gradients]) -> Gradients:
    def join(items: list, name: str) -> Floats:
        return np.concatenate([getattr(item, name) for item in items])

    profiles = [part.profile for part in parts]
    return Gradients(
        Profile(*(join(profiles, field.name) for field in fields(Profile))),
        join(parts, "logdet"),
        join(parts, "rss"),
        join(parts, "held_rss"),
        [np.concatenate(blocks) for blocks in zip(*(part.typical for part in parts), strict=True)],
        join(parts, "reach"),
    )
