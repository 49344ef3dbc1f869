"""How long a user waits, in Chromium on loopback. It needs the test extra.

python -m benchmarks.dashboard
"""

import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.timing import hardware, print_table, seconds
from influence_core.examples import DATA, EXAMPLES
from tests.browser import harness, journeys

# Timed inside the page, from the click until the plots and the inspector show its outcome.
_TIMER = """([target, outcome, label]) => new Promise((resolve) => {
    const plot = () => document.querySelector("#explore-index .js-plotly-plot");
    const outcomes = {
        plots: () => plot()?._fullLayout?.yaxis2 && !plot().textContent.includes("Computing")
            && plot().querySelector(".annotation") && !document.querySelector("#explore-jobs *"),
        selection: () => plot().querySelector(".rings path")?.dataset.labels === label
            && document.querySelector("#explore-selected")?.textContent.endsWith(` ${label}`),
    };
    const start = performance.now();
    const look = () =>
        outcomes[outcome]() ? resolve((performance.now() - start) / 1000) : setTimeout(look, 10);
    target.click();
    look();
})"""


def clock(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def selections(page: Any) -> str:
    journeys.finished_plots(page)
    waits = []
    for row in (*range(5), *range(4)):
        page.wait_for_timeout(700)
        cell = page.locator(f'#explore-table [row-index="{row}"] [col-id="unit"]')
        waits.append(page.evaluate(_TIMER, [cell.element_handle(), "selection", cell.inner_text()]))
    return seconds(statistics.median(waits))


def waits(page: Any, folder: Path) -> Iterator[list[object]]:
    journeys.open_example(page, "cbpp")  # the workers have started, and the browser has its scripts
    for key, example in EXAMPLES.items():
        page.goto("/")
        tile = page.get_by_role("button", name=example.title).element_handle()
        page.wait_for_timeout(1000)
        took = page.evaluate(_TIMER, [tile, "plots", ""])
        yield [f"Example `{key}`" + ", cached" * (key == "cbpp"), seconds(took), selections(page)]
    journeys.upload(page, DATA / "Chem97.csv")
    journeys.fit(page, "score ~ gcsecnt + gender + (gcsecnt | school)")
    journeys.finished_plots(page)
    journeys.choose(page, "Level", "Rows")
    took = clock(
        lambda: (
            page.locator("#explore-table-title", has_text="31,022").wait_for(),
            journeys.finished_plots(page),
        )
    )
    yield ["Chem97's 31,022 rows", seconds(took), selections(page)]
    values = np.random.default_rng(0).normal(size=(1_070_000, 10)).round(6)
    pd.DataFrame(values).add_prefix("x").to_csv(folder / "large.csv", index=False)
    took = clock(lambda: journeys.upload(page, folder / "large.csv"))
    yield [
        f"Upload and read {(folder / 'large.csv').stat().st_size / 1e6:.0f} MB of CSV",
        seconds(took),
        "",
    ]


def main() -> None:
    print(hardware(), end="\n\n")
    with tempfile.TemporaryDirectory() as folder, harness.chromium() as browser:
        start = time.perf_counter()
        with harness.serve(folder) as url:
            print(f"Start-up, until it accepts requests: {seconds(time.perf_counter() - start)}\n")
            with harness.watched_page(browser, url) as page:
                print_table(
                    ["View", "Until it is finished", "A selection, median of 9"],
                    waits(page, Path(folder)),
                )


if __name__ == "__main__":
    main()
