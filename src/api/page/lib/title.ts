/** What people call a check: its instance's name, or else its kind. */
export function titleOf({ name, check }: { readonly name: string; readonly check: string }): string {
  return name || check;
}

/** Joins the parts that are not empty with dots, and leaves out repeats. */
export function dotted(...parts: readonly (string | false | undefined)[]): string {
  return [...new Set(parts.filter(Boolean))].join(" · ");
}
