"""Data for which some estimate is infinite.

Rows are separated if the coefficients can move so that each row's η stays put or goes the way that
its response pulls it for ever. That is a linear programme (Konis 2007), which is solved only when
a fit without random effects fails to settle.
"""

from dataclasses import replace

import numpy as np

from influence_core.arrays import Floats, Mask
from influence_core.design.basis import orthonormal_basis
from influence_core.design.design import Design
from influence_core.design.values import listing
from influence_core.errors import ModelError
from influence_core.models.families.binomial import Binomial, Logit
from influence_core.models.families.family import Family
from influence_core.models.generalized.problem import Problem
from influence_core.models.generalized.separated_levels import (
    Level,
    separated_levels,
    setting_aside,
)
from influence_core.models.likelihood.integral import CHECKED_MOVE, unchecked_move

_ITERATIONS = 30
_VANISHING = 1e-9  # a row's variance, per trial
_MARGIN = 1e-6
_NAMED = 3
_WIDE_GAP = 5.0  # between thresholds; a category that wide has hardly any overlap with the next


def fixed_fit(problem: Problem) -> tuple[Floats, Family, bool]:
    """β without random effects, first values for the family, and whether β is plainly finite."""
    x, offset, weights = problem.predictor.x, problem.predictor.offset, problem.design.weights
    start = problem.family.start
    family = problem.family.started(np.full(len(start), start.mean()))

    safe = CHECKED_MOVE if family.continuous else unchecked_move(family)

    def solve(curvature: Floats, score: Floats) -> Floats:
        return np.linalg.lstsq(x.T @ (x * (weights * curvature)[:, None]), (weights * score) @ x)[0]

    first, finite = family.scoring(start), False
    beta = solve(first, first * (start - offset))
    for _ in range(_ITERATIONS):
        eta = offset + x @ beta
        values, score = family.values(eta)
        curvature = family.curvatures(eta)[0] if family.concave else family.information(eta)
        step = solve(curvature, score)
        size = np.abs(x @ step).max()
        if size < 1e-6:
            finite = bool((curvature / family.trials).min() > _VANISHING)
            break
        while size > safe and weights @ (family.values(eta + x @ step)[0] - values) < 0:
            step, size = step / 2, size / 2
        beta = beta + step
    return beta, family.started(offset + x @ beta), finite


def separated_rows(problem: Problem) -> Mask:
    """All the rows that the fixed effects can fit ever better."""
    x, extremes = problem.predictor.x, problem.family.extremes
    found = np.zeros(len(x), dtype=bool)
    while not found.all():
        rest = np.flatnonzero(~found)
        direction = _direction(x[rest], extremes[rest], np.ones(x.shape[1]))
        if direction is None:
            break
        found[rest] = extremes[rest] * (x[rest] @ direction) > _MARGIN
    return found


def as_binary(problem: Problem) -> Problem:
    """An ordinal model as binary rows: each row lies above one threshold and below the next.

    They are separated exactly if the ordinal rows are, also where thresholds move apart for ever.
    The coefficients are one for each threshold, and then β. Any other model is returned as it is.
    """
    design = problem.design
    if not problem.hidden:
        return problem
    scores, codes = np.unique(design.y, return_inverse=True)
    above, below = np.flatnonzero(codes > 0), np.flatnonzero(codes < len(scores) - 1)
    rows, cuts = np.append(above, below), np.append(codes[above] - 1, codes[below])
    y, ones = 1.0 * (np.arange(len(rows)) < len(above)), np.ones(len(rows))
    steps = np.tri(len(scores) - 1)[cuts]  # the first is constant
    stacked = replace(
        design,
        rows=design.rows[rows],
        y=y,
        x=np.hstack([steps, design.x[rows, 1:]]),
        x_names=(*[""] * steps.shape[1], *problem.beta_names),
        terms=(),
        offset=0 * ones,
        weights=ones,
        categories={},
    )
    return Problem.of(stacked, Logit(y, ones))


def refuse_split(problem: Problem, parameters: Floats, converged: bool) -> None:
    """After a fit whose thresholds lie far apart: refuse predictors that split the categories."""
    if not problem.hidden:
        return
    gaps = np.diff(problem.variances(parameters)[problem.unbounded_theta])
    if converged and gaps.max(initial=0) < _WIDE_GAP:
        return
    binary = as_binary(problem)
    if (separated := separated_rows(binary)).any():
        names = np.array(binary.design.x_names)[limits(binary, separated) != 0]
        raise ModelError(
            f"Separation: {listing(filter(None, names.tolist()))} can tell the lower categories "
            f"of {problem.design.response} from the higher ones perfectly, so the best estimate "
            "of a coefficient is infinite. Remove that predictor, or merge rare levels."
        )


