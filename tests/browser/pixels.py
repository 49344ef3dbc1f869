"""Proof that a plot is drawn. Its data and labels are in the page even when nothing can be seen."""

import io

import numpy as np
from PIL import Image

from tests.browser.harness import attempts

# For each pair of axes, where its lowest, middle and highest point should be, within the plot.
_SPOTS = """(plot, known) => {
    const layout = plot._fullLayout;
    const box = plot.getBoundingClientRect();
    if (!layout?._plots || !plot._fullData?.length) return null;
    if (["width", "height"].some((side) => Math.abs(layout[side] - box[side]) > 1)) return null;
    const points = {};
    for (const trace of plot._fullData) {
        const pale = trace.name === "others" || (trace.hoverinfo === "skip" && !trace.marker);
        if (pale || trace.visible !== true || trace.name === "labels") continue;
        const tall = (y) => trace.type === "bar" ? y / 2 : y;
        // A large open marker has ink only at its edge.
        const edge = trace.marker?.size > 12 ? trace.marker.size / 2 : 0;
        const all = Array.from(trace.x, (x, i) => [x, tall(trace.y[i]), edge]);
        const drawn = all.filter(([x, y], i) => x != null && trace.y[i] != null);
        const axes = trace.xaxis + trace.yaxis;
        const visible = trace.type === "bar" ? drawn.slice(0, 1) : drawn;
        points[axes] = (points[axes] ?? []).concat(visible);
    }
    const spots = Object.entries(points).flatMap(([axes, all]) => {
        all.sort((a, b) => a[1] - b[1]);
        return all.length ? [0, all.length >> 1, all.length - 1].map((i) => [axes, ...all[i]]) : [];
    });
    if (known.some(([axes]) => !layout._plots[axes])) return null;
    return [...spots, ...known].map(([axes, x, y, edge = 0]) => {
        const {xaxis, yaxis} = layout._plots[axes];
        return [axes, xaxis._offset + xaxis.d2p(x) + edge, yaxis._offset + yaxis.d2p(y)];
    });
}"""
_REACH = 5  # pixels; an open circle has no ink at its centre
_INK = 195  # grey level; grid lines, bands and the box of a failed plot are all paler


def expect_drawn(page, plot, known=()):
    """Every pair of axes has ink where its points should be. Returns how many pairs there are.

    `plot` locates a Plotly figure, and `known` adds points such as ("xy2", 6, 0.5).
    """
    spots = []
    for _ in attempts(page, lambda: f"{plot} has these spots, of which some are blank: {spots}"):
        spots[:] = _examine(page, plot, known)
        if spots and all(inked for *_, inked in spots):
            break
    return len({axes for axes, *_ in spots})


def is_drawn(page, plot):
    """The same proof, tried once."""
    spots = _examine(page, plot, ())
    return bool(spots) and all(inked for *_, inked in spots)


def expect_all_drawn(page, within="main"):
    """The same for every plot that is on view. Returns how many there are."""
    plots = page.locator(f"{within} .js-plotly-plot:visible")
    for place in range(count := plots.count()):
        expect_drawn(page, plots.nth(place))
    return count


def _examine(page, plot, known):
    """(axes, x, y, whether it has ink) for each spot; none until the plot fills its box."""
    if not (spots := plot.evaluate(_SPOTS, list(known))):
        return []
    grey = _photograph(page, plot)
    return [(axes, x, y, _inked(grey, x, y)) for axes, x, y in spots]


def _photograph(page, plot):
    """Grey levels of the whole plot, taken in parts if it must be scrolled."""
    box = plot.bounding_box()
    grey = np.full((int(box["height"]) + 1, int(box["width"]) + 1), 255)
    for end in ("end", "start"):
        left, top, hidden, shown = plot.evaluate(_SCROLL, end)
        if shown > 0:
            clip = {"x": left, "y": top + hidden, "width": box["width"], "height": shown}
            part = np.asarray(Image.open(io.BytesIO(page.screenshot(clip=clip))).convert("L"))
            target = grey[round(hidden) :, :][: part.shape[0], : part.shape[1]]
            target[:] = part[: target.shape[0], : target.shape[1]]
        if shown >= box["height"] - 1:
            break
    return grey


# Scrolls to one end of a plot; gives its corner, and the heights hidden above and shown.
_SCROLL = """(plot, block) => {
    plot.scrollIntoView({block: "nearest"});
    const view = () => {
        const box = plot.getBoundingClientRect();
        let [top, bottom] = [Math.max(box.top, 0), Math.min(box.bottom, innerHeight)];
        for (let above = plot.parentElement; above !== document.body; above = above.parentElement) {
            if (getComputedStyle(above).overflowY === "visible") continue;
            const edge = above.getBoundingClientRect();
            [top, bottom] = [Math.max(top, edge.top), Math.min(bottom, edge.bottom)];
        }
        return [box.left, box.top, top - box.top, bottom - top];
    };
    if (view()[3] < plot.offsetHeight - 1) plot.scrollIntoView({block});
    return view();
}"""


def _inked(grey, x, y):
    column, row = round(x), round(y)
    patch = grey[
        max(row - _REACH, 0) : row + _REACH + 1, max(column - _REACH, 0) : column + _REACH + 1
    ]
    return patch.size > 0 and bool(patch.min() < _INK)
