// The notices of connection.js. They lie outside Dash's tree, which may be unable to draw anything.
(() => {
  const element = (tag, properties, ...children) => {
    const made = Object.assign(document.createElement(tag), properties);
    made.append(...children);
    return made;
  };
  const button = (label, properties) => element("button", { className: "button small", ...properties }, label);

  // Screen readers announce changes only in a region that was there before.
  const regions = {
    state: element("div", { role: "status" }),
    failure: element("div", { role: "alert" }),
    download: element("div", { role: "status" }),
  };
  document.body.prepend(element("div", { id: "connection" }, ...Object.values(regions)));

  function show(region, kind, title, text, ...actions) {
    const words = element("div", {}, element("strong", {}, title), ` ${text}`);
    const row = element("div", { className: "row" }, ...actions);
    regions[region].replaceChildren(element("div", { className: `notice notice-${kind}` }, words, row));
  }
  const clear = (region) => regions[region].replaceChildren();

  const KEPT = "This page keeps what you entered";
  const ENDED = "Your sign-in has ended.";
  let obstacle = null;
  const failures = new Set(); // of requests that have not succeeded since
  let failedPage;
  let timer, focusBefore;

  function askForPassword(signIn) {
    const field = element("input", { type: "password", autocomplete: "current-password", required: true });
    const refusal = element("p", { role: "alert" });
    const form = element("form", { className: "row" }, element("label", {}, "Password", field), button("Sign in"), refusal);
    form.onsubmit = async (event) => {
      event.preventDefault();
      refusal.textContent = "";
      refusal.textContent = (await signIn(field.value)).trim();
      field.select();
    };
    show("state", "warning", ENDED, `${KEPT}, and carries on when you sign in.`, form);
    field.onfocus = ({ relatedTarget }) => (focusBefore ??= relatedTarget);
    // Keys that are meant for another field must not land in this one.
    if (!document.activeElement?.matches("textarea, input:not([readonly], [type=radio], [type=checkbox])")) field.focus();
  }

  function waiting(found, signIn) {
    if (found === obstacle) return;
    obstacle = found;
    clearTimeout(timer);
    if (found === "password") return askForPassword(signIn);
    if (found === "proxySignIn") {
      const link = element("a", { className: "button small", href: location.href, target: "_blank" }, "Sign in, in a new tab");
      return show("state", "warning", ENDED, `${KEPT}, and carries on when you sign in.`, link);
    }
    const local = ["localhost", "127.0.0.1", "[::1]"].includes(location.hostname);
    const remedy = local ? " If Influence Explorer was stopped, start it again." : "";
    show("state", "warning", "The server cannot be reached.", `${KEPT}, and carries on when the server answers.${remedy}`);
  }

  function recovered() {
    if (!obstacle) return;
    if (regions.state.contains(document.activeElement)) focusBefore?.focus({ preventScroll: true });
    show("state", "success", obstacle === "unreachable" ? "Connected again." : "Signed in again.", "");
    obstacle = focusBefore = null;
    timer = setTimeout(() => clear("state"), 3000);
  }

  function failed(request, title, text, offerReload = false) {
    failures.add(request);
    failedPage = location.pathname;
    if (regions.failure.textContent.includes(`${title} ${text}`)) return; // announced already
    const reload = offerReload ? [button("Reload", { onclick: () => location.reload() })] : [];
    show("failure", "error", title, text, ...reload, button("Dismiss", { onclick: dismiss }));
  }

  function dismiss() {
    failures.clear();
    clear("failure");
  }
  addEventListener("popstate", () => location.pathname !== failedPage && !failures.has("script") && dismiss());

  window.connectionNotices = {
    waiting,
    recovered,
    failed,
    succeeded: (request) => failures.delete(request) && !failures.size && dismiss(),
    downloading: (busy) => (busy ? show("download", "info", "", "Downloading the file…") : clear("download")),
  };
})();