def limits(problem: Problem, separated: Mask) -> Floats:
    """By coefficient: ±inf if it must run off that way, NaN if it may go either way, or else 0."""
    from scipy.optimize import linprog

    x, extremes = problem.predictor.x, problem.family.extremes
    signed = np.unique(x[separated] * extremes[separated, None], axis=0)
    held = orthonormal_basis(x[~separated]).inverse if not separated.all() else x[:0]
    held = np.linalg.qr(held.T)[0].T
    involved = ~orthonormal_basis(problem.design.x[~separated]).estimable if len(held) else True

    def can_rise(combination: Floats) -> bool:
        found = linprog(
            -combination, -signed, np.zeros(len(signed)), held, np.zeros(len(held)), (-1, 1)
        )
        return bool(found.status != 0 or found.fun < -_MARGIN)

    result = np.where(problem.basis.estimable, 0.0, np.nan)
    for j in np.flatnonzero(problem.basis.estimable & involved):
        row = problem.coordinates.x_map[j] / np.linalg.norm(problem.coordinates.x_map[j])
        up, down = can_rise(row), can_rise(-row)
        result[j] = np.nan if up == down else np.inf if up else -np.inf
    return result


def _direction(x: Floats, extremes: Floats, costs: Floats) -> Floats | None:
    """The separating direction d of least Σ cost |d_j|, with a mean margin of 1."""
    from scipy.optimize import linprog

    pulled = extremes != 0
    if not pulled.any() or not x.shape[1]:
        return None
    signed = x[pulled] * extremes[pulled, None]
    held = np.vstack([signed.mean(axis=0), np.unique(x[~pulled], axis=0)])
    signed = np.unique(signed, axis=0)
    result = linprog(
        np.tile(costs, 2),
        A_ub=np.hstack([-signed, signed]),
        b_ub=np.zeros(len(signed)),
        A_eq=np.hstack([held, -held]),
        b_eq=np.eye(1, len(held))[0],
    )
    return np.subtract(*np.split(result.x, 2)) if result.status == 0 else None


def separation_error(problem: Problem, separated: Mask) -> ModelError:
    design = problem.design
    levels = separated_levels(design, problem.family.extremes, separated)
    named = "; ".join(_outcome(design, level) for level in levels[:_NAMED])
    if len(levels) > _NAMED:
        named += f"; it does not vary in {len(levels) - _NAMED:,} more either"
    if not levels or (separated & ~np.any([level.rows for level in levels], axis=0)).any():
        return ModelError(
            f"Separation: {_cause(problem, separated)}, so the best estimate of a coefficient is "
            f"infinite. {f'In particular, {named}. ' * bool(levels)}Merge rare levels, or remove "
            f"that predictor{'' if separated.all() else '; failing that, leave out those rows'}."
        )
    factors = listing(dict.fromkeys(level.node for level in levels))
    remedy, one = setting_aside(design, levels), len(levels) == 1
    ways = [f"take {factors} out of the formula"]
    if remedy:
        merge = f"merge {'that level with another' if one else 'those levels with others'}"
        ways.insert(0, merge)
    return ModelError(
        f"Separation: {named}, so the best estimate of a coefficient is infinite. To keep every "
        f"row, {' or '.join(ways)}.{' Otherwise set those rows aside.' * bool(remedy)}"
    ).offering(remedy)


def _outcome(design: Design, level: Level) -> str:
    count = int(level.rows.sum())
    rows = f"all {count:,} rows" if count > 1 else "the only row"
    if design.categories:
        end = design.categories[design.y.max() if level.succeeds else design.y.min()]
        side = "highest" if level.succeeds else "lowest"
        return f"{design.response} is in its {side} category, {end}, in {rows} with {level}"
    if design.trials is None:
        return f"{design.response} is 0 in {rows} with {level}"
    outcomes = "successes" if level.succeeds else "failures"
    return f"{design.response} has only {outcomes} in {rows} with {level}"


def _cause(problem: Problem, separated: Mask) -> str:
    design, family = problem.design, problem.family
    constant = np.ptp(design.x, axis=0) == 0
    x = design.x - design.x.mean(axis=0) * ~constant * constant.any()
    x = x / np.maximum(np.sqrt((x**2).mean(axis=0)), 1e-300)
    costs = np.where(constant, 1e-6, 1.0)
    direction = _direction(x, family.extremes, costs)
    involved = np.zeros(len(costs), bool) if direction is None else np.abs(direction) > _MARGIN
    names = listing(np.array(design.x_names)[involved & ~constant].tolist()) or "the fixed part"
    count = int(separated.sum())
    rows = f"{count:,} row{'s' * (count > 1)} ({listing(design.rows[separated].tolist(), 4)})"
    if isinstance(family, Binomial):
        cause = (
            f"predicts {design.response} perfectly in {'every row' if separated.all() else rows}"
        )
    elif design.categories:
        cause = f"picks out {rows} in which {design.response} is always at an end of its scale"
    else:
        cause = f"picks out {rows} in which {design.response} is always 0"
    return f"{names} {cause}"


def constant_within(design: Design, family: Family, weights: Floats) -> str | None:
    """A factor with a random intercept in whose groups all trials end alike, if there is one.

    Its variance is then infinite, or with one trial a group undetermined.
    """
    if not (isinstance(family, Binomial) or design.categories):
        return None
    for term in design.terms:
        codes = term.grouping.codes
        if design.categories:
            one = np.empty(len(term.grouping.labels))
            one[codes] = family.y
            varies = one[codes] != family.y
        else:
            successes = np.bincount(codes, weights * family.y) > 0
            varies = successes & (np.bincount(codes, weights * (family.trials - family.y)) > 0)
        if not varies.any() and (np.ptp(term.z, axis=0) == 0).any():
            return term.grouping.name
    return None
