"""The order of the units along an axis, and their colours by a column of the data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_datetime64_any_dtype, is_numeric_dtype

from influence_core.arrays import Floats, Ints
from influence_core.design.units import ROW, Units
from influence_core.design.values import suggestion
from influence_core.design.wording import category_words, column_word, noun
from influence_core.diagnostics.flags import PanelFlags
from influence_core.diagnostics.review import Ranking
from influence_core.errors import ModelError
from influence_core.measures import PANELS, Mark, Rule
from influence_ui.formatting import as_read, number

ID, VALUE, SIZE = "id", "value", "size"
VERSIONS: tuple[Mark, ...] = ("actual", "type1", "type2", "onestep")
MOST_COLOURS = 6
_BINS = 4


@dataclass(frozen=True)
class Colouring:
    title: str
    names: tuple[str, ...]
    codes: Ints  # (U,) positions in names


@dataclass(frozen=True)
class Arrangement:
    """What the user has chosen about how units are drawn."""

    data: pd.DataFrame | None = None  # the design's, if a column is named
    order: str = ID  # or VALUE, SIZE, a measure's key, or a column
    colour: str | None = None  # a column
    versions: tuple[str, ...] = VERSIONS

    def __post_init__(self) -> None:
        if not is_keyword(self.order):
            self._column(self.order)
        if self.colour is not None:
            self._column(self.colour)
        for name in self.versions:
            if name not in VERSIONS:
                hint = suggestion(name, VERSIONS, "versions")
                raise ModelError(f"There is no version '{name}'. {hint}")

    def ordered(self, ranking: Ranking) -> tuple[Ints | None, str]:
        """Positions from left to right, or None for the ids' own order; and words for the axis."""
        units = ranking.units
        if self.order == ID or (self.order == SIZE and units.level == ROW):
            return None, ""
        if self.order == SIZE:
            keys, words = -units.sizes.astype(float), "size, largest first"
        elif is_keyword(self.order):
            verdict = ranking.verdicts.get(self.order) or leading(ranking)
            if verdict is None:
                return None, ""
            keys, words = -verdict.sizes, verdict.panel.label
        else:
            column = self._column(self.order)
            words = column_word(str(column.name))
            if _is_quantity(column):
                keys, varies = _means(units, column)
                words = "mean " * varies + words
            else:
                keys = _categories(units, column)[0].astype(float)
        return np.argsort(keys, kind="stable"), f"by {words}"

    def colouring(self, units: Units) -> Colouring | None:
        if self.colour is None:
            return None
        column = self._column(self.colour)
        title = column_word(str(column.name))
        if not _is_quantity(column):
            return _tidy(title, *_categories(units, column))
        means, varies = _means(units, column)
        return _tidy(f"{'mean ' * varies}{title}", *_binned(means, column, varies))

    def _column(self, name: str) -> pd.Series:
        names = [] if self.data is None else [str(column) for column in self.data.columns]
        for spelling in (name, name.removeprefix("`").removesuffix("`")):
            if self.data is not None and spelling in names:
                return self.data.iloc[:, names.index(spelling)]
        raise ModelError(f"The data have no column '{name}'. {suggestion(name, names, 'columns')}")


def is_keyword(order: str) -> bool:
    """A column with such a name is written in backticks."""
    return order in (ID, VALUE, SIZE) or order in PANELS


def leading(ranking: Ranking) -> PanelFlags | None:
    """The measure that stands for a unit's influence: the first distance, or else M(0)."""
    main = [verdict for verdict in ranking.verdicts.values() if verdict.main]
    first = {Rule.DISTANCE: 0, Rule.BENCHMARK: 1}
    return min(main, key=lambda verdict: first.get(verdict.panel.rule, 2), default=None)


def _is_quantity(column: pd.Series) -> bool:
    return is_datetime64_any_dtype(column) or (
        is_numeric_dtype(column) and not is_bool_dtype(column)
    )


def _means(units: Units, column: pd.Series) -> tuple[Floats, bool]:
    """(U,) over the rows that have a value, and whether any unit's rows differ."""
    if is_datetime64_any_dtype(column):
        column = (column - column.min()).dt.total_seconds()
    values = pd.Series(column.to_numpy(dtype=float, na_value=np.nan))
    found = values.where(np.isfinite(values)).groupby(units.codes).agg(["min", "max", "mean"])
    low, high, mean = found.reindex(range(len(units))).to_numpy().T
    # Tied units must stay tied, whatever the rounding of their sums.
    return np.where(low == high, low, mean.astype(np.float64)), bool((low < high).any())


def _categories(units: Units, column: pd.Series) -> tuple[Ints, list[str]]:
    """Each unit's one value; then come those whose rows differ, and those without any."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(str).where(column.notna())
    codes, values = pd.factorize(column, sort=True)
    found = pd.Series(np.where(codes < 0, np.nan, codes)).groupby(units.codes).agg(["min", "max"])
    low, high = found.reindex(range(len(units))).to_numpy().T
    own = np.select([low == high, low < high], [low, len(values)], len(values) + 1)
    names = [*category_words(str(column.name), map(str, values))]
    names += [f"varies within the {noun(units.level)}", "missing"]
    return own.astype(np.intp), names


def _binned(means: Floats, column: pd.Series, varies: bool) -> tuple[Ints, list[str]]:
    """A few values stay as they are; more fall into quarters."""

    def show(value: float) -> str:
        if is_datetime64_any_dtype(column):
            return f"{column.min() + pd.Timedelta(seconds=value):%Y-%m-%d}"
        exact = as_read(float(value))
        return exact if len(exact) <= 6 or (not varies and value % 1 == 0) else number(value, 4)

    known = np.isfinite(means)
    rounded = np.array([float(f"{v:.12g}") for v in means]) if varies else means
    tops = np.unique(rounded[known])
    if len(tops) >= MOST_COLOURS:
        shares = np.arange(1, _BINS + 1) / _BINS
        tops = np.unique(np.quantile(rounded[known], shares, method="lower"))
    codes = np.where(known, np.searchsorted(tops, rounded), len(tops))
    ends = ((show(rounded[codes == i].min()), show(top)) for i, top in enumerate(tops))
    names = [low if low == top else f"{low} to {top}" for low, top in ends]
    return codes, [*(names if varies else category_words(str(column.name), names)), "missing"]


def _tidy(title: str, codes: Ints, names: list[str]) -> Colouring:
    """Only the values in use; the rarest share one colour if there are too many."""
    counts = np.bincount(codes, minlength=len(names))
    kept = np.flatnonzero(counts)
    rest = []
    if len(kept) > MOST_COLOURS:
        rest = [f"{len(kept) - MOST_COLOURS + 1:,} others"]
        kept = np.sort(np.argsort(-counts, kind="stable")[: MOST_COLOURS - 1])
    renumbered = np.full(len(names), len(kept))
    renumbered[kept] = np.arange(len(kept))
    return Colouring(title, (*(names[i] for i in kept), *rest), renumbered[codes])
