import { DurationHistogram, type MetricFamily, single } from "../runtime/telemetry.js";

/** Counts what a collector does, for `/metrics`. */
export class CollectorMetrics {
  runs = 0;
  failures = 0;
  timeouts = 0;
  skippedSlots = 0;
  readonly delays = new DurationHistogram([0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 15]);

  families(now: Readonly<Record<"held" | "running" | "queued" | "overdue", number>>): MetricFamily[] {
    const one = (type: "gauge" | "counter", name: string, value: number, help: string): MetricFamily =>
      single(type, `muster_${name}`, value, help);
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
        samples: this.delays.samples(),
      },
    ];
  }
}
