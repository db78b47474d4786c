import type { Poll } from "./poll-schema.js";
import type { ResultRow } from "./protocol.js";

/** Two rounds of a full runner's checks. */
const keptResults = 40_000;
const resultsPerPoll = 1000;
/** Keeps a poll well under the leader's limit on a body, whatever the messages and metrics. */
const charactersPerPoll = 1_000_000;
/** If a poll is refused although its results are smaller than this, something else in it is the cause. */
const blamelessCharacters = 32_000;
const metricsPerResult = 1000;

/** Results that no leader has acknowledged. When it is full, the oldest go. */
export class UnsentResults {
  #rows: ResultRow[] = [];
  /** How many results of this session came before `#rows`. */
  #from = 0;
  #charactersPerPoll = charactersPerPoll;
  dropped = 0;

  get size(): number {
    return this.#rows.length;
  }

  get fillsAPoll(): boolean {
    return this.#rows.length >= resultsPerPoll;
  }

  add(row: ResultRow): void {
    const metrics = row[7];
    const tooMany = metrics !== undefined && metrics.length > metricsPerResult;
    this.#rows.push(tooMany ? (row.with(7, metrics.slice(0, metricsPerResult)) as unknown as ResultRow) : row);
    if (this.#rows.length <= keptResults) return;
    // Dropping many at a time saves moving the rest for each.
    this.dropped += this.acknowledge(this.#from + resultsPerPoll).length;
  }

  /** The oldest, as many as one poll takes. */
  next(): Poll["results"] {
    let count = 0;
    for (let size = 0; count < Math.min(this.#rows.length, resultsPerPoll); count++) {
      size += JSON.stringify(this.#rows[count]).length;
      if (size > this.#charactersPerPoll && count > 0) break;
    }
    return count === 0 ? undefined : { from: this.#from, rows: this.#rows.slice(0, count) };
  }

  /**
   * A proxy has refused these results as too large, so later polls carry half as much.
   * A single result that is too large is dropped, and returned.
   */
  refused({ from, rows }: NonNullable<Poll["results"]>): ResultRow | undefined {
    const size = JSON.stringify(rows).length;
    if (size < blamelessCharacters) return undefined;
    if (rows.length > 1) {
      this.#charactersPerPoll = Math.min(this.#charactersPerPoll, size / 2);
      return undefined;
    }
    const [row] = this.acknowledge(from + 1);
    if (row !== undefined) this.dropped++;
    return row;
  }

  /** The session's first `count` results have arrived. Returns those that were still waiting. */
  acknowledge(count: number): ResultRow[] {
    const arrived = this.#rows.splice(0, Math.max(0, count - this.#from));
    this.#from += arrived.length;
    return arrived;
  }
}
