"""Published and independently computed figures, beside ours.

python -m benchmarks.validation [--papers FOLDER]

The folder holds bilirubin.csv, jsp728.csv, aerosol.csv and real_estate.csv, which are not ours to
redistribute. Without it, their rows are left out.
"""

import argparse
import json
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import influence_core as ic
from benchmarks.timing import print_table
from influence_core.examples import EXAMPLES
from tests.catalogue import data_file

Rows = Iterator[list[object]]
LME4 = Path(__file__).parents[1] / "tests/core/models/gaussian/lme4_values.json"


def shown(values: Iterable[float], digits: int = 3) -> str:
    return ", ".join(f"{value:.{digits}f}".replace("-", "−") for value in values)


def example(key: str) -> ic.Fit:
    return ic.fit(
        EXAMPLES[key].formula, ic.read_table(ic.example_path(key)), **EXAMPLES[key].options
    )


def flagged(fit: ic.Fit, scheme: str) -> str:
    local = fit.local_influence(scheme)
    over = local.table[local.table.m0 > local.benchmark].sort_values("m0", ascending=False)
    return ", ".join(map(str, over.unit))


def packaged() -> Rows:
    fit = example("epilepsy")
    yield [
        "Zhu and Lee, epilepsy: patients over the bench-mark",
        "112, 135, 225, 227, 232",
        flagged(fit, "random_variance"),
    ]
    yield [
        "The same, perturbing the intercept alone",
        "the same five",
        flagged(fit, "random_variance:(Intercept)"),
    ]
    distances = example("creatinine").deletion().set_index("unit").d_external_actual
    yield ["Shih and Weisberg, Table 2: case 27", "4.76", shown([distances[27]], 2)]


def papers(folder: Path) -> Rows:
    def fitted(name: str, formula: str, **options: dict[str, float]) -> ic.Fit:
        return ic.fit(formula, ic.read_table(folder / f"{name}.csv"), **options)

    def leader(table: pd.DataFrame, column: str, count: int = 1) -> str:
        return ", ".join(map(str, table.nlargest(count, column).unit))

    fixed = "treated + (week + I(week^2)) * baseline"
    fit = fitted("bilirubin", f"bilirubin ~ {fixed} + (0 + week + I(week^2) | patient)")
    yield [
        "Shi and Chen, bilirubin: leading patients",
        "22, 41",
        leader(fit.deletion(), "cook_theta_actual", 2),
    ]
    yield [
        "The leading row",
        "patient 22's fifth, row 110",
        leader(fit.deletion("row"), "cook_beta_actual"),
    ]
    theta = fit.theta.to_numpy()
    yield [
        "Correlation of its random effects",
        "−0.8638",
        shown([theta[1] / np.sqrt(theta[0] * theta[2])]),
    ]
    theta = fitted(
        "jsp728", "math11_normal ~ math8_c + boy + nonmanual + (math8_c | school)"
    ).theta.to_numpy()
    yield [
        "Shi and Chen, JSP: the same correlation",
        "−0.706",
        shown([theta[1] / np.sqrt(theta[0] * theta[2])]),
    ]
    fit = fitted("aerosol", "penetration ~ aerosol_pm + manufacturer_pm + (1 | filter)")
    yield ["Zhu and Lee, aerosol: β", "0.992, 0.197, −0.597", shown(fit.beta)]
    yield ["Filter and residual variances", "0.633, 0.136", shown(fit.theta)]
    table = fit.local_influence("error_variance").table.set_index("unit")
    yield ["M(0) of rows 13 and 14", "0.187, 0.199", shown(table.m0[[13, 14]])]
    noisy = ["house_age", "mrt_distance", "latitude", "longitude"]
    formula = "price ~ 0 + house_age + mrt_distance + stores + latitude + longitude + (1 | year)"
    fit = fitted("real_estate", formula, error_variance=dict.fromkeys(noisy, 0.001))
    yield [
        "Ghapani, Table 5: corrected score",
        "−0.2558, −0.0055, 1.3125, −25.4877, 5.5868",
        shown(fit.beta, 4),
    ]
    yield ["Year and residual variances", "1.84, 83.81", shown(fit.theta, 2)]
    rows = fit.deletion("row")
    high = rows.unit[rows.leverage_fixed > 3 * rows.leverage_fixed.mean()]
    yield ["Rows of high leverage", "9, 117, 250, 256, 348", ", ".join(map(str, high))]
    yield ["The most influential row", "271", leader(rows, "cook_beta_actual")]


def lme4() -> Rows:
    for case in json.loads(LME4.read_text()):
        data = pd.read_csv(data_file(case["data"]))
        data["weight"] = 1 + (data.index + 1) % 4
        weights = "weight" if case["weighted"] else None
        fit = ic.fit(case["formula"], data, method=case["method"], weights=weights)
        deleted = fit.deleted_estimates(case["level"]).astype({"unit": str}).set_index("unit")
        gaps = (deleted.loc[case["units"]].filter(like="beta:") - np.array(case["deleted"])) / case[
            "errors"
        ]
        method = case["method"].upper() + ", weighted" * case["weighted"]
        name = f"{case['data']}, {method}, by {case['level']}"
        yield [
            name,
            shown([case["loglik"]], 6),
            shown([fit.loglik], 6),
            f"{gaps.abs().max().max():.0e}",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--papers", type=Path)
    folder = parser.parse_args().papers
    print_table(["Figure", "Paper", "Ours"], [*(papers(folder) if folder else ()), *packaged()])
    print_table(["Model", "lme4's log-likelihood", "Ours", "Largest gap in deleted β, SE"], lme4())


if __name__ == "__main__":
    main()
