"""How long a user waits, in Chromium on loopback. It needs the test extra.

python -m benchmarks.dashboard [--quick] [--visits N]
"""

import argparse
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.timing import hardware, print_table
from influence_core.design.units import ROW
from influence_core.examples import EXAMPLES
from tests.browser import harness, journeys, pixels
from tests.catalogue import data_file

VISITS = 3
# Timed inside the page: the seconds from a click until each outcome is first on show.
_TIMER = """([target, wanted, label]) => new Promise((resolve) => {
    const one = (selector) => document.querySelector(selector);
    const plot = () => one("#explore-index .js-plotly-plot");
    const drawn = () => !one("#explore-index:is(.dash-graph--pending, [data-dash-is-loading])");
    const level = () => !label || plot()?.data?.some((trace) => trace.meta?.level === label);
    const outcomes = {
        plots: () => level() && plot()?._fullLayout?.yaxis2 && plot().querySelector(".annotation")
            && !/Computing|so far/.test(plot().textContent),
        verdict: () => "plots" in times && !one("#explore-jobs *") && drawn()
            && one("#explore-summary").textContent.includes("unusual"),
        selection: () => plot().querySelector(".rings path")?.dataset.labels === label
            && one("#explore-selected")?.textContent.endsWith(` ${label}`) && drawn(),
    };
    const times = {}, start = performance.now();
    const look = () => {
        for (const name of wanted) {
            if (!(name in times) && outcomes[name]()) times[name] = performance.now() - start;
        }
        if (wanted.every((name) => name in times)) resolve(wanted.map((n) => times[n] / 1000));
        else setTimeout(look, 10);
    };
    target.click();
    look();
})"""
COLUMNS = (
    "Until the plots",
    "Verdict, further",
    "Until it is finished",
    "A selection, median of 9",
)
Waits = Iterator[tuple[str, dict[str, float]]]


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


def opening(page: Any, target: Any, level: str = "") -> dict[str, float]:
    """After a click on `target`: the plots with exact values, then the verdict, marked in them."""
    plots, verdict = page.evaluate(_TIMER, [target.element_handle(), ["plots", "verdict"], level])
    return dict(zip(COLUMNS, (plots, verdict - plots, verdict + until_seen(page)), strict=False))


def selections(page: Any) -> dict[str, float]:
    journeys.finished_plots(page)
    waits = []
    for row in (*range(5), *range(4)):
        page.wait_for_timeout(700)
        cell = page.locator(f'#explore-table [row-index="{row}"] [col-id="unit"]')
        waits += page.evaluate(_TIMER, [cell.element_handle(), ["selection"], cell.inner_text()])
    return {COLUMNS[3]: statistics.median(waits)}


def views(page: Any) -> Waits:
    """Opens each view in turn, and stays on it until the next is asked for."""
    # Starts the workers and gives the browser its scripts, and leaves no example in the cache.
    journeys.upload(page, data_file("Pastes"))
    journeys.fit(page, "strength ~ 1 + (1 | batch)")
    journeys.finished_plots(page)
    for key, example in EXAMPLES.items():
        page.goto("/")
        tile = page.get_by_role("button", name=example.title)
        tile.wait_for()
        page.wait_for_timeout(1000)
        yield f"Example `{key}`", opening(page, tile)
    journeys.upload(page, data_file("Chem97"))
    journeys.fit(page, "score ~ gcsecnt + gender + (gcsecnt | school)")
    journeys.finished_plots(page)
    page.get_by_role("textbox", name="Level", exact=True).click()
    rows = page.get_by_role("option", name="Rows").first
    yield "Chem97's 31,022 rows", opening(page, rows, ROW)


def visit(quick: bool) -> Waits:
    """A new server with an empty cache, in a new browser."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as running:
        start = time.perf_counter()
        url = running.enter_context(harness.serve(folder))
        yield "Start-up, until it accepts requests", {COLUMNS[2]: time.perf_counter() - start}
        browser = running.enter_context(harness.chromium())
        page = running.enter_context(harness.watched_page(browser, url))
        for view, times in views(page):
            yield view, times if quick else times | selections(page)
        if not quick:
            large = Path(folder, "large.csv")
            values = np.random.default_rng(0).normal(size=(1_070_000, 10)).round(6)
            pd.DataFrame(values).add_prefix("x").to_csv(large, index=False)
            took = clock(lambda: journeys.upload(page, large))
            yield f"Upload and read {large.stat().st_size / 1e6:.0f} MB of CSV", {COLUMNS[2]: took}


def spread(values: Sequence[float]) -> str:
    if len(values) < 2:
        return "".join(f"{value:.2f} s" for value in values)
    return f"{statistics.median(values):.2f} s ({min(values):.2f}–{max(values):.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out selections and the upload")
    parser.add_argument("--visits", type=int, help=f"{VISITS} by default, or 1 with --quick")
    options = parser.parse_args()
    print(hardware(), end="\n\n")
    found: dict[str, list[dict[str, float]]] = {}
    for _ in range(options.visits or (1 if options.quick else VISITS)):
        for view, times in visit(options.quick):
            found.setdefault(view, []).append(times)
            print(view, *(f"{k}: {v:.2f} s" for k, v in times.items()), sep=" | ", file=sys.stderr)
    columns = COLUMNS[:3] if options.quick else COLUMNS
    rows = (
        [view, *(spread([one[name] for one in visits if name in one]) for name in columns)]
        for view, visits in found.items()
    )
    print_table(["View", *columns], rows)


if __name__ == "__main__":
    main()
