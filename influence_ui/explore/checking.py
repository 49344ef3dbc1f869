"""The Model check tab: residual plots and the checks, or the comparison with a remedy."""

from functools import partial

import pandas as pd
from dash import html

from influence_core.analyses import tasks
from influence_core.analyses.schedule import Request
from influence_core.checks.columns import Column, column_of
from influence_core.checks.plots import Pattern, Patterns, ResidualPlots
from influence_core.checks.results import LABELS, OVERDISPERSION, SPREAD, ZEROS, Checks
from influence_core.conclusions.remedied import Comparison
from influence_core.design.units import ROW
from influence_core.design.wording import (
    capitalised,
    column_word,
    level_word,
    noun,
    plural,
    uncapitalised,
)
from influence_ui.components import notice, table
from influence_ui.explore.overview import action
from influence_ui.explore.scene import Scene
from influence_ui.explore.tab import JOB, Details
from influence_ui.explore.view import AUTOMATIC, FITTED
from influence_ui.figures import residuals
from influence_ui.figures.scatter import effect_name
from influence_ui.polling import waiting
from influence_ui.reporting import checks as tables

_HEIGHT = 230  # pixels, so that a pair of plots fits under the summary on a laptop
_MOST_CATEGORIES = 2000
_COUNTS = {
    OVERDISPERSION: (
        "Overdispersion",
        "Variation, relative to the model's",
        "A line to the right of the bars means more variation than the model allows.",
    ),
    ZEROS: (
        "Extra zeros",
        "Number of zeros",
        "A line to the right of the bars means more zeros than the model allows.",
    ),
}


def fill(found: Details) -> None:
    found.height, scene = _HEIGHT, found.scene
    if scene.view.check.remedy:
        _remedy(found, scene.view.check.remedy)
        return
    status = found.ask(Request(tasks.residuals, {}))
    if not status.done:
        found.children.append(html.Div(waiting(status, JOB), className="whole"))
        return
    plots: ResidualPlots = status.value
    _against(found, plots)
    if scene.checks:
        _counts(found, scene.checks)
    time = scene.view.check.time
    choices = {"by": _spread_by(scene), "time": None if time == AUTOMATIC else time}
    status = found.ask(Request(tasks.residual_patterns, choices))
    if status.done:
        _patterns(found, status.value)
    else:
        found.add("Spread and autocorrelation", "", waiting(status, JOB))
    _normal(found, plots)
    if scene.checks:
        _listed(found, scene.checks)


def _name(plots: ResidualPlots) -> str:
    return "Quantile residual" if plots.are_quantile else "Standardized residual"


def _against(found: Details, plots: ResidualPlots) -> None:
    scene, name = found.scene, found.scene.view.check.against
    draw = partial(residuals.against_plot, scene.units(ROW), plots.rows.values, _name(plots))
    marks = (scene.ranking(ROW), scene.view.arrangement)
    source = "with random effects" if plots.with_effects else "from the fixed effects"
    found.add_plot(
        "Residuals against fitted values",
        "Look for an even band around 0, with about 95% of the rows between the dotted lines.",
        partial(draw, Column(f"Fitted value, {source}", plots.fitted), *marks),
    )
    if name:
        column = scene.keep("against", lambda: column_of(scene.model.design, name))
        words = "The dark line is the median. A bend suggests a missing term, a fan unequal spread."
        if column.levels:
            words = "Each category should be centred on 0, and about as wide as the others."
        found.add_plot(
            f"Residuals against {column_word(name)}", words, partial(draw, column, *marks)
        )


def _counts(found: Details, checks: Checks) -> None:
    for check in checks.results:
        if check.values is not None and check.values.any():
            title, across, words = _COUNTS[check.key]
            figure = residuals.count_figure(check.values, across, found.size(title)[1])
            found.add_figure(title, words, figure)


def _spread_by(scene: Scene) -> str:
    """By default the column of a failed check, else the groups. Empty is the fitted values."""
    by = scene.view.check.by
    if by != AUTOMATIC:
        return "" if by == FITTED else by
    failures = scene.checks.failures if scene.checks else []
    failed = [check.column or "" for check in failures if check.key == SPREAD]
    groups = [
        name
        for name, grouping in scene.model.design.groupings.items()
        if 2 * len(grouping.labels) <= len(grouping.codes)
    ]
    return next(iter([*failed, *groups]), "")


