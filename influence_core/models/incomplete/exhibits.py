"""What a fit by EM has to say besides its estimates."""

import numpy as np
import pandas as pd

from influence_core.arrays import Floats, Mask
from influence_core.design.basis import orthonormal_basis
from influence_core.design.design import Design
from influence_core.design.expressions import Evaluator
from influence_core.models.incomplete.cases import Cases
from influence_core.models.incomplete.solution import Solution
from influence_core.models.results import Estimates, Exhibit

_PATTERNS = 25
_FILLED = 200


def notes(cases: Cases) -> tuple[str, ...]:
    if not cases.names:
        return ("No predictor is missing, so this is ordinary regression.",)
    counts = cases.n - np.diag(cases.together).astype(int)
    gaps = ", ".join(
        f"{name} in {count:,}" for name, count in zip(cases.names, counts, strict=True)
    )
    return (
        f"{cases.n - cases.complete_rows:,} of {cases.n:,} rows lack a predictor ({gaps}). "
        "EM takes "
        "these predictors to be normal given the complete ones, and missing at random.",
        "Standard errors are Beale and Little's approximation. The log-likelihood covers the "
        "response and the incomplete predictors, so it is not comparable with a complete-case fit.",
    )


def warnings(design: Design, cases: Cases) -> tuple[str, ...]:
    found = [
        f"{name} takes only two values, yet EM fills it in as a normal variable. Treat its "
        "coefficient with care."
        for name, column in zip(cases.names, design.x[:, cases.positions].T, strict=True)
        if np.all(np.isnan(column) | (column == np.nanmin(column)) | (column == np.nanmax(column)))
    ]
    if derived := _derived(design, cases):
        found.append(
            f"Several columns are made from {', '.join(derived)}, as with a power or an "
            "interaction. EM fills each in as a normal variable of its own, which can bias the "
            "estimates unless values are missing completely at random."
        )
    if cases.names and cases.complete_rows < cases.columns.d:
        found.append(
            f"Only {cases.complete_rows} rows are complete, too few to rule out an exact relation "
            "among the variables. The estimates are a local maximum, and others may exist."
        )
    return tuple(found)


def _derived(design: Design, cases: Cases) -> list[str]:
    """Incomplete variables whose gaps show in more than one column made from them."""
    if design.recipe is None or len(cases.names) < 2:
        return []
    evaluator, uses = Evaluator(design.formula, design.data, {}), []
    for term in design.recipe.formula.fixed.terms:
        sources = {name for node in term for name in evaluator.sources(node)}
        several = len(term) > 1 or any(f"{node}2" in cases.names for node in term)
        uses += [*sources] * (1 + several)
    return [
        name
        for name in dict.fromkeys(uses)
        if uses.count(name) > 1 and design.data[name].isna().any()
    ]


def patterns(design: Design, solution: Solution) -> Exhibit:
    cases = solution.cases
    sizes = cases.patterns.sizes.astype(int)
    order = np.argsort(-sizes, kind="stable")[:_PATTERNS]
    labels = [
        f"{rank}: {sizes[pattern]:,} row{'s' * int(sizes[pattern] > 1)}"
        for rank, pattern in enumerate(order, 1)
    ]
    examples = design.x[[cases.members[pattern][0] for pattern in order]]
    shown = range(len(design.x_names)) if len(design.x_names) <= 12 else cases.positions
    seen = {design.x_names[j]: ~np.isnan(examples[:, j]) for j in shown}
    seen.pop("(Intercept)", None)
    frame = pd.DataFrame(seen, index=pd.Index(labels, name="Pattern and its size")).reset_index()
    text = "Each line is a pattern, the commonest first. A filled cell is an observed predictor."
    if len(sizes) > len(order):
        rest = cases.n - sizes[order].sum()
        text += f" Not shown: {len(sizes) - len(order):,} rarer patterns, with {rest:,} rows."
    return Exhibit("patterns", "Patterns of missing values", text, "pattern", frame)


def complete_cases(design: Design, estimates: Estimates, observed_errors: Floats) -> Exhibit:
    """`observed_errors` is (p + 1,), for β and σ²."""
    keep = ~np.isnan(design.x).any(axis=1)
    values, errors = _least_squares(design.x[keep], (design.y - design.offset)[keep])
    frame = pd.DataFrame(
        {
            "Parameter": [*design.x_names, "Residual variance"],
            "EM": [*estimates.beta, *estimates.theta],
            "EM, SE": [*estimates.errors, *estimates.theta_errors],
            "EM, SE from the likelihood": observed_errors,
            "Complete cases": values,
            "Complete cases, SE": errors,
        }
    )
    text = (
        f"EM uses {design.n:,} rows, and least squares the {keep.sum():,} complete ones. A clear "
        "difference means that the incomplete rows differ from the rest. The second standard error "
        "comes from the observed information; prefer it where the two disagree."
    )
    return Exhibit("complete_cases", "EM beside complete cases", text, "table", frame)


def _least_squares(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """β and σ² with their standard errors; NaN for what these rows cannot estimate."""
    if len(y) <= x.shape[1]:
        return np.full(x.shape[1] + 1, np.nan), np.full(x.shape[1] + 1, np.nan)
    basis = orthonormal_basis(x)
    scaled, freedom = basis.columns.T @ y, len(y) - basis.kept.sum()
    variance = np.sum((y - basis.columns @ scaled) ** 2) / freedom
    known = np.where(basis.estimable, 1, np.nan)
    errors = np.sqrt(variance) * np.linalg.norm(basis.transform, axis=1)
    return (
        np.append(known * (basis.transform @ scaled), variance),
        np.append(known * errors, variance * np.sqrt(2 / freedom)),
    )


def filled_values(design: Design, solution: Solution, chosen: Mask) -> tuple[Exhibit, ...]:
    cases = solution.cases
    rows, columns = np.nonzero(cases.missing[cases.pattern] & chosen[:, None])
    if not len(rows):
        return ()
    text = (
        "Each missing value's mean and standard deviation, given the row's response and observed "
        "predictors. A completeness weight near 1 means that the gap costs the row little."
    )
    if len(rows) > _FILLED:
        text += f" The first {_FILLED} of {len(rows):,} are shown."
    rows, columns = rows[:_FILLED], columns[:_FILLED]
    values = cases.values(design, solution.filled)[rows, columns]
    variances = solution.filling.covariance[cases.pattern[rows], columns, columns]
    frame = pd.DataFrame(
        {
            "Row": design.rows[rows],
            "Predictor": [cases.names[column] for column in columns],
            "Filled in": values,
            "SD": np.sqrt(variances) * cases.scales[columns],
            "Completeness weight": solution.weights[rows],
        }
    )
    return (Exhibit("filled_values", "Filled-in values", text, "table", frame),)
