"""A cheap test for a second peak, as in `gaussian/probes.py`, along each effect's variance.

The expected rise of the deviance, and the step that follows β, are those of the working model.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.models.effects.elimination import Posterior, eliminate
from influence_core.models.effects.marginal import Marginal
from influence_core.models.generalized.optimum import Optimum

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

    def profile(self, marginal: Marginal) -> tuple[float, Floats]:
        """The deviance and the parameters after one Newton step in β."""
        value, gradient = marginal(self.parameters)
        score = gradient[: len(self.covariance)]
        step = self.covariance @ score
        moved = self.parameters + np.pad(step, (0, len(gradient) - len(step)))
        return float(-2 * value - step @ score), moved


class Scan:
    def __init__(self, optimum: Optimum) -> None:
        self.optimum, problem = optimum, optimum.problem
        self._structure = problem.layout.structure(problem.predictor.z)
        self._cross = self._structure.cross(problem.predictor.x, optimum.curvature)
        self._fitted = problem.blocks(optimum.parameters)
        self._logdet = 0.0
        centre = self._probe(optimum.parameters)
        self._logdet, self.centre = centre.expected, replace(centre, expected=0.0)
        with np.errstate(all="ignore"):
            self.probes = list(self._walk())

    def rises_without(self, rows: Mask, probes: list[Probe]) -> Floats:
        marginal = self.optimum.marginal()
        rest = replace(marginal, weights=marginal.weights * ~rows)
        with np.errstate(all="ignore"):
            centre, *others = (probe.profile(rest)[0] for probe in (self.centre, *probes))
        return np.array(others) - centre

    def _walk(self) -> Iterator[Probe]:
        optimum, coordinates = self.optimum, self.optimum.problem.coordinates
        fitted = coordinates.factor(optimum.parameters)
        for effect, own in enumerate(np.linalg.norm(fitted, axis=1)):
            direction = fitted[effect] / own if own else np.eye(len(fitted))[effect]
            for spreads in (_SPREADS[own > _SPREADS][::-1], _SPREADS[own < _SPREADS]):
                marginal, beta = optimum.marginal(), optimum.parameters[: coordinates.p]
                for spread in spreads:
                    factor = fitted.copy()
                    factor[effect] = spread * direction
                    probe = self._probe(np.append(beta, factor[coordinates.free]))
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
        elimination = eliminate(structure, self._cross, [block[None] for block in blocks])
        information = Posterior(elimination).information
        expected = elimination.logdet[0] - self._logdet
        for t, (block, fitted) in enumerate(zip(blocks, self._fitted, strict=True)):
            expected += np.sum(structure.term_blocks(information, t)[0] * (fitted - block))
        return Probe(parameters, np.linalg.pinv(elimination.total[0]), float(expected))
