import type { MetricPoint } from "../../collector/report.js";
import { visitSamples } from "../../collector/samples.js";
import type { Check } from "../../integration/check.js";
import { groupBy } from "../../runtime/group-by.js";
import type { Steps } from "../../runtime/steps.js";
import type { Run } from "../buffered.js";
import { Histogram, joinBuckets } from "../histogram.js";
import { isScraped } from "../scraped.js";
import { type Labelled, SeriesCache } from "../series-cache.js";
import { serviceCheckMetric } from "../tags.js";
import { Attributes } from "./attributes.js";
import { ScrapeMapper } from "./scraped.js";

export type Temporality = "cumulative" | "delta";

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
  readonly attributes: ReadonlyMap<string, string>;
  readonly metrics: readonly Metric[];
}

/** Checks that submit the same name and tags share one, since a receiver takes them for one stream. */
interface Sum {
  readonly key: string;
  firstMs: number;
  lastMs: number;
  total: number;
  /** The total of a distribution, by bucket. Only cumulative points need it. */
  histogram?: Histogram;
  holders: number;
}

/** One series of one check. */
interface Stream {
  readonly attributes: Attributes;
  /** Only a count or a distribution has one. */
  sum: Sum | undefined;
  lastRun: number;
}

/** The latest point of each sum, among those of one batch. */
type LatestPoints = Map<Sum, DataPoint & { histogram?: Histogram }>;

interface History {
  runs: number;
  withdrawn: boolean;
  /** How many idle sums it may keep: as many as its largest run had series. */
  mostIdle: number;
  readonly streams: SeriesCache<Stream>;
  scrapes: ScrapeMapper | undefined;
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

