"""A generalized mixed model from its definition: dense matrices, grids and numerical derivatives.

The fixed part is `1 + x`. The parameters ψ are β, the lower triangle of each term's Cholesky
factor, and for the negative binomial the root of the dispersion.
"""

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.special import expit, gammaln, logsumexp, softmax

GRID = np.linspace(-7, 7, 113)  # of a standardised effect


def slopes(function, point, step=1e-4):
    """(…, r) by central differences."""
    moves = step * np.eye(len(point))
    return np.stack([function(point + m) - function(point - m) for m in moves], -1) / (2 * step)


def bends(function, point, step=5e-4):
    """(r, r) second differences."""
    moves, here = step * np.eye(len(point)), function(point)

    def along(move):
        return (function(point + move) + function(point - move) - 2 * here) / step**2

    found = np.diag([along(move) for move in moves])
    for i, j in zip(*np.tril_indices(len(point), -1), strict=True):
        found[i, j] = found[j, i] = (along(moves[i] + moves[j]) - found[i, i] - found[j, j]) / 2
    return found


def counts(seed, groups, size, family, *, slope=0.0, crossing=6):
    """`g` is nested in `top`, and `c` crosses both. `y` is out of `m` trials, if it has any."""
    rng, n = np.random.default_rng(seed), groups * size
    g = np.arange(n) // size
    data = pd.DataFrame({"g": g, "top": g // 3, "c": rng.integers(0, crossing, n)})
    data["x"], data["m"] = rng.normal(size=n), rng.integers(3, 9, n)
    eta = data.x / 2
    for codes in (data.g, data.top, data.c):
        level, tilt = rng.normal(size=(2, codes.max() + 1))[:, codes]
        eta = eta + level / 2 + slope * tilt * data.x
    frailty = rng.gamma(3, 1 / 3, n) if family == "negative_binomial" else 1
    binomial = family == "binomial"
    data["y"] = (
        rng.binomial(data.m, expit(eta)) if binomial else rng.poisson(3 * frailty * np.exp(eta))
    )
    return data


class DenseModel:
    """`terms` maps each factor to its effects, "1" or "1 + x". Without `laplace`, one intercept
    is integrated on a grid. Rows are left out by giving them a weight of 0.
    """

    def __init__(self, data, family, terms, *, laplace=True):
        self.data, self.family, self.terms, self.laplace = data, family, terms, laplace
        self.y, self.trials = data.y.to_numpy(float), data.m.to_numpy(float)
        self.x, self.ones = np.column_stack([np.ones(len(data)), data.x]), np.ones(len(data))
        self.sizes = [len(effects.split("+")) for effects in terms.values()]
        self.members = [pd.get_dummies(data[name]).to_numpy(float) for name in terms]
        self._triangles = [np.tril_indices(k) for k in self.sizes]
        self._effects = np.zeros(
            sum(k * m.shape[1] for k, m in zip(self.sizes, self.members, strict=True))
        )

    @property
    def formula(self):
        response = "cbind(y, m - y)" if self.family == "binomial" else "y"
        return " + ".join([f"{response} ~ x", *(f"({e} | {g})" for g, e in self.terms.items())])

    def factors(self, psi):
        found, start = [], 2
        for k, triangle in zip(self.sizes, self._triangles, strict=True):
            found.append(np.zeros((k, k)))
            found[-1][triangle] = psi[start : (start := start + len(triangle[0]))]
        return found

    def theta(self, psi):
        blocks = [(f @ f.T)[t] for f, t in zip(self.factors(psi), self._triangles, strict=True)]
        return np.concatenate([*blocks, [psi[-1] ** 2] * (self.family == "negative_binomial")])

    def loadings(self, psi):
        """(n, q) A, with η = Xβ + Au and u standard normal."""
        parts = zip(self.members, self.factors(psi), strict=True)
        return np.hstack([m * z[:, None] for m, f in parts for z in (self.x[:, : len(f)] @ f).T])

    def mean(self, eta):
        return expit(eta) if self.family == "binomial" else np.exp(eta)

    def density(self, eta, psi):
        """For (…, n) η: ℓ, ℓ′, −ℓ″ and its expectation."""
        y, m, mean = self.y, self.trials, self.mean(eta)
        if self.family == "binomial":
            ways = gammaln(m + 1) - gammaln(y + 1) - gammaln(m - y + 1)
            variance = m * mean * (1 - mean)
            return ways + y * eta - m * np.logaddexp(0, eta), y - m * mean, variance, variance
        if self.family == "poisson":
            return y * eta - mean - gammaln(y + 1), y - mean, mean, mean
        size = 1 / psi[-1] ** 2
        p = size / (size + mean)
        value = gammaln(y + size) - gammaln(size) - gammaln(y + 1)
        value = value + size * np.log(p) + y * np.log(mean / (size + mean))
        return value, p * (y - mean), (y + size) * p * (1 - p), p * mean

    def mode(self, psi, weights):
        """û, the fitted η, and the curvature H there."""
        a, u, fixed = self.loadings(psi), self._effects, self.x @ psi[:2]
        for _ in range(200):
            _, score, curvature, _ = self.density(fixed + a @ u, psi)
            h = np.eye(len(u)) + a.T @ (a * (weights * curvature)[:, None])
            step = np.linalg.solve(h, a.T @ (weights * score) - u)
            if np.abs(step).max() < 1e-12:
                self._effects = u
                return u, fixed + a @ u, h
            u = u + step / max(1, np.abs(a @ step).max())
        raise AssertionError("the dense model found no mode")

    def loglik(self, psi, weights=None):
        weights = self.ones if weights is None else weights
        if self.laplace:
            u, eta, h = self.mode(psi, weights)
            return weights @ self.density(eta, psi)[0] - (u @ u + np.linalg.slogdet(h)[1]) / 2
        rows = self.density(self.x @ psi[:2] + psi[2] * GRID[:, None], psi)[0]
        prior = np.log(GRID[1] - GRID[0]) - (GRID**2 + np.log(2 * np.pi)) / 2
        return logsumexp((rows * weights) @ self.members[0] + prior[:, None], axis=0).sum()

    def _maximum(self, weights, start, axes):
        """`axes` are about one standard error long."""

        def value(move):
            return -self.loglik(start + axes @ move, weights)

        found = minimize(value, 0 * start, jac=lambda move: slopes(value, move), tol=1e-6)
        assert np.abs(found.jac).max() < 3e-6, "the dense model did not converge"
        return start + axes @ found.x

    @cached_property
    def estimate(self):
        own = [0.5] * (self.family == "negative_binomial")
        start = np.concatenate([[0.5, 0.5], *((i == j) / 2 for i, j in self._triangles), own])
        return self._maximum(self.ones, start, np.eye(len(start)) / 8)

    @cached_property
    def information(self):
        return -bends(self.loglik, self.estimate)

    @cached_property
    def covariance(self):
        """Of β and θ together."""
        tangent = block_diag(np.eye(2), slopes(self.theta, self.estimate)[:, 2:])
        return tangent @ np.linalg.solve(self.information, tangent.T)

    def refit(self, weights):
        axes = np.linalg.cholesky(np.linalg.inv(self.information))
        return self._maximum(weights, self.estimate, axes)

    def weights_without(self, level, unit):
        labels = self.data.index + 1 if level == "row" else self.data[level]
        return np.asarray(labels != int(unit), dtype=float)

    def distances(self, beta_move, theta_move):
        """Cook's, for β and for θ."""
        blocks = self.covariance[:2, :2], self.covariance[2:, 2:]
        return [
            d @ np.linalg.solve(c, d) for d, c in zip((beta_move, theta_move), blocks, strict=True)
        ]

    @cached_property
    def row_measures(self):
        """Those of the linear model for the working response, with V = W⁻¹ + AA′."""
        psi, x, a = self.estimate, self.x, self.loadings(self.estimate)
        eta = self.mode(psi, self.ones)[1]
        _, score, _, weights = self.density(eta, psi)
        inverse = np.linalg.inv(np.diag(1 / weights) + a @ a.T)
        fixed = x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)
        random = a @ a.T @ inverse @ (np.eye(len(x)) - fixed)
        r = inverse @ (eta + score / weights - x @ psi[:2])
        observed = self.y / self.trials if self.family == "binomial" else self.y
        return pd.DataFrame(
            {
                "leverage": np.diag(inverse @ fixed) / np.diag(inverse),
                "leverage_total": np.diag(fixed + random),
                "residual": r / np.sqrt(np.diag(inverse - inverse @ fixed)),
                "residual_marginal": observed - self.mean(x @ psi[:2]),
                "residual_conditional": observed - self.mean(eta),
            }
        )

    def _group_share(self, weights):
        """The score that goes with a group, and the information about β that does."""

        def share(psi):
            return self.loglik(psi) - self.loglik(psi, weights)

        return slopes(share, self.estimate), -bends(share, self.estimate)

    def _row_share(self, row):
        """The same for a row, whose share is ∂L/∂w and the working model's way from w = 1 to 0."""
        nudge = 1e-3 * np.eye(len(self.y))[row]

        def share_and_eta(psi):
            _, eta, h = self.mode(psi, self.ones)
            a, (_, score, curvature, _) = self.loadings(psi)[row], self.density(eta, psi)
            spread = a @ np.linalg.solve(h, a)
            hat = curvature[row] * spread
            slope = (self.loglik(psi, 1 + nudge) - self.loglik(psi, 1 - nudge)) / 2e-3
            rest = hat + np.log(1 - hat) - score[row] ** 2 * spread / (1 - hat)
            return np.array([slope + rest / 2, eta[row]])

        score, along = slopes(share_and_eta, self.estimate, 3e-4)
        size = along[:2] @ np.linalg.solve(self.information[:2, :2], along[:2])
        return score, np.outer(along, along) * self.row_measures.leverage[row] / size

    def one_step_measures(self, weights):
        gone = np.flatnonzero(weights == 0)
        score, lost = self._row_share(gone[0]) if len(gone) == 1 else self._group_share(weights)
        rest = self.information - lost
        groups_left = np.mean([np.mean(weights @ members > 0) for members in self.members])
        rest[2:, 2:] = groups_left * self.information[2:, 2:]
        apart = block_diag(rest[:2, :2], rest[2:, 2:])
        found, tangent = {}, slopes(self.theta, self.estimate)
        for version, information in (("type1", apart), ("type2", rest)):
            step = -np.linalg.solve(information, score)
            beta, theta = self.distances(step[:2], tangent @ step)
            found |= {f"cook_beta_{version}": beta, f"cook_theta_{version}": theta}
        return found

    def exact_measures(self, weights):
        psi = self.refit(weights)
        move = (psi - self.estimate)[:2]
        beta, theta = self.distances(move, self.theta(psi) - self.theta(self.estimate))
        without = np.linalg.inv(-bends(lambda at: self.loglik(at, weights), psi))[:2, :2]
        relative = np.linalg.solve(self.covariance[:2, :2], without)
        return {
            "cook_beta_actual": beta,
            "cook_theta_actual": theta,
            "mdffits": move @ np.linalg.solve(without, move) / 2,
            "covratio": np.linalg.det(relative),
            "covtrace": abs(np.trace(relative) - 2),
            "likelihood_distance": 2 * (self.loglik(self.estimate) - self.loglik(psi)),
        }

    @cached_property
    def posterior(self):
        """For two random intercepts, of which the second has few levels.

        Those get S Gauss–Hermite nodes together. Given them the first factor's G groups are
        independent, and each gets a grid of K. Returns those (K, G) effects, the (S, K, n) random
        part of η, and the (S, K, G) masses.
        """
        psi, (inner, outer) = self.estimate, self.members
        count, (mode, _, h) = inner.shape[1], self.mode(psi, self.ones)
        spread, (line, weights) = np.linalg.inv(h), hermegauss(9)
        chosen = np.indices((9,) * outer.shape[1]).reshape(outer.shape[1], -1).T
        v = mode[count:] + line[chosen] @ np.linalg.cholesky(spread[count:, count:]).T
        u = mode[:count] + np.linspace(-7, 7, 29)[:, None] * np.sqrt(np.diag(spread)[:count])
        random = psi[2] * u @ inner.T + psi[3] * (v @ outer.T)[:, None]
        logs = self.density(self.x @ psi[:2] + random, psi)[0] @ inner - u**2 / 2
        given = (np.log(weights[chosen]) + (line[chosen] ** 2 - v**2) / 2).sum(axis=1)
        given += logsumexp(logs, axis=1).sum(axis=1)
        return u, random, softmax(given)[:, None, None] * softmax(logs, axis=1)
