// Helpers for text that goes to a terminal.
/** Escapes control characters, so that text from an annotation cannot move the cursor or retitle the window. */
export function printable(text: string): string {
  return text.replace(
    /[^\P{Cc}\n\t]|[\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** A longer cell pushes only its own row out of line. */
const maxCellWidth = 300;

/** Lines up columns as Datadog does: the longest cell, plus three spaces. */
export function columns(cells: readonly (readonly string[])[]): string {
  const rows = cells.map((row) => row.map((cell) => printable(oneLine(cell).replaceAll("\t", " "))));
  const widths: number[] = [];
  for (const row of rows) {
    for (const [at, { length }] of row.entries())
      widths[at] = Math.max(widths[at] ?? 0, length > maxCellWidth ? 0 : length);
  }
  const lines = rows.map((row) => row.map((cell, at) => cell.padEnd(widths[at] ?? 0)).join("   "));
  return lines.map((line) => line.trimEnd()).join("\n");
}

export function indent(text: string, margin = "  "): string {
  return text.replace(/^(?=.)/gm, margin);
}

/** Quotes a word if a shell would not take it as it is. */
export function shellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/** `1 check`, `12,000 checks`. */
export function count(amount: number, noun: string): string {
  return `${amount.toLocaleString("en-US")} ${noun}${amount === 1 ? "" : "s"}`;
}

/** By code unit, so that the order is the same in every locale. */
export function compare(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

/** Joins the lines of a user's text, so that they cannot be mistaken for further lines of Muster's output. */
export function oneLine(text: string): string {
  return text.replace(/\s*\n\s*/g, " ");
}
