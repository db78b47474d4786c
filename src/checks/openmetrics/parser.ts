import { Slices } from "../../runtime/loops.js";
import type { KnownLines } from "./known-lines.js";
import { copyOf, parseLabels, parsePoint } from "./syntax.js";

export interface Family {
  /** A counter's name is that of its samples, so it usually ends in `_total`. */
  readonly name: string;
  /** `untyped` when the page does not say. */
  readonly type: string;
  /** A counter that Prometheus text declares without its `_total`. Datadog takes it for an untyped family. */
  readonly misdeclared?: boolean;
}

/** A series as it stands on a page. */
export interface PageSeries {
  /** What its name has after the family's, such as `_bucket`. */
  readonly suffix: string;
  /** The receiver may change them. */
  readonly labels: Map<string, string>;
}

/** What a check does with one family. `Series` is all that follows from a sample's name and labels. */
export interface FamilyReader<Series> {
  /** Called once for a series that stays on the page, unless the cache is full. */
  prepare(series: PageSeries): Series;
  /** What `prepare` gives holds for this scrape only. */
  readonly isTransient?: true;
  /** Called for each sample of each scrape, with the time that the page gives it, if any. */
  take(series: Series, value: number, timestampMs: number | undefined): void;
}

export interface PageReader<Series> {
  /** Without a reader, the family's lines are not parsed. */
  family(family: Family): FamilyReader<Series> | undefined;
  readonly dropsLine?: ((line: string) => boolean) | undefined;
  /** Each `_created` series is a gauge of its own, as for Prometheus. Datadog skips them. */
  readonly keepsCreated?: boolean;
  /** The page is OpenMetrics, which has more types than Prometheus text. */
  readonly openMetrics?: boolean;
}

export interface PageFaults {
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
export const maxLineBytes = 256 * 1024;
/** The page is decoded in pieces of whole lines, of at most this size unless a line is longer. */
const pieceBytes = 32 * 1024;
const sliceMs = 5;
const [newline, space, hash, minus, nine] = [10, 32, 35, 45, 57];

/** Reads Prometheus text or OpenMetrics text in short slices. A line that is neither is skipped and reported. */
export async function parsePage<Series>(
  page: Buffer,
  reader: PageReader<Series>,
  known: KnownLines<Series>,
  signal: AbortSignal,
): Promise<PageFaults | undefined> {
  const lines = new LineReader(reader, known, signal);

  for (let start = 0; start < page.length; ) {
    let end = page.lastIndexOf(newline, start + pieceBytes) + 1;
    if (end <= start) end = page.indexOf(newline, start) + 1 || page.length;
    const length = page[end - 1] === newline ? end - start - 1 : end - start;
    if (length > maxLineBytes) lines.refuse(page.toString("utf8", start, start + maxLineBytes));
    else await lines.read(page.toString("utf8", start, end));
    start = end;
  }
  return lines.faults();
}

class LineReader<Series> {
  readonly #page: PageReader<Series>;
  readonly #known: KnownLines<Series>;
  readonly #signal: AbortSignal;
  readonly #slices = new Slices(sliceMs);
  #linesRead = 0;
  #badLines = 0;
  #firstBadLine = "";
  #anyGoodLine = false;
  #declared: Family | undefined;
  #family: Family | undefined;
  #reader: FamilyReader<Series> | undefined;
  /** No TYPE line has come since the last sample, so a known line of the present family still belongs to it. */
  #isInFamily = false;

  constructor(page: PageReader<Series>, known: KnownLines<Series>, signal: AbortSignal) {
    this.#page = page;
    this.#known = known;
    this.#signal = signal;
  }

