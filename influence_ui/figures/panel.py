"""One index plot: a measure's points, its lines and its heading."""

import textwrap
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from influence_core.arrays import Floats, Ints, Mask
from influence_core.diagnostics.flags import PanelFlags, exceeds, titled
from influence_core.diagnostics.review import Ranking
from influence_core.diagnostics.verdict import MATTERS_FROM, largest_first
from influence_core.measures import MARK_LABELS, Mark, Panel, Rule, column_label
from influence_ui.figures.arrangement import Colouring
from influence_ui.figures.labels import FEW_BEYOND, Labelled
from influence_ui.figures.marks import (
    APPROXIMATIONS,
    NOTHING,
    Key,
    approximation_series,
    framed,
    unit_series,
    unusual_series,
)
from influence_ui.figures.plot import Series
from influence_ui.figures.points import CROWD, Cloud, Frame, Span, padded
from influence_ui.figures.style import Trace, axis, plain, text_width, wrapped
from influence_ui.formatting import number
from influence_ui.theme import ACCENT, GROUND, INK, MARK, MUTED

LINE = 15  # pixels, of a line of a heading
_SIDES: dict[Mark, int] = {"type1": -1, "onestep": -1, "type2": 1}
_APART = 8  # pixels between a unit's versions, where there is room


class Line(NamedTuple):
    at: tuple[float, ...]
    words: str
    sample: str  # how the heading shows it
    colour: str
    dash: str


@dataclass
class Sheet:
    """A figure as it is built up."""

    traces: list[Trace] = field(default_factory=list)
    clouds: list[Cloud] = field(default_factory=list)
    series: list[Series] = field(default_factory=list)
    labelled: list[Labelled] = field(default_factory=list)
    annotations: list[dict[str, Any]] = field(default_factory=list)
    shapes: list[dict[str, Any]] = field(default_factory=list)
    key: Key = field(default_factory=Key)

    def draw_words(self, text: str, y_axis: str, width: float) -> None:
        middle = {"x": 0.5, "y": 0.5, "xanchor": "center", "yanchor": "middle"}
        self.annotations.append(_over(y_axis, wrapped(text, int(width / 7)), MUTED, 12) | middle)

    def draw_heading(
        self,
        panel: Panel,
        y_axis: str,
        width: float,
        caption: str = "",
        lines: tuple[Line, ...] = (),
    ) -> int:
        """Returns its number of lines: what does not fit beside the title goes below it."""
        titles = textwrap.wrap(panel.label, int(width / 7), max_lines=2, placeholder="…")
        title = "<br>".join(f"<b>{plain(part)}</b>" for part in titles)
        title = title.replace("h_max", "h<sub>max</sub>")
        caption = textwrap.shorten(caption, min(int(width / 6), 60), placeholder="…")
        notes = [f"{line.sample} {line.words}" for line in lines]
        marked = [
            f'<span style="color:{line.colour}">{line.sample}</span> {plain(line.words)}'
            if line.sample
            else plain(line.words)
            for line in lines
        ]
        below = []
        used = 1.12 * text_width(panel.label) + text_width(caption) + 12
        if caption and used <= width:
            title += f"  {_small(plain(caption))}"
        elif caption:
            below.append(plain(caption))
        needed = text_width("    ".join(notes))
        if notes and used + needed + 12 <= width:
            words = _over(y_axis, "    ".join(marked), MUTED, 11)
            self.annotations.append(words | {"x": 1, "xanchor": "right"})
        elif notes:
            below += ["    ".join(marked)] if needed <= width else marked
        heading = _over(y_axis, "<br>".join([title, *map(_small, below)]), INK, 12)
        self.annotations.append(heading | {"hovertext": wrapped(f"{panel.help} {panel.reading}")})
        return len(titles) + len(below)

    def draw_gap(self, text: str, x_axis: str, y_axis: str, width: float) -> dict[str, Any]:
        # Plotly makes no axis that is without a trace, and would pile up the headings.
        self.traces.append(NOTHING | {"xaxis": x_axis, "yaxis": y_axis, "showlegend": False})
        box = {"type": "rect", "xref": "paper", "yref": f"{y_axis} domain", "layer": "below"}
        corners = {"x0": 0, "x1": 1, "y0": 0, "y1": 0.97}
        self.shapes.append(box | corners | {"fillcolor": GROUND, "line": {"width": 0}})
        self.draw_words(text, y_axis, width)
        return axis(range=(0, 1), showticklabels=False, showgrid=False, zeroline=False)


