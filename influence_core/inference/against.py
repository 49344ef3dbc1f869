"""From the ways in which a user gives a reduced model to the text that names it in a test."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from influence_core import calls
from influence_core.design.subset import chosen_rows
from influence_core.design.values import listing
from influence_core.errors import ModelError
from influence_core.inference.reduced import PARTS, Reduced
from influence_core.models.options import FAMILIES, OPTIONS, ModelOptions
from influence_core.models.selection import design_for
from influence_core.models.summary import ModelSummary
from influence_core.saved_models import SavedModels
from influence_core.tables import ReadOptions, describe, row_numbers

_REMEDY = "Give its formula alone, and it is fitted like the full model, to the same rows."


def reduced_text(
    full: ModelSummary,
    data: pd.DataFrame,
    against: object,
    saved: Callable[[], SavedModels] | None = None,
) -> str:
    """`against` is a formula, a call, a fitted model, or the name of one of the `saved` models.

    `data` is the full model's table, with any rows that it does not use.
    """
    refuse_no_likelihood(full.options)
    if isinstance(against, ModelSummary):
        _refuse_other_rows(full, against.design.rows, against.design.y)
        return stated_text(full, against.design.formula, against.options)
    if not isinstance(against, str):
        raise ModelError(
            "Give the reduced model as a formula, a call, a fit or the name of a saved model, not "
            f"as {type(against).__name__}."
        )
    # The full model has settled how the file is read, so a call never reads it again.
    if call := calls.understand(against, data, lambda _: data):
        options = ModelOptions(**call.options)
        _refuse_other_table(full, data, call, options.subset)
        return stated_text(full, call.formula, options)
    if "~" in against or saved is None or not describe(data).saved:
        return against
    table = _saved_table(saved(), against.strip())
    found = calls.stated_as_saved(table, {}, "To test against it, give this call instead")
    design = design_for(found.formula, table, found.options)
    _refuse_other_rows(full, design.rows, design.y)
    return stated_text(full, found.formula, found.options)


def stated_text(full: ModelSummary, formula: str, options: ModelOptions) -> str:
    """For a model with options of its own. Those that only say how to fit it are the full's."""
    refuse_no_likelihood(options)
    if (own := _family(options)) != (other := _family(full.options)):
        raise ModelError(
            f"The reduced model has another family: {own}, where the full model has {other}. A "
            "likelihood ratio compares models of one family and link. Give both the same."
        )
    for name, what in (("weights", "weights"), ("known_variance", "known variances")):
        if _plain(getattr(options, name)) != _plain(getattr(full.options, name)):
            raise ModelError(f"The reduced model has other {what} than the full model. {_REMEDY}")
    parts = {
        name: text
        for name in PARTS
        if _plain(text := getattr(options, name)) != _plain(getattr(full.options, name))
    }
    return Reduced(formula, parts).text


def refuse_no_likelihood(options: ModelOptions) -> None:
    if options.missing == "em":
        raise ModelError(
            "With EM for missing predictors, the likelihood covers the predictors too, so those of "
            "two models cannot be compared. Test the term instead, or leave incomplete rows out."
        )
    if not options.has_likelihood:
        raise ModelError(
            "A fit with measurement error, restrictions or ridge does not maximise a likelihood of "
            "the data, so it has no likelihood ratio. Test the term instead."
        )


def _family(options: ModelOptions) -> str:
    link = options.link or OPTIONS["link"].first_choice(options.family)
    label = FAMILIES[options.family].label
    return label if options.family == ModelOptions.family else f"{label} with the {link} link"


def _plain(text: str | None) -> str:
    return "".join((text or "").split())


def _refuse_other_table(
    full: ModelSummary, data: pd.DataFrame, call: calls.Understood, subset: str | None
) -> None:
    """A call may choose rows and make columns, but only as the full model has them."""
    table, own = data if call.data is None else call.data, ReadOptions.of(describe(data).options)
    reading = call.reading or own
    if not np.isin(full.design.rows, row_numbers(data)[chosen_rows(data, subset)[0]]).all():
        raise ModelError(f"The reduced model's call chooses other rows. {_REMEDY}")
    for name, text in reading.derive.items():
        same = name in data and (own.derive.get(name) == text or table[name].equals(data[name]))
        if not same:
            raise ModelError(
                f"The reduced model's call makes a column {name} that the full model's table does "
                f"not have in that form. {_REMEDY}"
            )


def _refuse_other_rows(full: ModelSummary, rows: np.ndarray, y: np.ndarray) -> None:
    """The reduced model may have more rows, as when a dropped predictor has missing values."""
    design = full.design
    shared, ours, theirs = np.intersect1d(design.rows, rows, return_indices=True)
    if len(shared) < design.n:
        raise ModelError(
            f"The reduced model was fitted to other rows: it lacks {design.n - len(shared):,} of "
            f"the full model's {design.n:,}. {_REMEDY}"
        )
    if not np.allclose(design.y[ours], y[theirs], rtol=1e-9, atol=0):
        raise ModelError(
            "The reduced model was fitted to another response or to other rows, since its values "
            f"differ from those of {design.response}. Fit both models to the same data."
        )


def _saved_table(models: SavedModels, name: str) -> pd.DataFrame:
    if name not in models.names:
        raise ModelError(
            f"'{name}' is neither a formula, a call nor a model of this file, which holds "
            f"{listing(models.names, 20)}. Give one of those."
        )
    return models.table(name)
