// The browser's half of a Slot in influence_ui/polling.py.
window.dash_clientside = {
  ...window.dash_clientside,
  polling: {
    // "cancel" or "retry", and the time. A button that was only just drawn has no clicks.
    notePress() {
      const pressed = dash_clientside.callback_context.triggered.find(({ value }) => value);
      if (!pressed) return dash_clientside.no_update;
      const id = JSON.parse(pressed.prop_id.replace(/\.n_clicks$/, ""));
      return [Object.values(id)[0], Date.now()];
    },
  },
};
