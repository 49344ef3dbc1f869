"""How often findings blame a unit rightly and wrongly, the jackknife's size, and their cost.

python -m benchmarks.findings [--sets 500]    the simulations of docs/validation.md
python -m benchmarks.findings --time          the findings' time over the exact deletion's
"""

import argparse
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from threadpoolctl import threadpool_limits

import influence_core as ic
from benchmarks.timing import print_table, seconds
from influence_core.conclusions.findings import examine, findings_of
from influence_core.conclusions.focus import focused, listed_hypotheses
from influence_core.design import units_for
from influence_core.diagnostics.findings import Effect
from influence_core.numerics.parallel import serial_blas
from tests.catalogue import packaged

DESIGNS: dict[str, tuple[str, dict[str, Any]]] = {
    "gaussian": ("y ~ x + w + (1 | g)", {"method": "reml"}),
    "binary": ("y ~ x + w + (1 | g)", {"family": "binomial", "points": 1}),
    "crossed": ("y ~ x + w + (1 | g) + (1 | item)", {"method": "reml"}),
}
PLANTED = 0  # the group that has the effect


def simulate(seed: int, design: str, case: str) -> pd.DataFrame:
    """15 to 50 groups of 5 to 25 rows, or crossed with 10 to 25 items; x is by row and w by group.

    In the case "x" or "w", that predictor has an effect of about two standard errors. In "null"
    neither has one, and in "planted" one group alone has a slope for x.
    """
    rng = np.random.default_rng([seed, *map(ord, design + case)])
    groups = int(rng.integers(15, 51))
    sizes = rng.integers(5, 26, groups)
    if design == "crossed":
        sizes[:] = rng.integers(10, 26)
    if case == "planted" and design == "binary":  # a few binary rows cannot show a slope
        sizes[PLANTED] = 40
    g, item = np.repeat(np.arange(groups), sizes), np.concatenate(list(map(np.arange, sizes)))
    x, w, noise = (
        rng.normal(size=len(g)),
        rng.normal(size=groups)[g],
        2.0 if design == "binary" else 1.0,
    )
    eta = 0.7 * rng.normal(size=groups)[g]
    if design == "crossed":
        eta += 0.7 * rng.normal(size=sizes[0])[item]
    if case == "x":
        eta += 2 * noise / np.sqrt(len(g)) * x
    if case == "w":
        eta += 2 * np.sqrt((0.49 + noise**2 / sizes.mean()) / groups) * w
    if case == "planted":  # it moves the estimate by about 2.5 standard errors
        slope = 2.5 * noise * np.sqrt(len(g)) / sizes[PLANTED]
        eta += slope * x * (g == PLANTED)
    y = rng.binomial(1, expit(eta)) if design == "binary" else eta + rng.normal(size=len(g))
    return pd.DataFrame({"y": y, "x": x, "w": w, "g": g, "item": item})


def effects(data: pd.DataFrame, design: str, names: list[str]) -> tuple[Effect, ...]:
    formula, options = DESIGNS[design]
    model = ic.fit(formula, data, **options).model
    units = units_for(model.design, "g")
    focus = focused(model.design, names)
    return findings_of(model, units, model.deletion(units), focus, 0.95, every_level=True).effects


@serial_blas
def trial(design: str, seed: int) -> dict[str, float]:
    """Counts for one data set of each case. Clean sets have an effect of x or of w in turn."""
    found: dict[str, float] = {}
    case = "xw"[seed % 2]
    (clean,) = effects(simulate(seed, design, case), design, [case])
    found["changer"] = any(len(each.changers) for each in clean.findings)
    found["disagrees"] = any(each.changers["disagrees"].any() for each in clean.findings)
    found["blamed"] = any(len(each.rests_on) for each in clean.findings)
    found["inflated"] = clean.inflated is not None
    (planted,) = effects(simulate(seed, design, "planted"), design, ["x"])
    (by_group,) = (each for each in planted.findings if each.level == "g")
    found["planted changes"] = str(PLANTED) in set(by_group.changers["unit"])
    found["planted named"] = str(PLANTED) in set(by_group.rests_on["unit"])
    null = effects(simulate(seed, design, "null"), design, ["x", "w"])
    for name, effect in zip(("null x", "null w", "planted x"), (*null, planted), strict=True):
        found[f"{name}: model"] = effect.gravest.full.significant(0.95)
        found[f"{name}: jackknife"] = bool(
            effect.jackknife and effect.jackknife.result(0.95).significant(0.95)
        )
    return found


def simulations(sets: int, workers: int) -> None:
    with ProcessPoolExecutor(workers) as pool:
        counts = {
            design: pd.DataFrame(pool.map(partial(trial, design), range(sets), chunksize=10)).sum()
            for design in DESIGNS
        }
    print(f"Counts among {sets} data sets\n{pd.DataFrame(counts).to_string()}")


SCHOOLS = "standLRT + sex + schgend + (standLRT | school)"
# By title: the data, the formula, its options and the levels.
TIMED: dict[str, tuple[str, str, dict[str, Any], str]] = {
    "Chem97": (
        "Chem97",
        "score ~ gcsescore + gender + age + (gcsescore | school) + (1 | lea)",
        {},
        "row school lea",
    ),
    "ScotsSec, crossed slopes": (
        "ScotsSec",
        "attain ~ verbal * sex + social + (verbal | primary) + (verbal | second)",
        {},
        "row primary",
    ),
    "ScotsSec, binary and crossed": (
        "ScotsSec",
        "I(attain > 5) ~ verbal * sex + (1 | primary) + (1 | second)",
        {"family": "binomial"},
        "row primary",
    ),
    "Exam, dispersion by sex": (
        "Exam",
        f"normexam ~ {SCHOOLS}",
        {"dispersion": "~ sex"},
        "row school",
    ),
    "Exam, binary": ("Exam", f"I(normexam > 0) ~ {SCHOOLS}", {"family": "binomial"}, "row school"),
    "Milk, AR(1)": (
        "Milk",
        "protein ~ Diet * Time + (Time | Cow)",
        {"correlation": "ar1(Time | Cow)"},
        "row Cow",
    ),
}


def timed() -> Iterator[list[object]]:
    """In processor time, so that other work on the machine matters little."""
    for title, (name, formula, options, levels) in TIMED.items():
        model = ic.fit(formula, packaged(name), **options).model
        for level in levels.split():
            units, start = units_for(model.design, level), time.process_time()
            deletion, middle = model.deletion(units), time.process_time()
            found = examine(model, units, deletion, listed_hypotheses(model.design))
            deleting, finding = middle - start, time.process_time() - middle
            changed = f"{sum(bool(len(each.changers)) for each in found)} of {len(found)}"
            yield [title, level, changed, seconds(deleting), f"{finding / deleting:.0%}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=500)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--time", action="store_true")
    arguments = parser.parse_args()
    if arguments.time:
        with threadpool_limits(1):
            print_table(
                ["Model", "By", "Tests with a changer", "Deletion", "Findings add"], timed()
            )
    else:
        simulations(arguments.sets, arguments.workers)
