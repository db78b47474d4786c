// A parser that reads every line in full, and remembers nothing. The real one is held against it.

interface Family {
  /** A counter's name is that of its samples, so it usually ends in `_total`. */
  readonly name: string;
  /** `untyped` when the page does not say. */
  readonly type: string;
  /** A counter that Prometheus text declares without its `_total`. Datadog takes it for an untyped family. */
  readonly misdeclared?: boolean;
}

interface Sample {
  /** What its name has after the family's, such as `_bucket`. */
  readonly suffix: string;
  /** The receiver may change them. */
  readonly labels: Map<string, string>;
  readonly value: number;
  /** The time that the page gives it, if any. */
  readonly timestampMs?: number | undefined;
}

interface PageVisitor {
  /** Returns the function that takes the family's samples. Without one, the family's lines are not parsed. */
  family(family: Family): ((sample: Sample) => void) | undefined;
  dropsLine?(line: string): boolean;
  /** Each `_created` series is a gauge of its own, as for Prometheus. Datadog skips them. */
  readonly keepsCreated?: boolean;
  /** The page is OpenMetrics, which has more types than Prometheus text. */
  readonly openMetrics?: boolean;
}

interface PageFaults {
  readonly badLines: number;
  /** The number and the start of the first of them. */
  readonly first: string;
  readonly anyGoodLine: boolean;
}

const textSuffixes = new Map([
  ["counter", ["", "_total", "_created"]],
  ["histogram", ["_bucket", "_sum", "_count", "_created"]],
  ["summary", ["", "_sum", "_count", "_created"]],
]);
const openMetricsSuffixes = new Map([
  ...textSuffixes,
  ["gaugehistogram", ["_bucket", "_gsum", "_gcount"]],
  ["info", ["", "_info"]],
]);
const maxLineBytes = 256 * 1024;

/** Reads Prometheus text or OpenMetrics text. A line that is neither is skipped and reported. */
export function parseInFull(page: Buffer, visitor: PageVisitor): PageFaults | undefined {
  const reader = new LineReader(visitor);
  let badLines = 0;
  let first = "";
  for (let start = 0, number = 1; start < page.length; number++) {
    const newline = page.indexOf(10, start);
    const end = newline < 0 ? page.length : newline;
    const line = page.toString("utf8", start, Math.min(end, start + maxLineBytes)).trim();
    if (end - start > maxLineBytes || !reader.read(line)) {
      badLines++;
      first ||= `line ${number}: ${JSON.stringify(line.slice(0, 80))}`;
    }
    start = end + 1;
  }
  return badLines === 0 ? undefined : { badLines, first, anyGoodLine: reader.anyGoodLine };
}

class LineReader {
  anyGoodLine = false;
  readonly #visitor: PageVisitor;
  #declared: Family | undefined;
  #family: Family | undefined;
  #take: ((sample: Sample) => void) | undefined;

  constructor(visitor: PageVisitor) {
    this.#visitor = visitor;
  }

  /** False for a line that it cannot read. */
  read(line: string): boolean {
    if (line === "" || this.#visitor.dropsLine?.(line)) return true;
    if (line.startsWith("#")) {
      const [, name, type] = /^#\s*TYPE\s+(\S+)\s+(\S+)/.exec(line) ?? [];
      if (name && type) this.#declared = { name, type: type.toLowerCase() };
      return true;
    }
    const name = /^[a-zA-Z_:][\w:.-]*/.exec(line)?.[0];
    if (name === undefined) return false;
    const suffix = this.#enter(name);
    if (suffix === "_created" || (this.#take === undefined && this.anyGoodLine)) return true;
    if (!this.#takeNew(line, name, suffix)) return false;
    this.anyGoodLine = true;
    return true;
  }

  #takeNew(line: string, name: string, suffix: string): boolean {
    const labels = new Map<string, string>();
    const end = parseLabels(line, name.length, labels);
    const point = end === undefined ? undefined : parsePoint(line, end, this.#visitor.openMetrics);
    if (end === undefined || point === undefined) return false;
    this.#take?.({ suffix, labels, value: point.value, timestampMs: point.timestampMs });
    return true;
  }

  /** Moves to the family of the sample with this name, and returns the sample's suffix. */
  #enter(sampleName: string): string {
    let name = sampleName;
    let type = "untyped";
    let misdeclared = false;
    const { openMetrics, keepsCreated } = this.#visitor;
    const declared = this.#declared;
    if (declared && sampleName.startsWith(declared.name)) {
      const suffix = sampleName.slice(declared.name.length);
      const suffixes = (openMetrics ? openMetricsSuffixes : textSuffixes).get(declared.type) ?? [""];
      if (suffix === "_created" && suffixes.includes(suffix)) {
        if (!keepsCreated) return suffix;
        type = "gauge";
      } else if (suffixes.includes(suffix)) {
        type = declared.type;
        if (type !== "counter") name = declared.name;
        else misdeclared = !openMetrics && suffix !== "";
      }
    }
    if (this.#family?.name !== name || this.#family.type !== type) {
      this.#family = { name, type, misdeclared };
      this.#take = this.#visitor.family(this.#family);
    }
    return sampleName.slice(name.length);
  }
}

const labelsStart = /\s*\{/y;
const label = /\s*([^\s=,{}"]+)\s*=\s*"([^"\\]*(?:\\.[^"\\]*)*)"\s*(?:,|(?=\}))/sy;
const labelsEnd = /\s*\}/y;
/** The value, then perhaps a timestamp, and an exemplar, which nothing uses. */
const tail = /\s*(\S+)(?:\s+([-+\d.eE]+))?(?:\s+#.*)?$/sy;

/** Adds the line's labels to `labels`. Returns where they end, or undefined if they are broken. */
function parseLabels(line: string, nameEnd: number, labels: Map<string, string>): number | undefined {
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
function parsePoint(line: string, at: number, inSeconds = false): Pick<Sample, "value" | "timestampMs"> | undefined {
  tail.lastIndex = at;
  const [, written = "", time] = tail.exec(line) ?? [];
  const value = parseNumber(written);
  if (value === undefined) return undefined;
  return { value, timestampMs: time === undefined ? undefined : Math.trunc(Number(time) * (inSeconds ? 1000 : 1)) };
}

/** A number as Go prints it, `+Inf` and `NaN` included. */
function parseNumber(text: string): number | undefined {
  const value = text === "" ? Number.NaN : Number(text);
  if (!Number.isNaN(value) || /^[+-]?nan$/i.test(text)) return value;
  if (/^[+-]?inf(inity)?$/i.test(text)) return text.startsWith("-") ? -Infinity : Infinity;
  return undefined;
}
