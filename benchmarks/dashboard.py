"""How long a user waits, in Chromium on loopback. It needs the test extra.

python -m benchmarks.dashboard
"""

import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.timing import hardware, print_table
from influence_core.examples import DATA, EXAMPLES
from tests.browser import harness, journeys, pixels

VISITS = 3
# Timed inside the page, from the click until the plots and the inspector show its outcome.
_TIMER = """([target, outcome, label]) => new Promise((resolve) => {
    const plot = () => document.querySelector("#explore-index .js-plotly-plot");
    const outcomes = {
        plots: () => plot()?._fullLayout?.yaxis2 && !plot().textContent.includes("Computing")
            && plot().querySelector(".annotation") && !document.querySelector("#explore-jobs *"),
        selection: () => plot().querySelector(".rings path")?.dataset.labels === label
            && document.querySelector("#explore-selected")?.textContent.endsWith(` ${label}`),
    };
    const busy = "#explore-index.dash-graph--pending, #explore-index[data-dash-is-loading]";
    const start = performance.now();
    const settled = () => outcomes[outcome]() && !document.querySelector(busy);
    const look = () =>
        settled() ? resolve((performance.now() - start) / 1000) : setTimeout(look, 10);
    target.click();
    look();
})"""


def clock(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def until_seen(page: Any) -> float:
    """The further seconds until a screenshot shows every plot's points; 0 if the first one does."""
    start = time.perf_counter()
    plot = page.locator(f"{journeys.INDEX} .js-plotly-plot")
    if pixels.is_drawn(page, plot):
        return 0.0
    pixels.expect_drawn(page, plot)
    return time.perf_counter() - start


def selections(page: Any) -> float:
    journeys.finished_plots(page)
    waits = []
    for row in (*range(5), *range(4)):
        page.wait_for_timeout(700)
        cell = page.locator(f'#explore-table [row-index="{row}"] [col-id="unit"]')
        waits.append(page.evaluate(_TIMER, [cell.element_handle(), "selection", cell.inner_text()]))
    return statistics.median(waits)


def waits(page: Any, large: Path) -> Iterator[tuple[str, list[float]]]:
    """For each view, the seconds until it is finished, and those of a selection in it."""
    # Starts the workers and gives the browser its scripts, and leaves no example in the cache.
    journeys.upload(page, DATA / "Pastes.csv")
    journeys.fit(page, "strength ~ 1 + (1 | batch)")
    journeys.finished_plots(page)
    for key, example in EXAMPLES.items():
        page.goto("/")
        tile = page.get_by_role("button", name=example.title).element_handle()
        page.wait_for_timeout(1000)
        took = page.evaluate(_TIMER, [tile, "plots", ""]) + until_seen(page)
        yield f"Example `{key}`", [took, selections(page)]
    journeys.upload(page, DATA / "Chem97.csv")
    journeys.fit(page, "score ~ gcsecnt + gender + (gcsecnt | school)")
    journeys.finished_plots(page)
    journeys.choose(page, "Level", "Rows")
    title = page.locator("#explore-table-title", has_text="31,022")
    took = clock(lambda: (title.wait_for(), journeys.finished_plots(page))) + until_seen(page)
    yield "Chem97's 31,022 rows", [took, selections(page)]
    took = clock(lambda: journeys.upload(page, large))
    yield f"Upload and read {large.stat().st_size / 1e6:.0f} MB of CSV", [took]


def visit(large: Path) -> Iterator[tuple[str, list[float]]]:
    """A new server with an empty cache, in a new browser."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as running:
        start = time.perf_counter()
        url = running.enter_context(harness.serve(folder))
        yield "Start-up, until it accepts requests", [time.perf_counter() - start]
        browser = running.enter_context(harness.chromium())
        yield from waits(running.enter_context(harness.watched_page(browser, url)), large)


def spread(values: Sequence[float]) -> str:
    return f"{statistics.median(values):.2f} s ({min(values):.2f}–{max(values):.2f})"


def main() -> None:
    print(hardware(), end="\n\n")
    with tempfile.TemporaryDirectory() as folder:
        large = Path(folder, "large.csv")
        values = np.random.default_rng(0).normal(size=(1_070_000, 10)).round(6)
        pd.DataFrame(values).add_prefix("x").to_csv(large, index=False)
        visits = [dict(visit(large)) for _ in range(VISITS)]
    rows = (
        [view, *map(spread, zip(*(one[view] for one in visits), strict=True)), ""][:3]
        for view in visits[0]
    )
    print_table(["View", "Until it is finished", "A selection, median of 9"], rows)


if __name__ == "__main__":
    main()
