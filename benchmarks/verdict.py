"""How often the default verdict names an unusual unit: on clean data, and with outliers planted.

python -m benchmarks.verdict [SETS] [WORD]    # 500 data sets a row; only rows that contain WORD
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import influence_core as ic
from benchmarks.timing import hardware, print_table
from influence_core.design import units_for
from influence_core.diagnostics.unusual import unusual_units

SLOPES, INTERCEPTS = "y ~ x + z + (x | g)", "y ~ x + z + (1 | g)"
CROSSED = "y ~ x + z + (1 | g) + (1 | item)"
# By name: the kind of response, the formula, and the options of the fit.
MODELS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "Gaussian, random slopes": ("gaussian", SLOPES, {}),
    "Gaussian, crossed": ("gaussian", CROSSED, {}),
    "Binomial, one trial a row": ("binary", INTERCEPTS, {"family": "binomial"}),
    "Binomial, 12 trials a row": (
        "trials",
        INTERCEPTS.replace("y", "cbind(y, 12 - y)"),
        {"family": "binomial"},
    ),
    "Poisson": ("counts", INTERCEPTS, {"family": "poisson"}),
    "Poisson, random slopes": ("counts", SLOPES, {"family": "poisson", "points": 1}),
    "Missing predictors": ("incomplete", "y ~ x + z", {"missing": "em"}),
    "Measurement error": ("noisy", INTERCEPTS, {"error_variance": {"x": 0.16}}),
    "Structured: MMRM": ("visits", "y ~ x + z + factor(t)", {"correlation": "us(t | g)"}),
    "Structured: AR(1), random intercept": ("serial", INTERCEPTS, {"correlation": "ar1(t | g)"}),
    "Structured: dispersion": ("spread", INTERCEPTS, {"dispersion": "~ x"}),
    "Structured: meta-analysis": ("studies", INTERCEPTS, {"known_variance": "v", "method": "reml"}),
    "Structured: three-level meta-analysis": (
        "effects",
        INTERCEPTS.replace("g)", "g/t)"),
        {"known_variance": "v", "method": "reml"},
    ),
}


def simulate(
    seed: int, kind: str, formula: str, planted: int = 0, equal: bool = False
) -> pd.DataFrame:
    """20 to 60 groups. The first `planted` of them have 3 added to their slope."""
    rng = np.random.default_rng([seed, planted])
    count = int(rng.integers(20, 61))
    sizes = np.maximum(rng.lognormal(2.2, 0.8 * (not equal), count).round().astype(int), 3)
    if kind in ("visits", "studies", "effects"):  # some patients drop out before the fifth visit
        sizes = np.ones(count, int) if kind == "studies" else np.minimum(sizes // 2 + 1, 5)
    g = np.repeat(np.arange(count), sizes)
    t = np.arange(len(g)) - np.searchsorted(g, g)
    x, z, item = rng.normal(size=len(g)), rng.normal(size=count)[g], rng.integers(15, size=len(g))
    slopes = 0.5 + 0.35 * ("(x |" in formula) * rng.normal(size=count)
    slopes[:planted] += 3
    eta = 0.5 + 0.3 * z + slopes[g] * x + 0.7 * ("| g" in formula) * rng.normal(size=count)[g]
    eta += 0.5 * ("item" in formula) * rng.normal(size=15)[item]
    noise, v = rng.normal(size=len(g)), np.ones(len(g))
    if kind in ("visits", "serial"):
        for row in np.flatnonzero(t):
            noise[row] = 0.6 * noise[row - 1] + 0.8 * noise[row]
    if kind in ("visits", "spread"):
        noise *= np.exp(0.15 * t if kind == "visits" else 0.4 * x)
    elif kind in ("studies", "effects"):
        v = rng.lognormal(-1, 0.8, len(g))
        noise *= np.sqrt(v + 0.2 * (kind == "effects"))
    y: np.ndarray = eta + noise
    if kind in ("binary", "trials"):
        y = rng.binomial(1 if kind == "binary" else 12, expit(eta))
    elif kind == "counts":
        y = rng.poisson(np.exp(eta))
    elif kind == "noisy":
        x = x + 0.4 * rng.normal(size=len(g))
    elif kind == "incomplete":
        x = np.where(rng.uniform(size=len(g)) < 0.15, np.nan, x)
    return pd.DataFrame({"y": y, "x": x, "z": z, "g": g, "item": item, "t": t, "v": v})


def named(fit: ic.Fit, level: str) -> set[str]:
    units = units_for(fit.model.design, level)
    return {str(units.labels[unit]) for unit in unusual_units(fit.model, units) or ()}


def sizes(sets: int, word: str) -> Iterator[list[str]]:
    for name, (kind, formula, options) in MODELS.items():
        if word in name:
            fits = (ic.fit(formula, simulate(s, kind, formula), **options) for s in range(sets))
            found = [[bool(named(fit, level)) for level in ("g", "row")] for fit in fits]
            yield [name, *(f"{share:.1%}" for share in np.mean(found, axis=0))]


def powers(sets: int, word: str) -> Iterator[list[str]]:
    for name, equal in (("Planted, 9 rows a group", True), ("Planted, 3 to some 60 rows", False)):
        for planted in (1, 2, 3) if word in name else ():
            truth = {str(group) for group in range(planted)}
            data = (simulate(s, "gaussian", SLOPES, planted, equal) for s in range(sets))
            found = [named(ic.fit(SLOPES, one), "g") for one in data]
            shares = np.mean([[truth <= each, bool(each - truth)] for each in found], axis=0)
            yield [name, str(planted), *(f"{share:.1%}" for share in shares)]


def main() -> None:
    sets, word = int(sys.argv[1]) if sys.argv[1:] else 500, "".join(sys.argv[2:3])
    print(hardware(), end="\n\n")
    print_table(["Clean data", "Any unusual group", "Any unusual row"], sizes(sets, word))
    print_table(["Design", "Outlying groups", "All found", "Another named"], powers(sets, word))


if __name__ == "__main__":
    main()
