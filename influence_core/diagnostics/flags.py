"""Which units stand out. The summary, plots, table and report all take their flags from here."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import chdtri, ndtri

from influence_core.arrays import Floats, Mask
from influence_core.diagnostics.verdict import pending_in, with_approximations
from influence_core.inference.parameter_titles import shown_parameter
from influence_core.measures import Panel, Rule, panels_in

# A rule of thumb is passed, on average, by this many of a clean data set's units.
_FALSE_FLAGS = 0.25


@dataclass(frozen=True)
class Envelope:
    """A bootstrap bound on each order statistic of one measure, largest first."""

    values: Floats  # (U,) by unit: the statistic that was calibrated, perhaps an approximation
    bounds: Floats  # (K,) K <= U
    alpha: float

    @property
    def flagged(self) -> Mask:
        """From the largest value down, stopping at the first one inside the envelope."""
        order = np.argsort(-self.values, kind="stable")[: len(self.bounds)]
        outside = np.logical_and.accumulate(self.values[order] > self.bounds)
        flagged = np.zeros(len(self.values), dtype=bool)
        flagged[order[outside]] = True
        return flagged


@dataclass(frozen=True)
class PanelFlags:
    """One panel's line and the units beyond it."""

    panel: Panel
    values: Floats  # (U,) the most exact version at hand
    cutoff: float | None  # a distance from the panel's centre, if it has one
    label: str  # of the cutoff
    flagged: Mask  # (U,)
    main: bool  # shown by default, and counted in the table and the summary
    envelope: Envelope | None = None
    filling: bool = False  # some units still lack their exact value

    @property
    def sizes(self) -> Floats:
        """What units are ranked by."""
        centre = self.panel.centre
        return self.values if centre is None else np.abs(self.values - centre)


def titled(label: str, column: str) -> str:
    """The label of a column such as dfbetas:NAME, with the parameter in the words in use."""
    name = column.partition(":")[2]
    return label.replace(f", {name}", f", {shown_parameter(name)}", 1) if name else label


def judge(
    table: pd.DataFrame,
    main: Collection[str],
    cutoffs: Mapping[str, tuple[float, str]] | None = None,
    envelopes: Mapping[str, Envelope] | None = None,
) -> dict[str, PanelFlags]:
    """A verdict for each panel that a table of units can fill, by key.

    An envelope takes precedence over a given cutoff, and that over the panel's rule of thumb.
    """
    verdicts, pending = {}, pending_in(table)
    for key, panel in panels_in(list(table.columns)).items():
        panel = replace(panel, label=titled(panel.label, key))
        values, filling = _best_version(table, panel), False
        if pending is not None:
            filling = bool(np.isnan(values[pending]).any())
            values = with_approximations(table, key, values, pending)
        sizes = values if panel.centre is None else np.abs(values - panel.centre)
        envelope = (envelopes or {}).get(key)
        cutoff: float | None
        if envelope is not None:
            cutoff, label, flagged = None, f"calibrated, α = {envelope.alpha:g}", envelope.flagged
        else:
            # The most influential units come first, so their mean is no guide to the others'.
            skewed = pending is not None and np.isnan(values[pending]).mean() > 0.1
            rule = Rule.NONE if skewed else panel.rule
            cutoff, label = (cutoffs or {}).get(key) or _rule_of_thumb(rule, sizes)
            flagged = exceeds(sizes, np.inf if cutoff is None else cutoff)
        verdicts[key] = PanelFlags(
            panel, values, cutoff, label, flagged, key in main, envelope, filling
        )
    return verdicts


def exceeds(sizes: Floats, cutoff: float) -> Mask:
    """Which values pass a cutoff. A margin keeps rounding from flagging one of several equals."""
    return sizes > cutoff * (1 + 1e-9) + 1e-14


def reasons(verdicts: Mapping[str, PanelFlags], count: int) -> np.ndarray:
    """For each of `count` units, the labels of the main panels that flag it, or ''."""
    text = np.full(count, "", dtype=object)
    for verdict in verdicts.values():
        if verdict.main:
            for unit in np.flatnonzero(verdict.flagged):
                text[unit] += ("; " if text[unit] else "") + verdict.panel.label
    return text


def _best_version(table: pd.DataFrame, panel: Panel) -> Floats:
    """The actual value where that column exists, else the closest approximation."""
    present = [column for column in panel.columns if column in table]
    best = min(present, key=lambda column: panel.columns[column] in ("type1", "onestep"))
    return table[best].to_numpy(dtype=float)


def _rule_of_thumb(rule: Rule, sizes: Floats) -> tuple[float | None, str]:
    known = sizes[np.isfinite(sizes)]
    if rule is Rule.NONE or len(known) < 2:
        return None, ""
    mean = float(np.abs(known).mean())
    if rule is Rule.THREE_MEANS:
        return 3 * mean, "rule of thumb: 3 × mean"
    if rule is Rule.BENCHMARK:
        return mean + 2 * float(known.std(ddof=1)), "bench-mark: mean + 2 SD"
    if rule is Rule.NORMAL:
        cutoff = -float(ndtri(_FALSE_FLAGS / len(known) / 2))
        return cutoff, f"rule of thumb: ±{cutoff:.1f}"
    # A distance is roughly its mean times χ² on 1 degree of freedom, so the multiple grows with U.
    multiple = float(chdtri(1, 2 * _FALSE_FLAGS / len(known)))
    return multiple * mean, f"rule of thumb: {multiple:.1f} × mean"
