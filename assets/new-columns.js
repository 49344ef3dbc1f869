// The Data page's editor of a new column, whose state is `Editor` in influence_ui/data/state.py.
// Once it is filled in, it is `ready`, and data.js applies it with the page's other edits.
(() => {
  const PAUSE = 350; // ms without typing, after which the preview follows
  const inAddress = () => new URLSearchParams(location.search).get("analysis");
  const of = (analysis) => forms.kept(`column-${analysis}`);
  const keep = (analysis, editor) => forms.keep(`column-${analysis}`, editor);
  const fold = () => document.querySelector("[data-fold=column]");

  let needs = {}; // by pick, the fields that it takes
  let timer = null;
  let asked = null; // the name of a column that the Model page has missed
  let reveals = false;

  const isFilled = (value) => Object.keys(value ?? "").length > 0;

  function show(editor) {
    const wanted = needs[editor.pick ?? "centre"];
    for (const part of document.querySelectorAll("[data-needed]")) part.hidden = !wanted.includes(part.dataset.needed);
    const filled = wanted.every((field) => isFilled(editor[field]));
    for (const button of document.querySelectorAll(".column-buttons [data-act]")) button.disabled = !filled;
    return filled;
  }

  function change(changes, pause) {
    const editor = { ...of(inAddress()), ...changes };
    const unchanged = editor.pick === "expression" && editor.name === editor.editing && editor.expression === editor.was;
    keep(inAddress(), { ...editor, ready: show(editor) && !unchanged });
    dispatchEvent(new Event("columnedit"));
    clearTimeout(timer);
    timer = setTimeout(() => fold() && dash_clientside.set_props("column-state", { data: of(inAddress()) }), pause);
  }

  addEventListener("input", ({ target }) => {
    if (!target.closest?.(".column-form")) return;
    const level = target.closest("[data-level]")?.dataset.level;
    const field = target.id.replace("column-", "");
    if (level !== undefined) {
      const labels = { ...of(inAddress())?.labels, [level]: target.value };
      if (!target.value.trim()) delete labels[level];
      change({ labels }, PAUSE);
    } else if (["name", "expression", "breaks", "count"].includes(field)) {
      change({ [field]: target.value }, PAUSE);
    }
  });
  addEventListener("keydown", ({ key, target, isComposing }) => {
    if (key !== "Enter" || isComposing || !target.matches?.(".column-form .mantine-TextInput-input")) return;
    document.querySelector(".column-buttons [data-act]").click();
  });
  addEventListener("click", ({ target }) => (asked = target.closest?.("[data-new-column]")?.dataset.newColumn ?? asked), true);

  window.newColumn = {
    of,
    keep,
    reveal: () => (reveals = true),
    // Before the page is drawn.
    restore(analysis) {
      if (asked && !of(analysis)?.ready) keep(analysis, { name: asked });
      reveals ||= Boolean(asked);
      asked = null;
    },
  };

  window.dash_clientside = {
    ...window.dash_clientside,
    newColumn: {
      drawn(byPick) {
        needs = byPick;
        setTimeout(() => {
          show(of(inAddress()) ?? {});
          if (reveals) fold()?.scrollIntoView({ block: "center" });
          reveals = false;
        }, 100);
        return dash_clientside.no_update;
      },
      choose(...values) {
        const was = { pick: "centre", ...of(inAddress()) };
        const names = dash_clientside.callback_context.inputs_list.map(({ id }) => id.replace("column-", ""));
        const changed = names.map((name, place) => [name, values[place] ?? ""]).filter(([name, value]) => value !== (was[name] ?? ""));
        if (!changed.length) return;
        const changes = Object.fromEntries(changed);
        if ("category" in changes) changes.labels = {};
        // What a pick has written is the start of a typed expression.
        const written = document.querySelector(".column-written")?.dataset.expression;
        if (changes.pick === "expression" && written && !was.expression) {
          changes.expression = written;
          dash_clientside.set_props("column-expression", { value: written });
        }
        change(changes, 0);
      },
    },
  };
})();
