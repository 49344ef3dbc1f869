"""What all benchmarks share: a stopwatch, a way to run R, and a Markdown table."""

import json
import os
import platform
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import psutil

T = TypeVar("T")


def best_time(work: Callable[[], T], repeats: int = 5, budget: float = 10.0) -> tuple[float, T]:
    """The shortest of several runs in seconds, and its result. Slow work is repeated less."""
    times: list[float] = []
    while True:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
        if len(times) >= repeats or sum(times) + min(times) > budget:
            return min(times), result


def run_r(script: Path, request: dict[str, Any]) -> Any:
    """Run an R script whose two arguments are a JSON file to read and one to write."""
    if shutil.which("Rscript") is None:
        raise SystemExit("This benchmark needs R with the packages lme4 and jsonlite.")
    return run_peer(["Rscript", str(script)], request)


def run_peer(command: Sequence[str], request: dict[str, Any]) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        asked, answered = Path(folder, "request.json"), Path(folder, "answer.json")
        asked.write_text(json.dumps(request), encoding="utf-8")
        subprocess.run([*command, str(asked), str(answered)], check=True)
        return json.loads(answered.read_text(encoding="utf-8"))


def seconds(value: float) -> str:
    return f"{value:,.0f} s" if value >= 100 else f"{value:.3g} s"


def times(ratio: float) -> str:
    return (
        f"{ratio:,.0f} ×" if ratio >= 20 else f"{ratio:.2g} ×" if ratio < 10 else f"{ratio:.1f} ×"
    )


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Rows appear as they come, so a generator shows its progress."""

    def show(cells: Sequence[object]) -> None:
        print("| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |", flush=True)

    show(header)
    show(["---"] * len(header))
    for row in rows:
        show(row)
    print()


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":", 1)[1].strip() for line in lines if line.startswith("model name")]
    return (
        f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GB; Python {platform.python_version()}"
    )
