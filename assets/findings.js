// The stars that mark the effects a paper is about. The address holds them, under the key `focus`.
(() => {
  let pressed = null; // the test whose star has the keyboard's place

  addEventListener("click", ({ target }) => {
    const star = target.closest?.("[data-star]");
    if (!star) return;
    const [key, marked] = [star.dataset.star, new URLSearchParams(location.search).getAll("focus")];
    const focus = marked.includes(key) ? marked.filter((other) => other !== key) : [...marked, key];
    dash_clientside.shell.go({ changes: { focus } });
    pressed = key;
    watcher.observe(document.body, { childList: true, subtree: true });
  });

  // The list is drawn again as results arrive, which would drop the focus.
  const watcher = new MutationObserver(() => {
    if (document.activeElement !== document.body) return;
    [...document.querySelectorAll("[data-star]")].find((star) => star.dataset.star === pressed)?.focus({ preventScroll: true });
  });
  for (const type of ["pointerdown", "keydown"]) addEventListener(type, () => watcher.disconnect(), true);
})();
