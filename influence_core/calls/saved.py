"""The formula and options of a model that R has saved, from the call that its reader wrote."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from influence_core.calls.r.functions import FUNCTIONS
from influence_core.calls.r.nlme import OWN_TESTS
from influence_core.calls.r.reading import Reading
from influence_core.calls.r.script import read_script
from influence_core.calls.source import Source
from influence_core.calls.stated import Stated, combined
from influence_core.calls.understood import Understood
from influence_core.design.coding import FILE, R_NAMES, TREATMENT, Coding
from influence_core.errors import FormulaError, ModelError
from influence_core.formula import parse_formula
from influence_core.formula.computed import formula_columns, is_expression, matrix_columns
from influence_core.formula.syntax import Name, quote
from influence_core.formula.terms import parse_one_sided
from influence_core.models.options import GAUSSIAN, OPTIONS
from influence_core.tables.description import SavedFit, StoredContrasts, attach, describe


def with_saved_model(data: pd.DataFrame) -> pd.DataFrame:
    """The table of a saved model, whose record now has the formula and options that refit it."""
    found = describe(data)
    if found.saved is None or found.saved.formula or not found.saved.call:
        return data
    try:
        saved = _understood(found.saved, data)
    except FormulaError as error:  # it would point into a call that the user never wrote
        raise ModelError(error.reason) from None
    attach(data, replace(found, saved=saved))
    return data


def stated_as_saved(data: pd.DataFrame, given: Mapping[str, Any], remedy: str) -> Stated:
    """The saved model of a table, with any options that the user has passed.

    A substitute is never fitted unasked. `remedy` says how to ask for it, and leads to its call.
    """
    saved = describe(data).saved
    assert saved is not None
    if saved.substitute:
        raise ModelError(
            f"A fit of {saved.package} cannot be refitted as it is, but a near model can. "
            f"{saved.substitute} {remedy}: {saved.call}"
        )
    found = combined(Understood(saved.package, saved.formula, saved.options), given)
    return replace(found, notes=found.notes[1:])  # a heading says as much as the first


def _understood(saved: SavedFit, data: pd.DataFrame) -> SavedFit:
    hidden, call, table = _stand_ins(saved.call, data), saved.call, data
    for stand_in, name in hidden.items():
        call = call.replace(name, stand_in)
        parts = {c: f"{stand_in}[{end}]" for end, c in matrix_columns(name, table.columns).items()}
        table = table.rename(columns={name: stand_in, **parts})
    script = read_script(call, FUNCTIONS)
    function = FUNCTIONS[script.call.function]
    reading = Reading(script, Source(table), function.parameters)
    formula = function.read(reading)
    reading.refuse_rest()
    for stand_in, name in hidden.items():
        formula = formula.replace(stand_in, name if is_expression(name) else quote(name))
    if reading.options.get("family", GAUSSIAN) == GAUSSIAN:
        reading.options |= saved.options
    options = {name: reading.options[name] for name in OPTIONS if name in reading.options}
    if contrasts := _contrasts(saved, formula, options, data):
        options["contrasts"] = contrasts
    notes = [note for note in reading.notes if not note.endswith(OWN_TESTS)]
    if saved.substitute or saved.package == "MASS":  # the call is of a function that was never run
        notes = [note for note in notes if not re.search(rf"\b{reading.function}\b", note)]
    return replace(saved, formula=formula, options=options, notes=tuple(notes))


def _stand_ins(call: str, data: pd.DataFrame) -> dict[str, str]:
    """Plain names for terms such as d$x and splines::ns(x, 2), the longest first.

    In a pasted call these mean x and ns(x, 2), but a model frame has columns of the very names.
    """
    matrices = Counter(name.rpartition("[")[0] for name in data.columns if name.endswith("]"))
    names = [*data.columns, *(name for name, columns in matrices.items() if columns > 1)]
    found = [
        n for n in names if re.search(r"\w(\$|\[|::)", n) and n in call and quote(n) not in call
    ]
    return {f"term.{i}.column": name for i, name in enumerate(sorted(found, key=len)[::-1])}


def _contrasts(
    saved: SavedFit, formula: str, options: dict[str, str], data: pd.DataFrame
) -> dict[str, str]:
    """For each factor whose coding is not our default, or whose column would raise a question."""
    columns = formula_columns(data)
    nodes = list(parse_formula(formula, columns).predictors)
    if saved.package == "glmmTMB":  # nlme's variance functions have no contrasts
        for name in {"dispersion", "zero_inflation"} & set(options):
            nodes += parse_one_sided(options[name], columns).variables
    chosen = {}
    for node in nodes:
        name = node.name if isinstance(node, Name) else str(node)
        ordered = name in columns and bool(getattr(data[name].dtype, "ordered", False))
        stored = saved.contrasts.get(name)
        if stored and not stored.matrix and stored.name not in R_NAMES:
            raise ModelError(
                f"It codes {name} with the contrasts {stored.name}, which are not known here. "
                "In R, give the factor their matrix with contrasts(), then fit and save it again."
            )
        if (
            kind := _kind(stored) if stored else "poly" if ordered else TREATMENT
        ) != TREATMENT or ordered:
            chosen[str(node)] = kind
    return chosen


def _kind(stored: StoredContrasts) -> str:
    """The name of R's contrasts that give this matrix, or FILE."""
    if not stored.matrix:
        return R_NAMES[stored.name]
    matrix = np.array(stored.matrix)
    for kind in R_NAMES.values():
        usual = Coding(kind).columns(tuple(stored.levels))
        numbered = tuple(str(j + 1) for j in range(matrix.shape[1]))
        same = usual.matrix.shape == matrix.shape and np.allclose(usual.matrix, matrix)
        if same and usual.suffixes == (tuple(stored.columns) or numbered):
            return kind
    return FILE
