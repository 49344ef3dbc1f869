"""A cheap test for a second peak, as in `gaussian/probes.py`, along each effect's variance.

The expected rise of the deviance, and the step that follows β, are those of the working model.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from influence_core.arrays import Floats, Ints
from influence_core.design.units import Units
from influence_core.models.generalized.downdate import without
from influence_core.models.generalized.optimum import Optimum
from influence_core.numerics.batched import quadratic
from influence_core.numerics.bfgs import Objective
from influence_core.numerics.block_cholesky import SelectedInverse, factorise

_SPREADS = np.array([0.03, 0.12, 0.25, 0.45, 0.75, 1.2, 2.0, 3.2])  # on the link scale
_NEAR = 0.5  # an expected rise below this belongs to the peak itself
_STEEP, _HOPELESS = 0.7, 15.0  # past this share and this rise, a scan ends


@dataclass(frozen=True)
class Probe:
    parameters: Floats
    covariance: Floats  # (p, p) of β, with the variances held
    expected: float  # twice the divergence from the fitted model
    rise: float = 0.0  # of the deviance from the fit

    @property
    def share(self) -> float:
        return self.rise / self.expected

    def profile(self, marginal: Objective) -> tuple[float, Floats]:
        """The deviance and the parameters after one Newton step in β."""
        value, gradient = marginal(self.parameters)
        score = gradient[: len(self.covariance)]
        step = self.covariance @ score
        moved = self.parameters + np.pad(step, (0, len(gradient) - len(step)))
        return float(-2 * value - step @ score), moved


def rises_without(optimum: Optimum, units: Units, which: Ints, probes: list[Probe]) -> Floats:
    """(B, probes) of each unit's own deviance from the fit, after one Newton step in β at both."""
    back, p = np.linalg.pinv(optimum.axes, rcond=0), optimum.problem.p
    held = np.linalg.inv(back[:p, :p].T @ optimum.information[:p, :p] @ back[:p, :p])
    deviances = []
    for probe in (Probe(optimum.parameters, held, 0.0), *probes):
        moves = np.tile(back @ (probe.parameters - optimum.parameters), (len(which), 1))
        values, gradients = without(optimum, units, which, 1e-5)(moves)
        deviances.append(-2 * values - quadratic(probe.covariance, (gradients @ back)[:, :p]))
    return (np.array(deviances[1:]) - deviances[0]).T


class Scan:
    def __init__(self, optimum: Optimum) -> None:
        self.optimum, problem = optimum, optimum.problem
        self._structure = problem.layout.structure(problem.predictor.z)
        self._cross = self._structure.cross(problem.predictor.x, optimum.curvature)
        self._fitted = problem.blocks(optimum.parameters)
        self._logdet = 0.0
        self._logdet = self._probe(optimum.parameters).expected
        with np.errstate(all="ignore"):
            self.probes = list(self._walk())
        if problem.family.parts and len(self.probes) > 2:
            # With a misjudged dispersion or extra zeros, the working model overstates every rise.
            usual = np.clip(np.median([probe.share for probe in self.probes]), 0.5, 1)
            self.probes = [replace(p, expected=p.expected * usual) for p in self.probes]

    def _walk(self) -> Iterator[Probe]:
        optimum, coordinates = self.optimum, self.optimum.problem.coordinates
        fitted = coordinates.factor(optimum.parameters)
        for effect, own in enumerate(np.linalg.norm(fitted, axis=1)):
            direction = fitted[effect] / own if own else np.eye(len(fitted))[effect]
            for spreads in (_SPREADS[own > _SPREADS][::-1], _SPREADS[own < _SPREADS]):
                marginal, beta = optimum.objective(), optimum.parameters[: coordinates.p]
                for spread in spreads:
                    factor = fitted.copy()
                    factor[effect] = spread * direction
                    probe = self._probe(
                        np.concatenate([beta, factor[coordinates.free], optimum.own])
                    )
                    if probe.expected < _NEAR:
                        continue
                    deviance, moved = probe.profile(marginal)
                    if not np.isfinite(deviance):
                        break
                    probe = replace(probe, parameters=moved, rise=deviance + 2 * optimum.value)
                    yield probe
                    if probe.rise > _HOPELESS and probe.share > _STEEP:
                        break
                    beta = moved[: coordinates.p]

    def _probe(self, parameters: Floats) -> Probe:
        structure, blocks = self._structure, self.optimum.problem.blocks(parameters)
        factorisation = factorise(structure, self._cross, [block[None] for block in blocks])
        information = SelectedInverse(factorisation).information
        expected = factorisation.logdet[0] - self._logdet
        for t, (block, fitted) in enumerate(zip(blocks, self._fitted, strict=True)):
            expected += np.sum(structure.term_blocks(information, t)[0] * (fitted - block))
        return Probe(parameters, np.linalg.pinv(factorisation.total[0]), float(expected))
