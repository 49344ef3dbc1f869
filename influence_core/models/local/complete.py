"""The Q-function: the complete-data log-likelihood, averaged over the effects given the data.

Q is a part for the rows, which each family supplies, plus a part for the effects. No parameter is
in both. With P the precision matrix of a term's standardised effects and M_g = E(u_g u_g′ | y),

    Q_effects = Σ_g {log|P| − tr(P M_g)} / 2

A zero variance has no density, so only the directions in which the effects vary have parameters.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from influence_core.arrays import Floats
from influence_core.models.local.mixed import Perturbation
from influence_core.models.local.surface import Surface
from influence_core.numerics.bfgs import Objective
from influence_core.numerics.covariance import CovarianceParameters


def complete_surface(
    perturbation: Perturbation, rows: Surface, moments: Sequence[Sequence[Floats]]
) -> Surface:
    """`rows` is the family's part. `moments` holds, for each of its batches or for the one exact
    expectation, each term's (G, k, k) second moments.
    """
    effects = _Effects(perturbation, [np.mean(term, axis=0) for term in zip(*moments, strict=True)])
    count, information = len(rows.estimate), effects.information()

    def joined(rows_information: Floats, delta: Floats, second: Sequence[Floats]) -> tuple:
        return block_diag(rows_information, information), np.hstack([delta, effects.delta(second)])

    def objective(omega: Floats) -> Objective:
        first, second = rows.objective(omega), effects.objective(omega)

        def both(parameters: Floats) -> tuple[float, Floats]:
            a, b = first(parameters[:count]), second(parameters[count:])
            return a[0] + b[0], np.concatenate([a[1], b[1]])

        return both

    whole, delta = joined(rows.information, rows.delta, effects.moments)
    return Surface(
        np.concatenate([rows.estimate, effects.estimate]),
        whole,
        delta,
        rows.coefficients,
        objective,
        tuple(joined(*batch, second) for batch, second in zip(rows.batches, moments, strict=False)),
        rows.notes + perturbation.mixed.notes,
    )


class _Effects:
    def __init__(self, perturbation: Perturbation, moments: Sequence[Floats]) -> None:
        self.perturbation, self.moments = perturbation, moments
        self.ranks = {t: rank for t, rank in enumerate(perturbation.mixed.ranks) if rank}
        self.components = CovarianceParameters(list(self.ranks.values()))
        self.covariances = [second.mean(axis=0) for second in self._varying(moments)]
        precisions = [np.linalg.inv(covariance) for covariance in self.covariances]
        self.estimate = self.components.vector(precisions).ravel()

    def _varying(self, moments: Sequence[Floats]) -> list[Floats]:
        return [moments[t][:, :rank, :rank] for t, rank in self.ranks.items()]

    def _selector(self, t: int) -> Floats:
        selector = self.perturbation.mixed.standard_selector(t, self.perturbation.offer.target)
        assert selector is not None, "such a scheme is not offered"
        return selector

    def information(self) -> Floats:
        """G tr(S dP S dP) / 2, with S = P⁻¹."""
        if not self.ranks:
            return np.empty((0, 0))
        steps = self.components.matrices(np.eye(self.components.dimension))
        terms = zip(self.ranks, self.covariances, steps, strict=True)
        return self.components.gradient([len(self.moments[t]) * s @ d @ s / 2 for t, s, d in terms])

    def delta(self, moments: Sequence[Floats]) -> Floats:
        perturbation = self.perturbation
        delta = np.zeros((len(perturbation.units), self.components.dimension))
        terms = zip(self.ranks, self._varying(moments), self.covariances, strict=True)
        for (t, second, covariance), span in zip(terms, self.components.spans, strict=True):
            if t not in perturbation.owners:
                continue
            if perturbation.kind == "case_weight":
                slopes = (covariance - second) / 2
            else:
                picked = self._selector(t) @ second
                slopes = -(picked + picked.mT) / 4
            own = CovarianceParameters([self.ranks[t]]).gradient([slopes])
            delta[:, span] = perturbation.total(own, perturbation.owners[t])
        return delta

    def objective(self, omega: Floats) -> Objective:
        pairs = zip(self.ranks, self._varying(self.moments), strict=True)
        sums = [self._sums(t, second, omega) for t, second in pairs]

        def value(parameters: Floats) -> tuple[float, Floats]:
            total, slopes = 0.0, []
            for (count, second), precision in zip(
                sums, self.components.matrices(parameters), strict=True
            ):
                eigenvalues = np.linalg.eigvalsh(precision)
                if eigenvalues[0] <= 0:
                    return -np.inf, parameters
                total += (count * np.log(eigenvalues).sum() - np.vdot(precision, second)) / 2
                slopes.append((count * np.linalg.inv(precision) - second) / 2)
            return total, self.components.gradient(slopes).ravel()

        return value

    def _sums(self, t: int, second: Floats, omega: Floats) -> tuple[float, Floats]:
        """The count of a term's groups and the sum of their moments, as perturbed."""
        perturbation = self.perturbation
        if t not in perturbation.owners:
            return len(second), second.sum(axis=0)
        weights = perturbation.multipliers(omega)[perturbation.owners[t], None, None]
        if perturbation.kind == "case_weight":
            return weights.sum(), (weights * second).sum(axis=0)
        scale = np.eye(self.ranks[t]) + (np.sqrt(weights) - 1) * self._selector(t)
        return len(second), (scale @ second @ scale.mT).sum(axis=0)
