// Enter in the formula box fits the model. Shift+Enter breaks the line, and so does Enter in a
// call that is being typed and has not ended yet.
(() => {
  const BOX = "model-formula";
  let pasted = false;

  const count = (text, sign) => text.split(sign).length - 1;

  function continues(text) {
    if (/^\s*proc\s/im.test(text)) return !/\b(run|quit)\s*;\s*$/i.test(text);
    if (/\/\/\/.*$/.test(text)) return true;
    if (/^\s*MIXED\s+\w/m.test(text)) return !/\.\s*$/.test(text);
    // In R, a call's bracket is still open at the tilde. Those of log(y) or cbind() are closed.
    const head = text.split("~")[0];
    return count(head, "(") > count(head, ")") && count(text, "(") > count(text, ")");
  }

  document.addEventListener("input", (event) => {
    if (event.target.id === BOX) pasted = event.inputType === "insertFromPaste";
  });

  document.addEventListener("keydown", (event) => {
    if (event.target.id !== BOX || event.key !== "Enter") return;
    if (event.shiftKey || event.isComposing) return;
    if (!pasted && continues(event.target.value)) return;
    event.preventDefault();
    document.getElementById("model-fit").click();
  });
})();
