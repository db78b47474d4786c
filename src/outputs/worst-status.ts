import type { MetricPoint, RunReport, ServiceCheckPoint, Status } from "../collector/report.js";
import { verdictOf } from "../collector/result.js";
import { noSamples, pointAt, type Samples } from "../collector/samples.js";
import { type Check, intervalMs } from "../integration/check.js";
import type { Clock } from "../runtime/clock.js";

import { SetMap } from "../runtime/set-map.js";

type Point = MetricPoint | ServiceCheckPoint;

/** What one check last submitted for a series while it was failing. */
interface Failure {
  readonly point: Point;
  readonly key: string;
  readonly expiresAtMs: number;
}

/** Of a failing check's page, only so many samples count, since each needs a key. */
const maxSampledFlags = 5000;
const worstFirst = [2, 1, 3] as const;

/**
 * Keeps a healthy check from hiding a failing one. Checks that submit the same name and tags share a series, which
 * would flip at each run if only one of them failed. So while one fails, the reports of the others get its status, and
 * its gauges of 0 or 1, such as `network.http.can_connect`. Only failures are remembered.
 */
export class WorstStatus {
  readonly #clock: Clock;
  readonly #byCheck = new Map<Check, Failure[]>();
  /** It spares making a key for each of a large page's samples. */
  readonly #byName = new SetMap<string, Failure>();
  /** By the `keyOf` their status and series. */
  readonly #bySeries = new SetMap<string, Failure>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  apply(check: Check, report: RunReport): RunReport {
    this.withdraw(check);
    const verdict = verdictOf(report).status;
    if (verdict !== 0) this.#remember(check, report, verdict);
    if (this.#byCheck.size === 0) return report;
    const serviceChecks = report.serviceChecks.map((point) => this.#worseThan(point, point.status) ?? point);
    const metrics = report.metrics.map((point) => {
      const worse = isFlag(point) ? this.#worseThan(point, verdict) : undefined;
      return worse === undefined ? point : { ...point, value: worse.value };
    });
    return {
      ...report,
      metrics,
      serviceChecks,
      ...(report.samples && { samples: this.#inSamples(report.samples, verdict) }),
    };
  }

  withdraw(check: Check): void {
    for (const failure of this.#byCheck.get(check) ?? []) {
      this.#bySeries.delete(failure.key, failure);
      this.#byName.delete(failure.point.name, failure);
    }
    this.#byCheck.delete(check);
  }

  #inSamples(samples: Samples, verdict: Status): Samples {
    // What a `scrape` check has read is written as it stands on the page.
    if (samples.pageValues.length > 0) return samples;
    const values = samples.values.slice();
    for (const [at, value] of samples.values.entries()) {
      const point = value === 0 || value === 1 ? pointAt(samples, at) : undefined;
      if (point && isFlag(point)) values[at] = this.#worseThan(point, verdict)?.value ?? value;
    }
    return { ...samples, values };
  }

  #remember(check: Check, report: RunReport, verdict: Status): void {
    const { serviceChecks, metrics, durationMs, samples = noSamples } = report;
    const sampled = samples.series.slice(0, maxSampledFlags).map((_, at) => pointAt(samples, at));
    // A failure expires, since a check that has stopped running, say outside its period, never reports a recovery.
    const expiresAtMs = this.#clock.now() + 3 * (intervalMs(check) + durationMs);
    const points = [...serviceChecks.filter(({ status }) => status !== 0), ...metrics.concat(sampled).filter(isFlag)];
    const statusOf = (point: Point): Status => ("status" in point ? point.status : verdict);
    const failures = points.map((point) => ({ point, key: keyOf(statusOf(point), point), expiresAtMs }));
    for (const failure of failures) {
      this.#bySeries.add(failure.key, failure);
      this.#byName.add(failure.point.name, failure);
    }
    if (failures.length > 0) this.#byCheck.set(check, failures);
  }

  #worseThan<P extends Point>(point: P, own: Status): P | undefined {
    if (this.#byName.get(point.name).size === 0) return undefined;
    for (const status of worstFirst) {
      if (status === own) break;
      for (const failure of this.#bySeries.get(keyOf(status, point))) {
        if (failure.expiresAtMs > this.#clock.now()) return failure.point as P;
        this.#bySeries.delete(failure.key, failure);
      }
    }
    return undefined;
  }
}

function isFlag({ type, value }: MetricPoint): boolean {
  return type === "gauge" && (value === 0 || value === 1);
}

function keyOf(status: Status, point: Point): string {
  return [status, "status" in point, point.name, point.hostname, ...point.tags].join("\0");
}
