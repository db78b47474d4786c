import type { SubmitOptions } from "../../collector/agent-check.js";
import { parseNumber, type Sample } from "./parser.js";
import type { Sink, Transform } from "./scrape.js";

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
  sink: Sink,
  count: number,
  bounds: readonly [string, string],
  options: SubmitOptions,
): void {
  const [lower = Number.NaN, upper = Number.NaN] = bounds.map(parseNumber);
  // No value lies at or below -inf, and Datadog skips that bucket. It also cuts a count to a whole number.
  if (upper !== -Infinity)
    sink.check.histogramBucket(sink.name, Math.trunc(count), lower, upper, { ...options, monotonic: true });
}

/**
 * Turns cumulative buckets, in any order, into buckets that hold only their own share. Once the page has been read, it
 * calls `take` with each and its lower bound. `lowest` gives the lower bound of the first, and `print` spells the others.
 */
export function decumulating(
  boundLabel: string,
  lowest: (bound: number) => string,
  print: (bound: number) => string,
  take: (bucket: Sample, sink: Sink, lowerBound: string) => void,
): Transform {
  return (bucket, sink) => {
    const bound = parseNumber(bucket.labels.get(boundLabel) ?? "");
    if (bound === undefined || !sink.mayHold()) return;
    const key = JSON.stringify([...bucket.labels].filter(([name]) => name !== boundLabel).sort());
    const buckets = sink.histograms.get(key) ?? [];
    if (buckets.push({ bound, bucket }) > 1) return;
    sink.histograms.set(key, buckets);
    sink.defer(() => {
      let below: (typeof buckets)[number] | undefined;
      for (const { bound, bucket } of buckets.sort((a, b) => a.bound - b.bound)) {
        const lowerBound = below ? print(below.bound) : lowest(bound);
        const share = { ...bucket, value: bucket.value - (below?.bucket.value ?? 0) };
        sink.defer(() => take(share, sink, lowerBound));
        below = { bound, bucket };
      }
    });
  };
}
