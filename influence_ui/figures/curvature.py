"""The eigenvalues of local influence, and its influence graph."""

import pandas as pd

from influence_core.diagnostics.local import LocalInfluence
from influence_ui.figures.style import Figure, axis, figure
from influence_ui.theme import ACCENT, FAINT, MUTED

HEIGHT = 210
_MARGIN = {"l": 52, "r": 12, "t": 24, "b": 40}
_DASHED = {"color": MUTED, "width": 1.2, "dash": "4px,3px"}


def spectrum_figure(local: LocalInfluence, threshold: float = 1.0) -> Figure:
    """Normalised eigenvalues against 1/r. Those that count towards M(m₀) have the accent colour."""
    spectrum = local.spectrum
    count, shares = len(spectrum), spectrum["share"].tolist()
    bars = {
        "type": "bar",
        "x": spectrum["rank"].tolist(),
        "y": shares,
        "marker": {"color": [ACCENT if s * count >= threshold - 1e-6 else FAINT for s in shares]},
        "width": 0.55,
        "hovertemplate": "Direction %{x}: %{y:.3~g}<extra></extra>",
        "showlegend": False,
    }
    reference = {
        "type": "scatter",
        "mode": "lines",
        "x": [0.5, count + 0.5],
        "y": [1 / count] * 2,
        "line": _DASHED,
        "name": f"1/r = 1/{count}, if all were equal",
        "hoverinfo": "skip",
    }
    return figure(
        [bars, reference],
        height=HEIGHT,
        margin=_MARGIN,
        showlegend=True,
        xaxis=axis("Direction", dtick=1 + count // 15, showgrid=False, zeroline=False),
        yaxis=axis("Share of curvature"),
    )


def graph_figure(graph: pd.DataFrame) -> Figure:
    """The re-maximised displacement beside its quadratic approximation."""
    line = {"type": "scatter", "x": graph["step"].tolist(), "hovertemplate": "%{y:.4~g}"}
    quadratic = {"mode": "lines", "line": _DASHED | {"shape": "spline"}, "name": "quadratic"}
    refitted = {
        "mode": "lines+markers",
        "line": {"color": ACCENT, "width": 1.6},
        "name": "refitted",
    }
    return figure(
        [
            line | refitted | {"y": graph["displacement"].tolist()},
            line | quadratic | {"y": graph["quadratic"].tolist()},
        ],
        height=HEIGHT,
        margin=_MARGIN,
        xaxis=axis("Size of the perturbation"),
        yaxis=axis("Displacement"),
    )
