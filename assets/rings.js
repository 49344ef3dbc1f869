// Rings around the selected units, laid over the index plots: Plotly would redraw every point.
(() => {
  const SVG = "http://www.w3.org/2000/svg";
  let waiting;

  function path(layout, { x, y, xaxis, yaxis, marker, customdata }) {
    const [across, up] = [xaxis, yaxis].map((name) => layout[`${name[0]}axis${name.slice(1)}`]);
    const ring = document.createElementNS(SVG, "path");
    const r = marker.size / 2;
    const circle = (value, i) => {
      const [left, top] = [across.l2p(value), up.l2p(y[i])];
      if (!(left >= 0 && left <= across._length)) return "";
      return `M${across._offset + left - r},${up._offset + top}a${r},${r} 0 1 0 ${2 * r},0a${r},${r} 0 1 0 ${-2 * r},0`;
    };
    ring.setAttribute("d", across?.l2p && up?.l2p ? x.map(circle).join("") : "");
    ring.setAttribute("stroke-width", marker.line.width);
    ring.dataset.labels = customdata.slice(0, 100).join();
    return ring;
  }

  function draw(plot) {
    const layer = plot.querySelector(".rings") ?? document.createElementNS(SVG, "svg");
    layer.setAttribute("class", "rings");
    layer.replaceChildren(...plot.rings.map((trace) => path(plot._fullLayout, trace)));
    if (!layer.isConnected) plot.querySelector(".svg-container > .main-svg").after(layer);
  }

  function show(rings) {
    clearTimeout(waiting);
    const plot = document.querySelector("#explore-index .js-plotly-plot");
    if (!plot?.on || !plot._fullLayout) {
      if (document.getElementById("explore")) waiting = setTimeout(show, 50, rings);
      return;
    }
    plot.rings = rings ?? [];
    if (plot.redrawRings) plot.removeListener("plotly_afterplot", plot.redrawRings);
    plot.on("plotly_afterplot", (plot.redrawRings = () => draw(plot)));
    draw(plot);
  }

  window.dash_clientside = { ...window.dash_clientside, rings: { show } };
})();
