"""The page's controls. Each one's id holds its key in the address."""

from typing import Any

import dash_mantine_components as dmc
from dash import html
from dash.development.base_component import Component

from influence_core.design.units import ROW
from influence_core.design.wording import column_word
from influence_core.diagnostics.local import schemes
from influence_core.inference.titles import shown_name
from influence_core.measures import MARK_LABELS, PANELS
from influence_core.measures.local import BENCHMARKS, DISPLACEMENTS, PARAMETERS
from influence_ui.components import icon
from influence_ui.components.words import pencil
from influence_ui.explore.scene import Scene
from influence_ui.explore.view import (
    ALPHAS,
    AUTOMATIC,
    CHOSEN,
    FITTED,
    NO_COLOUR,
    SIZES,
    TABS,
    panel_of_key,
)
from influence_ui.figures.arrangement import ID, SIZE, VALUE, VERSIONS, is_keyword
from influence_ui.formatting import level_label

_MAX_COLUMNS = 500
_ON_DEMAND: dict[str, Any] = {"keepMounted": False}  # closed lists would slow the first drawing
_WITH_HELP = {"function": "optionWithHelp"}


def toolbar() -> Component:
    level = [_select("level", "Level", searchable=True, w=130), pencil("Name the units", level="")]
    return html.Div(
        [
            html.Div(level, className="with-pencil"),
            _select(
                "scheme",
                "Perturbation scheme",
                placeholder="None for this model",
                w=200,
                **_explained(),
            ),
            dmc.TextInput(
                id="explore-search",
                label="Find by id",
                debounce=True,
                placeholder="Type an id, then Enter",
                leftSection=icon("search"),
                size="xs",
                w=170,
                className="explore-search",
            ),
            _downloads(),
        ],
        className="explore-controls",
    )


def tabs() -> Component:
    data = [{"value": key, "label": label} for key, label in TABS.items()]
    return dmc.SegmentedControl(
        id=_id("view"), data=data, size="xs", withItemsBorders=False, **{"aria-label": "View"}
    )


def options() -> list[Component]:
    """Rows of controls that the style sheet shows only where they apply."""
    threshold = dmc.NumberInput(
        id=_id("m0"), label="m₀", min=0, step=0.5, debounce=400, size="xs", w=72, hideControls=True
    )
    local = [
        _select("parameters", "Influence on", w=170, **_explained()),
        _select("displacement", "Measured by", w=190, **_explained()),
        _select("benchmark", "Bench-mark", w=130, **_explained()),
        threshold,
    ]
    calibration = [
        _select("alpha", "Chance of a false alarm, α", w=160),
        _select("replicates", "Simulated data sets", w=140),
    ]
    chosen = dmc.MultiSelect(
        id=_id("chosen", listed=True), label="Chosen coefficients", size="xs", miw=220
    )
    more = dmc.MultiSelect(
        id=_id("show", listed=True),
        placeholder="More measures",
        searchable=True,
        maxDropdownHeight=420,
        size="xs",
        w=170,
        className="one-line",
        **{"aria-label": "More measures"},
        **_explained(),
    )
    lists = [_inline("order", "Order by"), _inline("colour", "Colour by")]
    check = [_inline("against", "Against"), _inline("by", "Spread by"), _inline("time", "Time")]
    drawing = [*check, *lists, html.Div(more, className="for-more"), _versions()]
    return [
        html.Div(drawing, className="explore-options for-drawing"),
        html.Div(local, className="explore-options for-local"),
        html.Div(calibration, className="explore-options for-calibration"),
        html.Div(chosen, className="explore-options for-chosen"),
    ]


def choices(scene: Scene) -> dict[str, list[Any]]:
    """What each list offers, by its key in the address."""
    model = scene.model
    chosen = {"value": CHOSEN, "label": "Chosen coefficients", "help": "Only those that you name."}
    offered = {key: DISPLACEMENTS[key] for key in model.perturbations().displacements}
    return {
        "level": _levels(scene),
        "scheme": _schemes(scene),
        "show": _measures(scene),
        "order": _orders(scene),
        "colour": [{"value": NO_COLOUR, "label": "nothing"}, *_columns(scene, "colour")],
        **_check_lists(scene),
        "chosen": [{"value": n, "label": shown_name(n)} for n in model.estimates.beta_names],
        "parameters": [*_items(PARAMETERS), chosen],
        "displacement": _items(offered),
        "benchmark": _items(BENCHMARKS),
        "alpha": sorted(ALPHAS),
        "replicates": sorted(SIZES, key=int),
    }


def _id(key: str, listed: bool = False) -> dict[str, Any]:
    return {"explore-choice": key, "listed": listed}


def _select(key: str, label: str, **props: Any) -> Component:
    props.setdefault("maxDropdownHeight", 460)
    props.setdefault("comboboxProps", _ON_DEMAND)
    return dmc.Select(
        id=_id(key, listed=True), label=label, allowDeselect=False, size="xs", **props
    )


def _inline(key: str, label: str) -> Component:
    """A list of columns with its label at its left, which saves a line above the plots."""
    dropdown = _ON_DEMAND | {"width": 260, "position": "bottom-start"}
    return _select(
        key, label, searchable=True, className=f"inline for-{key}", comboboxProps=dropdown
    )


