import type { Value } from "../integration/value.js";
import { parseRange, type Range } from "../nagios/range.js";
import { UserError } from "../runtime/errors.js";
import { durationReader, readKey, readList, readMapping, readText, refuse } from "./read.js";

type Aggregate =
  | { readonly kind: "last" | "avg" }
  | { readonly kind: "percentile"; readonly rank: number }
  | { readonly kind: "ratio"; readonly divisor: string };

/** One item of `metric_thresholds`. */
export interface Threshold {
  readonly metric: string;
  /** A series must have all of them. */
  readonly tags: readonly string[];
  readonly aggregate: Aggregate;
  /** 0 takes the latest run alone. */
  readonly windowMs: number;
  /** Critical first, as they are tested. */
  readonly limits: readonly { readonly status: 1 | 2; readonly range: Range; readonly written: string }[];
}

const keys = ["metric", "tags", "warning", "critical", "aggregate", "window", "divided_by", "unit"];
const maxWindowMs = 86_400_000;

export function readThreshold(value: Value): Threshold {
  const item = readMapping(value, keys);
  const metric = readKey(item, "metric", readText);
  if (metric === undefined) throw new UserError("It names no metric. Add `metric`.");
  const divisor = readKey(item, "divided_by", readText);
  const aggregate = readAggregate(readKey(item, "aggregate", readText) ?? (divisor ? "ratio" : "last"), divisor);

  const windowMs = readKey(item, "window", durationReader(1)) ?? 0;
  if (windowMs > maxWindowMs) throw new UserError("The window is longer than a day. Shorten it.");
  if (windowMs > 0 && aggregate.kind === "last") {
    throw new UserError("A window needs an aggregate. Add `aggregate: avg`, or a percentile such as p95.");
  }
  if (windowMs === 0 && (aggregate.kind === "avg" || aggregate.kind === "percentile")) {
    throw new UserError("This aggregate needs a window. Add one, such as `window: 5m`.");
  }

  const scale = { unit: readKey(item, "unit", readText), fraction: aggregate.kind === "ratio" };
  const limits = ([2, 1] as const).flatMap(
    (status) =>
      readKey(item, status === 2 ? "critical" : "warning", (range) => {
        const written = readText(range);
        return { status, written, range: parseRange(written, scale) };
      }) ?? [],
  );
  if (limits.length === 0) throw new UserError("It sets no range. Add `warning` or `critical`.");
  const tags = readKey(item, "tags", (list) => readList(list, 20, readText)) ?? [];
  return { metric, tags, aggregate, windowMs, limits };
}

function readAggregate(written: string, divisor: string | undefined): Aggregate {
  const name = written.toLowerCase();
  if (name === "ratio" && divisor !== undefined) return { kind: "ratio", divisor };
  if (name === "ratio" || divisor !== undefined) {
    throw new UserError("`aggregate: ratio` and `divided_by`, which names a second metric, go together.");
  }
  if (name === "last") return { kind: "last" };
  if (name === "avg" || name === "average") return { kind: "avg" };
  const rank = Number(/^p(\d+(?:\.\d+)?)$/.exec(name)?.[1]);
  if (rank >= 0 && rank <= 100) return { kind: "percentile", rank };
  return refuse(written, "last, avg, ratio or a percentile such as p95 as the aggregate");
}
