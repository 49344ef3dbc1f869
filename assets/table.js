// The small tables of influence_ui/components/displays.py. A cell is text, or [label, data] for a button.
(() => {
  const make = (...parts) => React.createElement(...parts);

  function content(cell) {
    if (!Array.isArray(cell)) return cell;
    const data = Object.entries(cell[1]).map(([key, value]) => [`data-${key}`, value]);
    return make("button", { className: "button small", ...Object.fromEntries(data) }, cell[0]);
  }

  function Table({ heads, rows, marked }) {
    const style = (key) => ({ key, className: heads[key].number ? "number" : null });
    const head = heads.map(({ text }, j) => make(text ? "th" : "td", { ...style(j), scope: text ? "col" : null }, text));
    const body = rows.map((cells, key) =>
      make("tr", { key, className: marked.includes(key) ? "marked" : null }, cells.map((cell, j) => make("td", style(j), content(cell)))),
    );
    return make("table", { className: "table" }, make("thead", null, make("tr", null, head)), make("tbody", null, body));
  }

  window.influence = { Table };
})();
