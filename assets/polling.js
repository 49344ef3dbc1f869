// Tells a polled part of the page of a click on its Cancel or Retry: see influence_ui/polling.py.
// Dash's own count of clicks would not do, since the answer to each poll resets it.
addEventListener("click", ({ target }) => {
  const parts = (button) => button?.id.match(/^\{"(.+)-job":"(cancel|retry)"\}$/) ?? [];
  const clicked = target.closest?.("button");
  if (!parts(clicked).length) return;
  // An outage stops every part at once, so one "Try again" serves all that have failed.
  const failed = [...document.querySelectorAll(".notice-error button")];
  for (const [, name, action] of (failed.includes(clicked) ? failed : [clicked]).map(parts)) {
    if (name) dash_clientside.set_props(`${name}-press`, { data: [action, Date.now()] });
  }
});
