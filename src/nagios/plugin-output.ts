export interface PluginOutput {
  /** The first line. */
  readonly short: string;
  readonly long: string;
  readonly perfdata: string;
}

export interface PerfItem {
  readonly label: string;
  readonly value: number;
  readonly unit: string;
}

/** Perfdata follows the first line's `|`, and from the first `|` of a later line it runs to the end. */
export function parsePluginOutput(text: string): PluginOutput {
  const [first, rest] = splitOnce(text.replaceAll("\r\n", "\n"), "\n");
  const [short, firstData] = splitOnce(first, "|");
  const [long, laterData] = splitOnce(rest, "|");
  const pieces = [firstData, ...laterData.split("\n")].map((piece) => piece.trim());
  return { short: short.trim(), long: long.trimEnd(), perfdata: pieces.filter((piece) => piece !== "").join(" ") };
}

function splitOnce(text: string, separator: string): [string, string] {
  const at = text.indexOf(separator);
  return at < 0 ? [text, ""] : [text.slice(0, at), text.slice(at + 1)];
}

/** Reads `label=value[unit];warn;crit;min;max` items. One that is malformed, or whose value is `U`, is skipped. */
export function parsePerfdata(perfdata: string): PerfItem[] {
  const items: PerfItem[] = [];
  // A quoted label may hold spaces, and '' for a quote. Its bound keeps the scan linear.
  for (const [, quoted, bare, data] of perfdata.matchAll(/(?:'((?:[^'=]|''){1,1000})'|([^\s=]+))=(\S*)|\S+/g)) {
    const [measure = ""] = data?.split(";", 1) ?? [];
    const amount = amountOf(measure);
    const label = quoted?.replaceAll("''", "'") ?? bare;
    if (amount && label) items.push({ label, ...amount });
  }
  return items;
}

/** A plugin in another locale may write a decimal comma. */
function amountOf(text: string): { value: number; unit: string } | undefined {
  const [, digits, unit = ""] = /^([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?)([^\d.,]*)$/.exec(text) ?? [];
  const value = Number(digits?.replace(",", "."));
  return Number.isFinite(value) ? { value, unit } : undefined;
}
