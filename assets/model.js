// Enter in the formula box fits the model; Shift+Enter breaks the line.
document.addEventListener("keydown", (event) => {
  if (event.target.id !== "model-formula" || event.key !== "Enter") return;
  if (event.shiftKey || event.isComposing) return;
  event.preventDefault();
  document.getElementById("model-fit").click();
});
