// Prometheus's text format: valid names, escaped labels, and the lines of a family.
import type { MetricFamily } from "../../runtime/telemetry.js";

export type FamilyType = MetricFamily["type"] | "untyped";

/** A family of this type claims its name with each of these. */
export function suffixesOf(type: FamilyType): string[] {
  return type === "histogram" ? ["", "_bucket", "_sum", "_count"] : [""];
}

/** A valid metric name: each other character becomes `_`. */
export function metricName(text: string): string {
  return text.replace(/\W/gu, "_").replace(/^(?=\d|$)/, "_");
}

/** A scrape's names are valid, colons and all, unless a hook or the masking of a secret has changed them. */
export function scrapedName(name: string): string {
  return name.replace(/[^\w:]|^(?=\d|$)/gu, "_");
}

/** A valid label name. Prometheus keeps the names that start with `__` for itself. */
export function labelName(text: string): string {
  const name = metricName(text);
  return name.startsWith("__") ? `tag${name}` : name;
}

/** `{a="1",b="2"}`, or nothing. Two label sets that Prometheus takes for the same give the same text. */
export function labelText(labels: ReadonlyMap<string, string>): string {
  const pairs: string[] = [];
  for (const [name, value] of labels) if (value !== "") pairs.push(`${name}="${escapeText(value)}"`);
  // Unlike a template, a join gives one flat string, which takes less memory to keep.
  return pairs.length === 0 ? "" : ["{", pairs.sort().join(","), "}"].join("");
}

/**
 * The HELP and TYPE lines. A name is never changed to fit its type. If Prometheus's conventions give the name to
 * another type, as with a gauge that ends in `_total`, the family is declared untyped, which changes no query.
 */
export function familyHeader(name: string, help: string, type: FamilyType): string {
  const misleading =
    (type === "gauge" && /_(total|count|sum|bucket)$/.test(name)) || (type === "counter" && !name.endsWith("_total"));
  const helpText = escapeText(help.trim() || name).replaceAll('\\"', '"');
  return `# HELP ${name} ${helpText}\n# TYPE ${name} ${misleading ? "untyped" : type}\n`;
}

export function sampleLine(series: string, value: number): string {
  return `${series} ${value === Infinity ? "+Inf" : value === -Infinity ? "-Inf" : value}\n`;
}

const escapes: Readonly<Record<string, string>> = { "\\": "\\\\", '"': '\\"', "\n": "\\n" };

/** Half a surrogate pair is not valid UTF-8, and parsers disagree about NUL. */
function escapeText(text: string): string {
  return text.replace(/[\\"\n\0\p{Surrogate}]/gu, (character) => escapes[character] ?? "\ufffd");
}
