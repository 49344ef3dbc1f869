// The Explore page's controls and buttons, which change the address, and its callbacks in the browser.
(() => {
  const TABLE_KEYS = ["sort", "list", "axis"]; // like the selection, they start no job
  const CALIBRATED = ["level", "scheme", "parameters", "displacement"];
  const TABS_WITH_DETAILS = ["approximations", "scatter", "check", "local", "calibration"];
  const OWN_KEYS = ["analysis", "level", "scheme", "view", "show", "chosen", "parameters",
    "displacement", "m0", "benchmark", "calibrate", "alpha", "replicates", "within",
    "order", "colour", "versions", "enlarge", "against", "by", "time", "remedy", "confidence", "focus"];

  const gestures = () => window.exploreGestures; // Dash loads that file after this one
  const go = (changes, page) => dash_clientside.shell.go({ changes, page });
  const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
  // Whether the server has answered what the address says under this key.
  const settled = (key, { query }) => same(...[location.search, query].map((text) => new URLSearchParams(text).getAll(key)));

  const actions = {
    select: ({ level, label }) => gestures().choose(level, label),
    clear: () => gestures().clear(),
    enlarge({ plot }) {
      const now = new URLSearchParams(location.search).getAll("enlarge");
      go({ enlarge: now.includes(plot) ? now.filter((name) => name !== plot) : [...now, plot] });
    },
    drill: () => gestures().send({ kind: "drill" }),
    surface: () => go({ within: [] }),
    calibrate: () => go({ calibrate: ["1"], view: ["calibration"] }),
    check: ({ remedy }) => go({ view: ["check"], remedy: remedy ? [remedy] : [] }),
    "open-remedy": () => gestures().send({ kind: "open-remedy" }),
    "open-test": ({ test }) => go({ open: [test], detail: ["1"] }, "conclusions"),
    "add-slope": ({ formula }) => gestures().send({ kind: "add-slope", formula }),
    uncalibrate: () => go({ calibrate: [] }),
    "what-if": () => go({ whatif: ["1"] }, "conclusions"),
  };
  addEventListener("click", ({ target }) => {
    const button = target.closest?.(".explore [data-action]");
    if (!button) return;
    // The button is about to be redrawn, so keep the keyboard's place in the page.
    if (!button.matches(".enlarger, .mention")) button.closest("section")?.focus({ preventScroll: true });
    actions[button.dataset.action](button.dataset);
  });

  window.dashAgGridFunctions = {
    ...window.dashAgGridFunctions,
    keepOrder: () => 0,
    pickRow({ data, event }) {
      if (event.type === "keydown" && !["Enter", " "].includes(event.key)) return;
      gestures().select(data.level, data.label);
    },
    sortUnits({ api, source }) {
      if (source !== "uiColumnSorted") return; // the grid is only following the address
      const sorted = api.getColumnState().find((column) => column.sort);
      go({ sort: sorted ? [sorted.colId, sorted.sort] : [] });
    },
  };

  window.dashMantineFunctions = {
    ...window.dashMantineFunctions,
    optionWithHelp: ({ option, checked }) =>
      React.createElement(
        "div",
        { className: checked ? "option checked" : "option" },
        React.createElement("div", null, option.label),
        React.createElement("div", { className: "help" }, option.help),
      ),
  };

  // Until the server answers a new choice, the page shows the results of the last one, dimmed.
  const queries = {};
  function noteQueries(latest) {
    const { asked, answered } = Object.assign(queries, latest);
    document.querySelector(".explore-body")?.toggleAttribute("data-outdated", Boolean(answered) && answered !== asked);
  }

  const plotsOnView = () => [...document.querySelectorAll(".explore-plots .js-plotly-plot")].filter((plot) => plot.offsetParent);

  // A file must be of the view, so the menu offers only what the page shows, for as long as it is open.
  let offering;
  function offerFiles() {
    const current = queries.answered === queries.asked;
    const [exact, plots] = [document.getElementById("explore").matches(".has-exact"), plotsOnView().length > 0];
    for (const [item, ready] of Object.entries({ table: true, estimates: exact, svg: plots, png: plots })) {
      const [id, disabled] = [`explore-download-${item}`, !(current && ready)];
      if (document.getElementById(id)?.disabled !== disabled) dash_clientside.set_props(id, { disabled });
    }
    clearTimeout(offering);
    offering = setTimeout(() => document.querySelector(".explore-download[aria-expanded=true]") && offerFiles(), 200);
  }
  addEventListener("click", ({ target }) => target.closest?.(".explore-download") && offerFiles(), true);

  let held = {}; // the last value that each control was given, or was heard to have

  const explore = {
    split(address, query, selection, listing) {
      if (query == null) {
        held = {};
        requestAnimationFrame(gestures().watchWidth);
      }
      const url = new URL(address ?? "", location.origin);
      const part = (keys) =>
        "?" + new URLSearchParams(keys.flatMap((k) => url.searchParams.getAll(k).map((v) => [k, v])));
      noteQueries({ asked: part(OWN_KEYS), ...(query == null && { answered: null }) });
      const keys = [url.searchParams.has("of") ? "of" : "level", "select"];
      return [[part(OWN_KEYS), query], [part(keys) + url.hash, selection], [part(TABLE_KEYS), listing]].map(([now, before]) =>
        now === before ? dash_clientside.no_update : now,
      );
    },

    // The server's answer may be older than the user's last choice, which it must not undo.
    // The controls are not outputs, since Dash would then hold back `choose` for every poll.
    setControls(state, _, ids) {
      noteQueries({ answered: state?.query });
      for (const id of state ? ids : []) {
        const key = id["explore-choice"];
        if (!settled(key, state) || same(held[key], state.values[key])) continue;
        dash_clientside.set_props(id, { value: (held[key] = state.values[key]) });
      }
    },

    // Only a value that the server did not give is a choice.
    choose(_, state) {
      const changes = {};
      for (const { prop_id, value } of state ? dash_clientside.callback_context.triggered : []) {
        const key = JSON.parse(prop_id.slice(0, prop_id.lastIndexOf(".")))["explore-choice"];
        const given = same(value, held[key]) || (settled(key, state) && same(value, state.values[key]));
        held[key] = value;
        if (value == null || value === "" || given) continue;
        changes[key] = [value].flat().map(String);
        if (key === "level") changes.within = changes.list = [];
        if (key === "order") changes.sort = [];
        // The thorough check takes long, so a new one starts only when it is asked for.
        if (CALIBRATED.includes(key) || (key === "chosen" && state.values.parameters === "chosen")) changes.calibrate = [];
      }
      if (Object.keys(changes).length) go(changes);
    },

    // Tabs without details need no request, once the details of the last tab are gone.
    requestDetails(state, selection, zooms, width, last) {
      if (state && TABS_WITH_DETAILS.includes(state.values.view)) return [state, selection, zooms, width];
      return last ? null : dash_clientside.no_update;
    },

    // A selection on the page that is shown changes only the lines that it lights or leaves.
    lightTable({ top, lines }) {
      setTimeout(async () => {
        const api = await dash_ag_grid.getApiAsync("explore-table");
        if (api.isDestroyed()) return;
        api.forEachNode((node) => {
          const selected = Boolean(lines[node.sourceRowIndex]);
          if (node.data.selected !== selected) node.updateData({ ...node.data, selected });
        });
        if (top !== null && top < api.getDisplayedRowCount()) api.ensureIndexVisible(top);
      });
    },

    savePlots() {
      const format = dash_clientside.callback_context.triggered_id.split("-").pop();
      for (const plot of plotsOnView()) {
        const data = [...plot.data, ...(plot.rings ?? [])];
        const filename = plot.closest("figure").ariaLabel.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, "-");
        const { width, height } = plot._fullLayout;
        const scale = format === "png" ? 3 : 1;
        Plotly.downloadImage({ data, layout: plot.layout }, { format, filename, width, height, scale });
      }
    },
  };
  window.dash_clientside = { ...window.dash_clientside, explore };
})();
