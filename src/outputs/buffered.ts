import type { MetricPoint, RunReport } from "../collector/report.js";
import type { Check } from "../integration/check.js";
import { systemClock } from "../runtime/clock.js";
import { type QueuedOutput, type QueueOptions, type Sender, SendQueue } from "./send-queue.js";
import { WorstStatus } from "./worst-status.js";

export type { Delivery } from "./send-queue.js";

export interface Run {
  readonly check: Check;
  readonly report: RunReport;
}

/** A place to which whole runs are pushed. */
export interface Destination extends Sender<Run> {
  /** Its receiver merges the points of several checks that have the same name and tags. See `WorstStatus`. */
  readonly sharesSeries?: boolean;
  /** As for an `Output`. */
  readonly readsSamples?: boolean;
  /** How many items of this report it would send. */
  count(report: RunReport): number;
  /** The check no longer runs here, though some of its runs may still be waiting to be sent. */
  withdraw?(check: Check): void;
}

/** How many items the points are. Each bucket of a distribution is one, so that the buffer's size bounds its memory. */
export function metricItems(metrics: readonly MetricPoint[]): number {
  return metrics.reduce((items, { buckets }) => items + (buckets?.length ?? 1), 0);
}

/** An output that queues each run as it is, and leaves the encoding to its destination. */
export class BufferedOutput extends SendQueue<Run> implements QueuedOutput {
  readonly queues = [this];
  readonly readsSamples: boolean | undefined;
  readonly #destination: Destination;
  readonly #worst: WorstStatus | undefined;

  constructor(destination: Destination, options: QueueOptions) {
    super(destination, options);
    this.readsSamples = destination.readsSamples;
    this.#destination = destination;
    this.#worst = destination.sharesSeries ? new WorstStatus(options.clock ?? systemClock) : undefined;
  }

  write(check: Check, given: RunReport): void {
    const report = this.#worst?.apply(check, given) ?? given;
    this.push({ check, report }, this.#destination.count(report), check);
  }

  withdraw(check: Check): void {
    this.#worst?.withdraw(check);
    this.#destination.withdraw?.(check);
  }
}
