"""A formula's variables on the rows that can be used, with the reason for each row left out."""

from dataclasses import dataclass, field, replace
from typing import TypeVar, cast

import numpy as np

from influence_core.arrays import Ints, Mask
from influence_core.design.expressions import Evaluator
from influence_core.design.values import (
    MISSING,
    Factor,
    Numeric,
    Value,
    as_factor,
    is_absent,
    is_numbered,
    level_numbers,
    listing,
)
from influence_core.errors import DataError
from influence_core.formula.syntax import Call, Name, Node
from influence_core.tables import is_factor
from influence_core.tables.description import column_info

_V = TypeVar("_V", bound=Value)


@dataclass
class Frame:
    """Variables are evaluated on every row and cut down afterwards, as in R.

    So `scale` and `poly` take their basis from all observed values, dropped rows included.
    """

    evaluator: Evaluator
    rows: Ints  # (N,) numbers of all rows
    keep: Mask  # (N,)
    gaps: dict[str, int]  # rows without a value, by column
    warnings: list[str] = field(default_factory=list)
    chosen: Mask | bool = True  # the subset; rows outside it do not count as incomplete
    variables: list[Node] = field(default_factory=list)  # the required ones, of all the texts
    unabsorbed: list[Node] = field(default_factory=list)  # those whose origin no term makes up for

    def for_text(self, text: str) -> "Frame":
        """For the variables of another text. The two frames share the rows that are left out."""
        return replace(self, evaluator=Evaluator(text, self.evaluator.data, {}))

    def require(self, node: Node, value: Value) -> None:
        """Leave out the rows in which `value` is missing."""
        self.variables.append(node)
        missing = self.missing(node, value)
        if missing.any():
            sources = self.evaluator.sources(node)
            by_column = len(sources) == 1 and not _cuts(node)
            self.leave_out(missing, sources[0] if by_column else str(node))

    def leave_out(self, missing: Mask, column: str) -> None:
        if missing.all():
            raise DataError(f"'{column}' has no values. Take it out of the model.")
        missing = missing & self.chosen
        if missing.any():
            self.gaps[column] = max(self.gaps.get(column, 0), int(missing.sum()))
            self.keep &= ~missing

    def missing(self, node: Node, value: Value) -> Mask:
        """Rows that lack `value` because the data do; a NaN made from data is not among them."""
        absent = is_absent(value)
        if isinstance(node, Name) or not absent.any():
            return absent
        if (isinstance(value, Factor) and _lists_levels(node)) or _cuts(node):
            return absent  # factor(x, levels) and cut leave other values out on purpose
        if any(isinstance(part, Name) and str(part) in MISSING for part in node.walk()):
            return absent  # as does ifelse(x > 0, x, NA)
        lacking = np.zeros(len(absent), dtype=bool)
        for name in self.evaluator.sources(node):
            lacking |= self.evaluator.data[name].isna().to_numpy()
        return absent & lacking

    def used(self, node: Node, value: _V) -> _V:
        """`value` on the rows in use, where it must be finite unless it is missing."""
        if isinstance(value, Factor):
            broken = value.codes < 0
        else:
            broken = ~np.isfinite(value.values.reshape(len(self.keep), -1)).all(axis=1)
        if broken.any():
            broken &= self.keep & ~self.missing(node, value)
        if broken.any():
            raise self._not_finite(node, broken)
        return value if self.keep.all() else cast(_V, value.take(self.keep))

    def predictor(self, node: Node, value: Value) -> Value:
        """As `used`, and ready to be coded: logical values become a factor of two levels."""
        value = self.used(node, value)
        if isinstance(value, Numeric):
            return as_factor(value) if value.logical else value
        factor = value.without_unused()
        if len(factor.levels) < 2:
            raise self.evaluator.error(
                f"{node} is '{factor.levels[0]}' in every row in use, so it has no effect to "
                f"estimate. {self._lost_label(node) or 'Remove it from the formula.'}",
                node,
            )
        if isinstance(node, Call) and node.function == "C" and factor is not value:
            self.warnings.append(
                f"Some levels of {node} are in no row in use. Its contrasts apply to the "
                "others, whereas R would fall back on its default contrasts."
            )
        return factor

    def _lost_label(self, node: Node) -> str:
        """A word such as NaN may have been the other level."""
        for name in self.evaluator.sources(node):
            info = column_info(self.evaluator.data, name)
            for word in filter(None, info.absent_texts if info.kind == "category" else ()):
                return (
                    f"In '{name}', '{word}' was read as missing. If it is a label, declare it "
                    "not missing where the file is read."
                )
        return ""

    def check_words(self, node: Node, value: Value) -> None:
        """A column of numbers with a word or two in it is a mistake, not a factor."""
        if not isinstance(node, Name) or not isinstance(value, Factor):
            return
        data, name = self.evaluator.data, self.evaluator.column_name(node)
        if data[name].dtype == "category" and is_factor(data, name):
            return
        numeric = ~np.isnan(level_numbers(value)) if len(value.levels) > 2 else np.array([False])
        if numeric.all() or not numeric.any():
            return
        if is_numbered(value):
            self.warnings.append(
                f"{node} mixes numbers with {listing(np.array(value.levels)[~numeric], 4)}, and "
                f"is taken as {len(value.levels):,} categories. Write factor({node}) to confirm "
                "this. If it is a quantity, declare those words missing values."
            )
            return
        counts = np.bincount(value.codes + 1, minlength=len(value.levels) + 1)[1:]
        words, numbers = counts[~numeric].sum(), counts[numeric].sum()
        # Scales such as 0, 1, 2, 3+ have few numbers, and their word is in regular use.
        if (numeric.sum() > 10 and words < numbers) or (words == 1 and numbers >= 8):
            first = int(np.append(~numeric, False)[value.codes].argmax())
            raise DataError(
                f"The predictor {node} mixes numbers and words: row {self.rows[first]} holds "
                f"'{value.levels[value.codes[first]]}'. If its values are categories, write "
                f"factor({node}). Otherwise correct that cell, or declare it a missing value."
            )

    def _not_finite(self, node: Node, broken: Mask) -> DataError:
        first, data = int(broken.argmax()), self.evaluator.data
        cells = listing(f"{c} is {data[c].iloc[first]}" for c in self.evaluator.sources(node))
        others = f", nor in {broken.sum() - 1:,} more" if broken.sum() > 1 else ""
        other = "" if isinstance(node, Name) else " or use another transformation"
        return DataError(
            f"{node} is not a finite number in row {self.rows[first]}"
            f"{f', where {cells}' if cells else ''}{others}. Correct the value{other}; failing "
            "that, declare it missing or filter the row out."
        )


def _cuts(node: Node) -> bool:
    return any(isinstance(part, Call) and part.function == "cut" for part in node.walk())


def _lists_levels(node: Node) -> bool:
    return len(node.children) > 1 or any(
        isinstance(part, Call) and part.function in ("factor", "ordered") and part.arguments[1:]
        for part in node.walk()
    )
