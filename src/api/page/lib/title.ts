import { parseSource } from "../../../integration/origin.js";

/** What people call a check: its instance's name, or else its kind. */
export function titleOf({ name, check }: { readonly name: string; readonly check: string }): string {
  return name || check;
}

/** Joins the parts that are not empty with dots, and leaves out repeats. */
export function dotted(...parts: readonly (string | false | undefined)[]): string {
  return [...new Set(parts.filter(Boolean))].join(" · ");
}

/** A source in words, such as `Service shop/cart`. */
export function sourceName(source: string): string {
  const { object } = parseSource(source);
  if (object === undefined) return source;
  return object.kind === "File" ? object.path : `${object.kind} ${object.namespace}/${object.name}`;
}
