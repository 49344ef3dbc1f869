// The Model page's draft, which influence_ui/model/draft.py describes. It is kept as it is typed,
// and fitted before a link of the header leads to results.
(() => {
  const RESULTS = ["explore", "conclusions"];
  const set = (name, data) => dash_clientside.set_props(`model-${name}`, { data });

  let stored = {}; // the key of the draft, and the draft that changes nothing
  let drawing = null; // the nonce of the form that shows the draft
  let unheard = null; // the field whose latest text has yet to reach Dash
  const typedOver = new Set(); // its earlier texts, one of which Dash may still have
  let onward = null; // the page that a link of the header asked for, until a fit takes it

  const nameOf = ({ id }) => id.replace("model-", "");
  const byName = (fields, values) => Object.fromEntries(fields.map((field, place) => [nameOf(field), values[place] ?? null]));
  const differ = (a, b) =>
    a.formula.trim() !== b.formula.trim() ||
    Object.keys(a.values).some((name) => (a.values[name] ?? "") !== (b.values[name] ?? ""));

  const withText = (draft, field) =>
    nameOf(field) === "formula"
      ? { ...draft, formula: field.value }
      : { ...draft, values: { ...draft.values, [nameOf(field)]: field.value } };

  function keep(draft) {
    const pending = Boolean(draft) && differ(draft, stored.draft);
    forms.keep(stored.key, pending ? draft : null);
    document.querySelector(".model-opening")?.toggleAttribute("data-pending", pending);
    disableAnswers();
    return pending;
  }

  // These act on the model that was fitted, and would leave the form's changes behind.
  function disableAnswers() {
    for (const button of document.querySelectorAll("#model-results .notice button:not([data-page])")) {
      button.disabled = Boolean(button.closest("[data-pending]"));
      button.title = button.disabled ? "Fit or discard your changes first" : "";
    }
  }
  const watcher = new MutationObserver(disableAnswers);

  // Until the form is drawn from the draft, what it shows is not the user's.
  function redraw(draft) {
    document.querySelector(".model-page")?.setAttribute("inert", "");
    return { draft, nonce: (drawing = Math.random()) };
  }

  addEventListener("click", ({ target }) => {
    if (!target.closest?.("#model-discard")) return;
    keep(null);
    set("kept", redraw(null));
  });

  // A call that replaces the box's whole text is no edit of the last one, so it sets every field.
  let replacing = false;
  addEventListener("beforeinput", ({ target: { id, value, selectionStart, selectionEnd } }) => {
    typedOver.add(value);
    replacing = id === "model-formula" && !(value.slice(0, selectionStart) + value.slice(selectionEnd)).trim();
  });
  addEventListener("input", ({ target }) => {
    if (!replacing) return;
    replacing = false;
    dash_clientside.set_props(target.id, { value: target.value });
    set("followed", null);
  });

  // Dash hears of typing only after a pause, which a reload or Enter could cut short.
  addEventListener("input", ({ target }) => {
    if (!target.matches?.(".model-form [id^=model-]")) return;
    const [name, draft] = [nameOf(target), forms.kept(stored.key) ?? stored.draft];
    if (name === "formula" || name in draft.values) keep(withText(draft, (unheard = target)));
  });
  function flush({ target }) {
    if (!target.closest?.(".model-buttons") || !unheard?.isConnected) return;
    dash_clientside.set_props(unheard.id, { value: unheard.value });
  }
  addEventListener("click", flush, true);

  addEventListener("beforepage", (event) => {
    const { page, arrived } = event.detail;
    const button = document.querySelector(".model-opening[data-pending] #model-explore");
    if (arrived || !button || !RESULTS.includes(page)) return;
    event.preventDefault();
    onward = page;
    button.click(); // it does nothing while a fit is on its way, and then `submitted` goes on
  });

  window.dash_clientside = {
    ...window.dash_clientside,
    model: {
      restore(given) {
        [stored, drawing, onward] = [given, null, null];
        watcher.observe(document.querySelector(".model-opening"), { childList: true, subtree: true });
        const draft = forms.kept(stored.key);
        return keep(draft) ? redraw(draft) : null;
      },
      edit(formula, followed, ...values) {
        if ((values.pop() ?? null) !== drawing) return;
        const named = byName(dash_clientside.callback_context.inputs_list.slice(2), values);
        const draft = { formula: formula ?? "", followed, values: named };
        const heard = unheard?.isConnected ? ({ ...named, formula }[nameOf(unheard)] ?? "") : null;
        if (heard !== unheard?.value && typedOver.has(heard)) return void keep(withText(draft, unheard));
        unheard = null;
        typedOver.clear();
        keep(draft);
      },
      // An edit or a click clears the messages, and a click asks for a fit. On the server, the next
      // edit would make Dash discard the answer, and the click with it.
      request(fit, explore, formula, followed, ...values) {
        const { inputs_list, outputs_list, triggered } = dash_clientside.callback_context;
        const cleared = outputs_list.slice(1).map(() => null);
        const pressed = (name) => triggered.some(({ prop_id, value }) => value && prop_id === `model-${name}.n_clicks`);
        if (!pressed("fit") && !pressed("explore")) return [dash_clientside.no_update, ...cleared];
        const draft = { formula: formula ?? "", followed: followed ?? null, values: byName(inputs_list.slice(4), values) };
        const asked = { explore: pressed("explore"), page: onward, clicks: [fit, explore] };
        onward = null;
        return [{ ...draft, ...asked }, ...cleared];
      },
      // What was typed while the fit ran becomes the draft of the new analysis.
      submitted(given) {
        if (!given) return;
        const draft = forms.kept(stored.key);
        forms.keep(stored.key, null);
        stored = given;
        if (!keep(draft) && onward) dash_clientside.shell.go({ page: onward });
      },
    },
  };
})();
