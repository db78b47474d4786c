import type { MetricFamily } from "../../runtime/telemetry.js";

export type FamilyType = MetricFamily["type"] | "untyped";

/** A valid metric name: each other character becomes `_`. */
export function metricName(text: string): string {
  return /^[A-Za-z_]\w*$/.test(text) ? text : text.replace(/\W/gu, "_").replace(/^(?=\d|$)/, "_");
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
  return pairs.length === 0 ? "" : `{${pairs.sort().join(",")}}`;
}

/**
 * Names are users' and Datadog's, and are not bent to fit a type. Where Prometheus's conventions give the name
 * to another type, the family is declared untyped, which changes nothing in a query.
 */
export function familyHeader(name: string, help: string, type: FamilyType): string {
  const misleading =
    (type === "gauge" && /_(total|count|sum|bucket)$/.test(name)) || (type === "counter" && !name.endsWith("_total"));
  const helpText = escapeText(help.trim() || name).replaceAll('\\"', '"');
  return `# HELP ${name} ${helpText}\n# TYPE ${name} ${misleading ? "untyped" : type}\n`;
}

/** Like `labelText`, for plain objects. It works out the names once for each run of objects with the same keys. */
export function labelWriter(): (labels: Readonly<Record<string, string>>) => string {
  let keys: string[] = [];
  let columns: [name: string, key: string][] = [];
  return (labels) => {
    const given = Object.keys(labels);
    if (given.length !== keys.length || given.some((key, at) => key !== keys[at])) {
      keys = given;
      columns = [...new Map(keys.map((key) => [labelName(key), key]))].sort();
    }
    let text = "";
    for (const [name, key] of columns) {
      const value = String(labels[key] ?? "");
      if (value !== "") text += `${text === "" ? "{" : ","}${name}="${escapeText(value)}"`;
    }
    return text === "" ? "" : `${text}}`;
  };
}

export function sampleLine(series: string, value: number): string {
  return `${series} ${value === Infinity ? "+Inf" : value === -Infinity ? "-Inf" : value}\n`;
}

const escapes: Readonly<Record<string, string>> = { "\\": "\\\\", '"': '\\"', "\n": "\\n" };

/** Half a surrogate pair is not valid UTF-8, and parsers disagree about NUL. */
function escapeText(text: string): string {
  if (!/[\\"\n\0\ud800-\udfff]/.test(text)) return text;
  return text.replace(/[\\"\n\0\p{Surrogate}]/gu, (character) => escapes[character] ?? "\ufffd");
}