  async read(text: string): Promise<void> {
    for (let start = 0; start < text.length; ) {
      start = this.#readExpectedLines(text, start);
      if (start < text.length) {
        const end = lineEnd(text, start);
        const line = text.slice(start, end).trim();
        if (this.#readLine(line)) this.#linesRead++;
        else this.refuse(line);
        start = end + 1;
      }
      // A regex may take long on any line that was not expected.
      if (!this.#slices.isOver) continue;
      await this.#slices.next();
      this.#signal.throwIfAborted();
    }
  }

  refuse(line: string): void {
    this.#linesRead++;
    this.#badLines++;
    this.#firstBadLine ||= `line ${this.#linesRead}: ${JSON.stringify(line.trim().slice(0, 80))}`;
  }

  faults(): PageFaults | undefined {
    const badLines = this.#badLines;
    return badLines === 0 ? undefined : { badLines, first: this.#firstBadLine, anyGoodLine: this.#anyGoodLine };
  }

  /** Nearly every line is the one that came there last time, but for its value. Returns where the next other starts. */
  #readExpectedLines(text: string, from: number): number {
    const reader = this.#reader;
    if (!this.#isInFamily || reader === undefined) return from;
    for (let start = from; ; this.#linesRead++) {
      const line = this.#known.expected;
      if (line === undefined || line.family !== this.#family) return start;
      const at = start + line.text.length;
      if (at >= text.length || text.charCodeAt(at) !== space || text.slice(start, at) !== line.text) return start;
      const end = lineEnd(text, at);
      const first = text.charCodeAt(at + 1);
      const value = first >= minus && first <= nine ? Number(text.slice(at + 1, end)) : Number.NaN;
      if (Number.isNaN(value)) {
        const point = parsePoint(text.slice(at, end).trimEnd(), 0, this.#page.openMetrics);
        if (point === undefined) return start;
        reader.take(line.series, point.value, point.timestampMs);
      } else reader.take(line.series, value, undefined);
      this.#known.see(line);
      start = end + 1;
    }
  }

  /** False for a line that it cannot read. */
  #readLine(line: string): boolean {
    if (line === "" || this.#page.dropsLine?.(line)) return true;
    if (line.charCodeAt(0) === hash) {
      const [, name, type] = /^#\s*TYPE\s+(\S+)\s+(\S+)/.exec(line) ?? [];
      if (name === undefined || type === undefined) return true;
      this.#declared = { name, type: type.toLowerCase() };
      this.#isInFamily = false;
      return true;
    }
    const name = /^[a-zA-Z_:][\w:.-]*/.exec(line)?.[0];
    if (name === undefined) return false;
    const suffix = this.#enter(name);
    if (suffix === "_created" || (this.#reader === undefined && this.#anyGoodLine)) return true;
    if (!this.#takeKnown(line, name) && !this.#takeNew(line, name, suffix)) return false;
    this.#anyGoodLine = true;
    this.#isInFamily = this.#page.dropsLine === undefined;
    return true;
  }

  /** The last brace may be an exemplar's. The text up to it is then no known series, and the line is parsed in full. */
  #takeKnown(line: string, name: string): boolean {
    const end = line.lastIndexOf("}") + 1 || name.length;
    const point = parsePoint(line, end, this.#page.openMetrics);
    return point !== undefined && this.#takeIfKnown(line.slice(0, end), point.value, point.timestampMs);
  }

  #takeNew(given: string, name: string, suffix: string): boolean {
    const line = copyOf(given);
    const labels = new Map<string, string>();
    const end = parseLabels(line, name.length, labels);
    const point = end === undefined ? undefined : parsePoint(line, end, this.#page.openMetrics);
    if (end === undefined || point === undefined) return false;
    const text = this.#known.isFull ? line.slice(0, end) : copyOf(line.slice(0, end));
    if (this.#reader === undefined || this.#takeIfKnown(text, point.value, point.timestampMs)) return true;
    const series = this.#reader.prepare({ suffix, labels });
    if (!this.#reader.isTransient) this.#known.add(text, this.#family as Family, series);
    this.#reader.take(series, point.value, point.timestampMs);
    return true;
  }

  #takeIfKnown(text: string, value: number, timestampMs: number | undefined): boolean {
    const [line, family] = [this.#known.get(text), this.#family as Family];
    // A new version of the target may give an old series another type.
    if (line === undefined || this.#reader === undefined || !isSameFamily(line.family, family)) return false;
    line.family = family;
    this.#known.see(line);
    this.#reader.take(line.series, value, timestampMs);
    return true;
  }

  /** Moves to the family of the sample with this name, and returns the sample's suffix. */
  #enter(sampleName: string): string {
    let name = sampleName;
    let type = "untyped";
    let misdeclared = false;
    const { openMetrics, keepsCreated } = this.#page;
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
      // The object of the last scrape lets the family's other lines be recognised by identity.
      const before = this.#known.expected?.family;
      const isSame = before !== undefined && isSameFamily(before, { name, type, misdeclared });
      this.#family = isSame ? before : { name: copyOf(name), type: copyOf(type), misdeclared };
      this.#reader = this.#page.family(this.#family);
      this.#isInFamily = false;
    }
    return sampleName.slice(name.length);
  }
}

function lineEnd(text: string, from: number): number {
  const end = text.indexOf("\n", from);
  return end < 0 ? text.length : end;
}

function isSameFamily(a: Family, b: Family): boolean {
  return a.name === b.name && a.type === b.type && a.misdeclared === b.misdeclared;
}
