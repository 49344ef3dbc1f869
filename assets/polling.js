// Tells a polled part of the page of a click on its Cancel or Retry: see influence_ui/polling.py.
// Dash's own count of clicks would not do, since the answer to each poll resets it.
addEventListener("click", ({ target }) => {
  const [, name, action] = target.closest?.("button")?.id.match(/^\{"(.+)-job":"(cancel|retry)"\}$/) ?? [];
  if (name) dash_clientside.set_props(`${name}-press`, { data: [action, Date.now()] });
});
