// The Share dialog's link.
(() => {
  // Returns what the button should say. The text must be selected, for the older way to copy.
  async function copied(text) {
    try {
      await navigator.clipboard.writeText(text);
    } catch {
      // Browsers offer the clipboard only over HTTPS or on this machine.
      if (!document.execCommand("copy")) return "Ctrl+C";
    }
    return "Copied";
  }

  async function copy() {
    const field = document.getElementById("share-link");
    field.select();
    dash_clientside.set_props("share-copy", { children: await copied(field.value) });
  }

  const get = (key) => new URLSearchParams(location.search).get(key);
  const isPaper = () => Boolean(location.pathname.endsWith("/paper") && get("paper"));

  // The last link goes at once, so that nobody copies it for that of another choice or view.
  function open(clicks, chosen) {
    const opening = dash_clientside.callback_context.triggered_id === "share-open";
    const choice = opening ? "columns" : chosen;
    dash_clientside.set_props("share-offer", { children: null });
    dash_clientside.set_props("share-dialog", { title: `Share this ${isPaper() ? "paper" : "analysis"}` });
    dash_clientside.set_props("share-columns-radio", { label: `Only the ${isPaper() ? "models'" : "model's"} columns` });
    dash_clientside.set_props("share-whole-radio", { label: `The whole ${isPaper() ? "files" : "file"}` });
    return [{ link: location.href, paper: isPaper(), choice, time: Date.now() }, choice, true];
  }

  window.dash_clientside = {
    ...window.dash_clientside,
    sharing: {
      offer: () => (get("analysis") || isPaper() ? "block" : "none"),
      open,
      copied,
      copy: (clicks) => void (clicks && copy()),
    },
  };
})();
