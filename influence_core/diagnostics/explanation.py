"""What sets one unit apart: its size, its predictors, its level, a slope, its scatter or one row.

Only the design and the fitted values are used, so it serves every family. A trait describes the
data and is no test: whether a unit matters or is unusual is for the verdict to say.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from influence_core.arrays import Floats
from influence_core.design import covariate_values, covariates
from influence_core.design.units import ROW, Units
from influence_core.design.wording import capitalised, unit_name
from influence_core.inference.parameter_titles import shown_effect
from influence_core.inference.titles import shown_name
from influence_core.models.summary import ModelSummary

Kind = Literal["size", "predictors", "level", "slope", "scatter", "row", "response"]

# How far from the others a unit must be: a multiple of theirs, or standard deviations.
_SIZE, _PREDICTORS, _SCATTER, _EFFECT, _ROW = 2.5, 3.0, 2.0, 2.5, 3.0
_LENIENT = 0.75  # a marked unit is told its strongest trait from this share of the bar
_MAX_SLOPES = 12
_PEERS = 3  # with fewer others, there is nothing to compare a level or slope with


@dataclass(frozen=True)
class Trait:
    kind: Kind
    strength: float  # from 1 it sets the unit apart
    words: str


class Explainer:
    """For the units of one level. What they share is worked out once."""

    def __init__(self, model: ModelSummary, units: Units) -> None:
        self.design, self.fitted, self.units = model.design, model.fitted(), units

    def sentence(self, unit: int, *, matters: bool = False, unusual: str = "") -> str:
        """`unusual` is in what the verdict finds the unit so, such as 'its level'."""
        level = self.units.level
        name = unit_name(level, self.units.labels[unit])
        trait = self.trait(unit, _LENIENT if matters or unusual else 1.0)
        lead = capitalised(name) + " matters" * matters
        if unusual:
            lead += " and" * matters + " is unusual in "
            for own in self._traits(unit):
                if own.words.startswith(f"{unusual},") and own.strength >= _LENIENT:
                    return f"{lead}{own.words}."
            lead += unusual
        if trait and (matters or unusual):
            return f"{lead}, and what sets it apart most is {trait.words}."
        if trait:
            return f"What sets {name} apart is {trait.words}."
        if unusual:
            return f"{lead}."
        looked = "predictors or response" if level == ROW else "size, predictors, level or rows"
        if matters:
            return f"{lead}, though no one thing in its {looked} sets it far apart from the others."
        return f"Nothing in the {looked} of {name} sets it far apart from the others."

    def trait(self, unit: int, least: float = 1.0) -> Trait | None:
        """The strongest one, if it is strong enough."""
        strong = [trait for trait in self._traits(unit) if trait.strength >= least]
        return max(strong, key=lambda trait: trait.strength, default=None)

    def _traits(self, unit: int) -> list[Trait]:
        if len(self.units) < 2:
            return []
        with np.errstate(divide="ignore", invalid="ignore"):
            found = [*self._of_design(unit), *self._of_rows(unit)]
            lone = any(trait.kind == "row" and trait.strength >= 1 for trait in found)
            return [*found, *self._of_lines(unit, lone)]

    def _of_design(self, unit: int) -> Iterator[Trait]:
        units = self.units
        size, usual = int(units.sizes[unit]), float(np.median(np.delete(units.sizes, unit)))
        words = f"its size: {size:,} rows, where the others have a median of {_figure(usual)}"
        large = np.quantile(np.delete(units.sizes, unit), 0.95)  # sizes are often very skewed
        yield Trait("size", min(size / usual / _SIZE, size / large), words)
        scores, remoteness = self._predictors
        ratio = remoteness[unit] / np.delete(remoteness, unit).mean()
        if scores.size:
            column = int(np.argmax((scores[units.codes == unit] ** 2).mean(axis=0)))
            words = f"its unusual predictors, above all {shown_name(self.design.x_names[column])}"
            yield Trait("predictors", ratio / _PREDICTORS, words)

    def _of_rows(self, unit: int) -> Iterator[Trait]:
        own = self.units.codes == unit
        rows, residuals = np.flatnonzero(own), self._within
        spread = np.sqrt(np.mean(residuals[~own] ** 2))
        squares = residuals[rows] ** 2
        row = rows[np.argmax(squares)]
        observed, fitted = self.fitted.observed[row], self.fitted.conditional[row]
        values = f"{_figure(observed)} where the model fits {_figure(fitted)}"
        strength = abs(residuals[row]) / spread / _ROW
        if len(rows) == 1:
            yield Trait("response", strength, f"its response, which is {values}")
        elif len(rows) > 2 and squares.max() > min(squares.sum() / 2, 2.5 * np.sort(squares)[-2]):
            yield Trait("row", strength, f"one row: row {self.design.rows[row]} has {values}")
        else:
            ratio = np.sqrt(squares.mean()) / spread
            words = f"how far its rows lie from the fit, {ratio:.1f} times as far as the others"
            yield Trait("scatter", ratio / _SCATTER, words)

    def _of_lines(self, unit: int, lone: bool) -> Iterator[Trait]:
        """With a `lone` outlying row, a level or slope counts only if it holds without that row."""
        if self.units.level == ROW:
            return
        own = self.units.codes == unit
        gaps = np.nan_to_num(self.fitted.observed - self.fitted.marginal)[own]
        rest = np.delete(np.flatnonzero(own), np.argmax(np.abs(self._within[own])))
        for name, (x, estimates, variances) in self._lines.items():
            z = _standing(estimates[unit], variances[unit], estimates, variances, unit)
            if lone:
                weights = x[rest] - x[rest].mean() if name else x[rest]
                squares = weights @ weights
                without = weights @ self._gaps[rest] / squares, np.mean(self._within**2) / squares
                z = min(_standing(*without, estimates, variances, unit), z, key=abs)
            centred = x[own] - x[own].mean()
            gap = centred @ gaps / (centred @ centred) if name else gaps.mean()
            if not z * gap > 0:  # the words must point the way that the unit differs
                continue
            side = "above" if gap > 0 else "below"
            amount = f"{_figure(abs(gap))} {side} what the model predicts for one like it"
            if name:
                words = f"its slope for {shown_effect(name)}, which is {amount}"
                yield Trait("slope", abs(z) / _EFFECT, words)
            else:
                yield Trait("level", abs(z) / _EFFECT, f"its level, which is on average {amount}")

    @cached_property
    def _predictors(self) -> tuple[Floats, Floats]:
        """(n, p) standard scores, and (U,) the mean least-squares leverage of a unit's rows."""
        x = self.design.x
        spread = np.nanstd(x, axis=0)
        varies = spread > 1e-12 * np.nanmax(np.abs(x), axis=0, initial=0.0)
        scores = np.nan_to_num((x - np.nanmean(x, axis=0)) / np.where(varies, spread, np.inf))
        inverse = np.linalg.pinv(scores.T @ scores, hermitian=True)
        leverage = 1 / len(x) + np.einsum("ij,ij->i", scores @ inverse, scores)
        return scores, self.units.total(leverage) / self.units.sizes

    @cached_property
    def _precision(self) -> Floats:
        design = self.design
        return np.sqrt(design.weights * (1 if design.trials is None else design.trials))

    def _scale(self, at: Floats, modelled: Floats | None) -> Floats:
        """The usual size of a residual at these fitted values, since counts spread as they grow."""
        if modelled is not None:
            return modelled
        fitted = self.fitted.conditional
        sizes = np.abs(self.fitted.observed - fitted) * self._precision
        known = np.isfinite(sizes)
        centre, usual = fitted[known].mean(), sizes[known].mean()
        centred = fitted[known] - centre
        slope = centred @ sizes[known] / (centred @ centred or 1.0)
        return np.maximum(usual + slope * (at - centre), 0.4 * usual) / self._precision

    @cached_property
    def _within(self) -> Floats:
        """(n,) scaled distances from the fit, with its random effects."""
        fitted, modelled = self.fitted.conditional, self.fitted.conditional_scale
        return _known((self.fitted.observed - fitted) / self._scale(fitted, modelled))

    @cached_property
    def _gaps(self) -> Floats:
        """(n,) scaled distances from the prediction without random effects."""
        marginal, modelled = self.fitted.marginal, self.fitted.marginal_scale
        return _known((self.fitted.observed - marginal) / self._scale(marginal, modelled))

    @cached_property
    def _lines(self) -> dict[str, tuple[Floats, Floats, Floats]]:
        """For the level ('') and each slope: x, and each unit's estimate and its variance."""
        units, gaps, noise = self.units, self._gaps, np.mean(self._within**2)
        lines = {"": (np.ones(len(gaps)), units.total(gaps) / units.sizes, noise / units.sizes)}
        for name in covariates(self.design)[:_MAX_SLOPES]:
            x = covariate_values(self.design, name)
            x = np.where(np.isfinite(x), x, np.nanmean(x))
            centred = x - (units.total(x) / units.sizes)[units.codes]
            squares = units.total(centred**2)
            squares = np.where((squares > 1e-10 * x.var()) & (units.sizes > 2), squares, np.nan)
            lines[name] = x, units.total(centred * gaps) / squares, noise / squares
        return lines


def _standing(
    own: float, variance: float, estimates: Floats, variances: Floats, unit: int
) -> float:
    """A unit's distance from the others, in SDs of their spread and of its own noise."""
    others = np.isfinite(estimates)
    others[unit] = False
    if others.sum() < _PEERS:
        return np.nan
    centre = np.median(estimates[others])
    squares = (estimates[others] - centre) ** 2
    # Capped, so that a second outlier does not hide the first.
    squares = np.minimum(squares, 20 * np.median(squares))
    between = max(float(np.average(squares - variances[others], weights=1 / variances[others])), 0)
    return float((own - centre) / np.sqrt(between + variance))


def _known(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


def _figure(value: float) -> str:
    return (f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}").replace("-", "−")
