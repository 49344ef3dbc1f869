"""Whether one design is a special case of another on the same rows, and what it lacks.

Matrices decide, not names. So `x` is nested in `poly(x, 2)`, and `(1 | g/f)` in `(f | g)`.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import qr

from influence_core.arrays import Floats, Mask
from influence_core.design.basis import orthonormal_basis
from influence_core.design.design import Correlation, Design, RandomTerm, Submodel
from influence_core.design.values import listing
from influence_core.errors import ModelError
from influence_core.inference.fixed_part import per_design, regress
from influence_core.inference.hypothesis import Linear, NotEstimable
from influence_core.inference.reduced import PARTS, Reduced

BOUNDARY = (
    "The reduced model sets a variance or a probability to zero, which is the boundary of its "
    "range. The p-value from χ² is then conservative: it is too large."
)
_TOLERANCE = 1e-7
_PROBES = 3


@dataclass(frozen=True)
class Nested:
    design: Design  # of the reduced model
    on_boundary: bool


@per_design
def nested_in(full: Design, text: str) -> Nested:
    """The reduced model that `text` states. It must be a special case of `full`, and not equal."""
    reduced = Reduced.read(text).design(full)
    if extra := _extra(reduced, full):
        raise ModelError(
            f"The reduced model is not nested in the full model, which lacks {listing(extra)}. "
            + (
                "Take that out of the reduced model, or add it to the full one."
                if _extra(full, reduced)
                else "It is the larger of the two, so swap them."
            )
        )
    if not _extra(full, reduced):
        raise no_fewer_parameters()
    return Nested(reduced, _on_boundary(reduced, full))


def no_fewer_parameters() -> NotEstimable:
    return NotEstimable(
        "On the rows in use, the reduced model has no fewer parameters than the full model. Take a "
        "term out of it, together with any interaction that contains the term."
    )


def dropped_effects(full: Design, text: str) -> Linear:
    """What the reduced model says of the full model's fixed effects."""
    reduced, hidden = nested_in(full, text).design, int(bool(full.categories))
    targets = np.column_stack([reduced.x, reduced.offset - full.offset])
    expressed = regress(_fixed(full), targets)[0][hidden:]
    kept, held = expressed[:, :-1], expressed[:, -1]
    count = kept.shape[1]
    if count == len(kept):
        raise NotEstimable(
            "The reduced model has all the fixed effects of the full model, so the likelihood "
            "ratio tests no contrast of them."
        )
    # `count` coefficients stay free, and the reduced model makes the others follow from them.
    scaled = kept * np.linalg.norm(full.x, axis=0)[:, None]
    order = qr(scaled.T, mode="r", pivoting=True)[1] if count else np.arange(len(kept))
    free, bound = order[:count], np.sort(order[count:])
    matrix = np.eye(len(kept))[bound]
    matrix[:, free] = -np.linalg.solve(kept[free].T, kept[bound].T).T
    return Linear(matrix, joint=True, shift=-matrix @ held if held.any() else 0.0)


def _extra(inner: Design, outer: Design) -> list[str]:
    """What `inner` has that `outer` cannot express."""
    targets = np.column_stack([inner.x, inner.offset - outer.offset])
    names = np.array([*inner.x_names, "the same offset"], dtype=object)
    found = list(names[_outside(targets, _fixed(outer))])
    patterns = _patterns([*outer.terms, *_implied_terms(outer)], outer.n)
    found += [
        f"the random effects ({' + '.join(term.names)} | {term.grouping.name})".replace(
            "(Intercept)", "1"
        )
        for term in inner.terms
        if _outside(_patterns([term], inner.n), patterns).any()
    ]
    constant = np.ones((outer.n, 1))
    for name in ("dispersion", "level1", "zero_inflation"):
        own, other = (getattr(design, name) for design in (inner, outer))
        absent = constant[:, :0] if name == "zero_inflation" else constant
        span = _columns(other, absent)
        if name == "dispersion" and outer.correlation and outer.correlation.kind == "us":
            span = np.column_stack([span, _visits(outer.correlation)])
        if _outside(_columns(own, absent), span).any():
            found.append(f"the same {PARTS[name]}")
    if inner.correlation and not _correlation_within(inner.correlation, outer):
        found.append(f"the same {PARTS['correlation']}")
    return found


