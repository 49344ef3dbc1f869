"""The inspector: one selection's data, measures, and what leaving it out would do."""

from typing import Any

import numpy as np
import pandas as pd
from dash import html
from dash.development.base_component import Component

from influence_core.analyses import Status
from influence_core.analyses.schedule import Request
from influence_core.analyses.tasks import Without, without_units
from influence_core.deletion.outcome import Deletion
from influence_core.deletion.statuses import OK
from influence_core.design import covariate_values, covariates
from influence_core.design.units import ROW
from influence_core.design.values import listing
from influence_core.design.wording import capitalised, column_word, plural, unit_name
from influence_core.diagnostics.explanation import Explainer
from influence_core.diagnostics.flags import PanelFlags, judge
from influence_core.diagnostics.review import Ranking
from influence_core.diagnostics.summary import in_what
from influence_core.diagnostics.units_table import units_table
from influence_core.inference.parameter_titles import shown_parameter
from influence_core.models.results import Estimates, is_variance
from influence_ui.components import exhibit, failed, folded, icon, notice, progress, table
from influence_ui.explore.overview import action
from influence_ui.explore.scene import Scene
from influence_ui.explore.selection import Picked
from influence_ui.explore.table import CELL_LENGTH, column_width, tally
from influence_ui.figures.points import touched
from influence_ui.figures.profile import Profile
from influence_ui.formatting import MISSING, as_read, cell, count, number, percent
from influence_ui.shortening import shortened

CANCEL, RETRY = {"explore-inspector-job": "cancel"}, {"explore-inspector-job": "retry"}
PREDICTION = "(prediction)"  # the choice of x axis that is not a column
_LISTED, _MAX_ROWS, _MAX_COLUMNS, _MAX_DRILLED = 8, 200, 30, 20


def suggestions(scene: Scene) -> list[Component]:
    """With nothing selected: the units to start from, and how to select others."""
    items, marked = [], False
    for ranking in scene.review.rankings:
        order = ranking.order
        if scene.within:  # of another level than that on view, the groups that hold those rows
            order = order[touched(ranking.units, scene.within.rows)[order]]
        first = np.concatenate([ranking.named[np.isin(ranking.named, order)], order[:_LISTED]])
        order = pd.unique(first.astype(np.intp))
        blamed = np.isin(order, list(ranking.blamed_for))
        order = order[np.lexsort((~ranking.marked[order], ~blamed))]
        own = order[ranking.marked[order] | np.isin(order, ranking.named)][:_LISTED]
        marked |= bool(ranking.marked[own].any() or blamed.any())
        for unit in [*own, *order[~np.isin(order, own)][: max(3 - len(own), 0)]]:
            level, label = ranking.units.level, str(ranking.units.labels[unit])
            words = [
                html.Strong(capitalised(unit_name(level, label))),
                html.Span(_verdict(ranking, unit), className="help"),
            ]
            where = {"data-level": level, "data-label": label}
            items.append(html.Li(action(words, "select", "suggestion", **where)))
    how = (
        "Click a point, a name or a table row to inspect it. Drag a lasso or shift-click for "
        "several. A mark means “look at this”, not “delete this”."
    )
    title = "Worth a look" if marked else "Inspector"
    return [html.H2(title), html.P(how, className="help"), html.Ul(items, className="suggestions")]


def heading(scene: Scene, picked: Picked) -> list[Component | None]:
    level, them = picked.units.level, "it" if picked.single is not None else "them"
    facts = [] if level == ROW else [count(int(picked.rows.sum()), "row")]
    if picked.single is not None:
        facts += _parents(scene, picked)
    actions = [action(f"What if without {them}?", "what-if", "button small")]
    if level != ROW and len(picked.labels) <= _MAX_DRILLED:
        actions.insert(0, action("Drill down to rows", "drill", "button small"))
    close = action(icon("close"), "clear", "quiet", **{"aria-label": "Clear the selection"})
    name = html.H2(capitalised(picked.name), id="explore-selected")
    facts = [fact for fact in (*facts, _standing(scene, picked)) if fact]
    return [
        html.Div([name, html.Div([*actions, close], className="row")], className="card-heading"),
        _why(scene, picked),
        html.P(capitalised(" · ".join(facts)), className="help") if facts else None,
    ]


def request_for(scene: Scene, picked: Picked) -> Request | None:
    """The refit that the selection needs, unless the exact deletion of its level tells all."""
    model, kinds = scene.model, scene.model.row_kinds()
    plain = not model.options.adjusts_errors and (kinds is None or not kinds[picked.rows].any())
    if plain and scene.exact_for(picked):
        return None
    return Request(without_units, {"level": picked.units.level, "labels": picked.labels})


