"""Cutoffs from a parametric bootstrap of order statistics (Ghapani, Algorithm 3.2)."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from influence_core.arrays import Floats
from influence_core.deletion.outcome import Depth
from influence_core.design.units import Units
from influence_core.diagnostics.flags import Envelope
from influence_core.errors import ModelError
from influence_core.measures import PANELS, Panel, Rule, panels_in
from influence_core.models.model import Model
from influence_core.numerics.guard import guarded_members
from influence_core.progress import Progress, silent

REPLICATES = 199
_MAX_REPLICATES = 10_000
_RANKS = 1000  # the envelope covers this many of the largest values
_CHUNK_SECONDS, _LARGEST_CHUNK = 1.0, 25

# Of one simulated data set: by panel key its largest values, or why it could not be fitted.
Drawn: TypeAlias = dict[str, Floats] | str


@guarded_members
@dataclass(frozen=True, repr=False)
class Calibration:
    envelopes: dict[str, Envelope]  # by panel key, as flags.judge takes them
    replicates: int  # data sets drawn
    failed: int  # of those, how many could not be fitted
    alpha: float
    seed: int
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        counts = (
            f"{PANELS[k].label}: {e.flagged.sum():,} flagged" for k, e in self.envelopes.items()
        )
        return "\n".join([self.description, *counts, *self.warnings])

    @property
    def description(self) -> str:
        failures = f", of which {self.failed:,} could not be fitted" if self.failed else ""
        return (
            f"Cutoffs are calibrated at α = {self.alpha:g} on {self.replicates:,} data sets "
            f"simulated from the fit (seed {self.seed}){failures}."
        )


def calibrate(
    model: Model,
    units: Units | None,
    *,
    local: Mapping[str, Any] | None = None,
    replicates: int = REPLICATES,
    alpha: float = 0.05,
    seed: int = 0,
    progress: Progress = silent,
) -> Calibration:
    """Envelopes for the deletion distances of `units`, and for M(0) if `local` is given.

    `local` holds the keyword arguments of `local_influence`, such as {"scheme": "response"}.
    """
    check_settings(replicates, alpha, seed)
    observed = observe(model, units, local)
    drawn = draw(model, units, local, seed, range(replicates), progress)
    found = summarise(observed, drawn, alpha, seed)
    progress(1.0, "Calibrated")
    return found


def observe(
    model: Model, units: Units | None, local: Mapping[str, Any] | None
) -> dict[str, Floats]:
    """The data's own values of what is calibrated, by panel key."""
    if not (observed := _statistics(model, units, local)):
        raise ModelError("There is no distance to calibrate at this level. Choose another level.")
    return observed


def chunks(model: Model, replicates: int) -> list[range]:
    """The replicates in runs of about a second. A higher count changes only the last run."""
    # A replicate's statistics take about as long as its fit.
    size = int(np.clip(_CHUNK_SECONDS / (2 * model.fit_seconds()), 1, _LARGEST_CHUNK))
    return [range(start, min(start + size, replicates)) for start in range(0, replicates, size)]


def draw(
    model: Model,
    units: Units | None,
    local: Mapping[str, Any] | None,
    seed: int,
    numbers: range,
    progress: Progress = silent,
) -> Iterator[Drawn]:
    """These replicates. Each has its own random stream, so none depends on the others."""
    for done, number in enumerate(numbers):
        progress(done / len(numbers), f"Simulating data set {done + 1:,} of {len(numbers):,}")
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
        try:
            found = _statistics(_replicate(model, rng), units, local)
        except (ModelError, np.linalg.LinAlgError) as error:
            yield str(error)
        else:
            yield {key: np.sort(values)[::-1][:_RANKS].copy() for key, values in found.items()}


