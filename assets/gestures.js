// Pointer and keyboard on the Explore page. Simple gestures change the address here; the rest go to the server.
(() => {
  let adding = false; // a modifier key was down when the gesture began
  let touching = false; // the gesture is a finger's
  let awaited = false; // the server is working out a selection that the inspector should then show

  const go = (changes) => dash_clientside.shell.go({ changes });
  const store = (name, data) => dash_clientside.set_props(`explore-${name}`, { data });
  const stored = (name) => document.getElementById("explore") && dash_component_api.getLayout(`explore-${name}`).props.data;
  const send = (gesture) => store("gesture", { ...gesture, add: adding, time: Date.now() });

  function setSelection(level, labels) {
    dropPending();
    go({ of: labels.length ? [level] : [], select: labels, packed: [] });
  }
  const clear = () => setSelection(null, []);

  // A short selection is changed here, since Dash drops the answer to all but the last of quick clicks.
  function toggle(level, label) {
    const query = new URLSearchParams(location.search);
    if (location.hash || location.search.length > 1000) return send({ kind: "point", level, label });
    const before = (query.get("of") ?? query.get("level")) === level ? query.getAll("select") : [];
    setSelection(level, before.includes(label) ? before.filter((other) => other !== label) : [...before, label]);
  }

  function select(level, label) {
    if (adding) toggle(level, String(label));
    else setSelection(level, [String(label)]);
    if (touching) showInspector();
  }

  function choose(level, label) {
    select(level, label);
    showInspector();
  }

  // In one column the inspector lies below the plots, where a choice would go unseen.
  function showInspector() {
    const inspector = document.getElementById("explore-inspector");
    if (!inspector || getComputedStyle(inspector).position === "sticky") return;
    const { top } = inspector.getBoundingClientRect();
    if (top < 0 || top > innerHeight / 2) inspector.scrollIntoView();
  }

  window.plotGestures.watch(".explore", {
    pick: select,
    lasso(shape) {
      dropPending();
      awaited = touching;
      send({ kind: "lasso", width, ...shape });
    },
    // The server moves a zoom too, so the store knows best what the other plots show.
    zoom: (zooms, name) => store("zoom", { ...stored("zoom"), [name]: zooms[name] }),
  });

  // The server lays out labels and ticks, so it needs to know how wide the plots are.
  let width, resizing;
  const sizes = new ResizeObserver(([{ contentRect }]) => {
    const now = 8 * Math.floor(contentRect.width / 8);
    if (!now || now === width) return;
    clearTimeout(resizing);
    resizing = setTimeout(() => document.getElementById("explore") && store("width", (width = now)), width ? 200 : 0);
  });
  function watchWidth() {
    width = undefined;
    sizes.disconnect();
    for (const plots of document.querySelectorAll(".explore-plots")) sizes.observe(plots);
  }

  function begin(event) {
    adding = event.shiftKey || event.ctrlKey || event.metaKey;
    touching = event.pointerType === "touch";
    awaited = event.key === "Enter" && event.target.id === "explore-search" && matchMedia("(pointer: coarse)").matches;
    if (!(event.key in STEPS)) run = null;
  }
  addEventListener("pointerdown", begin, true);
  addEventListener("keydown", begin, true);

  // Plotly keeps a click from moving the focus, and the arrow keys would then go elsewhere.
  function focusPlots({ target }) {
    const plots = target.closest?.(".js-plotly-plot")?.closest(PLOTS);
    if (!plots) return;
    if (!plots.hasAttribute("tabindex")) {
      plots.tabIndex = -1;
      plots.addEventListener("blur", () => plots.removeAttribute("tabindex"), { once: true });
    }
    plots.focus({ preventScroll: true });
  }
  addEventListener("pointerdown", focusPlots, true);

  // Dash drops an answer once a newer request has gone out. So each request holds the whole run of
  // presses and the address where it began, and waits a moment for the answer to the one before.
  const PLOTS = "#explore-keys, #explore-details";
  const STEPS = { ArrowLeft: [-1, false], ArrowRight: [1, false], ArrowUp: [-1, true], ArrowDown: [1, true] };
  const PATIENCE = 400; // milliseconds
  let run, unsent, pause;

  function press([step, ranked]) {
    run ??= { origin: location.search + location.hash, steps: [] };
    const last = run.steps.at(-1);
    if (last?.[1] === ranked && last[0] * step > 0) last[0] += step;
    else run.steps.push([step, ranked]);
    unsent = structuredClone(run);
    if (!pause) sendSteps();
  }

  function sendSteps() {
    clearTimeout(pause);
    pause = null;
    if (!unsent || !document.getElementById("explore")) return;
    send({ kind: "step", ...unsent });
    [unsent, pause] = [null, setTimeout(sendSteps, PATIENCE)];
  }

  // An empty request makes Dash drop a late answer, which would undo a newer choice.
  function dropPending() {
    if (["step", "lasso"].includes(stored("gesture")?.kind)) send({ kind: "none" });
    run = unsent = null;
  }

  addEventListener("keydown", (event) => {
    if (!event.target.matches?.(PLOTS) || event.altKey || event.metaKey) return;
    if (event.key === "Escape") clear();
    if (!(event.key in STEPS)) return;
    event.preventDefault();
    press(STEPS[event.key]);
  });

  // Only the browser's own Back and Forward are trusted events.
  addEventListener("popstate", ({ isTrusted }) => {
    if (isTrusted) dropPending();
    else if (awaited) showInspector();
    awaited = false;
    sendSteps();
  });

  window.exploreGestures = { select, choose, clear, send, watchWidth };
})();
