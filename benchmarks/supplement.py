"""The time and memory of a supplement of 20 models with 5,000 rows each, from the fits to Word.

python -m benchmarks.supplement
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from scipy.special import expit

import influence_core as ic
import influence_ui
from benchmarks.timing import hardware, print_table, seconds

ROWS, SCHOOLS, MODELS = 5000, 100, 20


def fits() -> list[ic.Fit]:
    """Three predictors each. Every fourth model is binary, and the others have a random slope."""
    rng = np.random.default_rng(0)
    school = rng.integers(SCHOOLS, size=ROWS)
    x, z, w = rng.normal(size=ROWS), rng.normal(size=ROWS), rng.normal(size=SCHOOLS)[school]
    data, found = pd.DataFrame({"school": school, "x": x, "z": z, "w": w}), []
    for number in range(MODELS):
        level, slope = rng.normal(size=(2, SCHOOLS))[:, school]
        eta = 0.5 * level + 0.1 * w + 0.03 * z
        if number % 4 == 3:
            own = data.assign(y=rng.binomial(1, expit(eta + 0.2 * x)))
            found.append(ic.fit("y ~ x + z + w + (1 | school)", own, family="binomial"))
        else:
            own = data.assign(y=eta + (0.2 + 0.2 * slope) * x + rng.normal(size=ROWS))
            found.append(ic.fit("y ~ x + z + w + (x | school)", own, method="reml"))
    return found


def peak_gigabytes() -> float:
    if peak := getattr(psutil.Process().memory_info(), "peak_wset", 0):  # Windows
        return float(peak / 2**30)
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


if __name__ == "__main__":
    start = time.perf_counter()
    models, fitted = fits(), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        influence_ui.write_supplement(models, Path(folder, "supplement.docx"))
    whole = time.perf_counter() - start
    row = [seconds(fitted - start), seconds(whole), f"{peak_gigabytes():.2f} GB"]
    print_table(["The 20 fits", "With the supplement of 60 findings", "Peak memory"], [row])
    print(hardware())
