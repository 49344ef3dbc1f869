// The Data page's edits, which influence_ui/data/state.py describes. They are kept as they are
// made, and applied before any other page of their analysis is shown.
(() => {
  const set = (name, data) => dash_clientside.set_props(`data-${name}`, { data });
  const go = (request) => dash_clientside.shell.go(request);
  const view = () => document.querySelector(".data-view");
  const inAddress = () => new URLSearchParams(location.search).get("analysis");

  function editsOf(analysis) {
    const edits = forms.kept(`data-${analysis}`);
    const column = newColumn.of(analysis);
    return column?.ready ? { ...edits, column } : edits;
  }

  let drawn = {}; // the analysis on the page, and the key of its model's draft
  let onward = null; // what follows once the edits are applied
  let sent = {}; // the edits that are being applied, and what the pressed button added
  const unfolded = new Set();

  function keep({ fields = {}, cells = {} }) {
    const any = Object.keys(fields).length + Object.keys(cells).length > 0;
    forms.keep(`data-${drawn.analysis}`, any ? { fields, cells } : null);
    view()?.toggleAttribute("data-pending", Boolean(editsOf(drawn.analysis)));
  }
  addEventListener("columnedit", () => keep(editsOf(drawn.analysis) ?? {}));

  // A cell that is still being typed in counts too.
  function endEditing() {
    if (document.querySelector("#data-columns .ag-cell-inline-editing")) dash_ag_grid.getApi("data-columns").stopEditing();
  }

  const state = () => ({
    edits: editsOf(drawn.analysis),
    model: forms.kept(drawn.modelKey),
    editor: newColumn.of(drawn.analysis),
    unfolded: [...unfolded],
    nonce: Math.random(),
  });

  // What was typed while edits are being applied would be lost with the page.
  function setBusy(busy) {
    view()?.toggleAttribute("data-busy", busy);
    for (const part of view()?.querySelectorAll(":scope > :not(.data-bar)") ?? []) part.inert = busy;
  }

  function apply(adds = {}) {
    setBusy(true);
    sent = { edits: editsOf(drawn.analysis), adds };
    set("request", { ...state(), ...adds });
  }

  function applied(answer) {
    if (!answer || drawn.analysis !== inAddress()) return;
    // There are later edits, as after a reading was cancelled and resumed.
    if (answer.outcome && JSON.stringify(sent.edits) !== JSON.stringify(editsOf(drawn.analysis))) return apply(sent.adds);
    const next = onward?.analysis === drawn.analysis ? onward : {};
    onward = null;
    if (!answer.outcome) {
      setBusy(false);
      return keep(editsOf(drawn.analysis) ?? {});
    }
    const { changes, model_key, model, editor } = answer.outcome;
    if (!next.page && (sent.edits?.column || sent.adds?.edit)) newColumn.reveal();
    if (sent.edits?.column) unfolded.delete("column");
    newColumn.keep(drawn.analysis, null);
    newColumn.keep(changes.analysis[0], editor);
    keep({});
    if (model) forms.keep(model_key, model);
    if (next.arrived) return go({ page: next.page, changes, replace: true });
    if (changes.analysis[0] === drawn.analysis && !next.page) set("kept", state());
    go({ changes });
    if (next.page) go({ page: next.page });
    next.button?.click();
  }

  addEventListener("beforepage", (event) => {
    const { page, arrived } = event.detail;
    endEditing();
    const analysis = inAddress();
    const applying = view()?.hasAttribute("data-busy") && drawn.analysis === analysis;
    if (page === "data" || !(applying || editsOf(analysis))) return;
    event.preventDefault();
    onward = { analysis, page, arrived };
    if (arrived) setTimeout(() => go({ page: "data", replace: true }));
    // A page that has yet to be drawn applies its edits by itself.
    if (view() && drawn.analysis === analysis && !applying) apply();
  });
  addEventListener("pagehide", endEditing);
  // Dash hears of typing only after a pause, which a reload could cut short.
  addEventListener("input", ({ target }) => {
    if (!target.matches?.(".data-view [id^=data-]")) return;
    const edits = editsOf(drawn.analysis);
    keep({ ...edits, fields: { ...edits?.fields, [target.id.replace("data-", "")]: target.value } });
  });

  function click(event) {
    const button = view() && event.target.closest?.("[data-act], #data-discard, #column-cancel, #share-open");
    if (!button) return;
    endEditing();
    if (button.id === "data-discard" || button.id === "column-cancel") {
      newColumn.keep(drawn.analysis, null);
      unfolded.delete("column");
      keep(button.id === "data-discard" ? {} : (editsOf(drawn.analysis) ?? {}));
      onward = null;
      set("kept", state());
    } else if (button.dataset.act) {
      if (!view().hasAttribute("data-busy")) apply(JSON.parse(button.dataset.act));
    } else if (editsOf(drawn.analysis)) {
      event.stopPropagation();
      onward = { analysis: drawn.analysis, button };
      apply();
    }
  }
  addEventListener("click", click, true);
  addEventListener(
    "toggle",
    ({ target }) => target.dataset?.fold && unfolded[target.open ? "add" : "delete"](target.dataset.fold),
    true,
  );

  const mayHaveLevels = ({ type, was }) => type === was.type || type === "category";

  window.dashAgGridFunctions = {
    ...window.dashAgGridFunctions,
    referenceLevels: ({ data }) => ({ values: data.levels }),
    hasLevels: ({ data }) => data.levels.length > 0 && mayHaveLevels(data),
    isOfFile: ({ data }) => !data.new,
    isEdited: ({ data, colDef: { field } }) => data[field] !== data.was[field],
    editCell({ api, node, data, colDef: { field }, newValue }) {
      const { was } = data;
      data[field] = newValue?.trim() || (field === "codes" ? "" : was[field]);
      if (field === "type") data.reference = mayHaveLevels(data) ? data.reference || was.reference : "";
      const changed = Object.keys(was).filter((key) => data[key] !== was[key]);
      const { fields, cells } = editsOf(drawn.analysis) ?? {};
      const all = { ...cells, [was.name]: Object.fromEntries(changed.map((key) => [key, data[key]])) };
      if (!changed.length) delete all[was.name];
      keep({ fields, cells: all });
      setTimeout(() => api.isDestroyed() || api.refreshCells({ rowNodes: [node] }));
      return true;
    },
  };

  window.dash_clientside = {
    ...window.dash_clientside,
    data: {
      applied,
      restore(analysis, modelKey) {
        drawn = { analysis, modelKey };
        newColumn.restore(analysis);
        sent = { edits: editsOf(analysis) };
        return state();
      },
      editFields(...values) {
        const stored = values.pop();
        const names = dash_clientside.callback_context.inputs_list.map(({ id }) => id.replace("data-", ""));
        // Dash's value of a text field may be older than the typing.
        const typed = (name) => document.querySelector(`#data-${name}:not([aria-haspopup])`)?.value;
        const texts = names.map((name, place) => [name, typed(name) ?? values[place] ?? ""]);
        const fields = Object.fromEntries(texts.filter(([name, text]) => text !== stored[name]));
        keep({ ...editsOf(drawn.analysis), fields });
      },
    },
  };
})();
