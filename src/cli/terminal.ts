/** Users' text reaches the terminal as text: an annotation must not move the cursor or retitle the window. */
export function printable(text: string): string {
  return text.replace(
    /[^\P{Cc}\n\t]|[\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

/** A longer cell pushes only its own row out of line. */
const widestCell = 300;

/** Lines up columns as Datadog does: the longest cell, plus three spaces. */
export function columns(cells: readonly (readonly string[])[]): string {
  const rows = cells.map((row) => row.map((cell) => printable(oneLine(cell).replaceAll("\t", " "))));
  const widths: number[] = [];
  for (const row of rows) {
    row.forEach((cell, index) => {
      widths[index] = Math.max(widths[index] ?? 0, cell.length > widestCell ? 0 : cell.length + 3);
    });
  }
  return rows
    .map((row) =>
      row
        .map((cell, index) => `${cell}   `.padEnd(widths[index] ?? 0))
        .join("")
        .trimEnd(),
    )
    .join("\n");
}

/** `toLocaleString` would load the locale data, which a quick command cannot afford. */
export function count(amount: number, noun: string): string {
  return `${String(amount).replace(/\B(?=(\d{3})+$)/g, ",")} ${noun}${amount === 1 ? "" : "s"}`;
}

/** By code unit, so that the order is the same in every locale. */
export function compare(a: string, b: string): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

/** For text that must not pass for further lines of the output. */
export function oneLine(text: string): string {
  return text.replace(/\s*\n\s*/g, " ");
}
