"""A design without some of its rows, and what its coefficients then mean."""

from dataclasses import replace

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.design import checks
from influence_core.design.basis import orthonormal_basis
from influence_core.design.design import Design, RandomTerm
from influence_core.design.values import listing
from influence_core.design.wording import singular
from influence_core.errors import ModelError


def without_rows(design: Design, removed: Mask) -> Design:
    """Drop the columns that lose their support, with a warning that names them."""
    if removed.all():
        raise ModelError("No row would remain. Set aside fewer units.")
    rest = design.take(~removed)
    warnings: list[str] = []
    rest = _supported_fixed(rest, warnings)
    terms = [_supported_term(term, warnings) for term in rest.terms]
    lost = [
        f"the random effect of {name} by {old.grouping.name}"
        for old, new in zip(rest.terms, terms, strict=True)
        for name in old.names
        if name not in new.names
    ]
    kept = tuple(term for term in terms if term.names)
    rest = replace(rest, terms=kept, lost=(*rest.lost, *lost))
    return checked(rest, design, warnings)


def comparable(before: Design, after: Design) -> tuple[str, ...]:
    """The coefficients that mean in `after`, a what-if of `before`, what they meant there."""
    if set(before.x_names) <= set(after.x_names):
        return before.x_names
    added = [name not in before.x_names for name in after.x_names]
    x = np.column_stack([before.x[np.isin(before.rows, after.rows)], after.x[:, added]])
    estimable = orthonormal_basis(after.identifying(_filled(x))).estimable
    return tuple(
        name for j, name in enumerate(before.x_names) if estimable[j] and name in after.x_names
    )


def _filled(x: Floats) -> Floats:
    """A missing value counts as its column's mean, which adds nothing to the rank."""
    gaps = np.isnan(x)
    if not gaps.any():
        return x
    return np.where(gaps, np.nansum(x, axis=0) / np.maximum((~gaps).sum(axis=0), 1), x)


def _supported_fixed(design: Design, warnings: list[str]) -> Design:
    x, names = design.identifying(_filled(design.x)), np.array(design.x_names, dtype=object)
    if checks.independent_columns(x, design.x_names).all():
        return design
    basis = orthonormal_basis(x)
    warnings.append(
        f"The rows that remain cannot estimate {listing(names[~basis.kept], 20)}: dropped from "
        "the fixed effects."
    )
    if (changed := basis.kept & ~basis.estimable).any():
        warnings.append(
            f"The meaning of {listing(names[changed], 20)} has changed, as when a factor loses "
            "its reference level: what was dropped is now part of the baseline. Do not compare "
            "with the estimates from the full data."
        )
    redefined = dict.fromkeys((*design.redefined, *names[changed]))
    return replace(
        design,
        x=design.x[:, basis.kept],
        x_names=tuple(names[basis.kept]),
        lost=(*design.lost, *names[~basis.kept]),
        redefined=tuple(name for name in redefined if name in names[basis.kept]),
    )


def _supported_term(term: RandomTerm, warnings: list[str]) -> RandomTerm:
    if checks.independent_columns(term.z, term.names).all():
        return term
    basis, names = orthonormal_basis(term.z), np.array(term.names, dtype=object)
    changed = names[basis.kept & ~basis.estimable]
    warnings.append(
        f"The rows that remain cannot estimate the variance of {listing(names[~basis.kept], 20)} "
        f"by {term.grouping.name}: dropped from the random effects."
        + (f" That changes the meaning of the variance of {listing(changed)}." * bool(len(changed)))
    )
    return RandomTerm(term.grouping, tuple(names[basis.kept]), term.z[:, basis.kept])


def checked(design: Design, before: Design, warnings: list[str]) -> Design:
    # Only a model without a residual variance can have been built with an effect for each row.
    by_row = any(len(grouping.labels) == before.n for grouping in before.groupings.values())
    has_residual = before.trials is None and before.known_variance is None and not by_row
    for name, grouping in design.groupings.items():
        if len(grouping.labels) == 1:
            raise ModelError(f"Only one {singular(name)} would remain. Set aside fewer units.")
    checks.refuse_unfittable(design, has_residual)
    warnings += checks.identification_warnings(design, has_residual)
    return replace(design, warnings=tuple(dict.fromkeys([*design.warnings, *warnings])))
