// Sends a chosen, dropped or pasted file straight to the server, past Dash.
(() => {
  const zone = () => document.getElementById("data-drop");
  const set = (name, props) => dash_clientside.set_props(`data-${name}`, props);

  function refuse(message) {
    set("sending", { hidden: true });
    set("refusal", { children: message, hidden: false });
  }

  function send(file, name = file.name) {
    const { url, limit } = zone().dataset;
    if (file.size > limit * 1e6) {
      const size = Math.ceil(file.size / 1e6);
      return refuse(`The file has ${size} MB, and the limit is ${limit}. Leave out the columns that the model does not use.`);
    }
    set("refusal", { hidden: true });
    set("sending", { hidden: false });
    set("sending-text", { children: `Sending ${name}` });
    const request = new XMLHttpRequest();
    request.open("POST", `${url}?name=${encodeURIComponent(name)}`);
    request.setRequestHeader("Content-Type", "application/octet-stream");
    request.upload.onprogress = ({ loaded, total }) => set("sent", { value: String(loaded / (total || 1)) });
    request.onerror = () => refuse("The file did not reach the server. Check the connection and try again.");
    request.onload = () => {
      if (!request.getResponseHeader("Content-Type")?.includes("json")) {
        return refuse(request.status === 413 ? "The file is too large for this server." : "The server refused the file. Reload the page and try again.");
      }
      const { link, error } = JSON.parse(request.responseText);
      if (error) return refuse(error);
      history.pushState({}, "", link);
      dispatchEvent(new PopStateEvent("popstate"));
    };
    request.send(file);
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

  window.dashAgGridFunctions = {
    ...window.dashAgGridFunctions,
    referenceLevels: ({ data }) => ({ values: data.levels }),
  };
})();
