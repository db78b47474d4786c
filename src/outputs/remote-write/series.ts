import type { MetricPoint, RunReport } from "../../collector/report.js";
import { Histogram, joinBuckets } from "../histogram.js";
import { exposedName, labelsOf, type SeriesKind } from "../prometheus/names.js";
import { type Labelled, SeriesCache } from "../series-cache.js";
import { encodeLabels, type SampleWriter } from "./samples.js";

/** `scraped` and `bucket` series bear their final names already. A histogram's `_count` is a `bucket` too. */
type Kind = Exclude<SeriesKind, "distribution"> | "scraped" | "bucket";

/** Checks whose points get the same labels share one, since a receiver wants each series in order of time. */
interface Series {
  readonly labels: string;
  value: number;
  /** The time of its last sample, or 0 before the first. */
  sentMs: number;
  /** The time of the sample that the run at hand gives it. */
  dueMs: number | undefined;
  holders: number;
}

/** What the checks of one output share. */
export interface SeriesContext {
  /** By their encoded labels. */
  readonly series: Map<string, Series>;
  /** They are added to each series that has no label of that name. */
  readonly labels: ReadonlyMap<string, string>;
  readonly writer: SampleWriter;
}

interface Held {
  readonly series: Series;
  readonly isCounter: boolean;
  submittedMs: number;
  /** Its page gives it a time. Prometheus never marks such a series as stale. */
  timed: boolean;
}

interface Distribution {
  readonly histogram: Histogram;
  /** By upper bound, with the count that has gone into the series so far. */
  readonly buckets: Map<number, Labelled & { total: number }>;
  readonly count: Labelled;
  submittedMs: number;
}

/** As on `/metrics`, a count that is submitted only when something happens keeps its total this long. */
const idleCounterMs = 300_000;
const minIdleCounters = 2000;

/** Turns the runs of one check into samples: running totals for counts, and stale markers for series that end. */
export class CheckSeries {
  /** It has given up its series. The run that was under way may still add to them. */
  hasLeft = false;
  readonly #context: SeriesContext;
  readonly #held = new SeriesCache<Held>();
  readonly #distributions = new SeriesCache<Distribution>();
  /** Those that the run at hand gives a sample. */
  #due: Held[] = [];

  constructor(context: SeriesContext) {
    this.#context = context;
  }

  write({ metrics, serviceChecks, startedAtMs, durationMs }: RunReport, intervalMs: number): void {
    const endMs = Math.round(startedAtMs + durationMs);
    const distributions: MetricPoint[] = [];
    for (const point of metrics) {
      const { type, value, scraped, timestampMs } = point;
      if (scraped !== undefined) this.#submit("scraped", point, scraped.value, timestampMs).timed = !!scraped.timed;
      else if (type === "distribution") distributions.push(point);
      else if (type === "gauge") this.#submit("gauge", point, value, timestampMs);
      else this.#submit(value < 0 ? "decrease" : "increase", point, Math.abs(value), timestampMs);
    }
    for (const point of joinBuckets(distributions)) this.#submitDistribution(point);
    for (const point of serviceChecks) this.#submit("status", point, point.status, endMs);

    const oldestMs = endMs - Math.max(idleCounterMs, 3 * (intervalMs + durationMs));
    let room = Math.max(minIdleCounters, this.#due.length);
    this.#held.endRun((held) => {
      const stays = held.isCounter && held.submittedMs > oldestMs && room-- > 0;
      if (stays) this.#makeDue(held, endMs);
      else this.#release(held, endMs);
      return stays;
    });
    let distributionRoom = Math.max(minIdleCounters, distributions.length);
    this.#distributions.endRun(({ submittedMs }) => submittedMs > oldestMs && distributionRoom-- > 0);
    for (const held of this.#due) this.#writeSample(held);
    this.#due = [];
  }

