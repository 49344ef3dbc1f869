"""How often the model check warns: when the model is right, and when it is wrong in a known way.

python -m benchmarks.checks [SETS] [WORD]    # 200 data sets a row; only rows that contain WORD
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import influence_core as ic
from benchmarks.timing import hardware, print_table

INTERCEPTS, SLOPES = "y ~ time + x + arm + (1 | g)", "y ~ time + x + arm + (time | g)"
TRIALS = INTERCEPTS.replace("y", "cbind(y, 12 - y)", 1)
POISSON = {"family": "poisson"}
NEGATIVE_BINOMIAL = {"family": "negative_binomial"}
# By name: the kind of data, the formula, and the options of the fit.
Case = tuple[str, str, dict[str, Any]]
RIGHT: dict[str, Case] = {
    "Gaussian": ("normal", INTERCEPTS, {}),
    "Gaussian, random slopes, REML": ("normal", SLOPES, {"method": "reml"}),
    "Gaussian, two outlying rows": ("outlying rows", INTERCEPTS, {}),
    "Gaussian, two outlying groups": ("outlying groups", INTERCEPTS, {}),
    "Gaussian, with a variance model": ("fan", INTERCEPTS, {"dispersion": "~ time"}),
    "Gaussian, with AR(1)": ("serial", INTERCEPTS, {"correlation": "ar1(time | g)"}),
    "Binomial, one trial a row": ("binary", INTERCEPTS, {"family": "binomial"}),
    "Binomial, 12 trials a row": ("trials", TRIALS, {"family": "binomial"}),
    "Poisson": ("counts", INTERCEPTS, POISSON),
    "Poisson, two outlying rows": ("outlying counts", INTERCEPTS, POISSON),
    "Poisson, with zero inflation": ("zeros", INTERCEPTS, POISSON | {"zero_inflation": "~ 1"}),
    "Negative binomial": ("clumped", INTERCEPTS, NEGATIVE_BINOMIAL),
    "Gamma": ("gamma", INTERCEPTS, {"family": "gamma"}),
    "Beta": ("beta", INTERCEPTS, {"family": "beta"}),
    "Ordinal": ("ordinal", INTERCEPTS, {"family": "ordinal"}),
}
# Each with the check that should fail.
WRONG: dict[str, tuple[Case, str]] = {
    "The SD triples over time": (("fan", INTERCEPTS, {}), "spread"),
    "One arm has twice the SD": (("arms", INTERCEPTS, {}), "spread"),
    "AR(1) errors, 0.6": (("serial", INTERCEPTS, {}), "autocorrelation"),
    "Exponential errors": (("skewed", INTERCEPTS, {}), "skewness"),
    "Student's t errors, 2 df": (("heavy", INTERCEPTS, {}), "heavy_tails"),
    "Negative binomial counts, θ = 2, as Poisson": (
        ("clumped", INTERCEPTS, POISSON),
        "overdispersion",
    ),
    "20% extra zeros, as Poisson": (("zeros", INTERCEPTS, POISSON), "extra_zeros"),
}


def simulate(seed: int, kind: str, slopes: bool = False) -> pd.DataFrame:
    """15 to 60 groups at 4 to 10 times, with a tenth of the rows missing."""
    rng = np.random.default_rng(seed)
    groups, times = int(rng.integers(15, 61)), int(rng.integers(4, 11))
    g, time = np.divmod(np.arange(groups * times), times)
    x, elapsed = rng.normal(size=len(g)), time / (times - 1)
    eta = 0.5 + 0.4 * elapsed + 0.3 * x + 0.3 * (g % 2) + 0.7 * rng.normal(size=groups)[g]
    eta += slopes * elapsed * rng.normal(size=groups)[g]
    noise = rng.normal(size=(groups, times))
    for step in range(1, times) if kind == "serial" else ():
        noise[:, step] = 0.6 * noise[:, step - 1] + 0.8 * noise[:, step]
    e, mean = noise.ravel(), np.exp(eta)
    two_rows = np.isin(np.arange(len(g)), rng.choice(len(g), 2, replace=False))
    draw = {
        "outlying rows": lambda: eta + e + two_rows * rng.choice([-30, -6, 6, 30], len(g)),
        "outlying groups": lambda: eta + e * np.where(g == 1, 5, 1) + 10 * elapsed * (g == 3),
        "fan": lambda: eta + e * 3**elapsed,
        "arms": lambda: eta + e * (1 + g % 2),
        "skewed": lambda: eta + rng.exponential(size=len(g)),
        "heavy": lambda: eta + rng.standard_t(2, len(g)),
        "binary": lambda: rng.binomial(1, expit(eta - 0.5)),
        "trials": lambda: rng.binomial(12, expit(eta - 0.5)),
        "counts": lambda: rng.poisson(mean),
        "outlying counts": lambda: rng.poisson(mean) + 40 * two_rows,
        "clumped": lambda: rng.poisson(mean * rng.gamma(2, 1 / 2, len(g))),
        "zeros": lambda: rng.poisson(mean) * (rng.uniform(size=len(g)) > 0.2),
        "gamma": lambda: mean * rng.gamma(4, 1 / 4, len(g)),
        "beta": lambda: rng.beta(20 * expit(eta - 1), 20 * expit(1 - eta)),
        "ordinal": lambda: np.digitize(eta + rng.logistic(size=len(g)), [-0.5, 0.8, 2]),
    }.get(kind, lambda: eta + e)
    arm = np.where(g % 2, "treated", "control")
    data = pd.DataFrame({"y": draw(), "time": time, "x": x, "arm": arm, "g": g})
    return data[two_rows | (rng.uniform(size=len(g)) > 0.1)]


def failures(case: Case, sets: int) -> list[list[str]]:
    kind, formula, options = case
    found = []
    for seed in range(sets):
        try:
            fit = ic.fit(formula, simulate(seed, kind, formula == SLOPES), **options)
        except ic.ModelError as error:
            print(f"Left out, '{kind}' with seed {seed}: {error}", file=sys.stderr)
        else:
            found.append(fit.check().failed)
    return found


def false_warnings(sets: int, word: str) -> Iterator[list[str]]:
    for name, case in RIGHT.items():
        if word in name:
            yield [name, f"{np.mean([bool(failed) for failed in failures(case, sets)]):.1%}"]


def powers(sets: int, word: str) -> Iterator[list[str]]:
    for name, (case, key) in WRONG.items():
        if word in name:
            found = [[bool(failed), key in failed] for failed in failures(case, sets)]
            yield [name, *(f"{share:.0%}" for share in np.mean(found, axis=0))]


def main() -> None:
    sets, word = int(sys.argv[1]) if sys.argv[1:] else 200, "".join(sys.argv[2:3])
    print(hardware(), end="\n\n")
    print_table(["The model is right", "Any warning"], false_warnings(sets, word))
    print_table(["The model is wrong", "Any warning", "From the right check"], powers(sets, word))


if __name__ == "__main__":
    main()
