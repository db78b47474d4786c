import type { SubmitOptions } from "../../collector/agent-check.js";
import type { Steps } from "../../runtime/steps.js";
import type { PageSeries } from "./parser.js";
import type { Sink, Submit, Transform } from "./scrape.js";
import { parseNumber } from "./syntax.js";

/** A number as Python prints a float, which is how Datadog's tags spell bounds and quantiles. */
export function pythonFloat(value: number): string {
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "nan" : value > 0 ? "inf" : "-inf";
  const size = Math.abs(value);
  if (size >= 1e16 || (size > 0 && size < 1e-4)) return value.toExponential().replace(/(?<=e[+-])\d$/, "0$&");
  return Number.isInteger(value) ? value.toFixed(1) : String(value);
}

/** The same, as the form with `openmetrics_endpoint` spells it. */
export function printBound(value: number): string {
  return value === 0 ? "0" : pythonFloat(value);
}

/** Gives `label` the spelling of `print`, if it holds a number. */
export function respell(labels: Map<string, string>, label: string, print: (value: number) => string): void {
  const value = parseNumber(labels.get(label) ?? "");
  if (value !== undefined) labels.set(label, print(value));
}

/** Adds a bucket's own share to the family's distribution. The bounds are spelt as in tags. */
export function submitShare(
  { check, name }: Sink,
  bounds: readonly [string, string],
  { tags, hostname }: SubmitOptions,
): Submit | undefined {
  const [lower = Number.NaN, upper = Number.NaN] = bounds.map(parseNumber);
  // No value lies at or below -inf, and Datadog skips that bucket. It also cuts a count to a whole number.
  if (upper === -Infinity) return undefined;
  return (count, flushFirstValue) =>
    check.histogramBucket(name, Math.trunc(count), lower, upper, { tags, hostname, flushFirstValue, monotonic: true });
}

interface HeldBucket {
  readonly bound: number;
  readonly count: number;
  /** Gives what takes its share, from the bound of the bucket below. */
  readonly submitAbove: (below: number | undefined) => Submit | undefined;
}

/** Keeps a run's cumulative buckets until the whole page has been read, since they may come in any order. */
export class HeldBuckets {
  readonly limit: number;
  /** How many buckets this run has had, with those over the limit. */
  count = 0;
  readonly #byHistogram = new Map<string, HeldBucket[]>();

  constructor(limit: number) {
    this.limit = limit;
  }

  /** `nameHistogram` is not called for a bucket over the limit. */
  hold(nameHistogram: () => string, bucket: HeldBucket): void {
    if (++this.count > this.limit) return;
    const histogram = nameHistogram();
    if (this.#byHistogram.get(histogram)?.push(bucket) === undefined) this.#byHistogram.set(histogram, [bucket]);
  }

  *submitShares(fromZero: boolean, signal: AbortSignal): Steps {
    for (const buckets of this.#byHistogram.values()) {
      let below: HeldBucket | undefined;
      for (const bucket of buckets.sort((a, b) => a.bound - b.bound)) {
        signal.throwIfAborted();
        bucket.submitAbove(below?.bound)?.(bucket.count - (below?.count ?? 0), fromZero);
        below = bucket;
        yield;
      }
    }
  }

  clear(): void {
    this.#byHistogram.clear();
    this.count = 0;
  }
}

/**
 * Turns cumulative buckets into buckets that hold only their own share. `transform` gets each with its lower bound.
 * `lowest` gives the lower bound of the first, and `print` spells the others.
 */
export function decumulating(
  boundLabel: string,
  lowest: (bound: number) => string,
  print: (bound: number) => string,
  transform: (bucket: PageSeries, sink: Sink, lowerBound: string) => Submit | undefined,
): Transform {
  return (bucket, sink) => {
    const bound = parseNumber(bucket.labels.get(boundLabel) ?? "");
    if (bound === undefined) return undefined;
    let histogram: string | undefined;
    const nameHistogram = (): string => {
      histogram ??= JSON.stringify([
        sink.family.name,
        [...bucket.labels].filter(([name]) => name !== boundLabel).sort(),
      ]);
      return histogram;
    };
    let known: { readonly below: number | undefined; readonly submit: Submit | undefined } | undefined;
    const submitAbove = (below: number | undefined): Submit | undefined => {
      if (known === undefined || known.below !== below) {
        known = { below, submit: transform(bucket, sink, below === undefined ? lowest(bound) : print(below)) };
      }
      return known.submit;
    };
    return (count) => sink.buckets.hold(nameHistogram, { bound, count, submitAbove });
  };
}
