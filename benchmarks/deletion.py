"""Exact deletion of every unit in Gaussian models, beside lme4 and interlace-lme.

python -m benchmarks.deletion [--insteval InstEval.csv] [--peer-python PATH] [--only NAME ...]
"""

import argparse
import multiprocessing
import resource
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import influence_core as ic
from benchmarks.timing import best_time, hardware, print_table, run_peer, run_r, seconds, times
from tests.catalogue import data_file

PEERS = Path(__file__).parent / "peers"
AGREEMENT = 2e-4  # standard errors, in the root of Cook's distance
_EXAM = "normexam ~ standLRT + sex + (standLRT | school)"


@dataclass(frozen=True)
class Case:
    name: str
    formula: str
    level: str
    sample: int  # units that the peers refit


CASES = (
    Case("Exam", _EXAM, "school", 65),
    Case("Exam", _EXAM, "row", 40),
    Case("Chem97", "score ~ gcsecnt + gender + (gcsecnt | school)", "row", 10),
    Case("Chem97", "score ~ gcsecnt + gender + (1 | lea/school)", "row", 10),
    Case("ScotsSec", "attain ~ verbal * sex + (1 | primary) + (1 | second)", "row", 40),
    Case("InstEval", "y ~ service + (1 | s) + (1 | d)", "row", 2),
)


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float
    cook: pd.Series  # actual, for β, by the unit's label


def _run(load: Callable[[], pd.DataFrame], formula: str, level: str, method: str) -> Run:
    data = load()
    with threadpool_limits(1):  # as the peers
        took, table = best_time(lambda: ic.fit(formula, data, method=method).deletion(level))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    return Run(took, peak / 1e9, table.cook_beta_actual.set_axis(table.unit.astype(str)))


def ours(load: Callable[[], pd.DataFrame], formula: str, level: str, method: str = "ml") -> Run:
    """The fit and every deletion measure, in a process of its own so as to see its memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_run, load, formula, level, method).result()


def _read(file: Path) -> pd.DataFrame:
    return pd.read_csv(file)


def _gap(theirs: list[float], run: Run, labels: list[str]) -> float:
    return float(np.abs(np.sqrt(theirs) - np.sqrt(run.cook[labels].to_numpy())).max())


def compare(case: Case, file: Path, peer_python: str) -> list[object]:
    load = partial(_read, file)
    run = ours(load, case.formula, case.level)
    count = len(run.cook)
    timed = list(run.cook.sample(case.sample, random_state=1).index)
    checked = [*run.cook.nlargest(min(3, case.sample - 1)).index, timed[0]]
    request = {"file": str(file), "formula": case.formula, "level": case.level, "timed": timed}
    lme4 = run_r(PEERS / "lme4_deletion.R", request | {"checked": checked})
    gap = _gap(lme4["cook"], run, checked)
    if not gap < AGREEMENT:
        raise SystemExit(f"{case.name} differs from lme4 by {gap:.2g} standard errors.")
    mark = "" if case.sample == count else "*"
    total = lme4["fit"] + count * lme4["refit"]
    gain = times(total / run.seconds)
    if case.name == "InstEval":
        gain += f"; {run.seconds / lme4['fit']:.1f} lme4 fits"
    row: list[object] = [
        f"{case.name}, `{case.formula[case.formula.index('(') :]}`",
        f"{count:,} {case.level}s",
        f"{seconds(run.seconds)}, {run.gigabytes:.1f} GB",
        *(seconds(total) + mark, gain, f"{gap:.0e}"),
    ]
    if case.name == "InstEval":
        return [*row, "not run", "", ""]
    request["timed"] = timed = timed[: max(2, case.sample // 5)]
    peer = run_peer([peer_python, str(PEERS / "interlace_deletion.py")], request)
    run, total = ours(load, case.formula, case.level, "reml"), peer["fit"] + count * peer["refit"]
    gap = _gap(peer["cook"], run, timed)
    return [*row, seconds(total) + "*", times(total / run.seconds), f"{gap:.0e}"]


def simulated(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    g, x = rng.integers(0, rows // 25, rows), rng.normal(size=rows)
    intercepts, slopes = rng.normal(size=(2, rows // 25))
    y = 1 + x + 0.7 * intercepts[g] + 0.3 * slopes[g] * x + rng.normal(size=rows)
    return pd.DataFrame({"y": y, "x": x, "w": rng.integers(0, 2, rows), "g": g})


def scaling() -> Iterator[list[object]]:
    for level in ("row", "g"):
        small, large = (
            ours(partial(simulated, rows), "y ~ x + w + (x | g)", level) for rows in (10**5, 10**6)
        )
        yield [
            "rows" if level == "row" else "groups",
            *(seconds(small.seconds), seconds(large.seconds)),
            *(times(large.seconds / small.seconds), f"{large.gigabytes:.1f} GB"),
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--insteval", type=Path, help="lme4's InstEval as a CSV file")
    parser.add_argument("--peer-python", default=sys.executable, help="has interlace-lme")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="data sets, or 'simulated'")
    args = parser.parse_args()
    if subprocess.run([args.peer_python, "-c", "import interlace"], check=False).returncode:
        raise SystemExit("Install interlace-lme, or name a Python that has it with --peer-python.")
    files = {case.name: data_file(case.name) for case in CASES} | {"InstEval": args.insteval}
    wanted = args.only or [*files, "simulated"]
    print(hardware(), end="\n\n")
    print_table(
        [
            *("Data", "Units", "Ours", "lme4", "Gain", "Gap, SE"),
            *("interlace-lme (REML)", "Gain", "Gap, SE"),
        ],
        (
            compare(case, files[case.name], args.peer_python)
            for case in CASES
            if case.name in wanted and files[case.name]
        ),
    )
    print("\\* Extrapolated from a sample of units.\n")
    if "simulated" in wanted:
        header = ["Deleting", "100,000 rows", "1,000,000 rows", "Ratio", "Memory"]
        print_table(header, scaling())


if __name__ == "__main__":
    main()
