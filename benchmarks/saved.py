"""Open a large model that R has saved, against R's own readRDS and refit.

python -m benchmarks.saved
"""

import multiprocessing
import resource
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

import influence_core as ic
from benchmarks.timing import best_time, hardware, print_table, run_r, seconds, times

PEER = Path(__file__).parent / "peers" / "saved_model.R"
ROWS = 100_000
FORMULAS = ("y ~ x + arm + (x | school)", "y ~ x + arm + (1 | school) + (1 | rater)")


def _opened(file: Path) -> tuple[float, float]:
    """Seconds and gigabytes, of a single run, since a user opens a file once."""
    with threadpool_limits(1):  # as the peer
        took, fit = best_time(lambda: ic.read_fit(file), repeats=1)
    if not (fit.model.reproduction and fit.model.reproduction.agrees):
        raise SystemExit(f"The refit differs from R's: {fit.warnings}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return took, peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def _rows(folder: Path) -> Iterator[tuple[str, ...]]:
    for formula in FORMULAS:
        file = folder / "m.rds"
        theirs = run_r(PEER, {"rows": ROWS, "formula": formula, "file": str(file)})
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            took, gigabytes = pool.submit(_opened, file).result()
        size = f"{file.stat().st_size / 1e6:.0f} MB"
        figures = seconds(took), f"{gigabytes:.2f} GB", seconds(theirs), times(theirs / took)
        yield f"`{formula}`", size, *figures


def main() -> None:
    print(f"{hardware()}\n")
    header = ("Model", "File", "Ours", "Peak memory", "readRDS and lmer", "Faster by")
    with tempfile.TemporaryDirectory() as folder:
        print_table(header, _rows(Path(folder)))


if __name__ == "__main__":
    main()
