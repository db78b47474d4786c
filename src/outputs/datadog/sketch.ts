// Datadog's sketch of a distribution: counts in bins whose bounds grow by a fixed ratio. A bin is named by its key.
import type { Bucket } from "../../collector/report.js";

export interface Sketch {
  /** They ascend. */
  readonly keys: number[];
  readonly counts: number[];
  readonly count: number;
  readonly sum: number;
  readonly min: number;
  readonly max: number;
}

const logRatio = Math.log1p(1 / 64);
/** The key of the value 1. It gives the key 1 to about 1e-9, and anything nearer to zero has the key 0. */
const keyOfOne = 1338;
const maxKey = 32_766;
const maxBins = 4096;
const maxBinCount = 2 ** 32 - 1;

/** The value that each bin stands for, worked out when first needed. A bucket that starts at 0 spans over 1,000 bins. */
const binValues = new Float64Array(maxKey + 1);

function binValue(key: number): number {
  if (key <= 0) return key === 0 ? 0 : -binValue(-key);
  binValues[key] ||= (1 + 1 / 64) ** (key - keyOfOne);
  return binValues[key];
}

function keyOf(value: number): number {
  if (Math.abs(value) < binValue(1)) return 0;
  return Math.sign(value) * Math.min(Math.round(Math.log(Math.abs(value)) / logRatio) + keyOfOne, maxKey);
}

/** Undefined if the buckets are empty. As in an Agent, a bucket with only one bound has all its values on that bound. */
export function sketchOf(buckets: readonly Bucket[]): Sketch | undefined {
  const bins = new Map<number, number>();
  const add = (key: number, count: number): void => void bins.set(key, (bins.get(key) ?? 0) + count);
  for (const { lower, upper, count } of buckets) {
    if (count >= 1) spread(lower ?? upper ?? 0, upper ?? lower ?? 0, Math.floor(count), add);
  }
  const allKeys = [...bins.keys()].sort((a, b) => a - b);
  const keys = allKeys.slice(-maxBins);
  const [lowest, first, last] = [allKeys[0], keys[0], keys.at(-1)];
  if (lowest === undefined || first === undefined || last === undefined) return undefined;
  const sum = allKeys.reduce((total, key) => total + binValue(key) * (bins.get(key) ?? 0), 0);
  // The lowest bins give way, since it is the high percentiles that people watch.
  for (const key of allKeys.slice(0, -maxBins)) add(first, bins.get(key) ?? 0);
  const counts = keys.map((key) => Math.min(bins.get(key) ?? 0, maxBinCount));
  const count = counts.reduce((total, inBin) => total + inBin);
  return { keys, counts, count, sum, min: binValue(lowest), max: binValue(last) };
}

/**
 * Spreads a bucket's values evenly over its width, with an Agent's rounding, so that percentiles stay as they were.
 * A bin whose share is less than one value takes over the width of the next ones until it has one.
 */
function spread(lower: number, upper: number, count: number, add: (key: number, count: number) => void): void {
  let key = keyOf(lower);
  let [left, fractions] = [count, 0];
  for (let end = key + 1, last = keyOf(upper); end <= last && left > 0; end++) {
    const share = ((binValue(end) - binValue(key)) / (upper - lower)) * count;
    if (share > 1) fractions += share % 1;
    const carried = fractions > 1 ? 1 : 0;
    const taken = Math.min(Math.floor(share) + carried, left);
    fractions -= carried;
    if (taken === 0) continue;
    add(key, taken);
    left -= taken;
    key = end;
  }
  if (left > 0) add(key, left);
}
