// Pointer and keyboard on the Explore page. Simple gestures change the address here; the rest go to the server.
(() => {
  let adding = false; // a modifier key was down when the gesture began

  const go = (changes) => dash_clientside.shell.go({ changes });
  const store = (name, data) => dash_clientside.set_props(`explore-${name}`, { data });
  const send = (gesture) => store("gesture", { ...gesture, add: adding, time: Date.now() });
  const clear = () => go({ of: [], select: [], packed: [] });

  function select(level, label) {
    if (adding) send({ kind: "point", level, label: String(label) });
    else go({ of: [level], select: [String(label)], packed: [] });
  }

  window.plotGestures.watch(".explore", {
    pick: select,
    lasso: (shape) => send({ kind: "lasso", width, ...shape }),
    zoom: (zooms) => store("zoom", zooms),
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

  const begin = (event) => (adding = event.shiftKey || event.ctrlKey || event.metaKey);
  addEventListener("pointerdown", begin, true);
  addEventListener("keydown", begin, true);

  function choose(level, label) {
    select(level, label);
    // In one column the inspector lies below the plots, where a choice would go unseen.
    const inspector = document.getElementById("explore-inspector");
    if (inspector.getBoundingClientRect().top > innerHeight) inspector.scrollIntoView();
  }

  const STEPS = { ArrowLeft: [-1, false], ArrowRight: [1, false], ArrowUp: [-1, true], ArrowDown: [1, true] };
  addEventListener("keydown", (event) => {
    if (event.target.id !== "explore-keys" || event.altKey || event.metaKey) return;
    if (event.key === "Escape") clear();
    if (!(event.key in STEPS)) return;
    event.preventDefault();
    const [step, ranked] = STEPS[event.key];
    send({ kind: "step", step, ranked });
  });

  window.exploreGestures = { select, choose, clear, send, watchWidth };
})();
