// Sends a chosen, dropped or pasted file straight to the server, past Dash.
(() => {
  const zone = () => document.getElementById("data-drop");
  const set = (name, props) => dash_clientside.set_props(`data-${name}`, props);

  function refuse(message) {
    set("sending", { hidden: true });
    set("refusal", { children: message, hidden: false });
  }

  async function send(file, name = file.name) {
    const { url, limit, models } = zone().dataset;
    if (file.size > limit * 1e6) {
      const size = Math.ceil(file.size / 1e6);
      return refuse(`The file has ${size} MB, and the limit is ${limit}. Leave out the columns that the model does not use.`);
    }
    set("refusal", { hidden: true });
    set("sending", { hidden: false });
    set("sending-text", { children: `Sending ${name}` });
    const progress = ({ loaded, total }) => set("sent", { value: String(loaded / (total || 1)) });
    const query = `name=${encodeURIComponent(name)}${models ? `&models=${models}` : ""}`;
    const { link, error } = await connection.upload(`${url}?${query}`, file, progress);
    if (error) return refuse(error);
    history.pushState({}, "", link);
    dispatchEvent(new PopStateEvent("popstate"));
  }

  const sendText = (text) =>
    text.trim() ? send(new Blob([text]), "Pasted table.txt") : refuse("Paste a table into the box first.");

  addEventListener("click", ({ target }) => {
    if (target.closest?.("#data-drop")) document.getElementById("data-file").click();
    if (target.id === "data-paste") sendText(document.getElementById("data-pasted").value);
  });
  addEventListener("change", ({ target }) => {
    if (target.id !== "data-file" || !target.files[0] || !zone()) return;
    send(target.files[0]);
    target.value = ""; // so that the same file can be chosen again
  });
  addEventListener("paste", ({ target, clipboardData }) => {
    const text = clipboardData.getData("text");
    if (zone() && !target.closest?.("textarea, input") && /\t.*\n/.test(text)) sendText(text);
  });
  for (const name of ["dragover", "dragleave", "drop"]) {
    addEventListener(name, (event) => {
      if (!zone() || !event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      zone().classList.toggle("over", name === "dragover");
      if (name === "drop" && event.dataTransfer.files[0]) send(event.dataTransfer.files[0]);
    });
  }
})();
