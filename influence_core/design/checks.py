"""Whether a design can be fitted, and what its reader should be warned of."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.design.basis import orthonormal_basis
from influence_core.design.design import Design
from influence_core.design.matrix import model_matrix
from influence_core.design.values import Value, listing
from influence_core.errors import DataError, ModelError
from influence_core.formula.syntax import Node
from influence_core.formula.terms import Terms

_BLOCK = 65_536
_HUGE = 1e60  # the variance of a variance is a fourth power, which must not overflow


def full_rank_matrix(
    terms: Terms, values: Mapping[Node, Value], n: int, place: str, warnings: list[str]
) -> tuple[Floats, tuple[str, ...]]:
    """The model matrix and its names, less any dependent columns, which get a warning."""
    matrix, names = model_matrix(terms, values, n)
    kept = independent_columns(matrix, names)
    if kept.all():
        return matrix, names
    lost = [name for name, keep in zip(names, kept, strict=True) if not keep]
    warnings.append(
        f"Dropped from {place} as constant, empty or collinear with earlier columns: "
        f"{listing(lost, 20)}."
    )
    return matrix[:, kept], tuple(name for name in names if name not in lost)


def independent_columns(x: Floats, names: tuple[str, ...]) -> Mask:
    """Which columns the earlier ones do not determine. A missing value counts as the mean."""
    for name, column in zip(names, x.T, strict=True):
        _refuse_huge(name, column)
    gaps = np.isnan(x)
    if gaps.any():
        for j in np.flatnonzero(gaps.all(axis=0)):
            raise DataError(
                f"{names[j]} has no value in the rows in use. Take it out of the model."
            )
        x = np.where(gaps, np.nanmean(x, axis=0), x)
    if _clearly_independent(x):
        return np.ones(x.shape[1], dtype=bool)
    return orthonormal_basis(x).kept


def _refuse_huge(name: str, values: Floats) -> None:
    if np.any(np.abs(values) > _HUGE):
        raise DataError(
            f"{name} reaches {np.nanmax(np.abs(values)):.3g}, which is too large to compute with. "
            "Rescale it, or declare that value missing."
        )


def _clearly_independent(x: Floats) -> bool:
    """The usual case, settled from cross-products at a tenth of the cost of a QR."""
    n, p = x.shape
    if p == 0:
        return True
    centre = x.mean(axis=0) if np.all(x[:, 0] == 1) else np.zeros(p)
    centre[0] = 0
    gram = np.zeros((p, p))
    for start in range(0, n, _BLOCK):
        block = x[start : start + _BLOCK] - centre
        gram += block.T @ block
    sizes = np.sqrt(np.diag(gram))
    if np.any(sizes <= 1e-8 * np.sqrt(n) * np.abs(centre)):
        return False
    return bool(np.linalg.eigvalsh(gram / sizes / sizes[:, None])[0] > 1e-8)


def refuse_unfittable(design: Design, has_residual: bool) -> None:
    n, p = design.x.shape
    for name, values in ((design.response, design.y), ("The offset", design.offset)):
        _refuse_huge(name, values)
    for name, grouping in design.groupings.items():
        if len(grouping.labels) == 1:
            raise ModelError(
                f"{name} has a single group, '{grouping.labels[0]}', in the rows in use, so there "
                "is no variation between groups. Choose another grouping, or remove the term."
            )
        if len(grouping.labels) == n and not _effects(design, name):
            raise ModelError(
                f"Each of the {n:,} groups of {name} has one row, so no residuals can be "
                "correlated. Choose a coarser grouping, or leave out the correlation."
            )
        if has_residual and len(grouping.labels) == n:
            raise ModelError(
                f"Each of the {n:,} groups of {name} has one row, so its variance cannot be told "
                "from the residual variance. For a meta-analysis, give each row's sampling "
                "variance as the known variance. Otherwise remove the term, or group by a column "
                "whose values repeat."
            )
    if has_residual and n <= p:
        dropped = len(design.dropped)
        lost = f", after {dropped:,} incomplete ones were left out" if dropped else ""
        raise ModelError(
            f"The model needs more rows than its {p:,} fixed effect{'s' * (p != 1)}, and "
            f"has {n:,}{lost}. Use more data, or fewer predictors."
        )
    y, trials = design.y, design.trials
    if trials is None and np.ptp(y) == 0:
        value = f"{y[0]:g}"
    elif trials is not None and (not y.any() or np.array_equal(y, trials)):
        value = "the same"
    else:
        return
    raise ModelError(
        f"The response {design.response} is {value} in every row in use, so there is nothing to "
        "explain. Choose another response."
    )


def identification_warnings(design: Design, has_residual: bool) -> Iterator[str]:
    groupings = design.groupings
    for a, b in combinations(groupings.values(), 2):
        if len(a.labels) == len(b.labels) and a.parents(b) is not None:
            first, second = (_effects(design, grouping.name) for grouping in (a, b))
            if set(first) & set(second):
                yield (
                    f"{a.name} and {b.name} divide the rows into the same groups, so only the sum "
                    "of their variances can be estimated. Remove one of them."
                )
    for name, grouping in groupings.items():
        effects = _effects(design, name)
        if has_residual and len(effects) * len(grouping.labels) >= design.n:
            yield (
                f"{name} has {len(effects) * len(grouping.labels):,} random effects "
                f"({listing(effects)}) for {design.n:,} rows, so their variances may not be "
                "separable from the residual variance. Consider fewer random slopes."
            )


def _effects(design: Design, level: str) -> list[str]:
    return [name for term in design.terms if term.grouping.name == level for name in term.names]