def _patterns(found: Details, patterns: Patterns) -> None:
    scene, spread, lags = found.scene, patterns.spread, patterns.autocorrelation
    if spread is None:
        found.add("Spread", "There is only one value to split the rows by. Choose a column.", None)
    else:
        _spread(found, spread)
    if lags:
        title = f"Autocorrelation within {plural(lags.level)}"
        words = "Points above the band mean that neighbouring residuals are too much alike."
        if patterns.sample:
            words += f" It uses a sample of {patterns.sample:,} rows."
        across = f"Rows apart, in order of {column_word(lags.column)}"
        figure = residuals.pattern_figure(
            lags, across, "Correlation", found.size(title)[1], dtick=1
        )
        found.add_figure(title, words, figure)
    elif (time := scene.view.check.time) != AUTOMATIC:
        words = (
            f"{column_word(time)} cannot serve as the time. That needs a value in every row, no "
            "value twice in a group, and at least ten pairs of successive rows."
        )
        found.add("Autocorrelation", words, None)


def _spread(found: Details, spread: Pattern) -> None:
    scene, name = found.scene, column_word(spread.column or "fitted value")
    title = f"Spread by {level_word(spread.level) if spread.level else name}"
    words = "1 is the spread of all rows. If the model is right, about 95% lie in the band."
    if spread.level:
        words += (
            f" This spread caps outlying rows, so {noun(spread.level, 2)} that are "
            "unusual for one or two such rows can lie in the band."
        )
        marks = (scene.ranking(spread.level), scene.view.arrangement)
        build = partial(residuals.group_spread_plot, scene.units(spread.level), spread, *marks)
        found.add_plot(title, words, build)
    elif len(spread.values) > _MOST_CATEGORIES:
        found.add(title, f"{name} has too many categories to draw. Choose another column.", None)
    else:
        across, height = column_word(spread.column or "Fitted value"), found.size(title)[1]
        figure = residuals.pattern_figure(spread, across, "Relative spread", height)
        found.add_figure(title, words, figure)


def _normal(found: Details, plots: ResidualPlots) -> None:
    scene = found.scene
    arrangement = scene.view.arrangement
    words = "Points should follow the band. A few strays are outliers; a bend is the wrong shape."
    if plots.are_quantile and scene.model.design.terms:
        words = "Points should follow the band, or be a little flatter. Steeper is too variable."
    marks = (_name(plots), scene.ranking(ROW), arrangement)
    build = partial(residuals.normal_plot, scene.units(ROW), plots.rows, *marks)
    found.add_plot("Normal plot of the residuals", words, build)
    for effect in plots.effects:
        level, name = effect.level, effect_name(effect.name)
        shape = "the band" if effect.band else "a line"
        words = f"Each point is one {noun(level)}. They follow {shape} if the effects are normal."
        if not effect.values.any():
            words = "The variance of this effect is estimated as zero, so every prediction is 0."
        marks = (name, scene.ranking(level), arrangement)
        build = partial(residuals.normal_plot, scene.units(level), effect, *marks)
        found.add_plot(f"Normal plot for {level_word(level)}: {uncapitalised(name)}", words, build)


def _listed(found: Details, checks: Checks) -> None:
    failed = [place for place, check in enumerate(checks.results) if check.failed]
    body = table(tables.listed(checks), "The checks", marked=failed) if checks.results else None
    words = f"{tables.RULE} {checks.note}" if checks.results else checks.note
    parts = [html.H2("The checks"), html.P(words, className="help"), body]
    found.children.append(html.Div(parts, className="exhibit whole explore-checks"))


def _remedy(found: Details, key: str) -> None:
    scene = found.scene
    back = action("Back to the residual plots", "check", "quiet")
    checks = scene.checks
    parts: list[object] = []
    if checks is None:
        parts = [html.P("The remedy is fitted once the checks are done.", className="help"), back]
    elif key not in checks.remedies:
        what = f" for {LABELS[key]}" if key in LABELS else " of that name"
        parts = [notice(f"This model has no remedy{what}.", action=back)]
    else:
        status = found.ask(Request(tasks.remedied, {"check": key, "level": scene.view.level}))
        heading = html.Div([html.H2(checks.remedy(key).label), back], className="card-heading")
        parts = [heading, *(_compared(status.value) if status.done else [waiting(status, JOB)])]
    found.children.append(html.Div(parts, id="explore-remedy", className="stack whole"))


def _compared(found: Comparison) -> list[object]:
    open_it = action("Open the new model", "open-remedy", "button primary small")
    stays = html.Span("It becomes an analysis of its own, and this one stays.", className="help")
    estimates: pd.DataFrame = tables.estimates(found)
    texts = dict.fromkeys(estimates.columns[1:], str)
    return [
        html.P(" ".join(map(capitalised, found.summary))),
        *(notice(text, "warning", title="New model:") for text in found.warnings),
        html.Div([open_it, stays], className="row"),
        table(tables.fits(found), "The two fits"),
        table(estimates, "Estimates of the two fits", formats=texts),
        html.P(tables.ESTIMATES, className="help"),
    ]
