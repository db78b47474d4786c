import type { MetricPoint } from "../../collector/report.js";
import type { Check } from "../../integration/check.js";
import type { Run } from "../buffered.js";
import { serviceCheckKey, serviceCheckMetric, tagsByKey } from "../tags.js";

export type Temporality = "cumulative" | "delta";

export type Attributes = ReadonlyMap<string, string>;

export interface DataPoint {
  readonly attributes: Attributes;
  /** Of a sum only. */
  readonly startMs?: number;
  readonly timeMs: number;
  readonly value: number;
}

export interface Metric {
  readonly name: string;
  /** Undefined for a gauge. Every sum is monotonic. */
  readonly temporality: Temporality | undefined;
  readonly points: DataPoint[];
}

export interface ResourceMetrics {
  readonly attributes: Attributes;
  readonly metrics: readonly Metric[];
}

interface Sum {
  readonly firstMs: number;
  lastMs: number;
  lastRun: number;
  total: number;
}

/** A count that stays away for this many runs starts again from zero, with a new start time. */
const idleRuns = 20;

/** Maps runs to OpenTelemetry's data model. It remembers each check's sums for as long as the check exists. */
export class MetricMapper {
  readonly #temporality: Temporality;
  readonly #histories = new WeakMap<Check, { runs: number; readonly sums: Map<string, Sum> }>();

  constructor(temporality: Temporality) {
    this.#temporality = temporality;
  }

  /** One resource for each hostname. */
  map(runs: readonly Run[]): ResourceMetrics[] {
    const hosts = new Map<string, Map<string, Metric>>();
    const add = (hostname: string, name: string, temporality: Temporality | undefined, point: DataPoint): void => {
      const metrics = hosts.get(hostname) ?? new Map<string, Metric>();
      const key = `${temporality}:${name}`;
      const metric = metrics.get(key) ?? { name, temporality, points: [] };
      metric.points.push(point);
      hosts.set(hostname, metrics.set(key, metric));
    };

    for (const run of runs) {
      const { metrics, serviceChecks, startedAtMs, durationMs } = run.report;
      const sumOf = this.#summer(run);
      for (const point of metrics) {
        const { name, tags, hostname, value, timestampMs } = point;
        const base = { attributes: tagsByKey(tags), timeMs: timestampMs, value };
        if (point.type === "gauge") add(hostname, name, undefined, base);
        else add(hostname, value < 0 ? `${name}.decrease` : name, this.#temporality, { ...base, ...sumOf(point) });
      }
      for (const { name, status, tags, hostname } of serviceChecks) {
        const attributes = tagsByKey(tags, (key) => (key === serviceCheckKey ? `tag_${key}` : key));
        const point = { attributes: attributes.set(serviceCheckKey, name), timeMs: startedAtMs + durationMs };
        add(hostname, serviceCheckMetric, undefined, { ...point, value: status });
      }
    }
    return Array.from(hosts, ([hostname, metrics]) => {
      const attributes = new Map([["service.name", "muster"]]);
      if (hostname !== "") attributes.set("host.name", hostname);
      return { attributes, metrics: [...metrics.values()] };
    });
  }

  #summer({ check, report }: Run): (point: MetricPoint) => Pick<DataPoint, "startMs" | "value"> {
    const history = this.#histories.get(check) ?? { runs: 0, sums: new Map<string, Sum>() };
    const run = ++history.runs;
    for (const [key, { lastRun }] of history.sums) if (run - lastRun > idleRuns) history.sums.delete(key);

    return ({ name, tags, hostname, value, timestampMs }) => {
      const key = JSON.stringify([name, hostname, value < 0, tags]);
      // A start equal to the point's time would mean "unknown", and receivers would discard the first amount.
      const firstMs = Math.min(report.startedAtMs, timestampMs - 1);
      const sum = history.sums.get(key) ?? { firstMs, lastMs: firstMs, lastRun: run, total: 0 };
      const sinceMs = sum.lastMs;
      sum.lastMs = timestampMs;
      sum.lastRun = run;
      sum.total += Math.abs(value);
      history.sums.set(key, sum);
      this.#histories.set(check, history);
      return this.#temporality === "delta"
        ? { startMs: sinceMs, value: Math.abs(value) }
        : { startMs: sum.firstMs, value: sum.total };
    };
  }
}
