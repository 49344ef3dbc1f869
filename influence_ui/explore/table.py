"""The table of every unit. The server sorts it and sends one page, so any length is quick."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from influence_core.arrays import Ints, Mask
from influence_core.design.units import ROW
from influence_core.design.wording import counted, is_plain_row, level_word, shown_labels
from influence_core.diagnostics.flags import titled
from influence_core.diagnostics.review import Ranking
from influence_core.diagnostics.summary import shown_reason
from influence_core.measures import column_label, panel_of
from influence_ui.address import Address
from influence_ui.explore.scene import Scene
from influence_ui.figures.arrangement import ID
from influence_ui.figures.points import touched
from influence_ui.figures.style import text_width
from influence_ui.formatting import cell, number
from influence_ui.shortening import shortened

PAGE_SIZE = 50
CELL_LENGTH = 24  # characters of an id or other name in a cell
# Rows arrive sorted, so the grid must leave them as they are.
COLUMN_DEFAULTS = {
    "sortable": True,
    "comparator": {"function": "keepOrder"},
    "sortingOrder": ["desc", "asc", None],
    "wrapHeaderText": True,
    "suppressMovable": True,
    "cellDataType": False,
}


@dataclass(frozen=True)
class Listing:
    """The units of one level, in the order in which the table shows them."""

    ranking: Ranking
    order: Ints

    @property
    def pages(self) -> int:
        return max(-(-len(self.order) // PAGE_SIZE), 1)

    @property
    def title(self) -> str:
        size = counted(len(self.order), self.ranking.units.level)
        settled = self.ranking.settled
        so_far = "" if settled is None else f"{settled[self.order].sum():,} exact so far"
        facts = ", ".join(filter(None, [so_far, tally(self.ranking, self.order)]))
        return ": ".join(filter(None, [size, facts]))

    def switch(self, rankings: Sequence[Ranking]) -> dict[str, Any]:
        """Properties of the control that chooses among the levels, hidden if there is only one."""
        levels = [ranking.units.level for ranking in rankings]
        display = "inline-flex" if len(levels) > 1 else "none"
        return {"data": [{"value": n, "label": level_word(n)} for n in levels], "display": display}

    def place(self, rows: Mask, page: int) -> int | None:
        """Where to look for the selection: on this page if it is there, else where it begins."""
        places = np.flatnonzero(touched(self.ranking.units, rows)[self.order])
        here = places[places // PAGE_SIZE == page - 1]
        return int((here if len(here) else places)[0]) if len(places) else None

    def lit(self, page: int, rows: Mask | None) -> list[bool]:
        """Which lines of a page hold any of the selected rows."""
        chosen = self._on(page)
        if rows is None:
            return [False] * len(chosen)
        return touched(self.ranking.units, rows)[chosen].tolist()

    def records(self, page: int, rows: Mask | None) -> list[dict[str, Any]]:
        """Cells as text, under keys that no column's name can disturb."""
        ranking, table = self.ranking, self.ranking.table
        chosen, lit = self._on(page), self.lit(page, rows)
        texts = {}
        for name in table.columns:
            show = shown_reason if name == "unusual" else number if panel_of(name) else cell
            texts[_field(table, name)] = [show(value) for value in table[name].to_numpy()[chosen]]
        labels = shown_labels(ranking.units)
        texts[_field(table, "unit")] = shortened(labels[chosen], CELL_LENGTH, labels)
        return [
            {
                **{field: values[i] for field, values in texts.items()},
                "level": ranking.units.level,
                "label": str(ranking.units.labels[unit]),
                "text": str(labels[unit]),
                "selected": lit[i],
                "matters": bool(ranking.matters[unit]),
                "unusual": bool(ranking.unusual[unit]),
            }
            for i, unit in enumerate(chosen)
        ]

    def _on(self, page: int) -> Ints:
        return self.order[(page - 1) * PAGE_SIZE : page * PAGE_SIZE]


def tally(ranking: Ranking, positions: Ints) -> str:
    """'2 matter, 1 is unusual', or '' if none of these units is marked."""
    matter, unusual = (int(mask[positions].sum()) for mask in (ranking.matters, ranking.unusual))
    parts = [f"{matter:,} matter{'s' * (matter == 1)}"] if matter else []
    parts += [f"{unusual:,} {'is' if unusual == 1 else 'are'} unusual"] if unusual else []
    return ", ".join(parts)


