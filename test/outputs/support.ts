import { onTestFinished } from "vitest";
import type { CheckEvent, MetricPoint, RunReport, ServiceCheckPoint, Status } from "../../src/collector/report.js";
import { checksOf } from "../../src/integration/check.js";
import { buildConfig } from "../../src/integration/config.js";
import type { Mapping, Value } from "../../src/integration/value.js";
import type { Logger } from "../../src/runtime/logger.js";

export const atMs = Date.UTC(2026, 0, 5);

export function checkOf(instance: Mapping = {}, initConfig: Value = null) {
  return checksOf(buildConfig({ name: "demo", instances: [instance], initConfig, source: "file:demo.yaml" }))[0]!;
}

export function gauge(name: string, value: number, tags: string[] = [], hostname = ""): MetricPoint {
  return { name, type: "gauge", value, tags, hostname, timestampMs: atMs };
}

export function count(name: string, value: number, tags: string[] = [], hostname = ""): MetricPoint {
  return { ...gauge(name, value, tags, hostname), type: "count" };
}

/** Each bucket is its lower bound, its upper bound and its count. */
export function distribution(
  name: string,
  given: [number | null, number | null, number][],
  tags: string[] = [],
): MetricPoint {
  const buckets = given.map(([lower, upper, count]) => ({ lower, upper, count }));
  const value = buckets.reduce((sum, { count }) => sum + count, 0);
  return { ...gauge(name, value, tags), type: "distribution", buckets };
}

/** As Datadog's checks submit a distribution: a series for each bucket. */
export function taggedBuckets(name: string, given: Parameters<typeof distribution>[1], tags: string[] = []) {
  return given.map((bucket) =>
    distribution(name, [bucket], [`lower_bound:${bucket[0]}`, ...tags, `upper_bound:${bucket[1]}`]),
  );
}

export function status(name: string, code: Status, tags: string[] = [], message = ""): ServiceCheckPoint {
  return { name, status: code, tags, message, hostname: "" };
}

export function event(title: string, fields: Partial<CheckEvent> = {}): CheckEvent {
  const plain = { text: "", timestampMs: atMs, tags: [], hostname: "" };
  return { title, alertType: "info", priority: "normal", ...plain, ...fields };
}

export function report(metrics: MetricPoint[], rest: Partial<RunReport> = {}): RunReport {
  return { startedAtMs: atMs, durationMs: 0, metrics, serviceChecks: [], events: [], warnings: [], ...rest };
}

/** A logger that keeps each line, with its level and fields. */
export function recordingLogger() {
  const lines: string[] = [];
  const at = (level: string) => (fields: object, message: string) =>
    void lines.push([level, message, ...Object.values(fields)].join(" "));
  const levels = { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
  const logger: Logger = { ...levels, child: () => logger };
  return { logger, lines };
}

/** Runs a loop until the test ends, or until the function that it returns is called. */
export function start(part: { run(signal: AbortSignal): Promise<void> }) {
  const controller = new AbortController();
  const running = part.run(controller.signal);
  const stop = () => {
    controller.abort();
    return running;
  };
  onTestFinished(stop);
  return stop;
}

/** The same points, as a run that ended at `ms` gives them. */
export function runAt(ms: number, metrics: MetricPoint[], rest: Partial<RunReport> = {}): RunReport {
  return report(
    metrics.map((point) => ({ ...point, timestampMs: ms })),
    { startedAtMs: ms, ...rest },
  );
}
