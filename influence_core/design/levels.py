"""Find a design's units by the name of a level, and units by their labels."""

from collections.abc import Iterable

import numpy as np

from influence_core.arrays import Ints
from influence_core.design.design import Design
from influence_core.design.expressions import Evaluator
from influence_core.design.groups import grouping_of, level_name
from influence_core.design.units import ROW, Units
from influence_core.design.values import find_column, suggestion
from influence_core.errors import DataError, FormulaError
from influence_core.formula.parser import parse_expression
from influence_core.formula.syntax import Name
from influence_core.formula.terms import Term, grouping_terms


def units_for(design: Design, level: str | None = None) -> Units:
    """Rows, a grouping factor, any other column, or a:b. None is the first grouping, else rows.

    A row whose column has no value is in no unit. A column called row is "`row`".
    """
    groupings = design.groupings
    if level is None:
        level = next(iter(groupings), ROW)
    if level == ROW:
        return Units.of_rows(design)
    if level in groupings:
        return Units.of_groups(groupings[level])
    term = _columns(design, level)
    name = level_name(term)
    if name in groupings:
        return Units.of_groups(groupings[name])
    evaluator = Evaluator(level, design.data, {})
    grouping = grouping_of(name, [evaluator.factor(node) for node in term])
    if not grouping.labels:
        raise DataError(f"{name} has no value in the rows in use. Choose another level.")
    return Units.of_groups(grouping)


def same_grouping(design: Design, units: Units) -> str | None:
    """The grouping factor whose groups these units are, perhaps under other labels.

    If schools are numbered throughout, the column school has the groups of area:school.
    """
    if units.level in design.groupings:
        return units.level
    if units.level == ROW or (units.codes < 0).any():
        return None
    for name, grouping in design.groupings.items():
        groups = grouping.codes[units.last_rows]
        if len(groups) == len(grouping.labels) and (groups[units.codes] == grouping.codes).all():
            return name
    return None


def _columns(design: Design, level: str) -> Term:
    for names in ([level], [name.strip() for name in level.split(":")]):
        if all(find_column(design.data, name) is not None for name in names):
            return tuple(Name((0, len(level)), name) for name in names)
    try:
        term = grouping_terms(level, parse_expression(level))[-1]
    except FormulaError:
        term = (Name((0, len(level)), level),)
    for node in term:
        if isinstance(node, Name) and find_column(design.data, node.name) is None:
            choices = dict.fromkeys([*design.levels, ROW, *design.data.columns])
            hint = suggestion(node.name, choices, "levels")
            raise DataError(f"There is no level or column '{node.name}'. {hint}")
    return term


def find_units(units: Units, labels: Iterable[object]) -> Ints:
    """Positions of the units with these labels, in the order given, each once.

    A number finds the label that spells it: 22, 22.0 and "22" are the same unit.
    """
    wanted = [labels] if isinstance(labels, str) else list(labels)
    positions = {str(label): i for i, label in enumerate(units.labels.tolist())}
    found = []
    for label in wanted:
        text = str(label)
        if text not in positions and isinstance(label, float | np.floating):
            text = text.removesuffix(".0")
        if text not in positions:
            text = text.strip()
        if text not in positions:
            raise DataError(_unknown(units, text, positions))
        found.append(positions[text])
    return np.array(list(dict.fromkeys(found)), dtype=np.intp)


def _unknown(units: Units, label: str, known: Iterable[str]) -> str:
    if units.level == ROW:
        return (
            f"Row {label} is not in the model. Rows are numbered from 1, and those left out as "
            "incomplete or set aside cannot be chosen."
        )
    return f"{units.level} has no unit '{label}' in this model. {suggestion(label, known, 'units')}"
