// The types that the three forms of the check share. A `Dialect` reads one form's options, and picks a `Transform` for
// each family on the page. That works out, once for each series, the `Submit` that takes the series' values.
import type { AgentCheck, SubmitOptions } from "../../collector/agent-check.js";
import type { BoundSeries } from "../../collector/aggregator.js";
import type { OptionsOf } from "../../integration/read-options.js";
import type { HeldBuckets } from "./buckets.js";
import type { MissedSeries } from "./missed.js";
import type { Family, PageSeries } from "./parser.js";
import type { schema } from "./schema.js";
import type { Share } from "./shared-labels.js";
import { copyOf } from "./syntax.js";

export type Options = OptionsOf<typeof schema.instance>;

type Method = BoundSeries["kind"];

/** Takes a value of one series. With `fromZero`, a total that is new or has dropped is counted from zero. */
export type Submit = (value: number, fromZero: boolean) => void;

/** One family, as the code that submits its samples sees it. */
export interface Sink {
  readonly family: Family;
  readonly check: AgentCheck;
  /** The name under which the family is submitted. */
  readonly name: string;
  /** What every metric bears. */
  readonly tags: readonly string[];
  /** The tags and the hostname of a sample with these labels. */
  submitOptions(labels: ReadonlyMap<string, string>, ...moreTags: string[]): SubmitOptions;
  /** `suffix` goes after the family's name. Undefined if the check's `metric_patterns` drop that name. */
  bind(method: Method, suffix: string, labels: ReadonlyMap<string, string>, ...moreTags: string[]): Submit | undefined;
  /** As `bind`, with the whole name. */
  bindAs(method: Method, name: string, options: SubmitOptions): Submit | undefined;
  readonly buckets: HeldBuckets;
}

/** Undefined for a series that is not submitted. */
export type Transform = (series: PageSeries, sink: Sink) => Submit | undefined;

/** A transform that submits each sample by one method of the check, under the family's name and `suffix`. */
export function submitAs(method: Method, suffix = "", convert?: (value: number) => number): Transform {
  return ({ labels }, sink) => {
    const submit = sink.bind(method, suffix, labels);
    return submit && convert ? (value, fromZero) => submit(convert(value), fromZero) : submit;
  };
}

export function both(first: Submit | undefined, second: Submit | undefined): Submit | undefined {
  if (first === undefined || second === undefined) return first ?? second;
  return (value, fromZero) => {
    first(value, fromZero);
    second(value, fromZero);
  };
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
  select(
    family: Family,
    missed: MissedSeries,
  ): { name: string; transform: Transform } | "excluded" | "unasked" | undefined;
  /** Puts a sample's own labels in the form that options know. */
  normalize?(family: Family, labels: Map<string, string>): void;
  /** A sample is dropped if it has one of these labels, with a value that passes the test. */
  readonly unwantedLabels?: readonly LabelTest[];
  readonly hostnameLabel: string | undefined;
  formatHostname?(text: string): string;
}

export type LabelTest = readonly [label: string, test: (text: string) => boolean];

export function withoutPrefix(name: string, prefix = ""): string {
  return name.startsWith(prefix) && name !== prefix ? name.slice(prefix.length) : name;
}

/** The names by which someone who reads the page may know a family: its own and its samples', with or without `prefix`. */
export function namesOnPage({ name, type }: Family, prefix: string | undefined): string[] {
  const suffixes = type === "histogram" ? ["_bucket", "_sum", "_count"] : type === "summary" ? ["_sum", "_count"] : [];
  return ["", ...suffixes].flatMap((suffix) => [name + suffix, withoutPrefix(name + suffix, prefix)]);
}

const maxRemembered = 10_000;

/** Caches the results of `find` by name, except undefined. The cache is bounded, since a page may keep adding names. */
export function memoized<T>(find: (name: string, type?: string) => T): typeof find {
  const known = new Map<string, T>();
  return (name, type) => {
    let found = known.get(name);
    if (found === undefined) {
      found = find(name, type);
      if (known.size >= maxRemembered) known.clear();
      if (name.length < 300) known.set(copyOf(name), found);
    }
    return found;
  };
}
