"""Whether a refit gives the estimates that R had saved, and if not, by how much and why."""

import re
from dataclasses import dataclass

import numpy as np

from influence_core.design.design import Design
from influence_core.design.values import listing
from influence_core.formatting import number
from influence_core.models.results import Estimates
from influence_core.tables.description import SavedFit

_MOVE = 0.01  # standard errors, of any coefficient
_LOGLIK = 0.05  # lme4's Laplace approximation is itself only accurate to about 0.01


@dataclass(frozen=True)
class Reproduction:
    agrees: bool
    text: str


def reproduction(design: Design, estimates: Estimates) -> Reproduction | None:
    """None unless this is the model of a saved fit, on its rows."""
    if (saved := design.saved) is None:
        return None
    if saved.substitute:
        _, gap = _largest_move(saved, estimates) if _same_names(saved, estimates) else (0, "")
        return Reproduction(
            False, f"This is not your saved model. {saved.substitute} {gap}".strip()
        )
    if (difference := _difference(saved, design.n, estimates)) is None:
        return Reproduction(
            True, f"This reproduces your fit from {saved.package}. {saved.tests}".strip()
        )
    if saved.altered:
        difference += " Your own changes to its data may be the cause."
    return Reproduction(
        False, f"This does not reproduce your fit from {saved.package}. {difference}"
    )


def _difference(saved: SavedFit, rows: int, estimates: Estimates) -> str | None:
    if rows != saved.rows:
        return (
            f"That used {saved.rows:,} rows, and this uses {rows:,}. Check that these are the "
            "data as they were when you fitted it."
        )
    if not _same_names(saved, estimates):
        ours, theirs = (list(map(_bare, names)) for names in (estimates.beta_names, saved.beta))
        only_there, only_here = (
            [n for n in theirs if n not in ours],
            [n for n in ours if n not in theirs],
        )
        sides = {"the saved fit": only_there, "this one": only_here}
        apart = [f"only {fit} has {listing(names, 5)}" for fit, names in sides.items() if names]
        cause = saved.caveat or "Check the levels and contrasts of the factors."
        return f"Its coefficients differ: {', and '.join(apart)}. {cause}"
    move, gap = _largest_move(saved, estimates)
    lead = 0.0 if saved.loglik is None else estimates.loglik - saved.loglik
    if move <= _MOVE and abs(lead) <= _LOGLIK:
        return None
    if saved.loglik is not None and (move <= _MOVE or not saved.caveat):
        gap += f" The log-likelihood is {estimates.loglik:.3f} here and {saved.loglik:.3f} there."
    return f"{gap} {saved.caveat or _cause(lead, saved.loglik is not None, estimates)}".strip()


def _cause(lead: float, known: bool, estimates: Estimates) -> str:
    if not estimates.converged:
        return "The refit reached no clear maximum."
    if lead > 1e-4:
        return (
            "This fit has the higher likelihood, so R may have stopped short of the maximum: try "
            "another optimiser there. If that changes nothing, the two are different models."
        )
    if known and lead >= -_LOGLIK:
        return "The two are about equally likely, so the data leave these estimates loose."
    return (
        "The saved model may have a feature or a value that is not known here, so do not report "
        "these results as its own."
    )


def _largest_move(saved: SavedFit, estimates: Estimates) -> tuple[float, str]:
    """In standard errors, and in a sentence."""
    if not saved.beta:
        return 0.0, ""
    theirs = {_bare(name): value for name, value in saved.beta.items()}
    before = np.array([theirs[_bare(name)] for name in estimates.beta_names])
    gaps = np.abs(estimates.beta - before)
    # Without a standard error, only equal values count as the same.
    moves = np.where(
        estimates.errors > 0, gaps / estimates.errors, np.where(gaps < 1e-8, 0, np.inf)
    )
    j = int(np.argmax(np.nan_to_num(moves, nan=np.inf)))
    if moves[j] <= _MOVE:
        return float(moves[j]), "The coefficients agree."
    size = f", by {moves[j]:.2f} standard errors" if np.isfinite(moves[j]) else ""
    values = f"{number(estimates.beta[j], 4)} here and {number(before[j], 4)} there"
    return float(np.nan_to_num(moves[j], nan=np.inf)), (
        f"The coefficient {estimates.beta_names[j]} differs most{size}: it is {values}."
    )


def _same_names(saved: SavedFit, estimates: Estimates) -> bool:
    return set(map(_bare, saved.beta)) == set(map(_bare, estimates.beta_names))


def _bare(name: str) -> str:
    """R's packages differ in backticks, in the L of an integer, and in the order in a product."""
    return ":".join(sorted(re.sub(r"`|(?<=\d)L(?=[), ])", "", name).split(":")))
