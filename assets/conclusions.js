// Gestures on the Conclusions page.
(() => {
  const send = (gesture) => dash_clientside.set_props("conclusions-gesture", { data: { ...gesture, time: Date.now() } });
  const showWhatIf = () => document.getElementById("conclusions-what-if")?.closest("section").scrollIntoView({ block: "nearest" });

  addEventListener("click", ({ target }) => {
    const button = target.closest?.(".conclusions [data-action]");
    if (!button) return;
    const { action, level, labels } = button.dataset;
    send({ action, level, labels: labels && JSON.parse(labels) });
    if (action === "select") showWhatIf();
  });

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
    if (!inAddress("whatif")) return;
    const page = document.querySelector(".conclusions");
    // After a step, the page of the analysis before it stays for a moment.
    if (page?.dataset.analysis !== inAddress("analysis") || !page.querySelector("#conclusions-what-if > *")) return;
    showWhatIf();
    const cards = ["finding", "one", "what-if"].map((name) => document.getElementById(`conclusions-${name}`));
    const drawn = page.querySelector("#conclusions-one :is(.js-plotly-plot, .notice)");
    if (drawn && cards.every((card) => card.firstChild && !card.querySelector(".progress"))) stopLeading();
  }).observe(document.documentElement, { childList: true, subtree: true });

  window.dash_clientside = {
    ...window.dash_clientside,
    conclusions: {
      // Most cards do not depend on the selection, so they need not be drawn again for it.
      split(address, ...before) {
        const url = new URL(address ?? "", location.origin);
        url.searchParams.delete("whatif"); // dropping it must not redraw a button that is being pressed
        const kept = [...url.searchParams].filter(([key]) => ["analysis", "level", "coefficient", "confidence"].includes(key));
        const parts = [`?${new URLSearchParams(kept)}`, url.search + url.hash];
        return parts.map((part, i) => (part === before[i] ? dash_clientside.no_update : part));
      },
    },
  };
})();
