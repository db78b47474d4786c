import { type Steps, visitInSteps } from "../../runtime/steps.js";
import type { Family } from "./parser.js";

/** The start of a line that has been read before, and what a check made of it. */
export interface KnownLine<Series> {
  /** Its name and labels, as they are written. */
  readonly text: string;
  readonly series: Series;
  family: Family;
  /** The last scrape that had it, or -1 once it is forgotten. */
  seenIn: number;
  /** The line that followed it then. */
  next: KnownLine<Series> | undefined;
}

/** Remembers the series of a page, and their order, for as long as they stay on the page. */
export class KnownLines<Series> {
  readonly #maxSize: number;
  readonly #lines = new Map<string, KnownLine<Series>>();
  readonly #start: Pick<KnownLine<Series>, "next"> = { next: undefined };
  #previous = this.#start;
  #scrape = 0;
  #seen = 0;

  constructor(maxSize: number) {
    this.#maxSize = maxSize;
  }

  /** The line that came at this place in the last scrape. */
  get expected(): KnownLine<Series> | undefined {
    const { next } = this.#previous;
    return next !== undefined && next.seenIn >= 0 ? next : undefined;
  }

  get isFull(): boolean {
    return this.#lines.size >= this.#maxSize;
  }

  get(text: string): KnownLine<Series> | undefined {
    const { expected } = this;
    return expected?.text === text ? expected : this.#lines.get(text);
  }

  /** Notes that the line has come next on the page. */
  see(line: KnownLine<Series>): void {
    if (line.seenIn !== this.#scrape) this.#seen++;
    line.seenIn = this.#scrape;
    this.#previous.next = line;
    this.#previous = line;
  }

  /** A full cache keeps what it has. To make room would push out each series just before it is needed again. */
  add(text: string, family: Family, series: Series): void {
    const replaced = this.#lines.get(text);
    if (replaced !== undefined) this.#forget(replaced);
    if (this.isFull) return;
    const line = { text, series, family, seenIn: -1, next: undefined };
    this.#lines.set(text, line);
    this.see(line);
  }

  /** Ends a scrape, and forgets the series that it did not have. */
  *sweep(): Steps {
    if (this.#seen < this.#lines.size) {
      yield* visitInSteps(this.#lines.values(), (line) => line.seenIn === this.#scrape || this.#forget(line));
    }
    this.#previous.next = undefined;
    this.#previous = this.#start;
    this.#seen = 0;
    this.#scrape++;
  }

  /** Only between scrapes. */
  clear(): void {
    this.#lines.clear();
    this.#start.next = undefined;
  }

  #forget(line: KnownLine<Series>): void {
    if (line.seenIn === this.#scrape) this.#seen--;
    this.#lines.delete(line.text);
    line.seenIn = -1;
    line.next = undefined;
  }
}