@dataclass(frozen=True)
class Measure:
    """What one panel shows."""

    ranking: Ranking
    verdict: PanelFlags
    x: Floats
    versions: tuple[str, ...]  # those that are switched on

    @property
    def columns(self) -> dict[str, Mark]:
        """The most exact first."""
        return {
            column: mark
            for column, mark in self.verdict.panel.columns.items()
            if column in self.ranking.measures and (mark == "value" or mark in self.versions)
        }

    @cached_property
    def values(self) -> Floats:
        """(U, versions) of the units on the axis."""
        return self.ranking.measures[list(self.columns)].to_numpy(dtype=float)[np.isfinite(self.x)]

    @cached_property
    def line(self) -> Line | None:
        """A panel has one line at most, so that 'beyond the line' has one meaning."""
        verdict = self.verdict
        cutoff, centre = verdict.cutoff, verdict.panel.centre
        near = (self.values > 0.6 * MATTERS_FROM).any() or (cutoff or 0) >= MATTERS_FROM
        if verdict.panel.key == "cook_beta" and near:
            return Line((MATTERS_FROM,), "matters from 1", "—", ACCENT, "solid")
        if cutoff is None or not np.isfinite(cutoff):
            return None
        at = (cutoff,) if centre is None else (centre - cutoff, centre + cutoff)
        words = verdict.label + (f" = {number(cutoff)}" if centre is None else "")
        quiet = verdict.panel.rule is not Rule.BENCHMARK
        return Line(at, words, *(("····", MARK, "1px,3px") if quiet else ("- -", MUTED, "4px,3px")))

    @cached_property
    def best(self) -> Floats:
        """(U,) the most exact version, or another where that is missing. It gets ring and id."""
        best = np.full(len(self.x), np.nan)
        for column in self.columns:
            best = np.where(np.isnan(best), self.ranking.measures[column].to_numpy(float), best)
        return best

    @cached_property
    def beyond(self) -> Ints:
        """The units beyond the line or the envelope, the furthest first.

        While they are few, those count too that pass the line only with an approximation.
        """
        verdict, centre = self.verdict, self.verdict.panel.centre
        versions = np.column_stack([self.best, self.ranking.measures[list(self.columns)]])
        sizes = versions.astype(float) if centre is None else np.abs(versions - centre)
        passing = exceeds(sizes, self.line.at[-1] - (centre or 0) if self.line else np.inf)
        if verdict.envelope is not None:
            passing[verdict.flagged] = True
        passing[np.isnan(self.x)] = False
        in_any = np.logical_or.reduce(passing, axis=1)
        return largest_first(sizes[:, 0], in_any if in_any.sum() <= FEW_BEYOND else passing[:, 0])

    @property
    def notes(self) -> tuple[Line, ...]:
        """What the heading says about the line and the labels."""
        verdict, count = self.verdict, len(self.beyond)
        words = [verdict.label] if verdict.cutoff is None and verdict.label else []
        if count > FEW_BEYOND:
            words.append(f"{count:,} beyond in all; the furthest labelled")
        return (*filter(None, [self.line]), *(Line((), text, "", MUTED, "") for text in words))

    def span(self, across: Span | None = None) -> Span:
        """The range of heights: of the whole panel, or of the units in this range of the axis."""
        values, marks = self.values, self.line.at if self.line else ()
        centre = self.verdict.panel.centre or 0.0
        if across is not None:
            x = self.x[np.isfinite(self.x)]
            seen = values[(x >= across[0]) & (x <= across[1])]
            sizes = np.abs(seen[~np.isnan(seen)] - centre)
            # An infinite value is drawn at the top edge of the whole panel, so that stays.
            if 0 < (largest := sizes.max(initial=0)) < np.inf:
                # A line far above the points would flatten them.
                values, marks = seen, tuple(y for y in marks if abs(y - centre) <= 2 * largest)
        high = 0.4 if np.isposinf(values).any() else 0.16
        return padded(values.ravel(), centre, *marks, low=0.1, high=high)

    def draw(
        self,
        sheet: Sheet,
        frame: Frame,
        colouring: Colouring | None,
        kinds: np.ndarray | None,
        insist: Ints,
    ) -> None:
        """`insist` on a label for these units, however far from its point it must go."""
        ranking, verdict, columns = self.ranking, self.verdict, self.columns
        values = {column: ranking.measures[column].to_numpy(dtype=float) for column in columns}
        bottom, top = frame.y_range
        edge = top - (top - bottom) * 7 / frame.height
        infinite = np.isposinf(self.best)
        name = titled(column_label(first := next(iter(columns))), first)
        lead = Cloud(ranking.units, self.x, np.where(infinite, edge, self.best), frame, name)
        sheet.clouds.append(lead)
        if not lead.known.any():
            words = "Not defined here; the table's Status column says why"
            sheet.draw_words(words, frame.y_axis, frame.width)
        if verdict.panel.joined and len(values) > 1:
            sheet.traces.append(_segments(lead, list(values.values())))
        room = frame.width / (frame.x_range[1] - frame.x_range[0])
        aside = 0 if len(values) < 2 or verdict.panel.joined else min(_APART / room, 0.3)
        if "actual" in columns.values():
            sheet.key.add(MARK_LABELS["actual"], "circle-open", MUTED, -1)
        series: list[Series] = []
        for column, mark in columns.items():
            x = self.x + aside * _SIDES.get(mark, 0)
            cloud = Cloud(
                ranking.units, x, values[column], frame, titled(column_label(column), column), False
            )
            sheet.clouds.append(cloud)
            if mark in APPROXIMATIONS:
                behind, grey = bool(series), colouring is not None
                series.insert(
                    0, approximation_series(cloud, mark, sheet.key, grey=grey, backdrop=behind)
                )
            else:
                colour = MUTED if mark == "actual" else MARK
                series += unit_series(cloud, ranking, sheet.key, colouring, kinds, colour)
        if infinite.any():
            series += _infinite(replace(lead, reading="∞"), infinite, sheet.key)
        if next(iter(columns.values())) in APPROXIMATIONS:
            series += unusual_series(lead, ranking, sheet.key)
        sheet.series += [*series, *self.outlines(lead, sheet.key)]
        sheet.labelled.append(self._labelled(lead, insist))
        across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "layer": "below"}
        if line := self.line:
            style = {
                "yref": frame.y_axis,
                "line": {"color": line.colour, "width": 1, "dash": line.dash},
            }
            sheet.shapes += [across | style | {"y0": y, "y1": y} for y in line.at]

    def outlines(self, lead: Cloud, key: Key) -> list[Series]:
        if self.verdict.envelope is None:
            return []
        return framed(lead, self.verdict.flagged, key, "beyond the envelope", "square", INK)

    def _labelled(self, lead: Cloud, insist: Ints) -> Labelled:
        ranking, verdict = self.ranking, self.verdict
        others = np.setdiff1d(np.append(ranking.named, np.flatnonzero(ranking.marked)), insist)
        # The highest choose first, since those in the bulk need a leader line anyway.
        first, then = (
            chosen[np.argsort(-verdict.sizes[chosen], kind="stable")]
            for chosen in (insist.astype(np.intp), others.astype(np.intp))
        )
        return Labelled(lead, np.concatenate([first, then]), len(first), self.beyond)