def findings(scene: Scene, picked: Picked, refit: Status | None) -> list[Component | None]:
    """Estimates with and without the selection."""
    without: Without | None = refit.value if refit else None
    if not refit and (exact := scene.exact_for(picked)) and (unit := picked.single) is not None:
        without = Without(exact, unit, scene.model.estimates.test_errors, exact.test_errors[unit])
    together = "" if picked.single is not None else ", left out together"
    parts: list[Component | None] = [html.H3(f"Estimates with and without{together}")]
    if refit and refit.state == "running":
        parts.append(progress(refit.share, refit.message or "Refitting", CANCEL))
    elif refit and not refit.done:
        parts.append(failed(refit.message, RETRY, cancelled=refit.state == "cancelled"))
    if without:
        if (status := without.deletion.status[without.unit]) != OK:
            parts.append(notice(str(status), "warning"))
        parts.append(_estimates(scene.model.estimates, without))
    return parts


def measures(scene: Scene, picked: Picked, refit: Status | None) -> list[Component | None]:
    """The selection's measures, then the family's own tables."""
    without: Without | None = refit.value if refit else None
    parts = _measures(scene, picked, without.deletion if without else None)
    return parts + [exhibit(shown) for shown in (without.exhibits if without else ())]


def axis_choices(scene: Scene) -> list[dict[str, str]]:
    """What the response can be drawn against: random slopes first, and two-valued columns last."""

    def build() -> list[dict[str, str]]:
        design = scene.model.design
        slopes = {name for term in design.terms for name in term.names}

        def order(name: str) -> tuple[bool, bool]:
            values = covariate_values(design, name)[:5000]
            return not any(name in slope for slope in slopes), len(np.unique(values)) < 3

        columns = [
            {"value": name, "label": column_word(name)}
            for name in sorted(covariates(design), key=order)
        ]
        return [*columns, {"value": PREDICTION, "label": "Fixed-effect prediction"}]

    return scene.keep("axes", build)


def profile(scene: Scene, level: str, axis: dict[str, str]) -> Profile:
    design = scene.model.design

    def build() -> Profile:
        fitted = scene.model.fitted()
        predicted = axis["value"] == PREDICTION
        x = fitted.marginal if predicted else covariate_values(design, axis["value"])
        return Profile(design, fitted, x, axis["label"], scene.units(level))

    return scene.keep(("profile", level, axis["value"]), build)


def row_grid(
    scene: Scene, picked: Picked
) -> tuple[str, list[dict[str, Any]], list[dict[str, Any]]]:
    """A heading, column definitions and records for the selection's rows."""
    design, fitted = scene.model.design, scene.model.fitted()
    rows = np.flatnonzero(picked.rows)
    shown = rows[:_MAX_ROWS]
    names = sorted(design.data.columns, key=lambda name: str(name) not in design.formula)
    data = design.data.iloc[shown]
    columns = [
        ("Row", [str(row) for row in design.rows[shown]]),
        ("Observed", [cell(value) for value in fitted.observed[shown]]),
        ("Fitted", [cell(value) for value in fitted.conditional[shown]]),
        *((str(name), [as_read(value) for value in data[name]]) for name in names[:_MAX_COLUMNS]),
    ]
    heads = shortened((name for name, _ in columns), CELL_LENGTH)
    columns = [(name, shortened(texts, CELL_LENGTH)) for name, texts in columns]
    definitions = [
        {"field": f"c{i}", "headerName": head, "width": max(column_width([head, *texts]), 84)}
        for i, (head, (_, texts)) in enumerate(zip(heads, columns, strict=True))
    ]
    records = [
        {"level": ROW, "label": cells[0], **{f"c{i}": text for i, text in enumerate(cells)}}
        for cells in zip(*(texts for _, texts in columns), strict=True)
    ]
    title = "Rows" if len(rows) == len(shown) else f"The first {len(shown)} of {len(rows):,} rows"
    return title, definitions, records


def _why(scene: Scene, picked: Picked) -> Component | None:
    if (unit := picked.single) is None:
        return None
    units, ranking = picked.units, scene.ranking(picked.units.level)
    explainer = scene.keep(("explainer", units.level), lambda: Explainer(scene.model, units))
    matters = bool(ranking and ranking.is_exact(unit) and ranking.matters[unit])
    reason = ranking.unusual_in.get(unit) if ranking else None
    words = explainer.sentence(unit, matters=matters, unusual=in_what(reason) if reason else "")
    return html.P(words, id="explore-why")


def _parents(scene: Scene, picked: Picked) -> list[str]:
    parents = []
    for name, grouping in scene.model.design.groupings.items():
        codes = grouping.codes[picked.rows]
        if name != picked.units.level and codes.min() == codes.max():
            parents.append(f"in {unit_name(name, grouping.labels[codes[0]])}")
    return parents


