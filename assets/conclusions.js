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
  });

  // A link that asks for the what-if leads to it, once the cards above have their heights.
  new MutationObserver(() => {
    const asked = new URLSearchParams(location.search).has("whatif");
    if (!asked || !document.querySelector("#conclusions-what-if .row")) return;
    if (document.querySelector("#conclusions-one .js-plotly-plot, #conclusions-one .notice")) {
      showWhatIf();
      dash_clientside.shell.go({ changes: { whatif: [] }, replace: true });
    }
  }).observe(document.documentElement, { childList: true, subtree: true });

  window.dash_clientside = {
    ...window.dash_clientside,
    conclusions: {
      // Most cards do not depend on the selection, so they need not be drawn again for it.
      split(address, before) {
        const all = new URL(address ?? "", location.origin).searchParams;
        const kept = [...all].filter(([key]) => ["analysis", "level", "coefficient", "confidence"].includes(key));
        const query = `?${new URLSearchParams(kept)}`;
        return [query === before ? dash_clientside.no_update : query, address];
      },
    },
  };
})();
