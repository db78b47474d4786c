// What a run produces: the `RunReport` that goes to outputs, and its short form, the `RunResult`, that goes to
// alerting.
import type { Check } from "../integration/check.js";
import type { Mapping } from "../integration/value.js";
import type { Samples } from "./samples.js";

/** 0 OK, 1 WARNING, 2 CRITICAL, 3 UNKNOWN: the same in Datadog and in Nagios. */
export type Status = 0 | 1 | 2 | 3;

export const statusNames = ["OK", "WARNING", "CRITICAL", "UNKNOWN"] as const;

/** How many values lay above `lower`, and at or below `upper`. Null stands for no bound. */
export interface Bucket {
  readonly lower: number | null;
  readonly upper: number | null;
  readonly count: number;
}

/** One aggregated value. A `count` is the increase during this run, and a `distribution` the number of new values. */
export interface MetricPoint {
  readonly name: string;
  readonly type: "gauge" | "count" | "rate" | "distribution";
  readonly value: number;
  /** Only a distribution has these. */
  readonly buckets?: readonly Bucket[];
  /** Sorted, without repeats. */
  readonly tags: readonly string[];
  /** Empty for a cluster check. */
  readonly hostname: string;
  readonly timestampMs: number;
  /** Only a `scrape` check's points have it. An output that knows Prometheus's types writes this in place of `value`. */
  readonly scraped?: ScrapedSample;
}

/** A sample as it stands on a Prometheus page. The point's name is the sample's, and its tags are the labels. */
export interface ScrapedSample {
  /** The type of its family. */
  readonly type: "counter" | "gauge" | "histogram" | "summary" | "untyped";
  /** It may be NaN or infinite. The point's own `value` is then 0, and means nothing. */
  readonly value: number;
  /** The point's time is the one that the page gave. */
  readonly timed?: true;
}

/** False for a scraped NaN or infinity, which only the formats that know Prometheus's types can hold. */
export function hasValue({ scraped }: MetricPoint): boolean {
  return scraped === undefined || Number.isFinite(scraped.value);
}

export interface ServiceCheckPoint {
  readonly name: string;
  readonly status: Status;
  readonly message: string;
  readonly tags: readonly string[];
  readonly hostname: string;
}

export interface CheckEvent {
  readonly title: string;
  readonly text: string;
  readonly timestampMs: number;
  readonly alertType: "info" | "success" | "warning" | "error";
  readonly priority: "normal" | "low";
  readonly eventType?: string;
  readonly aggregationKey?: string;
  readonly sourceTypeName?: string;
  /** StackState's: the components that the event concerns, its category, its links and its data. */
  readonly context?: Mapping;
  readonly tags: readonly string[];
  readonly hostname: string;
}

/** Tags that a check gives to a host which it watches, such as a database server. */
export interface HostTags {
  readonly hostname: string;
  /** The integration that says so. */
  readonly source: string;
  readonly tags: readonly string[];
}

/** All that is now known of a check's topology. */
export interface Topology {
  /** True when a snapshot finished in this run, replacing the previous one. */
  readonly snapshot: boolean;
  readonly components: readonly { readonly id: string; readonly type: string; readonly data: Mapping }[];
  readonly relations: readonly {
    readonly source: string;
    readonly target: string;
    readonly type: string;
    readonly data: Mapping;
  }[];
}

/** Everything that one run submitted, with secrets masked. Plain data. */
export interface RunReport {
  readonly startedAtMs: number;
  readonly durationMs: number;
  readonly metrics: readonly MetricPoint[];
  /** @internal More points, from a scraped page. `withPlainPoints` moves them to `metrics`, for all but Muster's outputs. */
  readonly samples?: Samples;
  readonly serviceChecks: readonly ServiceCheckPoint[];
  readonly events: readonly CheckEvent[];
  /** What a Python check gave to `send_log`: `message`, and any other attributes. */
  readonly logs?: readonly Mapping[];
  readonly hostTags?: readonly HostTags[];
  /** Present when the run changed it. */
  readonly topology?: Topology;
  readonly warnings: readonly string[];
  /** Why the run threw, timed out or could not start. */
  readonly error?: string;
  /** Where in a custom check the error was thrown. */
  readonly stack?: string;
  /** How many calls the metrics were aggregated from. */
  readonly metricSamples?: number;
  /** Facts about the target, such as its version. */
  readonly metadata?: Readonly<Record<string, string>>;
}

/** The short form of a run, which a runner sends to the leader. */
export interface RunResult {
  /** The slot that the run counts for, in Unix milliseconds. A run on request repeats the last slot. */
  readonly slotMs: number;
  readonly startedAtMs: number;
  readonly durationMs: number;
  /** The worst service check. A failed run with no bad service check is UNKNOWN. */
  readonly status: Status;
  /** That service check's message, or the error. At most 1,000 characters. */
  readonly message: string;
  /** The run itself threw, timed out or could not start. */
  readonly failed: boolean;
  /** Only the metrics that the check's thresholds name. */
  readonly metrics?: readonly Pick<MetricPoint, "name" | "tags" | "value">[];
}

/**
 * Why a check no longer runs here. After `edited`, a check with the same identity follows. `moved` stands for every case
 * in which it may go on elsewhere or later, such as the runner's shutdown.
 */
export type StopCause = "moved" | "edited" | "removed";

/** A destination for what checks submit. Neither method may block or keep an unbounded buffer. */
export interface Output {
  readonly name: string;
  /** @internal It reads a report's `samples` too. */
  readonly readsSamples?: boolean;
  write(check: Check, report: RunReport): void;
  /** The check no longer runs here. */
  withdraw?(check: Check, cause?: StopCause): void;
  /** Background sending. After the abort it gets a moment to flush. */
  run?(signal: AbortSignal): Promise<void>;
}

/** Tags as a point bears them: sorted, without repeats. */
export function sortedSet(tags: readonly string[]): string[] {
  const sorted = tags.toSorted();
  return sorted.some((tag, at) => at > 0 && tag === sorted[at - 1]) ? [...new Set(sorted)] : sorted;
}

/** How many characters a list of tags takes in JSON. */
export function lengthOfTags(tags: readonly string[]): number {
  let length = 0;
  for (const tag of tags) length += tag.length + 3;
  return length;
}
