// Links to the sections of the Methods page, which is drawn after the browser has looked for them.
(() => {
  let page;

  // Formulas are set one by one and push the section down, so it is followed until the reader acts.
  const sizes = new ResizeObserver(() => document.getElementById(location.hash.slice(1))?.scrollIntoView());
  for (const type of ["pointerdown", "keydown", "wheel"]) {
    addEventListener(type, () => sizes.disconnect(), { capture: true, passive: true });
  }
  new MutationObserver(() => {
    if (page?.isConnected || !location.pathname.endsWith("/methods")) return;
    page = document.querySelector(".methods-page");
    if (page && location.hash) sizes.observe(page);
  }).observe(document.body, { childList: true, subtree: true });

  // A large selection is kept in the fragment, which the name of a section would replace.
  addEventListener("click", (event) => {
    const link = event.target.closest?.(".methods-contents a");
    if (!link || !location.hash.startsWith("#packed=")) return;
    event.preventDefault();
    document.getElementById(link.hash.slice(1)).scrollIntoView();
  });
})();
