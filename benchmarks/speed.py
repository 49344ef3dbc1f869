"""A fit with every exact deletion, in fits of lme4 on the same model. Each side has one thread.

The last column is the wait for the first results of a deletion, which are leverage and the one-step
distances, in fits of our own.

python -m benchmarks.speed DATA [NAME ...]    # DATA holds packaged/VerbAgg.csv and simulated/
"""

import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from threadpoolctl import threadpool_limits

import influence_core as ic
from benchmarks.timing import best_time, hardware, print_table, run_r, seconds
from influence_core.deletion.outcome import Depth
from influence_core.design.levels import units_for
from tests.catalogue import data_file

PEER = Path(__file__).parent / "peers/lme4_fit.R"
EXPERIMENT = "correct ~ a * b + (a | subject) + (a | item) + (a | speaker)"
_MAXIMAL = "rt ~ a*b + (a*b | subject) + (a*b | item)"


@dataclass(frozen=True)
class Case:
    file: str  # in the given folder; without a folder of its own, among the examples
    formula: str
    level: str
    family: str = "binomial"

    @property
    def name(self) -> str:
        return Path(self.file).name


CASES = (
    Case("packaged/VerbAgg", "r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)", "id"),
    Case("simulated/crossed", "correct ~ a*b + (1 | subject) + (1 | item)", "row"),
    Case("simulated/trials", "correct ~ cond + (cond | subject) + (cond | item)", "row"),
    Case("simulated/tiny_crossed", "b ~ c + (c | s) + (c | i)", "s"),
    Case("simulated/three_effects", "b ~ X1 + X2 + (X1 + X2 | g)", "g"),
    Case("simulated/crossed", _MAXIMAL, "subject", "gaussian"),
    Case("simulated/crossed", _MAXIMAL, "row", "gaussian"),
    Case("Exam", "normexam ~ standLRT + sex + (standLRT | school)", "row", "gaussian"),
    Case("Chem97", "score ~ gcsecnt + gender + (gcsecnt | school)", "row", "gaussian"),
    Case("ScotsSec", "attain ~ verbal * sex + (1 | primary) + (1 | second)", "row", "gaussian"),
)


def experiment() -> pd.DataFrame:
    """13,824 binary trials: 96 subjects hear 144 items, each from one of 24 speakers."""
    rng = np.random.default_rng(1)
    subject, item = np.indices((96, 144)).reshape(2, -1)
    factors = {"subject": subject, "item": item, "speaker": rng.integers(24, size=len(item))}
    a, b = (subject + item) % 2 - 0.5, (subject // 2 + item // 2) % 2 - 0.5
    eta = 1 + 0.5 * a + 0.3 * b + 0.2 * a * b
    for codes, spread in zip(factors.values(), (0.8, 0.6, 0.4), strict=True):
        intercepts, slopes = spread * rng.normal(size=(2, codes.max() + 1))
        eta += intercepts[codes] + 0.7 * slopes[codes] * a
    return pd.DataFrame({"correct": rng.binomial(1, expit(eta)), "a": a, "b": b, **factors})


def first_results(case: Case, data: pd.DataFrame) -> float:
    """The time from a finished fit to its leverage and one-step distances, over that of the fit."""

    def both() -> None:
        start = time.process_time()
        model = ic.fit(case.formula, data, family=case.family).model
        fitted = time.process_time()
        model.deletion(units_for(model.design, case.level), Depth.QUICK)
        timings.append((fitted - start, time.process_time() - fitted))

    timings: list[tuple[float, float]] = []
    best_time(both, budget=5.0)  # each time on a new fit, which has nothing cached
    fit, first = np.min(timings, axis=0)
    return float(first / fit)


def compare(case: Case, file: Path) -> list[str]:
    data = pd.read_csv(file)
    with threadpool_limits(1):
        ours, _ = best_time(
            lambda: ic.fit(case.formula, data, family=case.family).deletion(case.level)
        )
        first = first_results(case, data)
    theirs = run_r(PEER, {"file": str(file), "formula": case.formula, "family": case.family})
    model = f"{case.name}, {case.family.replace('gau', 'Gau')}, `{case.formula}`"
    return [
        model,
        case.level,
        seconds(ours),
        seconds(theirs),
        f"{ours / theirs:.2g}",
        f"{first:.2g}",
    ]


def rows(folder: Path, names: Sequence[str]) -> Iterator[list[str]]:
    for case in CASES:
        if not names or case.name in names:
            yield compare(
                case, folder / f"{case.file}.csv" if "/" in case.file else data_file(case.file)
            )
    if not names or "experiment" in names:
        with tempfile.TemporaryDirectory() as scratch:
            experiment().to_csv(file := Path(scratch, "experiment.csv"), index=False)
            yield compare(Case("experiment", EXPERIMENT, "row"), file)


def main() -> None:
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    print(hardware(), end="\n\n")
    header = [
        "Data and model",
        "By",
        "Ours",
        "One lme4 fit",
        "In lme4 fits",
        "First results, in our fits",
    ]
    print_table(header, rows(Path(sys.argv[1]), sys.argv[2:]))


if __name__ == "__main__":
    main()