def _on_boundary(reduced: Design, full: Design) -> bool:
    """Whether the reduced model's random effects leave some of the full model's no variance."""
    if full.zero_inflation and not reduced.zero_inflation:
        return True
    constant = np.ones((full.n, 1))
    if _outside(_columns(full.level1, constant), _columns(reduced.level1, constant)).any():
        return True
    if full.correlation and full.correlation.kind == "car1" and not reduced.correlation:
        return True
    variances = [i == j for term in reduced.terms for i, j in _pairs(term)]
    total = _patterns(list(reduced.terms), full.n)[:, np.array(variances, dtype=bool)].sum(axis=1)
    patterns = _patterns([*full.terms, *_implied_terms(full)], full.n)
    values = iter(np.linalg.lstsq(patterns, total)[0])
    for term in full.terms:
        block = np.zeros((len(term.names),) * 2)
        for i, j in _pairs(term):
            block[i, j] = block[j, i] = next(values)
        if np.linalg.eigvalsh(block)[0] < _TOLERANCE:
            return True
    return False


def _fixed(design: Design) -> Floats:
    return np.column_stack([np.ones((design.n, int(bool(design.categories)))), design.x])


def _columns(part: Submodel | None, absent: Floats) -> Floats:
    return absent if part is None else part.x


def _outside(targets: Floats, x: Floats) -> Mask:
    """Which targets are no combination of the columns of x."""
    basis = orthonormal_basis(x).columns if x.shape[1] else x
    # Against the spread, so that a large origin hides no difference.
    spread = np.linalg.norm(targets - targets.mean(axis=0), axis=0)
    floor = _TOLERANCE * spread + 1e-11 * np.linalg.norm(targets, axis=0)
    return np.asarray(np.linalg.norm(targets - basis @ (basis.T @ targets), axis=0) > floor)


def _pairs(term: RandomTerm) -> list[tuple[int, int]]:
    return list(combinations_with_replacement(range(len(term.names)), 2))


def _patterns(terms: list[RandomTerm], n: int) -> Floats:
    """A column for each variance and covariance: its part of V, times fixed random vectors.

    The columns are dependent just where those n × n matrices are.
    """
    probes, columns = np.random.default_rng(0).normal(size=(_PROBES, n)), []
    for term in terms:
        z, codes = np.zeros(term.z.shape).T, term.grouping.codes
        basis = orthonormal_basis(term.z).columns
        z[: basis.shape[1]] = basis.T * np.sqrt(n)
        sums = np.array([[np.bincount(codes, own * v)[codes] for v in probes] for own in z])
        columns += [(z[i] * sums[j] + (i != j) * z[j] * sums[i]).ravel() for i, j in _pairs(term)]
    return np.reshape(columns, (-1, _PROBES * n)).T


def _implied_terms(design: Design) -> list[RandomTerm]:
    """Random effects that a correlation of the residuals can stand for."""
    found = design.correlation
    if found is None or found.kind not in ("cs", "us") or not _is_even(design):
        return []
    z = _visits(found)
    return [RandomTerm(found.grouping, ("",) * z.shape[1], z)]


def _is_even(design: Design) -> bool:
    """Whether nothing but the correlation's own structure sets the rows' variances."""
    scaled = design.dispersion or design.level1 or design.known_variance is not None
    return not scaled and np.ptp(design.weights) == 0


def _visits(correlation: Correlation) -> Floats:
    return (correlation.times[:, None] == np.unique(correlation.times)) * 1.0


def _correlation_within(own: Correlation, outer: Design) -> bool:
    other = outer.correlation
    if other is None:
        return False
    if own.grouping.parents(other.grouping) is None or other.grouping.parents(own.grouping) is None:
        return False
    if other.kind == "us":  # it covers any structure whose times follow from the visits
        return not _outside(own.times[:, None] * 1.0, _visits(other)).any()
    return own.kind == other.kind and np.array_equal(own.times, other.times)
