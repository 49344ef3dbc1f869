"""Turn labels, searches, lassos and key presses into units."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from influence_core.arrays import Ints, Mask
from influence_core.design import find_units
from influence_core.design.units import ROW, Units
from influence_core.design.values import listing
from influence_core.design.wording import counted, shown_labels, unit_names
from influence_core.errors import DataError, InfluenceError
from influence_ui.address import Selection
from influence_ui.figures.plot import Plot


@dataclass(frozen=True)
class Picked:
    """A selection as found in the model: at least one unit."""

    units: Units
    positions: Ints

    @classmethod
    def find(cls, selection: Selection, units_of: Callable[[str], Units]) -> "Picked | None":
        """None if the model has none of these units, or not even their level."""
        try:
            units = units_of(selection.level) if selection else None
        except InfluenceError:
            return None
        if units is None or not len(positions := locate(units, selection.labels)):
            return None
        return cls(units, positions)

    @cached_property
    def rows(self) -> Mask:
        chosen = np.zeros(len(self.units) + 1, dtype=bool)  # the last stands for "in no unit"
        chosen[self.positions] = True
        return chosen[self.units.codes]

    @cached_property
    def labels(self) -> list[str]:
        return [str(label) for label in self.units.labels[self.positions].tolist()]

    @property
    def single(self) -> int | None:
        return int(self.positions[0]) if len(self.positions) == 1 else None

    @property
    def name(self) -> str:
        level, labels = self.units.level, self.labels
        return unit_names(level, labels) if len(labels) <= 4 else counted(len(labels), level)


def locate(units: Units, labels: Sequence[str]) -> Ints:
    """Positions, in order, of the labels that the model has; a link may name units set aside."""
    if units.level == ROW:
        numbers = [
            int(text) for text in labels if text.isascii() and text.isdigit() and len(text) < 18
        ]
        return np.flatnonzero(np.isin(units.labels, numbers))
    return np.flatnonzero(pd.Index(units.labels, dtype=object).isin(labels))


def search(text: str, levels: Sequence[Units]) -> Selection:
    """An id, or several with commas. They are of the first level unless led by another's name.

    A part finds a compound id: at the level lea:school, '500' and 'school 500' both find 43:500.
    """
    text, units, column = text.strip(), levels[0], None
    if not len(_matches(units, text)):
        names = [(other.level, other) for other in levels]
        names += [(part, other) for other in levels for part in other.level.split(":")]
        for name, other in names:
            if text.casefold().startswith(f"{name} ".casefold()):
                units, text, column = other, text[len(name) :].strip(), name
                break
        else:
            nested = (other for other in levels if units.level in other.level.split(":"))
            units = next((other for other in nested if len(_matches(other, text))), units)
    whole = len(_matches(units, text, column)) > 0  # an id may hold a comma
    words = [text] if whole else [word.strip() for word in text.split(",") if word.strip()]
    found: list[int] = []
    for word in words:
        matches = _matches(units, word, column)
        if len(matches) > 1:
            raise DataError(
                f"Several ids match: {listing(units.labels[matches])}. Type one exactly."
            )
        found.extend(matches if len(matches) else find_units(units, [word]))
    return Selection.of(units.level, units.labels[found])


def lassoed(plot: Plot, gesture: Mapping[str, Any]) -> Selection:
    """The units inside a lasso on one pair of axes, those of a crowd included."""
    clouds = [cloud for cloud in plot.clouds if cloud.frame.y_axis == gesture["axis"]]
    if not clouds:
        return Selection()
    inside = np.any([cloud.inside(gesture["x"], gesture["y"]) for cloud in clouds], axis=0)
    return Selection.of(clouds[0].units.level, clouds[0].units.labels[inside].tolist())


def stepped(units: Units, order: Ints, picked: Picked | None, step: int) -> Selection:
    """The unit `step` places from the selection in `order`. With none, one step gives the first."""
    if not len(order):
        return Selection()
    place = max(step - 1, 0)
    if picked is not None and picked.units.level == units.level:
        here = np.flatnonzero(order == picked.positions[0])
        place = here[0] + step if len(here) else place
    place = int(np.clip(place, 0, len(order) - 1))
    return Selection.of(units.level, [units.labels[order[place]]])


def combined(current: Selection, new: Selection) -> Selection:
    """Add to a selection of the same level. A single unit that is in it already leaves it."""
    if current.level != new.level:
        return new or current
    if len(new.labels) == 1 and new.labels[0] in current.labels:
        return Selection.of(new.level, (old for old in current.labels if old != new.labels[0]))
    return Selection.of(new.level, (*current.labels, *new.labels))


def _matches(units: Units, word: str, column: str | None = None) -> Ints:
    """The ids that are this word, or else have it as their part in `column` or in any column."""
    exact = locate(units, [word])
    if not len(exact) and (texts := shown_labels(units)) is not units.labels:
        exact = np.flatnonzero([text.casefold() == word.casefold() for text in texts])
    if len(exact) or units.level == ROW:
        return exact
    folded, columns = word.casefold(), units.level.split(":")
    labels = [label.strip().casefold() for label in units.labels]
    found = np.flatnonzero([label == folded for label in labels])
    # The innermost column comes last, and is the one that names a group.
    for place in [columns.index(column)] if column in columns else range(len(columns))[::-1]:
        if not len(found):
            parts = (label.split(":", len(columns) - 1)[place : place + 1] for label in labels)
            found = np.flatnonzero([part == [folded] for part in parts])
    return found
