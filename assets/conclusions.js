// Gestures on the Conclusions page.
(() => {
  const send = (gesture) => dash_clientside.set_props("conclusions-gesture", { data: { ...gesture, time: Date.now() } });
  const showWhatIf = () => document.getElementById("conclusions-what-if")?.closest("section").scrollIntoView({ block: "nearest" });

  // The focus follows, so that the keyboard goes on from there.
  function showDetail() {
    const detail = document.getElementById("conclusions-detail");
    detail.focus({ preventScroll: true });
    detail.scrollIntoView({ block: "start" });
  }

  async function copy(button) {
    const paragraph = document.querySelector("#conclusions-paragraph blockquote");
    let copied = true;
    try {
      await navigator.clipboard.writeText(paragraph.textContent);
    } catch {
      // Browsers offer the clipboard only over HTTPS or on this machine.
      getSelection().selectAllChildren(paragraph);
      copied = document.execCommand("copy");
    }
    button.firstChild.data = copied ? "Copied" : "Press Ctrl+C";
    setTimeout(() => (button.firstChild.data = "Copy"), 2500);
  }

  addEventListener("click", ({ target }) => {
    if (target.matches?.(".conclusions-copy")) return copy(target);
    const button = target.closest?.(".conclusions [data-action]") ?? target.closest?.("#conclusions-pairs tr")?.querySelector("button");
    if (!button) return;
    const { action, level, label, labels, test, formula } = button.dataset;
    send({ action, level, test, formula, labels: labels ? JSON.parse(labels) : [label] });
    if (action === "select") showWhatIf();
    if (action === "open" || action === "remove") showDetail();
  });

  // The picture is laid out for the room that the page's column leaves it, in steps.
  const width = () => Math.max(640, 20 * Math.floor((Math.min(document.documentElement.clientWidth, 1080) - 82) / 20));
  let drawnFor;
  addEventListener("resize", () => {
    if (drawnFor === width() || !document.getElementById("conclusions-overview")) return;
    dash_clientside.set_props("conclusions-width", { data: (drawnFor = width()) });
  });

  // Rows and pairs show which test is open without being drawn again.
  function markOpen() {
    const open = document.querySelector(".conclusions-tab [data-test][aria-pressed=true]")?.dataset.test;
    for (const row of document.querySelectorAll(":is(.conclusions-rows, #conclusions-pairs) button")) {
      row.ariaCurrent = open && row.dataset.test === open ? "true" : null;
    }
  }

  window.plotGestures.watch(".conclusions", {
    pick: (level, label) => send({ action: "select", level, labels: [label] }),
    lasso: (shape) => send({ action: "lasso", ...shape }),
    zoom: (data) => dash_clientside.set_props("conclusions-zoom", { data }),
  });

  // A link that asks for the what-if keeps it in view while the cards grow, or until the user acts.
  const inAddress = (key) => new URLSearchParams(location.search).get(key);
  function stopLeading() {
    if (inAddress("whatif")) dash_clientside.shell.go({ changes: { whatif: [] }, replace: true });
  }
  for (const type of ["pointerdown", "keydown", "wheel"]) addEventListener(type, stopLeading, { capture: true, passive: true });
  new MutationObserver(() => {
    markOpen();
    const page = document.querySelector(".conclusions");
    // After a step, the page of the analysis before it stays for a moment.
    if (page?.dataset.analysis !== inAddress("analysis")) return;
    if (inAddress("detail") && page.querySelector("#conclusions-tests > *")) {
      dash_clientside.shell.go({ changes: { detail: [] }, replace: true });
      showDetail();
    }
    if (!inAddress("whatif") || !page.querySelector("#conclusions-what-if > *")) return;
    showWhatIf();
    const cards = ["overview", "finding", "holding", "one", "what-if"].map((name) => document.getElementById(`conclusions-${name}`));
    const drawn = page.querySelector("#conclusions-one :is(.js-plotly-plot, .notice, .conclusions-absent)");
    if (drawn && cards.every((card) => card.firstChild && !card.querySelector(".progress"))) stopLeading();
  }).observe(document.documentElement, { childList: true, subtree: true, attributeFilter: ["aria-pressed", "data-test"] });

  window.dash_clientside = {
    ...window.dash_clientside,
    conclusions: {
      reveal: (added) => void (added && showDetail()),
      // Most cards do not depend on the selection, so they need not be drawn again for it.
      split(address, analysis, ...before) {
        const url = new URL(address ?? "", location.origin);
        // Another analysis gets a new page, so this one need not ask for its results.
        if (url.searchParams.get("analysis") !== analysis) return before.map(() => dash_clientside.no_update);
        for (const key of ["whatif", "detail"]) url.searchParams.delete(key); // dropping one must not redraw a button that is being pressed
        const only = (keys) => `?${new URLSearchParams([...url.searchParams].filter(([key]) => keys.includes(key)))}`;
        const scope = ["analysis", "level", "confidence"];
        const parts = [only(scope), only([...scope, "test", "open", "coefficient", "focus"]), url.search + url.hash, (drawnFor = width())];
        return parts.map((part, i) => (part === before[i] ? dash_clientside.no_update : part));
      },
    },
  };
})();
