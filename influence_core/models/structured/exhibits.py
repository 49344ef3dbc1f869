"""What a reader of these models expects to see beside the estimates."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from influence_core.models.results import Exhibit
from influence_core.models.structured.optimum import Optimum
from influence_core.models.structured.residuals import Known, Unstructured


def exhibits(optimum: Optimum) -> tuple[Exhibit, ...]:
    part = optimum.covariance.residuals
    if isinstance(part, Unstructured):
        return _matrices(optimum, part)
    if isinstance(part, Known) and optimum.problem.design.n > optimum.problem.p:
        return (_heterogeneity(optimum, part),)
    return ()


def _matrices(optimum: Optimum, part: Unstructured) -> tuple[Exhibit, ...]:
    correlation = optimum.problem.design.correlation
    assert correlation is not None
    matrix = part.matrix(part.natural(optimum.point[optimum.covariance.random :]), np.nan)
    spread, time = np.sqrt(np.diag(matrix)), correlation.time

    def exhibit(name: str, values: np.ndarray) -> Exhibit:
        frame = pd.DataFrame(values, columns=[f"{time} {label}" for label in part.labels])
        frame.insert(0, time, part.labels)
        text = f"The estimated {name}s of one {correlation.grouping.name}'s residuals, by {time}."
        return Exhibit(f"residual_{name}", f"Residual {name}s", text, "table", frame)

    return exhibit("covariance", matrix), exhibit("correlation", matrix / np.outer(spread, spread))


def _heterogeneity(optimum: Optimum, part: Known) -> Exhibit:
    """Cochran's Q, and I² against Higgins and Thompson's typical sampling variance."""
    problem, covariance = optimum.problem, optimum.covariance
    weights, freedom = 1 / part.variances, problem.design.n - problem.p
    columns = problem.columns * np.sqrt(weights)[:, None]
    basis = np.linalg.qr(columns[:, :-1])[0]
    q = float(np.sum((columns[:, -1] - basis @ (basis.T @ columns[:, -1])) ** 2))
    typical = freedom / (weights @ (1 - (basis**2).sum(axis=1)))
    shares: dict[str, float] = {}  # each factor's variance, averaged over the rows
    each = problem.design.terms, covariance.z, covariance.terms.matrices(optimum.point)
    for term, z, d in zip(*each, strict=True):
        name = term.grouping.name
        shares[name] = shares.get(name, 0) + float(np.sum(z @ d * z)) / len(z)
    between = sum(shares.values())
    share = between / (between + typical) if shares else 1 - freedom / max(q, freedom)
    rows = {"Q": q, "Degrees of freedom": freedom, "p-value of Q": chdtrc(freedom, q)}
    rows["I² (%)"] = 100 * share
    if len(shares) > 1:
        rows |= {f"I² of {name} (%)": 100 * v / (between + typical) for name, v in shares.items()}
    text = (
        "Q tests whether the effects vary more than their sampling variances and the predictors "
        "explain. I² is the share of the remaining variance that is not sampling error."
    )
    frame = pd.DataFrame({"Statistic": list(rows), "Value": list(rows.values())})
    return Exhibit("heterogeneity", "Heterogeneity", text, "table", frame)
