"""Add named columns to a table. Each is computed once, from an expression as formulas have them."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from influence_core import limits
from influence_core.arrays import Mask
from influence_core.design.coding import Coding
from influence_core.design.contrasts import is_ordered, stored_for
from influence_core.design.expressions import Evaluator
from influence_core.design.row_dependence import is_rescaling, reads_other_rows
from influence_core.design.values import (
    Factor,
    Numeric,
    Value,
    as_factor,
    column_factor,
    find_column,
    listing,
)
from influence_core.design.wording import counted
from influence_core.errors import DataError, FormulaError
from influence_core.formula.parser import parse_expression
from influence_core.formula.syntax import Call, Name, Node, quote, unwrap
from influence_core.tables import ColumnInfo, Note, describe, row_numbers
from influence_core.tables.cells import Column
from influence_core.tables.description import KEY, NewColumn, attach, column_info
from influence_core.tables.levels import as_categorical, spell
from influence_core.tables.typed import with_reference

MISSING = "NA"


def derive_columns(
    frame: pd.DataFrame, expressions: Mapping[str, str] | Iterable[tuple[str, str]]
) -> pd.DataFrame:
    """A copy of any data frame with these columns, by name. Later ones may use earlier ones.

    A name that the frame has replaces that column; given as pairs, a name may come twice. A
    mistake raises a `DataError`, whose `__cause__` is the `FormulaError` with its place.
    """
    for name, text in expressions.items() if isinstance(expressions, Mapping) else expressions:
        frame = with_new_column(frame, name, text)
    return frame


def with_new_column(
    frame: pd.DataFrame,
    name: str,
    text: str,
    unfiltered: pd.DataFrame | None = None,
    reference: str | None = None,
) -> pd.DataFrame:
    """`text` may name a level that only the `unfiltered` table has."""
    data = frame.rename(columns=str)
    name = find_column(data, name) or name
    width = data.shape[1] + (name not in data)
    limits.require("columns", width, f"The table would have {width:,} columns", "Add fewer")
    evaluator = _Evaluator(text, data, unfiltered)
    try:
        node = parsed(text, data.columns)
        values, info = _column(evaluator, node)
        lost = _lost_rows(evaluator, node, values)
    except FormulaError as error:
        raise cannot_make(name, text, error.reason) from error
    except DataError as error:
        raise cannot_make(name, text, str(error)) from error
    if reference is not None:
        values, info = with_reference(name, (values, info), reference)
    result = data.copy(deep=False)
    result[name] = values.array
    # A description would make the index of a frame from elsewhere count as its row numbers.
    if KEY in frame.attrs:
        info = replace(info, from_other_rows=_from_other_rows(evaluator, node))
        _describe(result, _record(evaluator, name, node), info, lost)
    return result


def parsed(text: str, columns: Collection[str]) -> Node:
    """A column's name wins over the expression that it may spell."""
    if not text.strip():
        raise FormulaError("Its expression is empty. Write one such as age - mean(age).", text)
    return Name((0, len(text)), text) if text in columns else parse_expression(text)


def cannot_make(name: str, text: str, reason: str) -> DataError:
    shown = text if len(text) <= 80 else f"{text[:70]}…"
    return DataError(f"The new column {quote(name)} = {shown} cannot be made. {reason}")


def is_missing_value(node: Node, text: str) -> bool:
    """Whether it is R's NA, and not a column that is written `NA`."""
    return not node.children and text[slice(*node.span)] == MISSING


class _Evaluator(Evaluator):
    """It also knows NA, and the levels that a row filter has left without a row."""

    def __init__(self, text: str, data: pd.DataFrame, unfiltered: pd.DataFrame | None) -> None:
        super().__init__(text, data, {})
        self.unfiltered = unfiltered

    def value(self, node: Node) -> Value:
        if is_missing_value(unwrap(node), self.text):
            return Numeric(np.array(np.nan))
        return super().value(node)

    def column(self, name: str) -> Value:
        value = super().column(name)
        return self._with_all_levels(name, value) if isinstance(value, Factor) else value

    def factor(self, node: Node) -> Factor:
        factor, column = super().factor(node), unwrap(node)
        if isinstance(column, Name):
            return self._with_all_levels(self.column_name(column), factor)
        return factor

    def _with_all_levels(self, name: str, factor: Factor) -> Factor:
        if self.unfiltered is None:
            return factor
        levels = factor.levels
        if isinstance(values := self.data[name].array, pd.Categorical):
            levels = tuple(map(spell, values.categories))
        elif all(new.name != name for new in describe(self.data).derived):
            levels = column_factor(self.unfiltered, name).levels
        places = pd.Index(levels).get_indexer(pd.Index(factor.levels))
        return Factor(np.append(places, -1)[factor.codes], levels)


