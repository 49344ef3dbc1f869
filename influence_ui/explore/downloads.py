"""The files that Explore's Download menu gives."""

import re
from pathlib import PurePath
from typing import Any

from dash import dcc

from influence_core.diagnostics.units_table import estimates_table
from influence_ui.address import Address
from influence_ui.explore.scene import Scene
from influence_ui.explore.table import listed_ranking, listing
from influence_ui.export import csv_bytes


def download(scene: Scene, address: Address, estimates: bool) -> dict[str, Any] | None:
    """The table that is on view, or the estimates without each unit, with every digit.

    It has the units of any drill-down, in the order of the table's sorting or of the index plots.
    """
    if not scene.review.rankings or (estimates and not scene.exact):
        return None
    ranking = scene.review.rankings[0] if estimates else listed_ranking(scene, address)
    units, frame = ranking.units, ranking.table
    if estimates and scene.exact:
        frame = estimates_table(scene.model.estimates, units, scene.exact)
    frame = frame.iloc[listing(scene, ranking, address, by_id=True).order]
    kind = "estimates" if estimates else "influence" if scene.exact else "influence-so-far"
    within = f"of-{scene.within.name[:40]}-" if scene.within and scene.is_drilled(units) else ""
    stem = f"{PurePath(scene.analysis.upload.name).stem}-{units.level}-{within}{kind}"
    return dcc.send_bytes(csv_bytes(frame), re.sub(r"[^\w-]+", "-", stem) + ".csv")
