import { hashText } from "../../integration/hash.js";
import { UserError } from "../../runtime/errors.js";

/** A family whose labels are copied to other samples. */
export interface Share {
  readonly family: string;
  /** The labels on which a sample must agree with the source. With none, every sample does. */
  readonly match: readonly string[];
  /** Undefined for all. */
  readonly labels?: readonly string[] | undefined;
  /** Only sources with one of these values count. Undefined for all. */
  readonly values?: readonly number[] | undefined;
  /** Its sources are read on the first scrape only. */
  readonly cached?: boolean;
  /**
   * A join needs every label of `match` in its source, and sees the labels that earlier joins gave a sample.
   * Any other share matches a sample's own labels, against those of `match` that its source has.
   */
  readonly join?: boolean;
}

/** Each copy is repeated on every matching sample, so a page must not be able to make it large. */
const maxLabels = 200;
const maxSources = 200_000;

/** The labels that the sources of one share give, by the labels that they match on and then by those labels' values. */
export class ShareTable {
  readonly share: Share;
  /** Two tables of one share that have the same digest give the same labels. */
  digest = "";
  readonly #byMatch = new Map<string, { match: readonly string[]; sources: Map<string, Map<string, string>> }>();
  #size = 0;

  constructor(share: Share) {
    this.share = share;
  }

  add(labels: ReadonlyMap<string, string>, value: number): void {
    const { share } = this;
    const { family } = share;
    const match = share.join ? share.match : share.match.filter((name) => labels.has(name));
    const key = keyOf(match, labels);
    if (key === undefined || share.values?.includes(value) === false) return;
    this.digest = hashText(this.digest + JSON.stringify([...labels]));
    const group = this.#byMatch.get(match.join()) ?? { match, sources: new Map() };
    const shared = group.sources.get(key) ?? new Map<string, string>();
    for (const [name, text] of labels) {
      if (share.labels?.includes(name) !== false && shared.size < maxLabels) shared.set(name, text);
    }
    if (!group.sources.has(key) && ++this.#size > maxSources)
      throw new UserError(`More than ${maxSources} series of ${family} share their labels. Match on fewer labels.`);
    group.sources.set(key, shared);
    this.#byMatch.set(match.join(), group);
  }

  copy(own: ReadonlyMap<string, string>, to: Map<string, string>): void {
    for (const { match, sources } of this.#byMatch.values()) {
      const key = keyOf(match, this.share.join ? to : own);
      for (const [name, text] of (key === undefined ? undefined : sources.get(key)) ?? []) to.set(name, text);
    }
  }
}

/** Gives a sample the labels that its page shares. Of two shares that give one label, the later wins. */
export function addSharedLabels(tables: readonly ShareTable[], labels: Map<string, string>): void {
  const own = tables.length > 1 ? new Map(labels) : labels;
  for (const table of tables) table.copy(own, labels);
}

function keyOf(match: readonly string[], labels: ReadonlyMap<string, string>): string | undefined {
  return match.every((name) => labels.has(name)) ? JSON.stringify(match.map((name) => labels.get(name))) : undefined;
}