def _column(evaluator: Evaluator, node: Node) -> Column:
    data, node = evaluator.data, unwrap(node)
    if isinstance(node, Name) and (source := find_column(data, node.name)):
        return data[source], column_info(data, source)
    if isinstance(node, Call) and node.function == "C":
        reason = "A column holds no contrasts. Choose them with the model."
        raise evaluator.error(reason, node)
    with np.errstate(all="ignore"):
        value = evaluator.value(node)
    if isinstance(value, Numeric):
        if value.values.ndim == 2 and value.values.shape[1] > 1:
            reason = f"{node} has several columns. Write it in the model's formula instead."
            raise evaluator.error(reason, node)
        numbers = np.broadcast_to(value.values.ravel(), len(data)).astype(float)
        if not value.logical:
            return pd.Series(numbers), ColumnInfo()
        value = as_factor(replace(value, values=numbers))
    levels = as_categorical(value.codes, value.levels)
    if value.coding == Coding("poly") or is_ordered(node, data):
        levels = levels.as_ordered()
    return pd.Series(levels), ColumnInfo("category", contrasts=stored_for(node, data))


def _lost_rows(evaluator: Evaluator, node: Node, values: pd.Series) -> Mask:
    """The rows that have every source, yet no value. Refuses a number that is not finite."""
    data, sources = evaluator.data, evaluator.sources(node)
    absent = values.isna().to_numpy()
    lost = absent & data[sources].notna().all(axis=1).to_numpy()
    on_purpose = any(
        is_missing_value(part, evaluator.text)
        or (isinstance(part, Call) and part.function in ("cut", "factor", "ordered"))
        for part in node.walk()
    )
    broken = lost & (not on_purpose)
    if values.dtype.kind == "f":
        broken = broken | np.isinf(values.to_numpy())
    if broken.any():
        first = int(broken.argmax())
        cells = listing(f"{name} is {spell(data[name].iloc[first])}" for name in sources)
        others = f", nor in {broken.sum() - 1:,} more" if broken.sum() > 1 else ""
        raise FormulaError(
            f"It is not a finite number in row {row_numbers(data)[first]}"
            f"{f', where {cells}' if sources else ''}{others}. Use another transformation, filter "
            "such rows out, or make them missing, as ifelse(x > 0, log(x), NA) does.",
            evaluator.text,
        )
    if absent.all():
        raise FormulaError("It has no value in any row. Check the expression.", evaluator.text)
    return lost


def _record(evaluator: Evaluator, name: str, node: Node) -> NewColumn:
    earlier = {new.name: new for new in describe(evaluator.data).derived}
    sources = evaluator.sources(node)
    used = [earlier[source] for source in sources if source in earlier]
    of_file = [source for source in sources if source not in earlier]
    inherited = any(new.reads_other_rows for new in used)
    return NewColumn(
        name,
        evaluator.text if evaluator.text not in evaluator.data else str(node),
        tuple(dict.fromkeys([*of_file, *(source for new in used for source in new.sources)])),
        replaces=name in evaluator.data,
        reads_other_rows=inherited or reads_other_rows(node),
    )


def _from_other_rows(evaluator: Evaluator, node: Node) -> bool:
    """Any use of a column that was centred or scaled counts, since its square is not rescaled."""
    found, sources = describe(evaluator.data), evaluator.sources(node)
    latest = {new.name: new.reads_other_rows for new in found.derived}
    return not is_rescaling(node) or any(
        latest.get(source) or column_info(evaluator.data, source).from_other_rows
        for source in sources
    )


def _describe(frame: pd.DataFrame, new: NewColumn, info: ColumnInfo, lost: Mask) -> None:
    found = describe(frame)
    notes = found.notes
    if lost.any():
        text = (
            f"The new column '{new.name}' has no value in {counted(int(lost.sum()), 'row')} in "
            f"which nothing that it is made from is missing, such as row "
            f"{row_numbers(frame)[lost.argmax()]}."
        )
        notes = (*notes, Note(text, new.name))
    derive = {**found.options.get("derive", {}), new.name: new.expression}
    attach(
        frame,
        replace(
            found,
            columns={**found.columns, new.name: info},
            notes=notes,
            options={**found.options, "derive": derive},
            derived=(*found.derived, new),
        ),
    )
