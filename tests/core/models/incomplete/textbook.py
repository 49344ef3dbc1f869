"""Shih and Weisberg's formulas, written row by row on the joint normal model."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from influence_core.models.options import ModelOptions
from influence_core.models.selection import design_for, family_for

CREATININE = "log(clearance) ~ log(weight) + log(serum_creatinine) + log(140 - age)"
FORMULA = "y ~ g + x1 + x2 + x3"


def fit(formula, data, **options):
    options = ModelOptions(missing="em", **options)
    return family_for(options).fit(design_for(formula, data, options), options)


def simulated(n=60, seed=0, share=0.2):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 3)) + rng.normal(size=(n, 1))
    g = np.arange(n) % 3
    x[:, 0] += g
    y = x @ [1, 0.5, 0.4] + 0.5 * g + rng.normal(size=n)
    x[rng.random((n, 3)) < share] = np.nan
    columns = {"y": y, "g": np.array(list("abc"))[g], "site": rng.integers(12, size=n)}
    return pd.DataFrame(columns | {f"x{j + 1}": x[:, j] for j in range(3)})


def expectation(z, mean, covariance):
    """(2.1) and (2.2)."""
    filled, corrections = z.copy(), np.zeros((len(z), *covariance.shape))
    absent = np.isnan(z)
    for m in np.unique(absent[absent.any(axis=1)], axis=0):
        rows = np.flatnonzero((absent == m).all(axis=1))
        slopes = np.linalg.solve(covariance[np.ix_(~m, ~m)], covariance[np.ix_(~m, m)])
        filled[np.ix_(rows, m)] = mean[m] + (z[np.ix_(rows, ~m)] - mean[~m]) @ slopes
        rest = covariance[np.ix_(m, m)] - covariance[np.ix_(m, ~m)] @ slopes
        corrections[np.ix_(rows, m, m)] = rest
    return filled, corrections


def em(x, y):
    """The first column of x is the intercept."""
    z = np.column_stack([x[:, 1:], y])
    mean, covariance = np.nanmean(z, axis=0), np.diag(np.nanvar(z, axis=0))
    for _ in range(5000):
        filled, corrections = expectation(z, mean, covariance)
        previous, mean = covariance, filled.mean(axis=0)
        covariance = np.cov(filled.T, bias=True) + corrections.mean(axis=0)
        if np.abs(covariance - previous).max() < 1e-13:
            break
    slopes = np.linalg.solve(covariance[:-1, :-1], covariance[:-1, -1])
    variance = covariance[-1, -1] - slopes @ covariance[:-1, -1]
    weights = np.empty(len(z))
    for i, row in enumerate(z):
        seen = np.append(~np.isnan(row[:-1]), False)
        link = covariance[seen, -1]
        explained = link @ np.linalg.solve(covariance[np.ix_(seen, seen)], link)
        weights[i] = variance / (covariance[-1, -1] - explained)
    completed = np.column_stack([np.ones(len(z)), filled[:, :-1]])
    information = completed.T @ (weights[:, None] * completed)
    return SimpleNamespace(
        z=z,
        mean=mean,
        covariance=covariance,
        beta=np.append(mean[-1] - slopes @ mean[:-1], slopes),
        variance=variance,
        x=completed,
        corrections=np.pad(corrections[:, :-1, :-1], ((0, 0), (1, 0), (1, 0))),
        weights=weights,
        information=information,
        errors=np.sqrt(variance * np.diag(np.linalg.inv(information))),
    )


def one_step(full, y, keep):
    """(3.2), with the residual variance of the same M step."""
    x, correction = full.x[keep], full.corrections[keep].sum(axis=0)
    beta = np.linalg.solve(x.T @ x + correction, x.T @ y[keep])
    return beta, (np.sum((y[keep] - x @ beta) ** 2) + beta @ correction @ beta) / keep.sum()


def external(full, betas):
    n, columns = full.x.shape
    moves = betas - full.beta
    scale = (columns - 1) * full.variance * n / (n - 1)
    return np.einsum("uj,jk,uk->u", moves, full.information, moves) / scale


def internal(full, betas):
    moves = betas - full.beta
    return np.einsum("uj,jk,uk->u", moves, np.linalg.inv(moves.T @ moves), moves)
