"""The Explore page's plots for a fit made in Python."""

from collections.abc import Sequence

import plotly.graph_objects as go

from influence_core.api import Fit
from influence_core.design import units_for
from influence_core.design.units import ROW
from influence_core.design.values import suggestion
from influence_core.diagnostics.calibration import Calibration
from influence_core.diagnostics.local import LocalInfluence, find_scheme, schemes
from influence_core.diagnostics.review import Review, default_scheme, review
from influence_core.errors import ModelError
from influence_core.models.results import Depth
from influence_ui.figures.curvature import graph_figure, spectrum_figure
from influence_ui.figures.index import index_figure
from influence_ui.figures.scatter import effects_plot, residual_plot
from influence_ui.figures.style import Figure

KINDS = ("index", "residuals", "effects", "eigenvalues", "influence_graph")


def draw(
    fit: Fit,
    level: str | None,
    kind: str,
    scheme: str | LocalInfluence | None,
    measures: Sequence[str] | None,
    calibration: Calibration | None,
) -> go.Figure:
    if kind not in KINDS:
        raise ModelError(f"There is no plot '{kind}'. {suggestion(kind, KINDS, 'plots')}")
    if kind == "residuals":
        drawn = _residuals(fit)
    elif kind in ("eigenvalues", "influence_graph"):
        local = _local(fit, level, scheme)
        spectrum = kind == "eigenvalues"
        drawn = spectrum_figure(local) if spectrum else graph_figure(fit.influence_graph(local))
    else:
        judged = fit.review(level, influence=scheme, calibration=calibration)
        drawn = _index(judged, measures) if kind == "index" else _effects(fit, judged)
    # Without a template of its own, Plotly would add its default grey one.
    layout = drawn["layout"] | {"template": "none"}
    return go.Figure(drawn["data"], layout | ({} if kind == "index" else {"height": 420}))


def _index(judged: Review, measures: Sequence[str] | None) -> Figure:
    measures = [measures] if isinstance(measures, str) else measures
    known = [key for ranking in judged.rankings for key in ranking.verdicts]
    for key in measures or ():
        if key not in known:
            raise ModelError(f"'{key}' is not a measure here. {suggestion(key, known, 'measures')}")
    return index_figure(judged, measures or None)


def _effects(fit: Fit, judged: Review) -> Figure:
    ranking, effects = judged.rankings[0], fit.model.random_effects()
    level = ranking.units.level
    if level not in effects:
        advice = f"Choose {' or '.join(effects)}." if effects else "Add a random term."
        raise ModelError(f"The level '{level}' has no random effects. {advice}")
    return effects_plot(ranking.units, effects[level], ranking).figure()


def _residuals(fit: Fit) -> Figure:
    rows = units_for(fit.model.design, ROW)
    judged = review(fit.model, rows, fit.model.deletion(rows, Depth.QUICK), exact=False)
    plot = residual_plot(judged.rankings[0])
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
