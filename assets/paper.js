// The Paper page: its table, and the gestures that influence_ui/paper/edits.py answers.
(() => {
  const make = (...parts) => React.createElement(...parts);
  const set = (name, props) => dash_clientside.set_props(`paper-${name}`, props);
  const isShown = () => location.pathname.endsWith("/paper");
  const has = (key) => new URLSearchParams(location.search).has(key);

  // Each edit makes a new version of the paper, so the next must wait for its address.
  let [queue, sent] = [[], null];
  const stars = new Map(); // clicks that the table does not show yet
  const expanded = new Set(); // the members whose effects without a star are listed too
  let [visited, drawn] = [null, null];
  let wanted = null; // the download that is awaited, which must outlast a new drawing of the page
  const delivered = (which) => void (String(which) === String(wanted) && (wanted = null));
  addEventListener("popstate", () => isShown() || ([queue, sent, wanted] = [[], null, null]));

  function act(gesture) {
    queue.push(gesture);
    send();
  }

  function send() {
    while (!sent && queue[0]?.action === "download") {
      show(); // the address may be ahead of the table
      wanted = [queue.shift().kind, Date.now()];
      set("wanted", { data: wanted });
    }
    if (sent || !queue.length) return;
    sent = { ...queue[0], address: location.search + location.hash, nonce: Math.random() };
    set("gesture", { data: sent });
  }

  function answered(answer) {
    if (!answer || answer.nonce !== sent?.nonce) return;
    const [gesture, link] = [sent, answer.link && new URL(answer.link, location.href)];
    sent = null;
    queue.shift();
    if (!isShown() || gesture.address !== location.search + location.hash) return void (queue = []);
    if (link && link.href !== location.href) {
      if (gesture.action === "open") scrollTo(0, 0);
      history[gesture.action === "return" ? "replaceState" : "pushState"]({}, "", link);
      dispatchEvent(new PopStateEvent("popstate"));
    }
    if (!link) stars.clear();
    if (!link || gesture.action === "return") show();
    if (isShown()) send();
    else queue = [];
  }

  const view = () => ({ address: location.search, expanded: [...expanded], time: Date.now() });
  const show = () => void (isShown() && set("view", { data: view() }));

  // Called when the page is drawn, and whenever the address changes.
  function follow(_, drawing) {
    if (!isShown()) return dash_clientside.no_update;
    if (drawing === drawn) return view();
    const returning = has("paper") && has("analysis");
    [drawn, sent] = [drawing, null]; // an answer on its way has lost its place
    if (wanted) queue.unshift({ action: "download", kind: wanted[0] });
    if (returning) queue.unshift({ action: "return" });
    setTimeout(send);
    return returning ? dash_clientside.no_update : view();
  }

  function open(member, more) {
    visited = member;
    if (!has("paper")) expanded.add(member); // there the link's mark is a star
    act({ action: "open", member, page: "explore", ...more });
  }

  // The header's links lead to the model that was visited last.
  addEventListener("beforepage", (event) => {
    const { page, arrived } = event.detail;
    const needsModel = ["model", "explore", "conclusions"].includes(page);
    if (arrived || !needsModel || !isShown() || has("analysis") || !document.querySelector(".paper")) return;
    event.preventDefault();
    open(visited, { page });
  });

  addEventListener("click", async ({ target }) => {
    const button = target.closest?.("button[id^=paper-]");
    const name = button?.id.slice("paper-".length);
    if (name === "docx" || name === "html") act({ action: "download", kind: name });
    if (name === "add-visited") act({ action: "add", visited: true });
    if (name !== "copy") return;
    const text = document.getElementById("paper-reply");
    getSelection().selectAllChildren(text);
    set("copy", { children: await dash_clientside.sharing.copied(text.textContent) });
  });

  function link(model, row, page, label, props) {
    const onClick = (event) => {
      if (event.metaKey || event.ctrlKey || event.shiftKey || event.altKey) return;
      event.preventDefault();
      open(model.key, { page, test: row.key, level: row.level });
    };
    return make("a", { href: `./${page}${row.query}`, onClick, ...props }, label);
  }

  const icon = (name) => make("span", { className: `icon icon-${name}`, "aria-hidden": true });

  // As `pencil` in influence_ui/components/words.py makes it.
  function pencil({ analysis }, label, asked) {
    const words = JSON.stringify({ level: null, test: null, model: false, analysis, ...asked });
    return analysis && make("button", { className: "pencil", title: label, "aria-label": label, "data-words": words }, icon("pencil"));
  }

  function Heading({ model, removable }) {
    const name = model.query ? link(model, { query: model.query }, "explore", model.name) : model.name;
    const label = `Remove ${model.name} from the paper`;
    const onClick = () => act({ action: "remove", member: model.key });
    const toggle = () => {
      if (!expanded.delete(model.key)) expanded.add(model.key);
      show();
    };
    return make("tr", { className: "paper-model" },
      make("th", { colSpan: 8, scope: "rowgroup" }, make("div", null,
        make("strong", null, name, pencil(model, `Rename ${model.name}`, { model: true })),
        make("span", { className: "help" }, model.facts),
        model.starred && make("button", { className: "mention", onClick: toggle }, model.expanded ? "Starred only" : "All effects"),
        Object.entries(model.levels).map(([level, text]) =>
          make("span", { key: level, className: "paper-level" }, text, pencil(model, `Name the ${text} of ${model.name}`, { level }))),
        removable && make("button", { className: "star", title: label, "aria-label": label, onClick }, icon("close")))));
  }

  function Row({ model, row, heads, redraw }) {
    const id = `${model.key} ${row.key}`;
    const marked = stars.get(id) ?? row.marked;
    const label = `Mark ${row.title} in ${model.name} as an effect that your paper is about`;
    const onClick = () => {
      stars.set(id, !marked);
      expanded.add(model.key); // so that no row vanishes from under the pointer
      act({ action: "star", member: model.key, test: row.key, marked: !marked });
      redraw();
    };
    const cell = (name) => make("td", { className: `paper-${name}`, "data-head": heads[name], "data-status": name === "finding" ? row.status : null }, row[name]);
    return make("tr", { className: model.starred && !marked ? "paper-row unmarked" : "paper-row" },
      make("td", null, make("button", { className: "star", title: label, "aria-label": label, "aria-pressed": marked, onClick }, icon("star"))),
      make("th", { scope: "row" }, link(model, row, "explore", row.title), pencil(model, `Rename ${row.title} in ${model.name}`, { test: row.key })),
      cell("estimate"), cell("p"), cell("range"), cell("finding"), cell("units"),
      make("td", null, link(model, row, "conclusions", "Figure", { "aria-label": `Figure of ${row.title} in ${model.name}` })));
  }

  function Model({ model, ...shared }) {
    const line = (key, className, content) => make("tr", { key, className: "paper-line" }, make("td"), make("td", { colSpan: 7, className }, content));
    return make("tbody", null,
      make(Heading, { model, ...shared }),
      model.rows.map((row) => make(Row, { key: row.key, model, row, ...shared })),
      model.notes.map((note) => line(note, model.failed ? "paper-failure" : "help", note)));
  }

  function PaperTable({ shown }) {
    const redraw = React.useReducer((count) => count + 1, 0)[1];
    if (!shown) return null;
    if (!queue.length && shown.address === location.search) stars.clear();
    const { heads, models } = shown;
    const hidden = (text) => make("span", { className: "visually-hidden" }, text);
    const names = [hidden("Star"), ...Object.values(heads), hidden("Figure")];
    return make("table", { className: "table paper-table" },
      make("thead", null, make("tr", null, names.map((name, key) => make("th", { key, scope: "col" }, name)))),
      models.map((model) => make(Model, { key: model.key, model, heads, redraw, removable: models.length > 1 })));
  }

  function add(clicks, member, outcomes, analyses) {
    if (!clicks) return;
    act({ action: "add", member, outcomes, analyses });
    set("add-dialog", { opened: false });
    clearOutcomes();
  }

  const clearOutcomes = () => void set("add-outcomes", { value: [] });

  const renamed = (ids) => void (ids && isShown() && act({ action: "rename", ...ids }));

  window.influencePaper = { PaperTable };
  window.dash_clientside = { ...window.dash_clientside, paper: { follow, answered, delivered, renamed, add, clearOutcomes } };
})();
