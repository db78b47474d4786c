// The types that the three forms of the check share. A `Dialect` reads one form's options, and picks a `Transform` for
// each family on the page.
import type { AgentCheck, SubmitOptions } from "../../collector/agent-check.js";
import type { OptionsOf } from "../../integration/read-options.js";
import type { Family, Sample } from "./parser.js";
import type { schema } from "./schema.js";
import type { Share } from "./shared-labels.js";

export type Options = OptionsOf<typeof schema.instance>;

/** One run, as the code that submits samples sees it. */
export interface Scrape {
  readonly check: AgentCheck;
  /** What every metric bears. */
  readonly tags: readonly string[];
  /** The tags and the hostname of a sample with these labels. */
  submitOptions(labels: ReadonlyMap<string, string>, ...moreTags: string[]): SubmitOptions;
  /** Called before a sample is kept for `defer`. False once the run keeps as many as it may. */
  mayHold(): boolean;
  /** Tells of a series that `metrics` asks for, that is on the page, and that is not collected. */
  missed(name: string, reason: string): undefined;
  /** Puts work off until the whole page has been read. */
  defer(work: () => void): void;
}

/** Gives what submits the samples of one family, under `name`, in one run. */
export type Transform = (name: string, scrape: Scrape) => (sample: Sample) => void;

/** A transform that submits each sample by one method of the check, under the family's name and `suffix`. */
export function submitAs(
  method: "gauge" | "rate" | "monotonicCount",
  suffix = "",
  convert: (value: number) => number = Number,
): Transform {
  return (name, scrape) => (sample) =>
    scrape.check[method](name + suffix, convert(sample.value), scrape.submitOptions(sample.labels));
}

/** `failed` is for a failure after an earlier good scrape. */
export type LastScrape = "none" | "good" | "failed";

/** What one of the forms of the check makes of its options. */
export interface Dialect {
  readonly healthCheck: string | undefined;
  readonly tagByEndpoint: boolean;
  /** The `Accept` header, unless the instance gives one. */
  readonly accept: string;
  /** After which scrapes a series that is new, or that has dropped, is counted from zero. */
  readonly fromZeroAfter: readonly LastScrape[];
  /** Parts of the options that have no effect. */
  readonly warnings: readonly string[];
  readonly renamedLabels: ReadonlyMap<string, string>;
  readonly shares: readonly Share[];
  /** The name by which options know a family. */
  nameOf(family: Family): string;
  /** For a family that is not collected, telemetry counts `excluded` as ignored and `unasked` as processed. */
  select(family: Family, scrape: Scrape): ((sample: Sample) => void) | "excluded" | "unasked" | undefined;
  /** Puts a sample's own labels in the form that options know. */
  normalize?(family: Family, labels: Map<string, string>): void;
  dropsSample?(labels: ReadonlyMap<string, string>): boolean;
  hostnameOf(labels: ReadonlyMap<string, string>): string | undefined;
}

export function withoutPrefix(name: string, prefix = ""): string {
  return name.startsWith(prefix) && name !== prefix ? name.slice(prefix.length) : name;
}

/** The names that a family's samples have on the page, where those differ from its own. */
export function partNames({ name, type }: Family): string[] {
  const suffixes = type === "histogram" ? ["_bucket", "_sum", "_count"] : type === "summary" ? ["_sum", "_count"] : [];
  return suffixes.map((suffix) => name + suffix);
}

const maxRemembered = 10_000;

/** Caches the results of `find` by name, except undefined. The cache is bounded, since a page may keep adding names. */
export function memoized<T, Rest extends unknown[]>(
  find: (name: string, ...rest: Rest) => T,
): (name: string, ...rest: Rest) => T {
  const known = new Map<string, T>();
  return (name, ...rest) => {
    let found = known.get(name);
    if (found === undefined) {
      found = find(name, ...rest);
      if (known.size >= maxRemembered) known.clear();
      // The name is copied, because it is a slice that would keep its whole line in memory.
      if (name.length < 300) known.set(Buffer.from(name).toString(), found);
    }
    return found;
  };
}
