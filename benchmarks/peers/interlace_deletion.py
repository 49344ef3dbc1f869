"""Times interlace-lme's exact deletion on a sample of units. It refits by REML only."""

import json
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import interlace
import interlace.influence
import pandas as pd


def main(request: dict[str, Any]) -> dict[str, Any]:
    data, level = pd.read_csv(request["file"]), request["level"]
    fixed, *random = request["formula"].split(" + (")
    start = time.perf_counter()
    # It adds no intercept to (x | g) by itself.
    terms = [f"({term}" if term.startswith("1") else f"(1 + {term}" for term in random]
    model = interlace.fit(fixed, data, random=terms)
    fitted = time.perf_counter()
    places: dict[str, int] = {}

    def sampled(units: Iterable[tuple[int, Any]], **_: Any) -> Iterator[tuple[int, Any]]:
        for place, unit in units:
            label = str(unit + 1 if level == "row" else unit)
            if label in request["timed"]:
                places[label] = place
                yield place, unit

    # It has no option for a sample, but its loop runs over this progress bar.
    interlace.influence.tqdm = sampled
    table = interlace.influence.hlm_influence(model, level=1 if level == "row" else level)
    refit = (time.perf_counter() - fitted) / len(places)
    cook = table["cooksd"].to_numpy() * len(model.fe_params)
    chosen = [float(cook[places[label]]) for label in request["timed"]]
    return {"fit": fitted - start, "refit": refit, "cook": chosen}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    answer = main(json.loads(Path(sys.argv[1]).read_text(encoding="utf-8")))
    Path(sys.argv[2]).write_text(json.dumps(answer), encoding="utf-8")
