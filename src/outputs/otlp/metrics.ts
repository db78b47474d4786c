import type { MetricPoint } from "../../collector/report.js";
import type { Check } from "../../integration/check.js";
import { groupBy } from "../../runtime/group-by.js";
import type { Run } from "../buffered.js";
import { Histogram, joinBuckets } from "../histogram.js";
import { isScraped } from "../scraped.js";
import { serviceCheckKey, serviceCheckMetric, tagsByKey } from "../tags.js";
import { scrapedPoints } from "./scraped.js";

export type Temporality = "cumulative" | "delta";

export type Attributes = ReadonlyMap<string, string>;

export interface DataPoint {
  readonly hostname: string;
  readonly name: string;
  /** Undefined for a gauge and a summary. Every sum is monotonic. */
  readonly temporality?: Temporality;
  readonly attributes: Attributes;
  /** Of a sum or a histogram only. */
  readonly startMs?: number;
  readonly timeMs: number;
  value: number;
  /** A point that has one is a histogram, and `value` is its count. */
  readonly histogram?: Pick<Histogram, "bounds" | "counts">;
  /** A point that has them is a summary, and `value` is its count. */
  readonly quantiles?: readonly (readonly [quantile: number, value: number])[];
  /** Of the values in a scraped histogram or summary. Other checks do not know it. */
  readonly sum?: number | undefined;
}

export interface Metric extends Pick<DataPoint, "name" | "temporality" | "histogram" | "quantiles"> {
  readonly points: readonly DataPoint[];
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
  /** The total of a distribution, by bucket. Only cumulative points need it. */
  histogram?: Histogram;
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
  readonly #lastScrapesMs = new WeakMap<Check, number>();

  constructor(temporality: Temporality) {
    this.#temporality = temporality;
  }

  map(runs: readonly Run[]): DataPoint[] {
    const points: DataPoint[] = [];
    const latest = new Map<Sum, DataPoint & { histogram?: Histogram }>();
    for (const run of runs) {
      const { metrics, serviceChecks, startedAtMs, durationMs } = run.report;
      for (const point of this.#scraped(run)) points.push(point);
      for (const metric of joinBuckets(metrics.filter((point) => !isScraped(point)))) {
        const { name, tags, hostname, value, timestampMs: timeMs } = metric;
        if (metric.type !== "gauge") points.push(...this.#add(metric, run, latest));
        else points.push({ hostname, name, attributes: attributesOf(tags, hostname), timeMs, value });
      }
      this.#forgetIdle(run);
      for (const { name, status, tags, hostname } of serviceChecks) {
        const attributes = attributesOf(tags, hostname, serviceCheckKey).set(serviceCheckKey, name);
        points.push({
          hostname,
          name: serviceCheckMetric,
          attributes,
          timeMs: startedAtMs + durationMs,
          value: status,
        });
      }
    }
    return points;
  }

  /** Runs of the check that are still waiting go on with its sums, but no later check joins those. */
  withdraw(check: Check): void {
    const history = this.#historyOf(check);
    for (const [key, { sum }] of history.sums) this.#release(history, key, sum);
    history.withdrawn = true;
  }

  #scraped({ check, report }: Run): DataPoint[] {
    const samples = report.metrics.filter(isScraped);
    if (samples.length === 0) return [];
    const lastScrapeMs = this.#lastScrapesMs.get(check) ?? Infinity;
    // The increases of the next scrape count from the last one that was good.
    const up = samples.findLast(({ name }) => name === "up");
    if (up?.scraped.value !== 0) this.#lastScrapesMs.set(check, up?.timestampMs ?? report.startedAtMs);
    return scrapedPoints(samples, { temporality: this.#temporality, lastScrapeMs, attributesOf });
  }

  #historyOf(check: Check): History {
    const history = this.#histories.get(check) ?? {
      runs: 0,
      withdrawn: false,
      mostIdle: idleSumsAllowed,
      sums: new Map(),
    };
    this.#histories.set(check, history);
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

  /** Adds a count or a distribution to its sum. Gives the sum's new point, or none if the count went into its point in `latest`. */
  #add(
    count: MetricPoint,
    { check, report }: Run,
    latest: Map<Sum, DataPoint & { histogram?: Histogram }>,
  ): DataPoint[] {
    const { tags, hostname, timestampMs, buckets } = count;
    const key = JSON.stringify([count.name, hostname, buckets ? "distribution" : count.value < 0, tags]);
    const sum = this.#hold(this.#historyOf(check), key);
    const amount = Math.abs(count.value);
    const earlier = timestampMs <= sum.lastMs ? latest.get(sum) : undefined;
    if (earlier !== undefined) {
      sum.total += amount;
      earlier.value += amount;
      if (buckets) for (const histogram of [sum.histogram, earlier.histogram]) histogram?.add(buckets);
      return [];
    }
    // It is new, or the clock was set back.
    if (timestampMs < sum.lastMs - disorderMs) {
      // A start equal to the point's time would mean "unknown", and receivers would discard the first amount.
      sum.firstMs = sum.lastMs = Math.min(report.startedAtMs, timestampMs - 1);
      sum.total = 0;
      if (buckets && this.#temporality === "cumulative") sum.histogram = new Histogram();
    }
    sum.total += amount;
    const temporality = this.#temporality;
    const [startMs, value] = temporality === "delta" ? [sum.lastMs, amount] : [sum.firstMs, sum.total];
    // The times of a stream must rise.
    sum.lastMs = Math.max(timestampMs, sum.lastMs + 1);
    const name = count.value < 0 ? `${count.name}.decrease` : count.name;
    const attributes = attributesOf(tags, hostname);
    // The point gets a copy, since later runs of the batch add to the total.
    const histogram = buckets && new Histogram((sum.histogram ?? new Histogram()).add(buckets));
    const point = { hostname, name, temporality, attributes, startMs, timeMs: sum.lastMs, value, histogram };
    latest.set(sum, point);
    return [point];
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

/** One resource for each hostname. The points of each stream stay in order. */
export function resourcesOf(points: readonly DataPoint[]): ResourceMetrics[] {
  return [...groupBy(points, ({ hostname }) => hostname)].map(([hostname, ofHost]) => {
    const attributes = new Map([["service.name", "muster"]]);
    if (hostname !== "") attributes.set("host.name", hostname);
    const byMetric = groupBy(
      ofHost,
      ({ temporality, histogram, quantiles, name }) => `${temporality}:${!histogram}:${!quantiles}:${name}`,
    );
    const metrics = Array.from(byMetric.values(), (points) => ({ ...(points[0] as DataPoint), points }));
    return { attributes, metrics };
  });
}

/**
 * A receiver that stores Prometheus's labels drops the resource's `host.name`, and overwrites `job`, so both are
 * repeated in attributes that it keeps. `service.instance.id` would not do: it overwrites the checks' `instance` tag.
 */
function attributesOf(tags: readonly string[], hostname: string, reserved?: string): Map<string, string> {
  const attributes = tagsByKey(tags, (key) => (key === reserved ? `tag_${key}` : key));
  const job = attributes.get("job");
  if (job !== undefined && !attributes.has("exported_job")) attributes.set("exported_job", job);
  if (hostname !== "") attributes.set(attributes.has("host") ? "agent_host" : "host", hostname);
  return attributes;
}
