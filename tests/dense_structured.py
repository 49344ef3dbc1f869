"""The structured Gaussian models with n × n matrices, straight from their definitions."""

import numpy as np
import pandas as pd

from influence_core.design.units import Units
from influence_core.models.options import ModelOptions
from influence_core.models.selection import design_for, family_for


def fitted(formula, data, **options):
    options = ModelOptions(**options)
    return family_for(options).fit(design_for(formula, data, options), options)


def units_at(model, level):
    design = model.design
    if level == "row":
        return Units.of_rows(design)
    codes, labels = pd.factorize(design.data[level].astype(str))
    return Units(level, codes, np.asarray(labels, dtype=object))


def repeated_measures(seed, groups=14, visits=4, missing=0.15):
    """Patients in sites, with gaps, uneven times, weights and a crossed rater, in random order."""
    rng = np.random.default_rng(seed)
    g, t = np.repeat(np.arange(groups), visits), np.tile(np.arange(visits), groups)
    n = len(g)
    noise = rng.normal(size=(groups, visits))
    for visit in range(1, visits):
        noise[:, visit] = 0.5 * noise[:, visit - 1] + 0.85 * noise[:, visit]
    data = pd.DataFrame({"g": g, "t": t, "site": g % 4, "rater": rng.integers(5, size=n)})
    data["when"] = t + rng.integers(3, size=n) / 4
    data["x"], data["arm"], data["w"] = rng.normal(size=n), g % 2, rng.uniform(0.5, 2, n)
    data["v"], data["id"] = rng.uniform(0.2, 1, n), np.arange(n)
    effects = 1.2 * rng.normal(size=groups)[g] + 0.4 * rng.normal(size=groups)[g] * t
    effects += rng.normal(size=4)[data.site] + rng.normal(size=5)[data.rater] * 0.6
    data["y"] = 3 + data.x + 0.5 * t + effects + noise.ravel() * np.exp(0.1 * t)
    return data[rng.random(n) > missing].sample(frac=1, random_state=seed).reset_index(drop=True)


def _symmetric(values, size):
    matrix = np.zeros((size, size), dtype=values.dtype)
    matrix[np.triu_indices(size)] = values
    return matrix + np.triu(matrix, 1).T


def parts(design, theta):
    """Z D Z′ and R."""
    random, correlation = np.zeros((design.n, design.n)), design.correlation
    for term in design.terms:
        size, codes = len(term.names), term.grouping.codes
        own, theta = np.split(theta, [size * (size + 1) // 2])
        random = random + term.z @ _symmetric(own, size) @ term.z.T * (codes == codes[:, None])
    if design.known_variance is not None:
        return random, np.diag(design.known_variance)
    scale = np.outer(design.weights, design.weights) ** -0.5
    if design.level1:
        z = design.level1.x
        omega = _symmetric(
            np.pad(theta, (0, z.shape[1] * (z.shape[1] + 1) // 2 - len(theta))), z.shape[1]
        )
        return random, np.diag(((z @ omega) * z).sum(axis=1)) * scale
    shape = np.eye(design.n)
    if correlation:
        same = correlation.grouping.codes == correlation.grouping.codes[:, None]
        times = correlation.times
        if correlation.kind == "us":
            visit = times.astype(int)
            return random, _symmetric(theta, visit.max() + 1)[np.ix_(visit, visit)] * same * scale
        if correlation.kind == "cs":
            shape = np.where(shape, 1, theta[0] / (1 if design.dispersion else theta[1])) * same
        else:
            shape = theta[0] ** np.abs(times - times[:, None]) * same
        theta = theta[1:]
    variances = (
        np.exp(design.dispersion.x @ theta) if design.dispersion else np.full(design.n, theta[0])
    )
    return random, np.sqrt(np.outer(variances, variances)) * shape * scale


def covariance(design, theta):
    return sum(parts(design, theta))


def derivatives(design, theta):
    """By the complex step, which is exact to rounding."""
    return np.array(
        [covariance(design, theta + step).imag * 1e20 for step in 1e-20j * np.eye(len(theta))]
    )


def gls(v, x, y):
    """β, C, V⁻¹ and Q."""
    inverse = np.linalg.inv(v)
    c = np.linalg.pinv(x.T @ inverse @ x, 1e-11)
    return c @ x.T @ inverse @ y, c, inverse, inverse - inverse @ x @ c @ x.T @ inverse


def loglik(design, theta, reml, beta=None):
    v, x, y = covariance(design, theta), design.x, design.y - design.offset
    own, c, inverse, _ = gls(v, x, y)
    e = y - x @ (own if reml or beta is None else beta)
    deviance = np.linalg.slogdet(v)[1] + e @ inverse @ e - reml * np.linalg.slogdet(c)[1]
    return -(deviance + (design.n - reml * x.shape[1]) * np.log(2 * np.pi)) / 2


def traces(t, a):
    return np.einsum("jab,kba->jk", t @ a, t @ a)


def steps(design, beta, theta, reml, keep):
    """Types I and II without the other rows, as changes: β I, β II, θ I and θ II."""
    a = derivatives(design, theta)[:, keep][:, :, keep]
    x, y = design.x[keep], (design.y - design.offset)[keep]
    first, c, n, q = gls(covariance(design, theta)[np.ix_(keep, keep)], x, y)
    t, m, held = (q if reml else n), q @ y, n @ (y - x @ beta)
    g, expected = traces(t, a), np.einsum("ab,jba->j", t, a)
    score = a @ m @ m - expected
    star = np.linalg.solve(g, score)
    moved = covariance(design, theta)[np.ix_(keep, keep)] + np.tensordot(star, a, 1)
    w = g - 2 * np.einsum("jab,kba->jk", t @ a @ t @ moved, t @ a) + 2 * (a @ m) @ q @ (a @ m).T
    theta2 = np.linalg.solve(w, score)
    theta1 = star if reml else np.linalg.solve(g, a @ held @ held - expected)
    return first - beta, first - c @ x.T @ n @ np.tensordot(theta2, a, 1) @ m - beta, theta1, theta2
