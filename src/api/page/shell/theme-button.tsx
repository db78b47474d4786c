import type { VNode } from "preact";
import { Button } from "../parts/button.js";

const key = "muster-theme";

/** With no choice stored, the page follows the system. */
export function applyStoredTheme(): void {
  document.documentElement.style.colorScheme = localStorage.getItem(key) ?? "";
}

function toggleTheme(): void {
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const next = (localStorage.getItem(key) ?? system) === "dark" ? "light" : "dark";
  if (next === system) localStorage.removeItem(key);
  else localStorage.setItem(key, next);
  applyStoredTheme();
}

export function ThemeButton(): VNode {
  return <Button look="quiet" icon="theme" label="Switch between light and dark" onPress={toggleTheme} />;
}
