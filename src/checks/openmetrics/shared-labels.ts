import { UserError } from "../../runtime/errors.js";
import type { Sample } from "./parser.js";

/** A family whose labels are copied to other samples. */
export interface Share {
  readonly family: string;
  /** The labels on which a sample must agree with the source. With none, every sample does. */
  readonly match: readonly string[];
  /** Undefined for all. */
  readonly labels?: readonly string[] | undefined;
  /** Only sources with one of these values count. Undefined for all. */
  readonly values?: readonly number[] | undefined;
}

/** Each copy is repeated on every matching sample, so a page must not be able to make it large. */
const mostLabels = 200;
const mostSources = 200_000;

/** The labels that one page shares. */
export class SharedLabels {
  readonly #tables: readonly (readonly [Share, Map<string, Map<string, string>>])[];

  constructor(shares: readonly Share[]) {
    this.#tables = shares.map((share) => [share, new Map()]);
  }

  /** What takes the samples of `family`, if it is a source. */
  sourceFor(family: string): ((sample: Sample) => void) | undefined {
    const found = this.#tables.find(([share]) => share.family === family);
    if (found === undefined) return undefined;
    const [share, table] = found;
    return ({ labels, value }) => {
      const key = keyOf(share, labels);
      if (key === undefined || share.values?.includes(value) === false) return;
      const shared = table.get(key) ?? new Map<string, string>();
      for (const [name, text] of labels) {
        if (share.labels?.includes(name) !== false && shared.size < mostLabels) shared.set(name, text);
      }
      if (table.set(key, shared).size <= mostSources) return;
      throw new UserError(`More than ${mostSources} series of ${family} share their labels. Match on fewer labels.`);
    };
  }

  addTo(labels: Map<string, string>): void {
    for (const [share, table] of this.#tables) {
      const key = keyOf(share, labels);
      for (const [name, text] of (key === undefined ? undefined : table.get(key)) ?? []) labels.set(name, text);
    }
  }
}

function keyOf({ match }: Share, labels: ReadonlyMap<string, string>): string | undefined {
  return match.every((name) => labels.has(name)) ? JSON.stringify(match.map((name) => labels.get(name))) : undefined;
}