def _standing(scene: Scene, picked: Picked) -> str:
    ranking = scene.ranking(picked.units.level)
    if ranking is None or ranking.summary is None:
        return f"switch the level to rank all {plural(picked.units.level)}"
    if picked.single is not None:
        return _move(ranking, picked.single)
    return tally(ranking, picked.positions)


def _verdict(ranking: Ranking, unit: int) -> str:
    """Why a unit is suggested."""
    if ranking.summary is None:  # its level has local influence, and no verdict yet
        return "No verdict yet"
    found = []
    if names := ranking.blamed_for.get(unit):
        found.append(f"The result for {listing(names, 3)} rests on it")
    if ranking.matters[unit]:
        found.append("Matters" if ranking.is_exact(unit) else "May matter")
    if unit in ranking.unusual_in:
        found.append(f"Unusual in {in_what(ranking.unusual_in[unit])}")
    found = found or ["Named in the summary" if unit in ranking.named else "Not marked"]
    return " · ".join(filter(None, [*found, _move(ranking, unit)]))


def _move(ranking: Ranking, unit: int) -> str:
    if not ranking.is_exact(unit) or ranking.summary is None:
        return ""
    distance = ranking.summary.distances[unit]
    if np.isposinf(distance):
        return "without it, an estimate is infinite"
    move = np.sqrt(abs(distance))
    # A digit more than the summary's bound, which is rounded up and would seem to disagree.
    size = f"{move:.{2 if move >= 1 else 3}f}" if move >= 0.001 else "less than 0.001"
    return f"without it, the fixed effects move {size} SE" if distance >= 0 else ""


def _estimates(full: Estimates, without: Without) -> Component:
    beta, theta = without.deletion.beta[without.unit], without.deletion.theta[without.unit]
    before, errors = without.errors, without.errors_without
    with np.errstate(divide="ignore", invalid="ignore"):
        moves = np.r_[(beta - full.beta) / before, (theta - full.theta) / full.theta_errors]
        changes = theta / full.theta - 1

    def paired(values: np.ndarray, spreads: np.ndarray) -> list[str]:
        pairs = zip(values, spreads, strict=True)
        return [f"{number(v, 4)} ({number(s)})" if np.isfinite(v) else MISSING for v, s in pairs]

    shifts = [f"{m:+z.2f} SE".replace("-", "−") if np.isfinite(m) else MISSING for m in moves]
    shifts = [shift.replace("+0.00", "0.00") for shift in shifts]  # it may have been a fall
    for j, name in enumerate(full.theta_names):
        if is_variance(name):  # a threshold or a log has no natural zero to take a percentage of
            shifts[len(beta) + j] = percent(changes[j], signed=True)
    frame = pd.DataFrame(
        {
            "Parameter": list(map(shown_parameter, (*full.beta_names, *full.theta_names))),
            "With (SE)": [
                *paired(full.beta, before),
                *(number(v, 4) for v in full.theta),
            ],
            "Without (SE)": [*paired(beta, errors), *(number(v, 4) for v in theta)],
            "Change": shifts,
        }
    )
    return table(frame, "Estimates with and without", formats=dict.fromkeys(frame.columns[1:], str))


def _measures(scene: Scene, picked: Picked, refit: Deletion | None) -> list[Component | None]:
    ranking, unit = scene.review.at(picked.units.level), picked.single
    main: list[tuple[str, float, str]] = []
    others: list[tuple[str, float, str]] = []
    ranked = ranking.verdicts if ranking and unit is not None else {}
    if refit is not None:
        # These have no peers at hand, so they get a value but no rank.
        alone = units_table(scene.model, picked.units.merged(picked.positions), refit, exact=True)
        for key, verdict in judge(alone, scene.model.main_panels()).items():
            if verdict.main and (key not in ranked or scene.exact is None):
                main.append((verdict.panel.label, verdict.values[0], MISSING))
    listed = {line[0] for line in main}
    for verdict in ranked.values():
        if unit is not None and verdict.panel.label not in listed:
            (main if verdict.main else others).append(_measure_line(verdict, unit))
    if not main:
        return []
    more = (
        folded("All other measures", _measure_table(others, "Other measures")) if others else None
    )
    return [html.H3("Measures"), _measure_table(main, "Measures"), more]


def _measure_line(verdict: PanelFlags, unit: int) -> tuple[str, float, str]:
    sizes = verdict.sizes
    known = not (np.isnan(sizes[unit]) or verdict.filling)
    above = (sizes > sizes[unit]) & ~np.isclose(sizes, sizes[unit], rtol=1e-9, atol=0)
    rank = f"{int(above.sum()) + 1:,} of {len(sizes):,}" if known else MISSING
    return verdict.panel.label, verdict.values[unit], rank


def _measure_table(lines: list[tuple[str, float, str]], label: str) -> Component:
    frame = pd.DataFrame(lines, columns=["Measure", "Value", "Rank"])
    return table(frame, label, formats={"Value": number, "Rank": str})