def _versions() -> Component:
    boxes = [
        dmc.Checkbox(
            value=key, label=MARK_LABELS[key], size="xs", radius=3, className=f"version-{key}"
        )
        for key in VERSIONS
    ]
    return dmc.CheckboxGroup(
        html.Div(boxes, className="row"), id=_id("versions"), className="for-versions"
    )


def _orders(scene: Scene) -> list[dict[str, Any]]:
    order = scene.view.arrangement.order
    panels = {
        key: verdict.panel.label
        for ranking in scene.review.rankings
        for key, verdict in ranking.verdicts.items()
        if key in PANELS and (verdict.main or key in scene.view.show)
    }
    panels |= {order: PANELS[order].label} if order in PANELS else {}
    measures = [{"value": key, "label": label} for key, label in panels.items()]
    groups = {"A measure": measures, "A column": _columns(scene, "order")}
    return [
        *({"value": key, "label": key} for key in (ID, VALUE, SIZE)),
        *({"group": group, "items": items} for group, items in groups.items() if items),
    ]


def _columns(scene: Scene, key: str) -> list[dict[str, str]]:
    """The data's columns, and whichever of them the address names under `key`."""

    def reserved(name: str) -> bool:
        return is_keyword(name) if key == "order" else name == NO_COLOUR

    names = [str(name) for name in scene.model.design.data.columns[:_MAX_COLUMNS]]
    items = {f"`{name}`" if reserved(name) else name: name for name in names}
    if not reserved(current := scene.view.values[key]):
        items.setdefault(current, current)
    return [{"value": value, "label": column_word(label)} for value, label in items.items()]


def _check_lists(scene: Scene) -> dict[str, list[dict[str, str]]]:
    design, check = scene.model.design, scene.view.check
    columns = [str(name) for name in design.data.columns[:_MAX_COLUMNS]]
    words = {AUTOMATIC: "automatic", FITTED: "fitted value"}
    lists = {
        "against": [*columns, check.against],
        "by": [AUTOMATIC, FITTED, *design.groupings, *columns, check.by],
        "time": [AUTOMATIC, *columns, check.time],
    }
    return {
        key: [
            {"value": n, "label": words.get(n) or column_word(n)} for n in dict.fromkeys(names) if n
        ]
        for key, names in lists.items()
    }


def _explained() -> dict[str, Any]:
    dropdown = _ON_DEMAND | {"width": 360, "position": "bottom-start"}
    return {"renderOption": _WITH_HELP, "comboboxProps": dropdown}


def _downloads() -> Component:
    items = {
        "table": "Table of measures (CSV)",
        "estimates": "Estimates without each unit (CSV)",
        "svg": "Plots (SVG)",
        "png": "Plots (PNG)",
    }
    # The wrapper gets the menu's ARIA attributes, so it must be the button itself.
    wrapper = {"component": "button", "className": "button small explore-download"}
    button = dmc.MenuTarget(html.Span([icon("download"), " Download"]), boxWrapperProps=wrapper)
    menu = [dmc.MenuItem(label, id=f"explore-download-{key}") for key, label in items.items()]
    return dmc.Menu([button, dmc.MenuDropdown(menu)], position="bottom-end")


def _items(texts: dict[str, Any]) -> list[dict[str, str]]:
    return [{"value": key, "label": text.label, "help": text.help} for key, text in texts.items()]


def _levels(scene: Scene) -> list[dict[str, Any]]:
    design = scene.model.design
    own = [*design.groupings, ROW]
    columns = [f"`{ROW}`" if name == ROW else str(name) for name in design.data.columns]
    others = [name for name in columns[:_MAX_COLUMNS] if name not in own]
    if scene.view.level not in (*own, *others):
        others.insert(0, scene.view.level)
    items = [{"value": name, "label": level_label(name)} for name in own]
    groups = {"In the model": items, "By any other column": list(dict.fromkeys(others))}
    return [{"group": group, "items": items} for group, items in groups.items() if items]


def _schemes(scene: Scene) -> list[dict[str, Any]]:
    current = [scene.view.scheme] if scene.view.scheme else []
    known = {scheme.key: scheme for scheme in (*schemes(scene.model), *current)}
    return [
        {"value": key, "label": s.label, "help": s.reason or s.help, "disabled": not s.available}
        for key, s in known.items()
    ]


def _measures(scene: Scene) -> list[dict[str, Any]]:
    verdicts = [v for ranking in scene.review.rankings for v in ranking.verdicts.values()]
    panels = {verdict.panel.key: verdict.panel for verdict in verdicts if not verdict.main}
    if scene.view.chosen:
        panels = {"cook_chosen": PANELS["cook_chosen"], **panels}
    panels |= {key: panel for key in scene.view.show if (panel := panel_of_key(key))}
    topics: dict[str, list[dict[str, str]]] = {}
    for item, panel in zip(_items(panels), panels.values(), strict=True):
        topics.setdefault(panel.topic, []).append(item)
    return [{"group": topic, "items": items} for topic, items in topics.items()]
