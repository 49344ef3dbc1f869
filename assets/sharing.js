// The Share dialog's link.
(() => {
  const label = (text) => dash_clientside.set_props("share-copy", { children: text });

  async function copy() {
    const field = document.getElementById("share-link");
    field.select();
    try {
      await navigator.clipboard.writeText(field.value);
    } catch {
      // Browsers offer the clipboard only over HTTPS or on this machine.
      if (!document.execCommand("copy")) return label("Ctrl+C");
    }
    label("Copied");
  }

  window.dash_clientside = {
    ...window.dash_clientside,
    sharing: {
      offer: () => (new URLSearchParams(location.search).get("analysis") ? "block" : "none"),
      link: () => (label("Copy"), location.href),
      copy: (clicks) => void (clicks && copy()),
    },
  };
})();
