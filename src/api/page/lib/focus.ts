/** Where a keyboard or a screen reader starts on a new view. */
export function focusView(): void {
  document.querySelector<HTMLElement>("main")?.focus({ preventScroll: true });
}

/**
 * The browser drops the focus when a refresh moves or removes the focused element, as when an acknowledged row sorts
 * lower. This gives it back to that element, or else to the view.
 */
export function keepFocus(): void {
  let focused: HTMLElement | undefined;
  addEventListener("focusin", ({ target }) => {
    if (target instanceof HTMLElement) focused = target;
  });
  // A click on plain text drops the focus on purpose.
  addEventListener("pointerdown", () => {
    focused = undefined;
  });
  new MutationObserver(() => {
    if (focused === undefined || document.activeElement !== document.body) return;
    if (focused.isConnected) focused.focus({ preventScroll: true });
    else focusView();
  }).observe(document.body, { childList: true, subtree: true });
}
