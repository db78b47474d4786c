/** Remembers what was worked out for each series of a page, for as long as the series stays on the page. */
export class SeriesCache<Value> {
  readonly #maxSize: number;
  readonly #entries = new Map<string, { value: Value; seenIn: number }>();
  #scrape = 0;

  constructor(maxSize: number) {
    this.#maxSize = maxSize;
  }

  /** Also notes that the series is still there. */
  get(text: string): Value | undefined {
    const entry = this.#entries.get(text);
    if (entry !== undefined) entry.seenIn = this.#scrape;
    return entry?.value;
  }

  /** A full cache keeps what it has. To make room would push out each series just before it is needed again. */
  set(text: string, value: Value): void {
    if (this.#entries.size >= this.#maxSize && !this.#entries.has(text)) return;
    this.#entries.set(text, { value, seenIn: this.#scrape });
  }

  /** Ends a scrape, and forgets the series that it did not have. */
  sweep(): void {
    for (const [text, { seenIn }] of this.#entries) if (seenIn !== this.#scrape) this.#entries.delete(text);
    this.#scrape++;
  }

  clear(): void {
    this.#entries.clear();
  }
}
