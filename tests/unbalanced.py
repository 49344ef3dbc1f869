"""Seeded data whose groups disagree about a variance, so that the likelihood may have two peaks."""

import numpy as np
import pandas as pd


def unbalanced(seed, family="gaussian"):
    """A few large groups that are alike, and small ones that are not."""
    rng = np.random.default_rng(seed)
    large, small = rng.integers(2, 9), rng.integers(6, 28)
    sizes = np.append(rng.integers(15, 40, large), rng.integers(1, 3, small))
    spread = np.repeat([rng.uniform(0, 0.2), rng.uniform(0.7, 1.8)], [large, small])
    return _drawn(rng, sizes, spread, spread * rng.uniform(0, 0.5), family)


def sparse(seed, family="gaussian"):
    """Groups of one to six rows, which say little about their slopes."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 7, rng.integers(10, 40))
    return _drawn(rng, sizes, rng.uniform(0, 1.2), rng.uniform(0, 0.8), family)


def _drawn(rng, sizes, spread, slope, family):
    g = np.repeat(np.arange(len(sizes)), sizes)
    x = rng.normal(size=len(g)) + rng.uniform(0, 1.5) * rng.normal(size=len(sizes))[g]
    intercepts, slopes = rng.normal(size=(2, len(sizes)))
    eta = 0.3 * x + (spread * intercepts)[g] + (slope * slopes)[g] * x
    if family == "poisson":
        y = rng.poisson(np.exp(np.minimum(eta, 4)))
    else:
        y = eta + rng.standard_t(6, len(g))
    return pd.DataFrame({"g": g, "c": rng.integers(0, 6, len(g)), "x": x, "y": y})
