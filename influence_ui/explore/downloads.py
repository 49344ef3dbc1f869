"""The files that Explore's Download menu gives."""

import re
from pathlib import PurePath
from typing import Any

from dash import dcc

from influence_core.diagnostics.units_table import estimates_table
from influence_ui.explore.scene import Scene
from influence_ui.export import csv_bytes


def download(scene: Scene, level: str | None, estimates: bool) -> dict[str, Any] | None:
    """The table of the level on view, or the estimates without each unit, with every digit.

    The units come in the order of the index plots.
    """
    if estimates and scene.exact:
        units = scene.view.units
        frame = estimates_table(scene.model.estimates, units, scene.exact)
    elif not estimates and scene.review.rankings:
        ranking = scene.review.at(level or "") or scene.review.rankings[0]
        units, frame = ranking.units, ranking.table
    else:
        return None
    if ordered := scene.review.at(units.level):
        frame = frame.iloc[scene.along(ordered)]
    kind = "estimates" if estimates else "influence" if scene.exact else "influence-so-far"
    stem = f"{PurePath(scene.analysis.upload.name).stem}-{units.level}-{kind}"
    return dcc.send_bytes(csv_bytes(frame), re.sub(r"[^\w-]+", "-", stem) + ".csv")
