"""Gaussian mixed models with N × N matrices, straight from the papers, to check the fast code."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize


def derivative_matrices(design):
    """A_j, so that V = Σ θ_j A_j, in the order of θ."""
    matrices = []
    for term in design.terms:
        same = term.grouping.codes[:, None] == term.grouping.codes
        for i, j in zip(*np.triu_indices(len(term.names)), strict=True):
            outer = np.outer(term.z[:, i], term.z[:, j]) * same
            matrices.append(outer if i == j else outer + outer.T)
    return np.array([*matrices, np.diag(1 / design.weights)])


class Dense:
    def __init__(self, design, theta, reml):
        self.x, self.y, self.theta, self.reml = design.x, design.y - design.offset, theta, reml
        self.a = derivative_matrices(design)
        self.v = np.tensordot(theta, self.a, 1)
        self.vi = np.linalg.inv(self.v)
        self.information = self.x.T @ self.vi @ self.x
        self.covariance = np.linalg.inv(self.information)
        self.beta = self.covariance @ self.x.T @ self.vi @ self.y
        self.p = self.vi @ self.x @ self.covariance @ self.x.T @ self.vi
        self.q = self.vi - self.p
        self.e = self.y - self.x @ self.beta
        self.r = self.vi @ self.e
        self.metric = self.traces(self.q if reml else self.vi) / 2

    def traces(self, t):
        return np.einsum("jab,kba->jk", t @ self.a, t @ self.a)

    def loglik(self, beta=None):
        e = self.e if beta is None or self.reml else self.y - self.x @ beta
        n, p = self.x.shape
        value = np.linalg.slogdet(self.v)[1] + e @ self.vi @ e + n * np.log(2 * np.pi)
        if self.reml:
            value += np.linalg.slogdet(self.information)[1] - p * np.log(2 * np.pi)
        return -value / 2

    def updates(self, rows):
        """Types I and II without the rows, as Cook's distances by column name."""
        vi, q, a, x = self.vi, self.q, self.a, self.x
        d = np.eye(len(vi))[:, rows]
        n = vi - vi @ d @ np.linalg.solve(d.T @ vi @ d, d.T @ vi)
        big_m = np.eye(len(vi)) - q @ d @ np.linalg.solve(d.T @ q @ d, d.T)
        m = big_m @ self.r
        t = big_m @ q if self.reml else n
        g, u = self.traces(t), a @ m @ m
        star = np.linalg.solve(g, u)
        theta1 = star if self.reml else np.linalg.solve(g, a @ (n @ self.e) @ (n @ self.e))
        beta1 = -self.covariance @ x.T @ vi @ d @ np.linalg.solve(d.T @ q @ d, d.T @ self.r)
        ta = t @ a
        w = g - 2 * np.einsum("jab,kba->jk", ta @ (t @ np.tensordot(star, a, 1)), ta)
        w += 2 * (a @ m) @ big_m @ q @ (a @ m).T
        theta2 = np.linalg.solve(w, u - np.einsum("jaa->j", ta))
        beta2 = beta1 - np.linalg.solve(x.T @ n @ x, x.T @ n @ np.tensordot(theta2, a, 1) @ m)
        theta1 = theta1 - self.theta
        return {
            "cook_beta_type1": beta1 @ self.information @ beta1,
            "cook_beta_type2": beta2 @ self.information @ beta2,
            "cook_theta_type1": theta1 @ self.metric @ theta1,
            "cook_theta_type2": theta2 @ self.metric @ theta2,
        }


@dataclass
class Refit:
    beta: np.ndarray
    covariance: np.ndarray
    theta: np.ndarray
    loglik: float


def brute_force(design, reml, scales=(0.7, 0.05)):
    """Maximise over Cholesky factors with BFGS, from starts that owe nothing to our fit."""
    a = derivative_matrices(design)
    x, y = design.x, design.y - design.offset
    freedom = len(y) - reml * x.shape[1]
    sizes = [len(term.names) for term in design.terms]
    edges = np.cumsum([0] + [k * (k + 1) // 2 for k in sizes])

    def unpack(vector):
        factors = [np.zeros((k, k)) for k in sizes]
        for factor, part in zip(factors, np.split(vector, edges[1:-1]), strict=False):
            factor[np.triu_indices(len(factor))] = part
        ratios = [(f.T @ f)[np.triu_indices(len(f))] for f in factors]
        return factors, np.concatenate([*ratios, [1.0]])

    def deviance(vector):
        factors, ratios = unpack(vector)
        root = cho_factor(np.tensordot(ratios, a, 1))
        hi = cho_solve(root, np.eye(len(y)))
        information = x.T @ hi @ x
        q = hi - hi @ x @ np.linalg.solve(information, x.T @ hi)
        r = q @ y
        value = 2 * np.log(np.diag(root[0])).sum() + freedom * np.log(y @ r)
        value += reml * np.linalg.slogdet(information)[1]
        slope = np.tensordot(a, (q if reml else hi) - np.outer(r, r) * freedom / (y @ r))
        parts = []
        for factor, start, end in zip(factors, edges, edges[1:], strict=False):
            upper = np.zeros(factor.shape)
            upper[np.triu_indices(len(factor))] = slope[start:end]
            parts.append((factor @ (upper + upper.T))[np.triu_indices(len(factor))])
        return value, np.concatenate([np.empty(0), *parts]), y @ r / freedom

    best = np.empty(0)
    if sizes:
        start = np.concatenate([(np.eye(k) + 0.1)[np.triu_indices(k)] for k in sizes])
        runs = [
            minimize(lambda v: deviance(v)[:2], s * start, jac=True, options={"gtol": 1e-9})
            for s in scales
        ]
        best = min(runs, key=lambda run: run.fun).x
    theta = unpack(best)[1] * deviance(best)[2]
    dense = Dense(design, theta, reml)
    return Refit(dense.beta, dense.covariance, theta, dense.loglik())
