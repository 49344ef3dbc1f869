"""Ghapani's three simulation studies, and the false alarms and power of calibrated cutoffs.

python -m benchmarks.simulations [--only 1 2 3 cutoffs] [--size N]
"""

import argparse
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import influence_core as ic
from benchmarks.timing import print_table
from influence_core.arrays import Floats
from influence_core.deletion.outcome import Depth
from influence_core.design import units_for
from influence_core.models.model import Model

Rows = Iterator[list[object]]
NAMES = ["x1", "x2", "x3"]
FORMULA = "y ~ 0 + x1 + x2 + x3 + (1 | g)"
ERROR, GROUP = 0.05, 5  # the paper does not give the size of its groups
DISTANCES = ("cook_beta_type1", "cook_random_type1", "cook_conditional_type1")
CASES = {"(i)": (3.0, 1.0, 1.5), "(ii)": (5.0, 2.0, 2.0)}  # mean and variance of w, and ε


@dataclass(frozen=True)
class Setting:
    n: int
    rho: float
    residual: float
    between: float

    @property
    def label(self) -> list[object]:
        return [self.n, self.rho, f"{self.residual}, {self.between}"]

    def design(
        self, far: tuple[int, ...] = (), mean: float = 0, variance: float = 1, columns: int = 3
    ) -> Floats:
        """The true predictors, the same in every replicate; the `far` rows have high leverage."""
        w = np.random.default_rng(self.n).normal(size=(self.n, 4))
        w[list(far), :columns] = mean + np.sqrt(variance) * w[list(far), :columns]
        return np.sqrt(1 - self.rho**2) * w[:, :3] + self.rho * w[:, 3:]

    def beta(self) -> Floats:
        z, g = self.design(), np.arange(self.n) // GROUP
        v = np.eye(self.n) + self.between / self.residual * np.equal.outer(g, g)
        return np.abs(np.linalg.eigh(z.T @ np.linalg.solve(v, z))[1][:, -1])

    def fits(self, z: Floats, count: int, first_error: float | None = None) -> Iterator[ic.Fit]:
        """Restricted ridge fits. A data set that the correction cannot fit is left out."""
        rng, g, beta = np.random.default_rng(1), np.arange(self.n) // GROUP, self.beta()
        matrix, sd = rng.normal(size=(2, 3)), np.sqrt(self.residual)
        for _ in range(count):
            errors = sd * rng.normal(size=self.n)
            errors[0] = errors[0] if first_error is None else first_error
            y = z @ beta + np.sqrt(self.between) * rng.normal(size=self.n // GROUP)[g] + errors
            data = pd.DataFrame(z + np.sqrt(ERROR) * rng.normal(size=z.shape), columns=NAMES)
            known = {"R": matrix, "r": matrix @ beta + sd * rng.normal(size=2), "W": 1}
            with suppress(ic.ModelError):
                yield ic.fit(
                    FORMULA,
                    data.assign(y=y, g=g),
                    error_variance=dict.fromkeys(NAMES, ERROR),
                    restrictions=known,
                    ridge="auto",
                )


SETTINGS = [
    Setting(n, rho, *v)
    for n, rho, v in product((50, 100), (0.7, 0.8, 0.9), ((0.5, 0.1), (0.4, 0.3)))
]


def _measures(model: Model) -> dict[str, Floats]:
    return model.deletion(units_for(model.design, "row"), Depth.QUICK).measures


def mean_squared_errors(size: int) -> Rows:
    for setting in SETTINGS:
        tables = [fit.exhibits().get("estimators") for fit in setting.fits(setting.design(), size)]
        found = np.array(
            [t.iloc[:3, 1:] for t in tables if t is not None and t.shape[1] == 5], float
        )
        errors = ((found - setting.beta()[:, None]) ** 2).sum(axis=1).mean(axis=0)
        yield [*setting.label, len(found), *(f"{value:.4f}" for value in errors)]


def leverages(size: int) -> Rows:
    setting = Setting(50, 0.9, 0.5, 0.1)
    found = [_measures(fit.model) for fit in setting.fits(setting.design((0, 7), 5, 2, 4), size)]
    for key in ("leverage_fixed", "leverage_effects", "leverage_total"):
        mean = np.mean([measures[key] for measures in found], axis=0)
        high = ", ".join(map(str, np.flatnonzero(mean > 3 * mean.mean()) + 1)) or "none"
        yield [f"`{key}`", f"{mean[0]:.3f}", f"{mean[7]:.3f}", f"{3 * mean.mean():.3f}", high]


def size_and_power(size: int) -> Rows:
    """One bootstrap draw from each fit, pooled, stands for a whole bootstrap of each."""
    rng = np.random.default_rng(2)

    def first(model: Model) -> list[float]:
        measures = _measures(model)
        return [measures[key][0] for key in DISTANCES]

    def rates(fits: Iterator[ic.Fit]) -> str:
        seen, drawn = [], []
        for fit in fits:
            seen.append(first(fit.model))
            with suppress(ic.ModelError):
                drawn.append(first(fit.model.simulate(rng)))
        shares = np.mean(seen > np.quantile(drawn, 0.95, axis=0), axis=0)
        return ", ".join(f"{share:.2f}" for share in shares)

    for setting in SETTINGS:
        power = [
            rates(setting.fits(setting.design((0,), m, v), size, e)) for m, v, e in CASES.values()
        ]
        yield [*setting.label, rates(setting.fits(setting.design(), size)), *power]


def cutoffs(clean: int = 500, planted: int = 100) -> Rows:
    """20 groups of 5. With 19 replicates the test at α = 0.05 has its full size, but less power."""
    g, keys = np.arange(100) // 5, ("cook_beta", "cook_theta", "m0")
    for shift, count in ((0, clean), (5, planted)):
        flags = []
        for seed in range(count):
            rng = np.random.default_rng([shift, seed])
            x = rng.normal(size=100)
            y = 1 + x + rng.normal(size=20)[g] + rng.normal(size=100)
            y[0] += shift
            fit = ic.fit("y ~ x + (1 | g)", pd.DataFrame({"y": y, "x": x, "g": g}))
            local = fit.local_influence("error_variance")
            found = fit.calibrate("row", influence=local, replicates=19, seed=seed).envelopes
            flags.append(
                [found[key].flagged[0] if shift else found[key].flagged.any() for key in keys]
            )
        what = f"The row shifted by {shift} SD is flagged" if shift else "Any flag on clean data"
        yield [what, count, *(f"{share:.1%}" for share in np.mean(flags, axis=0))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=["1", "2", "3", "cutoffs"])
    parser.add_argument("--size", type=int, default=200, help="data sets for each setting")
    args, setting = parser.parse_args(), ["n", "ρ", "σ², σ₁²"]
    studies = {
        "1": ([*setting, "Fitted", "β", "β_r", "β_k", "β_rk"], mean_squared_errors(args.size)),
        "2": (["Leverage", "Row 1", "Row 8", "3 × mean", "Above it"], leverages(args.size)),
        "3": (
            [*setting, "Type I error", *(f"Power {c}" for c in CASES)],
            size_and_power(args.size),
        ),
        "cutoffs": (["", "Data sets", "Cook's β", "Cook's θ", "M(0)"], cutoffs()),
    }
    with threadpool_limits(1):
        for key in args.only:
            print_table(*studies[key])


if __name__ == "__main__":
    main()
