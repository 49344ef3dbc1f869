// The Share dialog's link, and opening a downloaded analysis.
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

  async function send(file, url) {
    const say = (children, className) => dash_clientside.set_props("recent-status", { children, className });
    const refuse = (message) => say(message, "notice notice-error");
    say(`Opening ${file.name}…`, "help");
    try {
      // The suffix tells the server what this is, even if the file has been renamed.
      const response = await fetch(`${url}?name=saved.influence`, { method: "POST", body: file });
      if (!response.headers.get("Content-Type").includes("json")) {
        return refuse(response.status === 413 ? "The file is too large for this server." : await response.text());
      }
      const { link, error } = await response.json();
      error ? refuse(error) : location.assign(link);
    } catch {
      refuse("The file did not reach the server. Check the connection and try again.");
    }
  }

  document.addEventListener("click", (event) => {
    const button = event.target.closest?.("#recent-open");
    if (!button) return;
    const chooser = Object.assign(document.createElement("input"), { type: "file", accept: button.dataset.accept });
    chooser.addEventListener("change", () => chooser.files[0] && send(chooser.files[0], button.dataset.url));
    chooser.click();
  });

  window.dash_clientside = {
    ...window.dash_clientside,
    sharing: {
      offer: () => (new URLSearchParams(location.search).get("analysis") ? "block" : "none"),
      link: () => (label("Copy"), location.href),
      copy: (clicks) => void (clicks && copy()),
    },
  };
})();