def summarise(
    observed: dict[str, Floats], drawn: Iterable[Drawn], alpha: float, seed: int
) -> Calibration:
    """From every replicate, in order."""
    drawn = list(drawn)
    replicates, failures = len(drawn), [one for one in drawn if isinstance(one, str)]
    fitted = [one for one in drawn if not isinstance(one, str)]
    ranked = {key: [one[key] for one in fitted if key in one] for key in observed}
    needed = max(_fewest(alpha), replicates // 2)
    envelopes = {
        key: Envelope(observed[key], _bounds(np.array(rows), alpha), alpha)
        for key, rows in ranked.items()
        if len(rows) >= needed
    }
    warnings = _shortfalls({key: len(rows) for key, rows in ranked.items()}, replicates, failures)
    if not envelopes:
        raise ModelError(
            f"Too few simulated data sets could be used. {' '.join(warnings)} "
            "Simplify the model, or keep the rules of thumb."
        )
    if len(envelopes) < len(observed):
        warnings += ("A measure with too few simulated values keeps its rule of thumb.",)
    return Calibration(envelopes, replicates, len(failures), alpha, seed, warnings)


def check_settings(replicates: int, alpha: float, seed: int) -> None:
    """Refuse settings that cannot give an envelope, before any work is spent."""
    if not isinstance(alpha, int | float) or not 0.001 <= alpha <= 0.5:
        raise ModelError(f"α is {alpha}. Choose a share between 0.001 and 0.5, such as 0.05.")
    fewest = _fewest(alpha)
    if not isinstance(replicates, int | np.integer) or not fewest <= replicates <= _MAX_REPLICATES:
        raise ModelError(
            f"Calibration at α = {alpha:g} cannot use {replicates} simulated data sets. "
            f"Choose a whole number from {fewest:,} to {_MAX_REPLICATES:,}."
        )
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise ModelError(f"The seed is {seed}. Choose a whole number, 0 or more.")


def _fewest(alpha: float) -> int:
    return math.ceil(1 / alpha - 1e-9) - 1


def _replicate(model: Model, rng: np.random.Generator) -> Model:
    replicate = model.simulate(rng)
    if not replicate.estimates.converged:
        raise ModelError("The fit did not converge.")
    return replicate


def _statistics(
    model: Model, units: Units | None, local: Mapping[str, Any] | None
) -> dict[str, Floats]:
    """By panel key, (U,) values that need no refit; -inf where a unit has none."""
    found = {}
    if units is not None:
        measures = model.deletion(units, Depth.APPROXIMATE).measures
        for key, panel in panels_in(list(measures)).items():
            if panel.rule is Rule.DISTANCE:
                found[key] = _closest(panel, measures)
    if local is not None:
        from influence_core.diagnostics.local import local_influence

        found["m0"] = local_influence(model, **local).table["m0"].to_numpy(dtype=float)
    return {
        key: np.where(np.isfinite(values), values, -np.inf)
        for key, values in found.items()
        if np.isfinite(values).any()
    }


def _closest(panel: Panel, measures: dict[str, Floats]) -> Floats:
    """Each unit's type II value where it has one, else its simpler approximation."""
    columns = [column for column in panel.columns if column in measures]
    columns.sort(key=lambda column: panel.columns[column] in ("type1", "onestep"))
    values = measures[columns[0]]
    for column in columns[1:]:
        values = np.where(np.isfinite(values), values, measures[column])
    return values


def _bounds(ranked: Floats, alpha: float) -> Floats:
    """(K,) from (B, K): a value beyond the bound is among the top α of all B + 1 data sets."""
    above = math.floor(alpha * (len(ranked) + 1) + 1e-9)
    bounds = np.sort(ranked, axis=0)[-above]
    # The margin keeps rounding from flagging a value that the design alone fixes.
    return bounds[np.isfinite(bounds)] * (1 + 1e-9) + 1e-14


def _shortfalls(counts: dict[str, int], replicates: int, failures: list[str]) -> tuple[str, ...]:
    warnings = []
    if failures:
        warnings.append(
            f"{len(failures):,} of {replicates:,} simulated data sets could not be fitted, and "
            f"the cutoffs rest on the others. The first failure: {failures[0]}"
        )
    fitted = replicates - len(failures)
    warnings += [
        f"{PANELS[key].label} could be computed for only {count:,} of the {fitted:,} fitted data "
        "sets."
        for key, count in counts.items()
        if count < fitted
    ]
    return tuple(warnings)
