import type { MetricFamily, MetricSample } from "../runtime/telemetry.js";

const delayBoundsMs = [5, 10, 25, 50, 100, 250, 1000, 5000, 15_000];

/** Counts what a collector does, for `/metrics`. */
export class CollectorMetrics {
  runs = 0;
  failures = 0;
  timeouts = 0;
  skippedSlots = 0;
  readonly #delays = new Array<number>(delayBoundsMs.length + 1).fill(0);
  #delayTotalMs = 0;

  addDelay(ms: number): void {
    let bucket = 0;
    while (ms > (delayBoundsMs[bucket] ?? Infinity)) bucket++;
    this.#delays[bucket] = (this.#delays[bucket] ?? 0) + 1;
    this.#delayTotalMs += ms;
  }

  families(now: Readonly<Record<"held" | "running" | "queued" | "overdue", number>>): MetricFamily[] {
    const one = (type: "gauge" | "counter", name: string, value: number, help: string): MetricFamily => ({
      name: `muster_${name}`,
      help,
      type,
      samples: [{ value }],
    });
    let runs = 0;
    const buckets = this.#delays.map((inBucket, index): MetricSample => {
      const boundMs = delayBoundsMs[index];
      runs += inBucket;
      return {
        suffix: "_bucket",
        labels: { le: boundMs === undefined ? "+Inf" : String(boundMs / 1000) },
        value: runs,
      };
    });
    return [
      one("gauge", "checks_scheduled", now.held, "Check instances that this runner holds."),
      one("gauge", "checks_running", now.running, "Runs under way."),
      one("gauge", "checks_queued", now.queued, "Runs that are due, and wait for room to start."),
      one("gauge", "checks_overdue", now.overdue, "Check instances with no finished run for two intervals."),
      one("counter", "check_runs_total", this.runs, "Finished runs."),
      one("counter", "check_failures_total", this.failures, "Runs that threw, timed out or could not start."),
      one("counter", "check_timeouts_total", this.timeouts, "Runs that were stopped at their timeout."),
      one("counter", "check_skipped_slots_total", this.skippedSlots, "Slots that passed with no run."),
      {
        name: "muster_check_start_delay_seconds",
        help: "How long after its slot a run started.",
        type: "histogram",
        samples: [...buckets, { suffix: "_sum", value: this.#delayTotalMs / 1000 }, { suffix: "_count", value: runs }],
      },
    ];
  }
}
