"""Tiny, awkward models drawn from a seed, and everything that a user can ask of them.

To look further than the tests do: python -m tests.awkward FIRST_SEED LAST_SEED
"""

import sys
import traceback
import warnings
from contextlib import nullcontext, suppress
from unittest.mock import patch

import numpy as np
import pandas as pd

import influence_core as ic
from influence_core.numerics import guard

KINDS = [
    {},
    {"method": "reml"},
    {"method": "reml", "df": "kenward_roger"},
    {"df": "cr2"},
    {"weights": "w"},
    {"dispersion": "~ f"},
    {"dispersion": "~ x", "method": "reml"},
    {"level1": "~ x"},
    {"correlation": "ar1(visit | g)"},
    {"correlation": "car1(t | g)", "method": "reml"},
    {"correlation": "cs(1 | g)", "method": "reml"},
    {"correlation": "cs(1 | g)", "dispersion": "~ f"},
    {"correlation": "us(visit | g)"},
    {"known_variance": "w", "method": "reml"},
    {"missing": "em"},
    {"ridge": 0.5},
    {"reliability": {"x": 0.8}},
    {"family": "binomial"},
    {"family": "binomial", "link": "cloglog"},
    {"family": "poisson"},
    {"family": "poisson", "zero_inflation": "~ f"},
    {"family": "negative_binomial"},
    {"family": "negative_binomial", "dispersion": "~ f"},
    {"family": "gamma", "dispersion": "~ f"},
    {"family": "gamma", "link": "identity", "dispersion": "~ x"},
    {"family": "gamma", "link": "inverse", "weights": "w"},
    {"family": "beta"},
    {"family": "beta", "dispersion": "~ f"},
    {"family": "ordinal"},
]
RANDOM = ["", " + (1 | g)", " + (1 | g)", " + (x | g)", " + (1 | g) + (1 | item)"]


def awkward_model(seed):
    """A formula, data and options, with few groups, a rare level, ties, gaps and outliers."""
    rng, options = np.random.default_rng(seed), dict(KINDS[seed % len(KINDS)])
    sizes = rng.integers(1, 5, rng.integers(3, 9)) + rng.integers(0, 2)
    g = np.repeat(np.arange(len(sizes)), sizes)
    n, visit = len(g), np.concatenate([np.arange(size) for size in sizes])
    x = rng.normal(size=n).round(rng.choice([0, 2]))
    effects = rng.choice([0, 0.5, 2]) * rng.normal(size=len(sizes))[g]
    eta = 0.5 * x + effects + rng.choice([0.02, 0.5, 1]) * rng.normal(size=n)
    eta[rng.integers(n)] += rng.choice([0, 0, 5])
    y = {
        "gaussian": eta.round(rng.choice([0, 3])) * rng.choice([1, 1, 1e6]),
        "binomial": 1 * (eta + rng.logistic(size=n) > 0),
        "poisson": rng.poisson(np.exp(eta.clip(max=6))),
        "negative_binomial": rng.poisson(np.exp(eta.clip(max=6))),
        "gamma": np.exp(eta).round(2) + 0.01,
        "beta": (1 / (1 + np.exp(-eta))).clip(0.01, 0.99),
        "ordinal": np.digitize(eta + rng.logistic(size=n), [-1, 0.5, 2]),
    }[options.get("family", "gaussian")]
    data = pd.DataFrame({"y": y, "x": x, "g": g, "visit": visit, "item": rng.integers(0, 4, n)})
    data["t"], data["w"] = visit + rng.uniform(0, 0.6, n).round(2), rng.uniform(0.2, 3, n)
    data["f"] = rng.choice(list("abc"), n, p=[0.5, 0.4, 0.1])
    data["site"] = rng.choice([1, 2, 3, np.nan], n)
    data.loc[rng.random(n) < 0.05, "x"] = np.nan
    plain = "missing" in options or ("correlation" in options and rng.random() < 0.6)
    if "family" in options:
        options["points"] = 1 if rng.random() < 0.7 else 5
    return f"y ~ {rng.choice(['x', 'x + f'])}{'' if plain else rng.choice(RANDOM)}", data, options


def questions(fit, seed):
    """Each level gets some of the questions, so that a model takes about a second."""
    level = [None, "row", "site"][seed // len(KINDS) % 3]
    yield lambda: (repr(fit), fit.variances(), fit.random_effects(), fit.exhibits())
    yield lambda: (fit.deletion(level), fit.deleted_estimates(level), fit.variance_ranges(level))
    yield lambda: (repr(fit.test(level=level)), fit.overview(level))
    yield lambda: repr(fit.review(level))
    if level == "site":
        asked = {"coefficient": "x"} if seed % 2 else {"pairs": "f", "pair": "a - b"}
        yield lambda: (fit.paragraph(level=level, **asked), fit.joint_influence(level, **asked))
    if schemes := fit.schemes():
        choices = {
            "parameters": ["all", "beta", "theta", ["x"]][seed % 4],
            "displacement": "q" if seed % 5 == 0 else "likelihood",
        }
        scheme = schemes[seed // 7 % len(schemes)]
        yield lambda: fit.influence_graph(fit.local_influence(scheme, **choices))


def ask_everything(seed):
    """With warnings as errors and without the guard, which would hide them. Refusals are fine."""
    formula, data, options = awkward_model(seed)
    with patch.object(guard, "numerical_guard", nullcontext), warnings.catch_warnings():
        warnings.simplefilter("error")
        with suppress(ic.InfluenceError):
            fit = ic.fit(formula, data, **options)
            for question in questions(fit, seed):
                with suppress(ic.InfluenceError):
                    question()


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        try:
            ask_everything(seed)
        except Exception:
            print(seed, awkward_model(seed)[::2], traceback.format_exc(limit=-3), flush=True)
