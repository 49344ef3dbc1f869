"""The Explore page's plots for a fit made in Python."""

from collections.abc import Sequence

import plotly.graph_objects as go

from influence_core.api import Fit
from influence_core.conclusions.one_unit import leave_one_out, results_in
from influence_core.deletion.outcome import Depth
from influence_core.design import units_for
from influence_core.design.units import ROW
from influence_core.design.values import suggestion
from influence_core.diagnostics.calibration import Calibration
from influence_core.diagnostics.local import LocalInfluence, find_scheme, schemes
from influence_core.diagnostics.review import Review, default_scheme, review
from influence_core.errors import ModelError
from influence_ui.figures.arrangement import VERSIONS, Arrangement
from influence_ui.figures.curvature import graph_figure, spectrum_figure
from influence_ui.figures.effect import EffectValues
from influence_ui.figures.index import index_figure
from influence_ui.figures.scatter import approximation_plot, compared, effects_plot, residual_plot
from influence_ui.figures.style import Figure, axis

KINDS = ("index", "approximations", "residuals", "effects", "eigenvalues", "influence_graph")


def draw(
    fit: Fit,
    level: str | None,
    kind: str,
    scheme: str | LocalInfluence | None,
    measures: Sequence[str] | None,
    calibration: Calibration | None,
    order: str,
    colour: str | None,
    versions: Sequence[str] | None,
    focus: Sequence[str] | None,
) -> go.Figure:
    if kind not in KINDS:
        raise ModelError(f"There is no plot '{kind}'. {suggestion(kind, KINDS, 'plots')}")
    measures = [measures] if isinstance(measures, str) else measures
    versions = [versions] if isinstance(versions, str) else versions
    arrangement = Arrangement(fit.model.design.data, order, colour, tuple(versions or VERSIONS))
    if kind == "residuals":
        drawn = _residuals(fit, arrangement)
    elif kind in ("eigenvalues", "influence_graph"):
        local = _local(fit, level, scheme)
        spectrum = kind == "eigenvalues"
        drawn = spectrum_figure(local) if spectrum else graph_figure(fit.influence_graph(local))
    else:
        level = units_for(fit.model.design, level).level  # the other levels are not drawn
        judged = fit.review(level, influence=scheme, calibration=calibration, focus=focus)
        if kind == "effects":
            drawn = _effects(fit, judged, arrangement)
        elif kind == "index":
            drawn = _index(fit, judged, measures, arrangement)
        else:
            drawn = _approximations(judged, measures, arrangement)
    # Without a template of its own, Plotly would add its default grey one.
    layout = drawn["layout"] | {"template": "none"}
    return go.Figure(drawn["data"], layout | ({} if kind == "index" else {"height": 420}))


def _index(
    fit: Fit, judged: Review, measures: Sequence[str] | None, arrangement: Arrangement
) -> Figure:
    known = [key for ranking in judged.rankings for key in ranking.verdicts]
    for key in measures or ():
        if key not in known:
            raise ModelError(f"'{key}' is not a measure here. {suggestion(key, known, 'measures')}")
    marked = judged.rankings[0].findings if judged.answers and judged.answers.marked else ()
    effects = []
    for each in marked:
        without = leave_one_out(fit.model, *fit._without(each.level), each.hypothesis)
        effects.append(EffectValues(each, results_in(without)))
    return index_figure(judged, [*effects, *(measures or judged.panels)], arrangement)


def _approximations(
    judged: Review, measures: Sequence[str] | None, arrangement: Arrangement
) -> Figure:
    ranking = judged.rankings[0]
    known = {verdict.panel.key: verdict for verdict in compared(ranking)}
    if not known:
        raise ModelError("No measure of this model has both an actual value and an approximation.")
    key, *others = measures or list(known)[:1]
    if others or key not in known:
        raise ModelError(f"This plot shows one measure. Choose {' or '.join(known)}.")
    drawn = approximation_plot(ranking, known[key], arrangement.versions).figure()
    title = axis(f"{known[key].panel.label}, actual")["title"]
    return drawn | {
        "layout": drawn["layout"] | {"xaxis": drawn["layout"]["xaxis"] | {"title": title}}
    }


def _effects(fit: Fit, judged: Review, arrangement: Arrangement) -> Figure:
    ranking, effects = judged.rankings[0], fit.model.random_effects()
    level = ranking.units.level
    if level not in effects:
        advice = f"Choose {' or '.join(effects)}." if effects else "Add a random term."
        raise ModelError(f"The level '{level}' has no random effects. {advice}")
    return effects_plot(ranking.units, effects[level], ranking, None, arrangement).figure()


def _residuals(fit: Fit, arrangement: Arrangement) -> Figure:
    rows = units_for(fit.model.design, ROW)
    judged = review(fit.model, rows, fit.model.deletion(rows, Depth.QUICK), exact=False)
    plot = residual_plot(judged.rankings[0], arrangement)
    if plot is None:
        raise ModelError("This model has no leverage and residual for rows. Use the index plots.")
    return plot.figure()


def _local(fit: Fit, level: str | None, scheme: str | LocalInfluence | None) -> LocalInfluence:
    if isinstance(scheme, LocalInfluence):
        return scheme
    level = units_for(fit.model.design, level).level
    found = find_scheme(fit.model, scheme) if scheme else default_scheme(fit.model, level)
    if found is None:
        raise ModelError(schemes(fit.model)[0].reason)
    return fit.local_influence(found.key, found.level_for(level))