  *map(runs: readonly Run[]): Steps<DataPoint[]> {
    const points: DataPoint[] = [];
    const latest: LatestPoints = new Map();
    for (const { check, report } of runs) {
      const { metrics, samples, serviceChecks, startedAtMs, durationMs } = report;
      const history = this.#historyOf(check);
      const add = (metric: MetricPoint): void => {
        if (isScraped(metric)) {
          history.scrapes ??= new ScrapeMapper(this.#temporality);
          return void history.scrapes.add(metric, points);
        }
        const { name, hostname, value, timestampMs: timeMs } = metric;
        const stream = history.streams.get(kindOf(metric), metric, newStream);
        stream.lastRun = history.runs;
        if (metric.type === "gauge")
          return void points.push({ hostname, name, attributes: stream.attributes, timeMs, value });
        stream.sum ??= this.#hold(history, metric);
        const point = this.#add(metric, stream.sum, stream.attributes, startedAtMs, latest);
        if (point !== undefined) points.push(point);
      };
      for (const metric of joinBuckets(metrics)) add(metric);
      yield* visitSamples(samples, add);
      if (history.scrapes) yield* history.scrapes.endScrape(startedAtMs, points);
      for (const point of serviceChecks) {
        const { attributes } = history.streams.get("status", point, newStream);
        const timeMs = startedAtMs + durationMs;
        points.push({ hostname: point.hostname, name: serviceCheckMetric, attributes, timeMs, value: point.status });
      }
      this.#endRun(history, metrics.length + (samples?.series.length ?? 0));
      yield;
    }
    return points;
  }

  /** Runs of the check that are still waiting go on with its sums, but no later check joins those. */
  withdraw(check: Check): void {
    const history = this.#historyOf(check);
    for (const stream of history.streams.values()) this.#release(history, stream);
    history.withdrawn = true;
  }

  #historyOf(check: Check): History {
    const history = this.#histories.get(check) ?? {
      runs: 0,
      withdrawn: false,
      mostIdle: idleSumsAllowed,
      streams: new SeriesCache(),
      scrapes: undefined,
    };
    this.#histories.set(check, history);
    return history;
  }

  #release({ withdrawn }: History, { sum }: Stream): void {
    if (sum !== undefined && !withdrawn && --sum.holders === 0) this.#shared.delete(sum.key);
  }

  /** The latest sums that this run left out stay for a while. */
  #endRun(history: History, points: number): void {
    history.mostIdle = Math.max(history.mostIdle, points);
    const idle = history.streams.idle();
    const recent = idle.filter(({ sum, lastRun }) => sum !== undefined && history.runs - lastRun < idleRuns);
    const kept = new Set(recent.sort((a, b) => a.lastRun - b.lastRun).slice(-history.mostIdle));
    for (const stream of idle) if (!kept.has(stream)) this.#release(history, stream);
    history.streams.endRun((stream) => kept.has(stream));
    history.runs++;
  }

  /** Adds a count or a distribution to its sum. Gives the sum's new point, unless the count went into its latest one. */
  #add(
    count: MetricPoint,
    sum: Sum,
    attributes: Attributes,
    startedAtMs: number,
    latest: LatestPoints,
  ): DataPoint | undefined {
    const { hostname, timestampMs, buckets } = count;
    const amount = Math.abs(count.value);
    const earlier = timestampMs <= sum.lastMs ? latest.get(sum) : undefined;
    if (earlier !== undefined) {
      sum.total += amount;
      earlier.value += amount;
      if (buckets) for (const histogram of [sum.histogram, earlier.histogram]) histogram?.add(buckets);
      return undefined;
    }
    // It is new, or the clock was set back.
    if (timestampMs < sum.lastMs - disorderMs) {
      // A start equal to the point's time would mean "unknown", and receivers would discard the first amount.
      sum.firstMs = sum.lastMs = Math.min(startedAtMs, timestampMs - 1);
      sum.total = 0;
      if (buckets && this.#temporality === "cumulative") sum.histogram = new Histogram();
    }
    sum.total += amount;
    const temporality = this.#temporality;
    const [startMs, value] = temporality === "delta" ? [sum.lastMs, amount] : [sum.firstMs, sum.total];
    // The times of a stream must rise.
    sum.lastMs = Math.max(timestampMs, sum.lastMs + 1);
    const name = count.value < 0 ? `${count.name}.decrease` : count.name;

    // The point gets a copy, since later runs of the batch add to the total.
    const histogram = buckets && new Histogram((sum.histogram ?? new Histogram()).add(buckets));
    const point = { hostname, name, temporality, attributes, startMs, timeMs: sum.lastMs, value, histogram };
    latest.set(sum, point);
    return point;
  }

  #hold({ withdrawn }: History, count: MetricPoint): Sum {
    const key = JSON.stringify([kindOf(count), count.name, count.hostname, count.tags]);
    const sum = this.#shared.get(key) ?? { key, firstMs: 0, lastMs: Infinity, total: 0, holders: 0 };
    if (!withdrawn && sum.holders++ === 0) this.#shared.set(key, sum);
    return sum;
  }
}

function kindOf({ type, value, buckets }: MetricPoint): string {
  if (type === "gauge") return type;
  return buckets ? "distribution" : value < 0 ? "decrease" : "increase";
}

function newStream(kind: string, point: Labelled): Stream {
  return { attributes: new Attributes(point, kind === "status" ? point.name : undefined), sum: undefined, lastRun: 0 };
}

/** One resource for each hostname. The points of each stream stay in order. */
export function resourcesOf(points: readonly DataPoint[]): ResourceMetrics[] {
  return [...groupBy(points, ({ hostname }) => hostname)].map(([hostname, ofHost]) => {
    const attributes = new Map([["service.name", "muster"]]);
    if (hostname !== "") attributes.set("host.name", hostname);
    const metrics: Metric[] = [];
    for (const named of groupBy(ofHost, ({ name }) => name).values()) {
      for (const points of groupBy(named, typeOf).values()) {
        const { name, temporality, histogram, quantiles } = points[0] as DataPoint;
        metrics.push({ name, temporality, histogram, quantiles, points });
      }
    }
    return { attributes, metrics };
  });
}

function typeOf({ temporality, histogram, quantiles }: DataPoint): string {
  return quantiles ? "summary" : histogram ? "histogram" : (temporality ?? "gauge");
}
