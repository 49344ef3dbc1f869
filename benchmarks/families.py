"""Speed of binary outcomes, local influence, missing predictors and the overturning search.

python -m benchmarks.families
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import influence_core as ic
from benchmarks.timing import best_time, hardware, print_table, run_r, seconds, times
from influence_core.deletion.outcome import Depth
from influence_core.design import units_for
from influence_core.examples import EXAMPLES
from tests.catalogue import data_file

PEERS = Path(__file__).parent / "peers"
Rows = Iterator[list[object]]


def generalized() -> Rows:
    file, formula = data_file("Contraception"), "use ~ I(age/10) + urban + (1 | district)"
    data = pd.read_csv(file)
    for points in (1, 15):
        fit = partial(ic.fit, formula, data, family="binomial", points=points)
        took, table = best_time(lambda: fit().deletion())  # noqa: B023
        request = {"file": str(file), "formula": formula, "level": "district", "points": points}
        peer = run_r(PEERS / "glmer_deletion.R", request)
        gap = np.abs(np.sqrt(peer["cook"]) - np.sqrt(table.cook_beta_actual)).max()
        gain = times(peer["seconds"] / took)
        yield [points, seconds(took), seconds(peer["seconds"]), gain, f"{gap:.0e}"]


def local() -> Rows:
    data = pd.read_csv(data_file("Chem97"))
    fit = partial(ic.fit, "score ~ gcsecnt + gender + (gcsecnt | school)", data)
    once, fitted = best_time(fit)
    for scheme in fitted.schemes():
        costs = []
        for displacement in ("q", "likelihood"):
            fresh = [fit() for _ in range(3)]  # so that nothing is reused
            work = partial(ic.Fit.local_influence, scheme=scheme, displacement=displacement)
            costs.append(best_time(lambda: work(fresh.pop()), 3)[0] / once)  # noqa: B023
        yield [f"`{scheme}`", *(f"{cost:.2f} fits" for cost in costs), seconds(once)]


def incomplete() -> Rows:
    rng = np.random.default_rng(1)
    x = rng.normal(size=(10_000, 8)) + 0.7 * rng.normal(size=(10_000, 1))
    y = x @ rng.normal(size=8) + rng.normal(size=len(x))
    for row in rng.choice(len(x), 2000, replace=False):
        x[row, rng.choice(8, rng.integers(1, 4), replace=False)] = np.nan
    data = pd.DataFrame(x, columns=[f"x{j}" for j in range(8)]).assign(y=y)
    fit = partial(ic.fit, "y ~ " + " + ".join(data.columns[:8]), data, missing="em")
    once, fitted = best_time(fit)
    units, fresh = units_for(fitted.model.design), [fit().model for _ in range(6)]
    step = best_time(lambda: fresh.pop().deletion(units, Depth.QUICK), 3)[0]
    yield ["One step", seconds(step), f"{step / once:.2f} fits of {seconds(once)}", ""]
    took, exact = best_time(lambda: fresh.pop().deletion(units), 3)
    model, sample = fitted.model, rng.choice(len(x), 40, replace=False)
    loop, refits = best_time(
        lambda: [model.refit(model.design.take(units.codes != i)) for i in sample], 1
    )
    gaps = (
        np.array([r.estimates.beta for r in refits]) - exact.beta[sample]
    ) / model.estimates.errors
    total = loop / len(sample) * len(x)
    against = f"{times(total / took)} a loop of {seconds(total)}*"
    yield ["Fully iterated", seconds(took), against, f"{np.abs(gaps).max():.0e}"]


def overturning() -> Rows:
    example = EXAMPLES["exam"]
    request = {"file": str(example.path), "formula": example.formula, "level": "school"}
    once = run_r(PEERS / "lme4_deletion.R", request | {"timed": ["1"], "checked": ["1"]})["fit"]
    fit = partial(ic.fit, example.formula, pd.read_csv(example.path))
    for level in ("school", "row"):
        for name in ("sexM", "standLRT"):
            took, found = best_time(lambda: fit().overturn(name, level), 2)  # noqa: B023
            sizes = ", ".join(str(len(s.units)) if s else "none" for s in found.sets.values())
            yield [
                level,
                name,
                sizes,
                seconds(took),
                f"{took / once:.0f} of {seconds(once)}",
            ]


def main() -> None:
    print(hardware(), end="\n\n")
    with threadpool_limits(1):  # as the peers
        print_table(["Points", "Ours", "glmer loop", "Gain", "Gap, SE"], generalized())
        print_table(["Scheme", "Q-displacement", "Likelihood displacement", "One fit"], local())
        print_table(["Deletion", "Ours", "Against", "Gap, SE"], incomplete())
        sets = "Sets: significance, sign, both"
        print_table(["Level", "Coefficient", sets, "Ours", "lme4 fits"], overturning())


if __name__ == "__main__":
    main()
