/** `/` goes to the search box, and `j` and `k` go down and up a list. */
export function listenForShortcuts(): void {
  addEventListener("keydown", (event) => {
    const { key, target, ctrlKey, metaKey, altKey } = event;
    const isTyping = target instanceof Element && target.closest("input, textarea, select, dialog") !== null;
    if (isTyping || ctrlKey || metaKey || altKey) return;
    const next =
      key === "/"
        ? document.querySelector<HTMLElement>("input[type=search]")
        : (key === "j" || key === "k") && neighbour(key === "j" ? 1 : -1);
    if (!next) return;
    event.preventDefault();
    next.focus();
  });
}

function neighbour(step: 1 | -1): HTMLElement | undefined {
  const links = [...document.querySelectorAll<HTMLElement>(".row-link")];
  const at = links.findIndex((link) => link.closest(".row")?.contains(document.activeElement));
  return links[at < 0 ? 0 : at + step];
}
