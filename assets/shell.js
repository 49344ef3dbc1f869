// The browser's half of the address; influence_ui/address.py describes it.
(() => {
  const HOME = "data";
  const PACKED = "packed";
  const last = {};

  const prefix = () =>
    JSON.parse(document.getElementById("_dash-config").textContent).requests_pathname_prefix;
  const pathOf = (page) => prefix() + (page === HOME ? "" : page);

  // Change some keys of the address. Each value is a list of texts, and an empty one removes its key.
  function go({ page, changes = {}, reset = false, replace = false }) {
    const url = new URL(location.href);
    if (page) url.pathname = pathOf(page);
    if (reset) url.search = url.hash = "";
    for (const [key, values] of Object.entries(changes)) {
      if (key === PACKED) {
        url.hash = values.length ? `${PACKED}=${values[0]}` : "";
      } else if (JSON.stringify(url.searchParams.getAll(key)) !== JSON.stringify(values)) {
        url.searchParams.delete(key);
        values.forEach((value) => url.searchParams.append(key, value));
      }
    }
    if (url.href === location.href) return;
    if (url.pathname !== location.pathname) scrollTo(0, 0);
    history[replace ? "replaceState" : "pushState"]({}, "", url);
    dispatchEvent(new PopStateEvent("popstate"));
  }

  // Dash runs callbacks even when a store is given the value that it already has.
  function ifChanged(key, value) {
    const text = JSON.stringify(value);
    if (last[key] === text) return dash_clientside.no_update;
    last[key] = text;
    return value;
  }

  // A form with input that is not applied yet cancels this event, applies it, and then goes on.
  // `arrived` says that the address has changed already, as after Back.
  const mayShow = (page, arrived) =>
    dispatchEvent(new CustomEvent("beforepage", { cancelable: true, detail: { page, arrived } }));

  function follow() {
    const page = location.pathname.slice(prefix().length) || HOME;
    if (!mayShow(page, true)) return [dash_clientside.no_update, dash_clientside.no_update];
    const address = location.search + (location.hash.startsWith(`#${PACKED}=`) ? location.hash : "");
    const analysis = new URLSearchParams(location.search).get("analysis");
    for (const link of document.querySelectorAll(".nav-link")) {
      link.href = pathOf(link.dataset.page) + address;
      link.ariaCurrent = link.dataset.page === page ? "page" : null;
      if (link.ariaCurrent) document.title = `${link.textContent} · Influence Explorer`;
    }
    return [ifChanged("address", address), ifChanged("route", { page, analysis })];
  }

  addEventListener("click", (event) => {
    const link = event.target.closest?.("[data-page]:is(a, button)");
    if (!link || event.metaKey || event.ctrlKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    if (mayShow(link.dataset.page, false)) go({ page: link.dataset.page });
  });

  window.dash_clientside = {
    ...window.dash_clientside,
    shell: { go, follow, navigate: (request) => void (request && go(request)) },
  };
})();