def _infinite(cloud: Cloud, among: Mask, key: Key) -> list[Series]:
    key.add("infinite", "star-triangle-up", ACCENT, 4, 10)
    return [Series(cloud, among, "star-triangle-up", ACCENT, 5)]


def _segments(cloud: Cloud, versions: list[Floats]) -> Trace:
    """Lines that join each unit's versions; in a crowd, only the longest."""
    known = cloud.known & np.isfinite(versions).all(axis=0)
    lengths = np.ptp(np.where(known, versions, 0), axis=0)
    chosen = np.argsort(-lengths, kind="stable")[: min(np.count_nonzero(lengths), CROWD)]
    ends = np.column_stack([values[chosen] for values in versions])
    breaks = np.full(len(chosen), None)
    x = cloud.x[chosen]
    return {
        "type": "scatter",
        "mode": "lines",
        "x": np.column_stack([x, x, breaks]).ravel().tolist(),
        "y": np.column_stack([ends.min(axis=1), ends.max(axis=1), breaks]).ravel().tolist(),
        "line": {"color": MARK, "width": 1},
        "hoverinfo": "skip",
        "showlegend": False,
        **cloud.frame.axes,
    }


def _small(markup: str) -> str:
    return f'<span style="color:{MUTED};font-size:11px">{markup}</span>'


def _over(y_axis: str, text: str, colour: str, size: int) -> dict[str, Any]:
    """Words at the top left of a panel, just outside it."""
    return {
        "text": text,
        "font": {"color": colour, "size": size},
        "xref": "paper",
        "yref": f"{y_axis} domain",
        "x": 0,
        "y": 1,
        "xanchor": "left",
        "yanchor": "bottom",
        "align": "left",
        "borderpad": 0,
        "showarrow": False,
    }
