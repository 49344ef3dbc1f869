"""The exact tests without chosen units, by the cheapest way that is open to each.

The deletion has found each unit's θ, so no search is needed. Linear mixed models take many units
at once from cross-products. The other Gaussian models are built on the remaining rows at that θ.
Whatever changes the model, or does not reproduce the deletion's estimates, is refitted.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.deletion.outcome import Deletion
from influence_core.deletion.statuses import Concern
from influence_core.design.remaining import comparable, without_rows
from influence_core.design.units import Units
from influence_core.errors import InfluenceError
from influence_core.inference.hypothesis import COEFFICIENT, Hypothesis, Linear, NotEstimable
from influence_core.inference.testing import (
    KnownDf,
    linear_in,
    measured,
    measured_in,
    method_from,
    method_of,
    type_two_in,
)
from influence_core.inference.type_two import TypeTwo
from influence_core.models.model import Model
from influence_core.models.options import CR2
from influence_core.progress import Progress, part

_AGREEMENT = 1e-3  # with the deletion's estimates, in standard errors
_MESSAGE = "Testing without each unit"


@dataclass
class Tests:
    """One hypothesis without each of U units."""

    hypothesis: Hypothesis
    linear: Linear  # in the full design
    matrices: Floats  # (U, q, p), or (1, q, p) if L is the same for all
    full: Floats  # (3,) as `measured`, on all the data
    values: Floats  # (3, U) as `measured`
    own: Mask  # (U,) whether they are exact
    waiting: Mask  # (U,) whether exact values are yet to be tried
    changed: dict[int, Linear]  # by unit that takes a level of the term or of the pair's factor
    weighed: TypeTwo | None = None  # if L follows each fit; `matrices` is then only a first guess

    def matrices_of(self, which: Ints) -> Floats:
        return self.matrices if len(self.matrices) == 1 else self.matrices[which]

    def enter(self, which: Ints, values: Floats) -> None:
        good = np.isfinite(values[:2]).all(axis=0) & ~np.isnan(values[2])
        self.values[:, which], self.own[which], self.waiting[which] = values, good, False


class OwnTests:
    def __init__(
        self, model: Model, units: Units, deletion: Deletion, tests: Sequence[Tests]
    ) -> None:
        self.model, self.units, self.deletion, self.tests = model, units, deletion, tests
        known = np.isfinite(np.hstack([deletion.beta, deletion.errors, deletion.theta])).all(axis=1)
        self.regular = known & (deletion.concerns <= Concern.ROUGH)
        self.batches = model.batches() if model.options.df != CR2 else None
        self._batchable = self.regular.copy()

    @property
    def waiting(self) -> Mask:
        return np.any([tests.waiting for tests in self.tests], axis=0)

    def compute(self, which: Ints, progress: Progress) -> None:
        """Make every hypothesis exact for these units, as far as they have a test."""
        self.in_batches(which, part(progress, 0, 0.5))
        left = which[self.waiting[which]].tolist()
        each = part(progress, 0.5 * (len(left) < len(which)), 1)
        for done, unit in enumerate(left):
            each(done / len(left), _MESSAGE)
            self._single(unit)

    def in_batches(self, which: Ints, progress: Progress) -> None:
        """The same, only for those that need no fit of their own."""
        which = which[(self.waiting & self._batchable)[which]]
        if self.batches:
            for start in range(0, len(which), self.batches.size):
                progress(start / len(which), _MESSAGE)
                self._batch(which[start : start + self.batches.size])

    def _agrees(self, which: Ints, beta: Floats) -> Mask:
        gaps = np.abs(beta - self.deletion.beta[which]) / self.deletion.errors[which]
        return np.asarray((gaps < _AGREEMENT).all(axis=1))

    def _batch(self, which: Ints) -> None:
        assert self.batches
        self._batchable[which] = False
        with np.errstate(all="ignore"):
            beta, sensitivity, good = self.batches.without(
                self.units.take(which), self.deletion.theta[which], self.model.options.df
            )
        good &= self._agrees(which, beta)
        method, scale = method_from(sensitivity), self.deletion.error_scale
        covariance = None
        if isinstance(method_of(self.model), KnownDf):  # only the covariances were lacking
            covariance = sensitivity.transform @ sensitivity.covariance @ sensitivity.transform.T
            covariance *= 1 if scale is None else scale[which, None, None] ** 2
        for tests in self.tests:
            if covariance is not None:
                method = KnownDf(covariance, tests.values[2, which])
            weighed = tests.weighed
            matrices = type_two_in(method, weighed) if weighed else tests.matrices_of(which)
            values = measured(method, beta, matrices, tests.linear)
            tests.enter(which[good], values[:, good])

    def _single(self, unit: int) -> None:
        which, fit = np.array([unit]), self._fit(unit)
        names = comparable(self.model.design, fit.design) if fit else ()
        for tests in self.tests:
            if not tests.waiting[unit]:
                continue
            tests.waiting[unit], hypothesis = False, tests.hypothesis
            if fit is None or (hypothesis.kind == COEFFICIENT and hypothesis.text not in names):
                continue
            try:
                linear = self._linear(tests, unit, fit)
            except NotEstimable:
                tests.values[:, unit] = np.nan
                continue
            if (len(linear.matrix), linear.means) != (len(tests.linear.matrix), tests.linear.means):
                tests.changed[unit] = linear
            tests.enter(which, measured_in(fit, linear)[:, None])

    def _linear(self, tests: Tests, unit: int, fit: Model) -> Linear:
        if tests.weighed or fit.design.x_names != self.model.design.x_names:
            return linear_in(fit, tests.hypothesis)
        linear = tests.linear
        return Linear(
            tests.matrices_of(np.array([unit]))[0], linear.joint, linear.shift, linear.means
        )

    def _fit(self, unit: int) -> Model | None:
        model, removed = self.model, self.units.codes == unit
        if self.regular[unit]:
            with suppress(InfluenceError, np.linalg.LinAlgError), np.errstate(all="ignore"):
                fit = model.at(model.design.take(~removed), self.deletion.theta[unit])
                if fit and self._agrees(np.array([unit]), fit.estimates.beta)[0]:
                    return fit
        with suppress(InfluenceError):
            design = without_rows(model.design, removed)
            fit = model.refit(design) if self.regular[unit] else model.fit(design, model.options)
            return fit if fit.estimates.converged else None
        return None
