// The pencils beside words, and the popover that influence_ui/components/words.py fills.
(() => {
  const GAP = 8;
  const TEXTS = "#words-popover .mantine-TextInput-input";
  const popover = () => document.getElementById("words-popover");
  let anchor;

  // Under the pencil, or as low as leaves the whole form in view.
  function place() {
    const { offsetWidth, offsetHeight, style } = popover();
    style.left = `${Math.max(GAP, Math.min(anchor.left - GAP, innerWidth - offsetWidth - 3 * GAP))}px`;
    style.top = `${Math.max(GAP, Math.min(anchor.bottom + 4, innerHeight - offsetHeight - GAP))}px`;
  }

  const watcher = new MutationObserver(() => {
    place();
    if (!popover().contains(document.activeElement)) popover().querySelector("input")?.focus({ preventScroll: true });
  });

  addEventListener("click", ({ target }) => {
    const pencil = target.closest?.("[data-words]");
    if (!pencil) return;
    anchor = pencil.getBoundingClientRect();
    popover().popover = "auto";
    popover().togglePopover(true);
    place();
    watcher.observe(popover(), { childList: true, subtree: true });
    dash_clientside.set_props("words-form", { children: null });
    dash_clientside.set_props("words-asked", { data: { ...JSON.parse(pencil.dataset.words), nonce: `${Date.now()}` } });
  });

  // The texts are read here, since a field tells Dash of its last letters only after a moment.
  function save() {
    const texts = [...popover().querySelectorAll(TEXTS)].map(({ id, value }) => [JSON.parse(id), value]);
    dash_clientside.set_props("words-entered", { data: { texts, nonce: Date.now() } });
  }

  addEventListener("click", ({ target }) => target.matches?.("#words-popover .primary") && save());
  addEventListener("keydown", ({ key, target, isComposing }) => {
    if (key === "Enter" && !isComposing && target.matches?.(TEXTS)) save();
  });

  const close = () => void (popover()?.popover && popover().togglePopover(false));
  addEventListener("popstate", ({ isTrusted }) => isTrusted && close());

  window.dash_clientside = { ...window.dash_clientside, words: { close } };
})();
