import { AssertionError } from "node:assert";
import { inspect, isDeepStrictEqual } from "node:util";

/** How many items must match, and how their tags must look. */
export interface Expectation {
  /** Exactly this many. By default one or more. */
  readonly count?: number;
  /** Exactly these, in any order. */
  readonly tags?: readonly string[];
  /** At least these. */
  readonly withTags?: readonly string[];
}

/** The fields that an item must have. Text may be given as a `RegExp`. */
export type Wanted<Item> = Expectation & {
  readonly [Field in Exclude<keyof Item, "tags">]?: Item[Field] extends string ? Item[Field] | RegExp : Item[Field];
};

/** Gives the items that match, or throws an `AssertionError` that shows the nearest ones. */
export function assertItems<Item extends object>(what: string, items: readonly Item[], wanted: Wanted<Item>): Item[] {
  const { count, ...rest } = wanted;
  const fields = Object.entries(rest).filter(([, value]) => value !== undefined);
  const found = items.filter((item) => fields.every(([field, value]) => hasField(item, field, value)));
  if (count === undefined ? found.length > 0 : found.length === count) return found;
  const [first] = fields;
  const near = items.filter((item) => first !== undefined && hasField(item, ...first));
  const shown = (near.length > 0 ? near : items).slice(0, 20).map((item) => `\n  ${oneLine(item)}`);
  const expected = `Expected ${count ?? "at least one"} ${what} like ${oneLine(rest)}, but found ${found.length}.`;
  throw new AssertionError({ message: `${expected} The run submitted:${shown.join("") || " none"}` });
}

function hasField(item: object, field: string, wanted: unknown): boolean {
  const fields = item as Readonly<Record<string, unknown>>;
  if (field !== "tags" && field !== "withTags") {
    return wanted instanceof RegExp ? String(fields[field]).search(wanted) >= 0 : same(fields[field], wanted);
  }
  const [tags, wantedTags] = [(fields.tags ?? []) as readonly string[], new Set(wanted as readonly string[])];
  return (
    [...wantedTags].every((tag) => tags.includes(tag)) && (field === "withTags" || tags.length === wantedTags.size)
  );
}

function same(a: unknown, b: unknown): boolean {
  return a === b || isDeepStrictEqual(a, b);
}

function oneLine(value: unknown): string {
  return inspect(value, { breakLength: Infinity, depth: 4, compact: true });
}
