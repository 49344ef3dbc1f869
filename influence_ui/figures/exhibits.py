"""Figures for the exhibits of any model family."""

from itertools import cycle

import numpy as np

from influence_core.models.results import Exhibit
from influence_ui.figures.style import DASHES, SERIES_COLOURS, Figure, axis, figure, plain
from influence_ui.formatting import cell
from influence_ui.shortening import shortened
from influence_ui.theme import ACCENT, MUTED

_MAX_PATTERNS = 40


def exhibit_figure(exhibit: Exhibit) -> Figure:
    """The figure of an exhibit whose kind is `lines` or `pattern`."""
    return _lines(exhibit) if exhibit.kind == "lines" else _pattern(exhibit)


def _lines(exhibit: Exhibit) -> Figure:
    frame = exhibit.frame
    x, *names = frame.columns
    traces = [
        {
            "type": "scatter",
            "mode": "lines",
            "name": plain(short),
            "x": frame[x].tolist(),
            "y": frame[name].tolist(),
            "line": {"color": colour, "dash": dash, "width": 1.8},
        }
        for name, short, colour, dash in zip(
            names, shortened(names, 40), cycle(SERIES_COLOURS), cycle(DASHES)
        )
    ]
    marks = {name: at for name, at in exhibit.marks.items() if at > 0 or not exhibit.log_x}
    line = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "line": {"color": MUTED, "width": 1}}
    note = {"yref": "paper", "yanchor": "top", "xanchor": "left", "showarrow": False}
    return figure(
        traces,
        height=320,
        showlegend=True,
        xaxis=axis(str(x), type="log" if exhibit.log_x else "linear"),
        shapes=[line | {"x0": at, "x1": at} for at in marks.values()],
        annotations=[
            # Annotations, unlike shapes, take the logarithm on a logarithmic axis.
            note
            | {"x": np.log10(at) if exhibit.log_x else at, "y": 1 - 0.08 * i, "text": plain(name)}
            for i, (name, at) in enumerate(marks.items())
        ],
    )


def _pattern(exhibit: Exhibit) -> Figure:
    frame = exhibit.frame.head(_MAX_PATTERNS)
    cells = frame.iloc[:, 1:].select_dtypes(bool)
    others = frame.iloc[:, 1:].drop(columns=cells.columns)
    labels = [
        " · ".join(
            [cell(frame.iloc[i, 0]), *(f"{name}: {cell(others[name].iloc[i])}" for name in others)]
        )
        for i in range(len(frame))
    ]
    row, column = np.indices(cells.shape).reshape(2, -1)
    symbols = np.where(cells.to_numpy().ravel(), "square", "square-open").tolist()
    trace = {
        "type": "scatter",
        "mode": "markers",
        "x": column.tolist(),
        "y": row.tolist(),
        "marker": {"symbol": symbols, "size": 16, "color": ACCENT},
        "hoverinfo": "skip",
    }

    def ticks(names: list[str], title: str = "", **options: object) -> dict[str, object]:
        text = [plain(name) for name in shortened(names, 48)]
        fixed = {"showgrid": False, "zeroline": False, "fixedrange": True}
        return axis(title, tickvals=list(range(len(text))), ticktext=text, **fixed, **options)

    hidden = len(exhibit.frame) - len(frame)
    title = str(frame.columns[0]) + (f" ({hidden:,} more not shown)" if hidden else "")
    return figure(
        [trace],
        height=90 + 26 * len(frame),
        xaxis=ticks(list(cells.columns), side="top", range=[-0.5, cells.shape[1] - 0.5]),
        yaxis=ticks(labels, title, range=[len(frame) - 0.5, -0.5]),
        margin={"l": 52, "r": 16, "t": 40, "b": 8},
    )