def listed_ranking(scene: Scene, address: Address) -> Ranking:
    """That of the level on view, unless the table's switch asks for that of local influence."""
    return scene.review.at(address.get("list") or "") or scene.review.rankings[0]


def sorting(address: Address) -> tuple[str, bool]:
    """The column that the table is sorted by, if any, and whether from its largest value down."""
    column, *direction = address.get_all("sort") or ("",)
    return column, direction == ["desc"]


def listing(scene: Scene, ranking: Ranking, address: Address, by_id: bool = False) -> Listing:
    """Sorted by the address's column, with missing values last, or else as the index plots are.

    Where those go by id, the most influential units come first, unless `by_id`.
    """
    sort, descending = sorting(address)

    def build() -> Listing:
        if sort not in ranking.table:
            as_plotted = by_id or scene.view.arrangement.order != ID
            return Listing(
                ranking, scene.shown(ranking, scene.along(ranking) if as_plotted else None)
            )
        # Ids sort as the axis has them, where 2 comes before 10.
        values = pd.Series(np.arange(len(ranking.units))) if sort == "unit" else ranking.table[sort]
        ordered = values.sort_values(ascending=not descending, kind="stable")
        return Listing(ranking, scene.shown(ranking, ordered.index.to_numpy()))

    return scene.keep(("listing", ranking.units.level, sort, descending, by_id), build)


def column_definitions(ranking: Ranking) -> list[dict[str, Any]]:
    """The unit, the judged version of each main measure, then all the rest."""
    table, level = ranking.table, ranking.units.level
    judged = [
        next(name for name in (*verdict.panel.columns, key) if name in table)
        for key, verdict in ranking.verdicts.items()
        if verdict.main
    ]
    rows = is_plain_row(level)
    heading = "Row" if level_word(level) == ROW else level_word(level)
    ids = shortened(shown_labels(ranking.units)[-1 if rows else 0 :], CELL_LENGTH)
    special: dict[str, dict[str, Any]] = {
        "unit": {
            "headerName": heading,
            "pinned": "left",
            "width": max(column_width([heading[:CELL_LENGTH], *ids]) + 34, 96),  # with both marks
            "tooltipField": "text" if "…" in "".join(ids) else None,
            "sortingOrder": ["asc", "desc", None],
            "cellClassRules": {
                "unit-matters": "params.data.matters",
                "unit-unusual": "params.data.unusual",
            },
        },
        "n": {"width": 66, "type": "rightAligned"},
        "exact": {"headerName": "Exact so far", "width": 76},
        "matters": {"width": 84},
        "unusual": {"width": 170},
        "flagged": {"width": 320, "tooltipField": _field(table, "flagged")},
    }
    if "status" in table:
        special["status"] = {"width": 320, "tooltipField": _field(table, "status")}
    names = dict.fromkeys(["unit", "exact", *judged, "n", "matters", "unusual", *table.columns])
    return [
        {
            "colId": name,
            "field": _field(table, name),
            "headerName": titled(column_label(name), name),
        }
        | (special.get(name) or _measure(name, name in judged))
        for name in names
        if name in table and (name != "n" or level != ROW)
    ]


def column_width(texts: Sequence[str]) -> int:
    """Pixels that show the longest of these in full, since the grid would cut off its end."""
    return int(1.2 * max(map(text_width, sorted(texts, key=len)[-50:]))) + 26


def _measure(name: str, judged: bool) -> dict[str, Any]:
    panel = panel_of(name)
    marked = judged and panel is not None and panel.key == "cook_beta"
    rules = {"cell-matters": "params.data.matters"} if marked else {}
    label = titled(column_label(name), name)
    longest_word = 7 * max(map(len, label.split()), default=0) + 26
    return {
        "type": "rightAligned",
        "width": int(np.clip(max(2.3 * len(label) + 44, longest_word), 88, 170)),
        "headerTooltip": panel.help if panel else None,
        "cellClassRules": rules,
    }


def _field(table: pd.DataFrame, name: str) -> str:
    return f"c{table.columns.get_loc(name)}"
