"""The things that are deleted or perturbed: rows, groups, or the values of any column."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from influence_core.arrays import Ints, Mask
from influence_core.design.design import Design, Grouping

ROW = "row"


@dataclass(frozen=True)
class Units:
    """U disjoint sets of a design's rows."""

    level: str
    codes: Ints  # (n,) each row's unit, or -1 for a row that is in none
    labels: np.ndarray  # (U,) integers for rows, otherwise text
    unassigned: int = 0  # rows without a value of the level; `take` and `merged` leave out more

    @classmethod
    def of_rows(cls, design: Design) -> "Units":
        return cls(ROW, np.arange(design.n), design.rows)

    @classmethod
    def of_groups(cls, grouping: Grouping) -> "Units":
        labels = np.array(grouping.labels, dtype=object)
        return cls(grouping.name, grouping.codes, labels, int(np.count_nonzero(grouping.codes < 0)))

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self))

    @cached_property
    def last_rows(self) -> Ints:
        """(U,) the position of each unit's last row, which for single rows is their only one."""
        rows, inside = np.zeros(len(self), dtype=np.intp), np.flatnonzero(self.codes >= 0)
        rows[self.codes[inside]] = inside
        return rows

    @property
    def notes(self) -> tuple[str, ...]:
        """That some rows belong to no unit, where the level is a column with missing values."""
        count = self.unassigned
        if not count:
            return ()
        rows = "1 row has" if count == 1 else f"{count:,} rows have"
        belong, stay = ("it belongs", "stays") if count == 1 else ("they belong", "stay")
        return (
            f"{rows} no value of {self.level}, so {belong} to no unit and {stay} in every fit.",
        )

    def emptied(self, grouping: Grouping) -> Ints:
        """(U,) how many of the groups lie wholly within each unit."""
        owner = np.zeros(len(grouping.labels), dtype=np.intp)
        owner[grouping.codes] = self.codes
        owner[grouping.codes[owner[grouping.codes] != self.codes]] = -1
        return np.bincount(owner[owner >= 0], minlength=len(self))

    def leave_one_group(self, design: Design) -> Mask:
        """(U,) whether fewer than two groups of some factor remain without each unit."""
        found = np.zeros(len(self), dtype=bool)
        for grouping in design.groupings.values():
            found |= len(grouping.labels) - self.emptied(grouping) < 2
        return found

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum (n,) values over each unit's rows."""
        inside = self.codes >= 0
        return np.bincount(self.codes[inside], values[inside], minlength=len(self))

    def take(self, chosen: Ints) -> "Units":
        """Only the units at these positions, in this order."""
        renumbered = np.full(len(self) + 1, -1)
        renumbered[chosen] = np.arange(len(chosen))
        return Units(self.level, renumbered[self.codes], self.labels[chosen], self.unassigned)

    def merged(self, chosen: Ints) -> "Units":
        """The units at these positions as a single unit."""
        label = ", ".join(str(label) for label in self.labels[chosen])
        codes = np.where(np.isin(self.codes, chosen), 0, -1)
        return Units(self.level, codes, np.array([label], dtype=object), self.unassigned)
