"""The random effects' share in the blocks of V, by block, by group and by row."""

from collections.abc import Sequence

import numpy as np

from influence_core.arrays import Floats
from influence_core.design.design import Design
from influence_core.models.structured.optimum import Optimum
from influence_core.models.structured.residuals import together
from influence_core.models.structured.stacks import Stack
from influence_core.numerics.batched import dot, outer


def by_term(design: Design, z: Floats) -> list[Floats]:
    """Split (n, K) columns that stand side by side."""
    return np.split(z, np.cumsum([len(term.names) for term in design.terms], dtype=int), 1)[:-1]


def random_part(
    design: Design, stack: Stack, left: Floats, matrices: Sequence[Floats], right: Floats
) -> Floats:
    """(G, m, m) Z D Z′, with (n, K) columns `left` and `right` for the two Z, and each term's D."""
    result = np.zeros((*stack.rows.shape, stack.rows.shape[1]))
    each = design.terms, by_term(design, left), matrices, by_term(design, right)
    for term, a, d, b in zip(*each, strict=True):
        if d.any():
            same = together(term.grouping.codes, stack.rows)
            result += stack.gather(a) @ d @ stack.gather(b).mT * same
    return result


def pooled(stack: Stack, values: Floats) -> Floats:
    """(P, m, m) sums of (G, m, m) values over each pattern's blocks."""
    order = np.argsort(stack.pattern, kind="stable")
    starts = np.searchsorted(stack.pattern[order], np.arange(len(stack.counts)))
    return np.add.reduceat(values[order], starts)


def group_scores(optimum: Optimum, term: int) -> Floats:
    """(groups, k) z′V⁻¹ê for each group of a term. Times D, these are its predicted effects."""
    grouping, z = optimum.problem.design.terms[term].grouping, optimum.covariance.z[term]
    result = np.zeros((len(grouping.labels), z.shape[1]))
    np.add.at(result, grouping.codes, z * optimum.solved[:, -1:])
    return result


def group_information(optimum: Optimum, term: int) -> Floats:
    """(groups, k, k) z′V⁻¹z for each group of a term."""
    grouping, z = optimum.problem.design.terms[term].grouping, optimum.covariance.z[term]
    solved, result = np.empty(z.shape), np.zeros((len(grouping.labels), z.shape[1], z.shape[1]))
    for stack, inverse in zip(optimum.problem.stacks, optimum.inverses, strict=True):
        within = inverse[stack.pattern] * together(grouping.codes, stack.rows)
        stack.scatter(within @ stack.gather(z), solved)
    np.add.at(result, grouping.codes, outer(z, solved))
    return result


def row_scales(optimum: Optimum) -> tuple[Floats, Floats]:
    """(n,) each: the SD of all that is a row's own, and of what its predicted effects leave of it.

    Effects of groups of one row, such as the studies of a meta-analysis, are the row's own.
    """
    covariance, design = optimum.covariance, optimum.problem.design
    residual = own = optimum.diagonal(optimum.residual_blocks)
    each = design.terms, covariance.z, covariance.terms.matrices(optimum.point)
    for term, z, d in zip(*each, strict=True):
        if len(term.grouping.labels) == design.n:
            own = own + dot(z @ d, z)
    return np.sqrt(own) * covariance.scale, residual / np.sqrt(own) * covariance.scale
