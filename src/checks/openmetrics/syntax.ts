// The parts of a line of Prometheus text or OpenMetrics text.

interface Point {
  readonly value: number;
  /** The time that the page gives it, if any. */
  readonly timestampMs: number | undefined;
}

const labelsStart = /\s*\{/y;
const label = /\s*([^\s=,{}"]+)\s*=\s*"([^"\\]*(?:\\.[^"\\]*)*)"\s*(?:,|(?=\}))/sy;
const labelsEnd = /\s*\}/y;
/** The value, then perhaps a timestamp, and an exemplar, which nothing uses. */
const tail = /\s*(\S+)(?:\s+([-+\d.eE]+))?(?:\s+#.*)?$/sy;

/** Adds the line's labels to `labels`. Returns where they end, or undefined if they are broken. */
export function parseLabels(line: string, nameEnd: number, labels: Map<string, string>): number | undefined {
  let at = nameEnd;
  const take = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = at;
    const match = pattern.exec(line);
    if (match) at = pattern.lastIndex;
    return match;
  };
  if (!take(labelsStart)) return at;
  for (let match = take(label); match; match = take(label)) {
    const [, name = "", text = ""] = match;
    labels.set(name, text.includes("\\") ? text.replace(/\\([\\"n])/g, (_, c) => (c === "n" ? "\n" : c)) : text);
  }
  return take(labelsEnd) ? at : undefined;
}

/** OpenMetrics counts time in seconds, and Prometheus text in milliseconds. */
export function parsePoint(line: string, at: number, inSeconds = false): Point | undefined {
  tail.lastIndex = at;
  const [, written = "", time] = tail.exec(line) ?? [];
  const value = parseNumber(written);
  if (value === undefined) return undefined;
  return { value, timestampMs: time === undefined ? undefined : Math.trunc(Number(time) * (inSeconds ? 1000 : 1)) };
}

/** For text that is kept beyond one scrape. It is a slice of its page, and would keep much of that in memory. */
export function copyOf(text: string): string {
  // V8 copies shorter slices by itself.
  return text.length < 13 ? text : Buffer.from(text).toString();
}

/** A number as Go prints it, `+Inf` and `NaN` included. */
export function parseNumber(text: string): number | undefined {
  const value = text === "" ? Number.NaN : Number(text);
  if (!Number.isNaN(value) || /^[+-]?nan$/i.test(text)) return value;
  if (/^[+-]?inf(inity)?$/i.test(text)) return text.startsWith("-") ? -Infinity : Infinity;
  return undefined;
}
