// What the Data and Model pages share: input that outlasts the page, the keyboard's place in it,
// and messages that come into view.
(() => {
  const FORMS = ".data-page, .model-page";
  const MESSAGES = ".model-page :is(.notice-error, .mantine-InputWrapper-error, .model-unpicked)";

  // The tab's storage outlasts a reload. Where a browser refuses it, this still outlasts the page.
  const held = new Map();
  function kept(key) {
    try {
      return held.has(key) ? held.get(key) : JSON.parse(sessionStorage.getItem(key));
    } catch {
      return null;
    }
  }
  function keep(key, value) {
    held.set(key, value);
    try {
      value ? sessionStorage.setItem(key, JSON.stringify(value)) : sessionStorage.removeItem(key);
    } catch {}
  }

  // A new analysis draws the page again, with new fields under the same ids.
  let focused = null;
  addEventListener("pointerdown", () => (focused = null), true);
  addEventListener("focusin", ({ target }) => (focused = target.closest?.(FORMS) && target.id ? target : null));
  function refocus() {
    if (!focused || focused.isConnected || document.activeElement !== document.body) return;
    const { id, selectionStart, selectionEnd } = focused;
    const successor = document.getElementById(id);
    successor?.focus({ preventScroll: true });
    if (selectionStart != null) successor?.setSelectionRange(selectionStart, selectionEnd);
  }

  const seen = new WeakSet();
  function showMessages() {
    for (const message of document.querySelectorAll(MESSAGES)) {
      if (seen.has(message) || message.checkVisibility?.() === false) continue;
      seen.add(message);
      (message.closest(".mantine-InputWrapper-root") ?? message).scrollIntoView({ block: "nearest" });
    }
  }

  const watcher = new MutationObserver(() => {
    refocus();
    showMessages();
  });
  addEventListener("beforepage", ({ detail: { page, arrived } }) => {
    if (!arrived) return;
    if (page === "data" || page === "model") {
      watcher.observe(document.body, { childList: true, subtree: true, attributeFilter: ["open", "hidden"] });
    } else {
      watcher.disconnect();
      focused = null;
    }
  });

  window.forms = { kept, keep };
})();
