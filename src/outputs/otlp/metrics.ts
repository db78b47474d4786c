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
  value: number;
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

/** Checks that submit the same name and tags share one, since a receiver takes them for one stream. */
interface Sum {
  firstMs: number;
  lastMs: number;
  total: number;
  holders: number;
}

interface History {
  runs: number;
  withdrawn: boolean;
  /** How many idle sums it may keep: as many as its largest run had series. */
  mostIdle: number;
  /** The one that was submitted longest ago comes first. */
  readonly sums: Map<string, { readonly sum: Sum; lastRun: number }>;
}

/** A count that stays away for this many runs starts again from zero, with a new start time. */
const idleRuns = 20;
const idleSumsAllowed = 2000;
/** The reports of two checks may arrive this far out of order. */
const disorderMs = 2000;

/** Maps runs to OpenTelemetry's data model. It remembers a sum for as long as a check submits it. */
export class MetricMapper {
  readonly #temporality: Temporality;
  readonly #histories = new WeakMap<Check, History>();
  readonly #shared = new Map<string, Sum>();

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

    const latest = new Map<Sum, DataPoint>();
    for (const run of runs) {
      const { metrics, serviceChecks, startedAtMs, durationMs } = run.report;
      const sumOf = this.#summer(run, latest);
      for (const point of metrics) {
        const { name, tags, hostname, value, timestampMs } = point;
        if (point.type === "gauge") {
          add(hostname, name, undefined, { attributes: attributesOf(tags, hostname), timeMs: timestampMs, value });
          continue;
        }
        const summed = sumOf(point);
        if (summed !== undefined) add(hostname, value < 0 ? `${name}.decrease` : name, this.#temporality, summed);
      }
      this.#forgetIdle(run);
      for (const { name, status, tags, hostname } of serviceChecks) {
        const attributes = attributesOf(tags, hostname, (key) => (key === serviceCheckKey ? `tag_${key}` : key));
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

  /** Runs of the check that are still waiting go on with its sums, but no later check joins those. */
  withdraw(check: Check): void {
    const history = this.#historyOf(check);
    for (const [key, { sum }] of history.sums) this.#release(history, key, sum);
    history.withdrawn = true;
  }

  #historyOf(check: Check): History {
    let history = this.#histories.get(check);
    if (history === undefined) {
      history = { runs: 0, withdrawn: false, mostIdle: idleSumsAllowed, sums: new Map() };
      this.#histories.set(check, history);
    }
    return history;
  }

  #release({ withdrawn }: History, key: string, sum: Sum): void {
    if (!withdrawn && --sum.holders === 0) this.#shared.delete(key);
  }

  /** Ends a run. */
  #forgetIdle({ check, report }: Run): void {
    const history = this.#histories.get(check);
    if (history === undefined) return;
    history.mostIdle = Math.max(history.mostIdle, report.metrics.length);
    const idle = [...history.sums].filter(([, { lastRun }]) => lastRun < history.runs);
    for (const [index, [key, { sum, lastRun }]] of idle.entries()) {
      if (idle.length - index <= history.mostIdle && history.runs - lastRun < idleRuns) break;
      history.sums.delete(key);
      this.#release(history, key, sum);
    }
    history.runs++;
  }

  /** Gives the point for a count, or undefined if it was added to one in `latest`. */
  #summer({ check, report }: Run, latest: Map<Sum, DataPoint>): (point: MetricPoint) => DataPoint | undefined {
    let history = this.#histories.get(check);
    return ({ name, tags, hostname, value, timestampMs }) => {
      history ??= this.#historyOf(check);
      const key = JSON.stringify([name, hostname, value < 0, tags]);
      const sum = this.#hold(history, key);
      const amount = Math.abs(value);
      const earlier = timestampMs <= sum.lastMs ? latest.get(sum) : undefined;
      if (earlier !== undefined) {
        sum.total += amount;
        earlier.value += amount;
        return undefined;
      }
      // It is new, or the clock was set back.
      if (timestampMs < sum.lastMs - disorderMs) {
        // A start equal to the point's time would mean "unknown", and receivers would discard the first amount.
        sum.firstMs = sum.lastMs = Math.min(report.startedAtMs, timestampMs - 1);
        sum.total = 0;
      }
      sum.total += amount;
      const delta = this.#temporality === "delta";
      const startMs = delta ? sum.lastMs : sum.firstMs;
      // The times of a stream must rise.
      sum.lastMs = Math.max(timestampMs, sum.lastMs + 1);
      const point = {
        attributes: attributesOf(tags, hostname),
        startMs,
        timeMs: sum.lastMs,
        value: delta ? amount : sum.total,
      };
      latest.set(sum, point);
      return point;
    };
  }

  #hold(history: History, key: string): Sum {
    let held = history.sums.get(key);
    if (held === undefined) {
      held = { sum: this.#shared.get(key) ?? { firstMs: 0, lastMs: Infinity, total: 0, holders: 0 }, lastRun: 0 };
      if (!history.withdrawn && held.sum.holders++ === 0) this.#shared.set(key, held.sum);
    }
    held.lastRun = history.runs;
    history.sums.delete(key);
    history.sums.set(key, held);
    return held.sum;
  }
}

/**
 * A receiver that stores Prometheus's labels drops the resource's `host.name`, and overwrites `job`, so both are
 * repeated in attributes that it keeps. `service.instance.id` would not do: it overwrites the checks' `instance` tag.
 */
function attributesOf(
  tags: readonly string[],
  hostname: string,
  rename?: (key: string) => string,
): Map<string, string> {
  const attributes = tagsByKey(tags, rename);
  const job = attributes.get("job");
  if (job !== undefined && !attributes.has("exported_job")) attributes.set("exported_job", job);
  if (hostname !== "") attributes.set(attributes.has("host") ? "agent_host" : "host", hostname);
  return attributes;
}