  /** With `staleAtMs` its series end then, unless another check has them too. Without, they go on elsewhere. */
  leave(staleAtMs?: number): void {
    for (const held of this.#held.values()) this.#release(held, staleAtMs);
    this.hasLeft = true;
  }

  #submit(kind: Kind, point: Labelled, value: number, timeMs: number): Held {
    const held = this.#held.get(kind, point, this.#hold);
    held.series.value = held.isCounter ? held.series.value + value : value;
    held.submittedMs = timeMs;
    this.#makeDue(held, timeMs);
    return held;
  }

  #submitDistribution(point: MetricPoint): void {
    const { timestampMs } = point;
    const distribution = this.#distributions.get("distribution", point, newDistribution);
    const { bounds, counts } = distribution.histogram.add(point.buckets ?? []);
    distribution.submittedMs = timestampMs;
    let [total, added] = [0, 0];
    for (const [index, bound] of bounds.entries()) {
      const bucket = distribution.buckets.get(bound) ?? newBucket(point, bound);
      distribution.buckets.set(bound, bucket);
      total += counts[index] ?? 0;
      added = total - bucket.total;
      bucket.total = total;
      this.#submit("bucket", bucket, added, timestampMs);
    }
    // The last bucket has no bound, and so holds every value.
    this.#submit("bucket", distribution.count, added, timestampMs);
  }

  #makeDue(held: Held, timeMs: number): void {
    if (held.series.dueMs === undefined) this.#due.push(held);
    held.series.dueMs = Math.round(timeMs);
  }

  #writeSample({ series, isCounter, timed }: Held): void {
    const { labels, sentMs, dueMs = 0 } = series;
    series.dueMs = undefined;
    // A page repeats a timed sample until it has a newer one.
    if ((timed && dueMs <= sentMs) || !Number.isSafeInteger(dueMs)) return;
    series.sentMs = Math.max(dueMs, sentMs + 1);
    // A total starts anew on each runner. Without this zero, a first amount above the old total would hide the reset.
    if (isCounter && sentMs === 0) this.#context.writer.add(labels, series.sentMs - 1, 0);
    this.#context.writer.add(labels, series.sentMs, series.value);
  }

  readonly #hold = (kind: Kind, { name, tags, hostname }: Labelled): Held => {
    const isNamed = kind === "scraped" || kind === "bucket";
    const own = labelsOf(isNamed ? "gauge" : kind, name, tags, hostname);
    // A hook may have made a scraped name invalid, and Prometheus skips such a series without a word.
    own.set("__name__", isNamed ? name.replace(/[^\w:]|^(?=\d|$)/gu, "_") : exposedName(kind, name));
    const labels = encodeLabels(new Map([...this.#context.labels, ...own]));
    const series = this.#context.series.get(labels) ?? { labels, value: 0, sentMs: 0, dueMs: undefined, holders: 0 };
    if (!this.hasLeft && series.holders++ === 0) this.#context.series.set(labels, series);
    const isCounter = kind === "increase" || kind === "decrease" || kind === "bucket";
    return { series, isCounter, submittedMs: 0, timed: false };
  };

  #release({ series, timed }: Held, staleAtMs: number | undefined): void {
    if (this.hasLeft || --series.holders > 0) return;
    this.#context.series.delete(series.labels);
    if (staleAtMs === undefined || timed) return;
    this.#context.writer.add(series.labels, Math.max(staleAtMs, series.sentMs + 1), "stale");
  }
}

function newDistribution(_kind: string, { name, tags, hostname }: Labelled): Distribution {
  const count = { name: `${exposedName("distribution", name)}_count`, tags, hostname };
  return { histogram: new Histogram(), buckets: new Map(), count, submittedMs: 0 };
}

function newBucket({ name, tags, hostname }: Labelled, bound: number): Labelled & { total: number } {
  const le = `le:${bound === Infinity ? "+Inf" : bound}`;
  return { name: `${exposedName("distribution", name)}_bucket`, tags: [...tags, le], hostname, total: 0 };
}
