// Clicks, lassos and zooms on plots of units. Dash loads this file before the pages' own scripts.
(() => {
  let zooms = {}; // by the plot's name

  // Plotly's own events carry the trace and the axes, which Dash's properties leave out.
  const events = ({ pick, lasso, zoom }) => ({
    plotly_click({ points }) {
      const point = points.find((p) => p.data.meta?.level);
      if (point) pick(point.data.meta.level, String(point.customdata));
    },
    plotly_selected(event, plot) {
      const shape = event?.lassoPoints ?? event?.range;
      // Plotly reports a lasso again whenever the plot is redrawn.
      if (!shape || !plot.own_dragged) return;
      plot.own_dragged = false;
      const [across, axis] = ["x", "y"].map((c) => Object.keys(shape).find((k) => k[0] === c));
      let [x, y] = [shape[across], shape[axis]];
      if (!event.lassoPoints) [x, y] = [[x[0], x[1], x[1], x[0]], [y[0], y[0], y[1], y[1]]];
      lasso({ plot: plot.layout.meta?.plot, axis, x, y });
      setTimeout(() => Plotly.relayout(plot, { selections: [] }).then(() => Plotly.restyle(plot, { selectedpoints: null })));
    },
    // A crowd is a picture of the range in view, so a zoom asks the server for a new one.
    plotly_relayout(event, plot) {
      const { plot: name, frame, zoom: before } = plot.layout.meta ?? {};
      const ranges = { ...before };
      let changed = false;
      for (const key of Object.keys(event)) {
        const [, letter, number, end] = key.match(/^([xy])axis(\d*)\.(?:auto)?range(\[)?/) ?? [];
        if (!letter) continue;
        changed = true;
        // A drag gives each end of a range; a reset gives the whole.
        if (end) ranges[letter + number] = [...plot.layout[`${letter}axis${number}`].range];
        else delete ranges[letter + number];
      }
      if (name && changed) zoom((zooms = { ...zooms, [name]: { frame, ranges } }), name);
    },
  });

  // Plots come and go, so each gets its listeners when a gesture on it begins.
  function watch(container, handlers) {
    const listen = ({ target }) => {
      const plot = target.closest?.(`${container} .js-plotly-plot`);
      if (plot) plot.own_dragged = true;
      for (const [name, handler] of plot?.on ? Object.entries(events(handlers)) : []) {
        const key = `own_${name}`;
        if (plot[key]) plot.removeListener(name, plot[key]);
        plot.on(name, (plot[key] = (event) => handler(event, plot)));
      }
    };
    addEventListener("pointerdown", listen, true);
  }

  // Plotly takes every touch for a drag, so the page could not be scrolled. It gets a touch only after
  // one of its tools was tapped. A tap on a point still reaches it, as the mouse events that follow.
  let armed;
  function shareTouch(event) {
    const plot = event.target.closest?.(".js-plotly-plot");
    const tool = event.target.closest?.(".modebar-btn");
    if (tool) armed = tool.dataset.attr === "dragmode" ? plot : null;
    else if (plot && plot === armed) armed = null;
    else if (plot) event.stopPropagation();
  }
  addEventListener("touchstart", shareTouch, { capture: true, passive: true });

  window.plotGestures = { watch };
})();
