"""A table holds R's factors, texts and truth values alike, as categories. R tells them apart."""

from collections.abc import Collection

from influence_core.calls.source import Source
from influence_core.design.new_columns import parsed
from influence_core.design.values import Factor, find_column
from influence_core.formula.syntax import Call, Name, Node, unwrap
from influence_core.tables.description import column_info, describe

_FACTORS = ("factor", "as.factor", "ordered", "as.ordered", "relevel", "cut", "interaction", "C")


def class_in_r(node: Node, value: Factor, source: Source, seen: Collection[str] = ()) -> str:
    """The class of `node`, which gives `value`. Empty if it depends on how the file was read."""
    node, data = unwrap(node), source.data
    is_logical = set(value.levels) <= {"FALSE", "TRUE"}
    if isinstance(node, Call) and node.function in ("I", "mapvalues") and node.arguments:
        return class_in_r(node.arguments[0], value, source, seen)
    if isinstance(node, Call) and node.function in _FACTORS:
        return "factor"
    if not isinstance(node, Name):
        is_text = isinstance(node, Call) and node.function == "as.character"
        return "logical" if is_logical and not is_text else "character"
    column = find_column(data.rename(columns=str), node.name) or ""
    if column in source.reading.derive and column not in seen:
        made = parsed(source.reading.derive[column], data.columns)
        return class_in_r(made, value, source, [*seen, column])
    info = column_info(data, column)
    if info.format in ("character", "logical"):
        return info.format
    if describe(data).format.partition(" ")[0] == "R" and not info.value_labels:
        return "factor"
    return "logical" if is_logical else ""
