import type { MetricPoint, RunReport } from "../../collector/report.js";
import { noSamples, type Series as SampledSeries, type Samples } from "../../collector/samples.js";
import { type Steps, visitInSteps } from "../../runtime/steps.js";
import { Histogram, joinBuckets } from "../histogram.js";
import { exposedName, labelsOf, type SeriesKind } from "../prometheus/names.js";
import { scrapedName } from "../prometheus/text.js";
import { type Labelled, SeriesCache } from "../series-cache.js";
import { SeriesNotes } from "../series-notes.js";
import { encodeLabels, type SampleWriter } from "./samples.js";

/** `scraped` and `bucket` series bear their final names already. A histogram's `_count` is a `bucket` too. */
type Kind = Exclude<SeriesKind, "distribution"> | "scraped" | "bucket";

/** Checks whose points get the same labels share one, since a receiver wants each series in order of time. */
interface Series {
  readonly labels: string;
  value: number;
  /** The time of its last sample, or 0 before the first. */
  sentMs: number;
  /** A run has given it a value, and has yet to write the sample. */
  isDue: boolean;
  /** Its page gives it a time. Prometheus never marks such a series as stale. */
  timed: boolean;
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
  #distributions: SeriesCache<Distribution> | undefined;
  /** The series of the last run's `samples`, and that run's time. */
  #sampled: { readonly notes: SeriesNotes<Series>; atMs: number } | undefined;
  /** The counters that earlier runs' `samples` had, with the latest at the end. */
  #idle: Held[] = [];
  /** The plain points that the run at hand gives a sample. */
  #due: Held[] = [];

  constructor(context: SeriesContext) {
    this.#context = context;
  }

  *write(
    { metrics, samples = noSamples, serviceChecks, startedAtMs, durationMs }: RunReport,
    intervalMs: number,
  ): Steps {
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
    const sampled = yield* this.#submitSamples(samples, endMs);

    const oldestMs = endMs - Math.max(idleCounterMs, 3 * (intervalMs + durationMs));
    const repeated = yield* this.#endRun(oldestMs, endMs, this.#due.length + sampled.length);
    let distributionRoom = Math.max(minIdleCounters, distributions.length);
    this.#distributions?.endRun(({ submittedMs }) => submittedMs > oldestMs && distributionRoom-- > 0);

    // Two points may share a series, so all values are in before any is written.
    for (const { series, isCounter, submittedMs } of this.#due.splice(0))
      this.#writeSample(series, isCounter, submittedMs);
    yield* visitInSteps(sampled, (series, at) =>
      this.#writeSample(
        series,
        isCounterAt(samples, at),
        series.timed ? (samples.pageTimesMs[at] as number) : samples.timeMs,
      ),
    );
    yield* visitInSteps(repeated, (series) => this.#writeSample(series, true, endMs));
  }

  /** With `staleAtMs` its series end then, unless another check has them too. Without, they go on elsewhere. */
  *leave(staleAtMs?: number): Steps {
    const release = (series: Series): void => this.#release(series, staleAtMs);
    if (this.#sampled) yield* this.#sampled.notes.update([], this.#acquireSampled, release);
    yield* visitInSteps([...this.#held.values(), ...this.#idle], ({ series }) => release(series));
    this.hasLeft = true;
  }

  /** Gives the series of each sample. */
  *#submitSamples(samples: Samples, endMs: number): Steps<readonly Series[]> {
    const { series: list, values, pageValues, pageTimesMs, timeMs } = samples;
    if (this.#sampled === undefined && list.length === 0) return [];
    this.#sampled ??= { notes: new SeriesNotes(), atMs: 0 };
    const submittedMs = this.#sampled.atMs;
    const all = yield* this.#sampled.notes.update(list, this.#acquireSampled, (series, gone) => {
      if (sampledKind(gone) === "increase") this.#idle.push({ series, isCounter: true, submittedMs });
      else this.#release(series, endMs);
    });
    this.#sampled.atMs = timeMs;
    const isScraped = pageValues.length > 0;
    yield* visitInSteps(all, (series, at) => {
      const value = (isScraped ? pageValues : values)[at] as number;
      series.value = isCounterAt(samples, at) ? series.value + value : value;
      series.timed = isScraped && !Number.isNaN(pageTimesMs[at]);
      series.isDue = true;
    });
    return all;
  }

  /** Ends the series that this run has left out, but for the recent counters. It gives those, to repeat their totals. */
  *#endRun(oldestMs: number, endMs: number, submitted: number): Steps<Series[]> {
    const repeated: Series[] = [];
    const keep = ({ series, isCounter, submittedMs }: Held): boolean => {
      const stays = isCounter && submittedMs > oldestMs && repeated.length < Math.max(minIdleCounters, submitted);
      if (stays) repeated.push(series);
      else this.#release(series, endMs);
      series.isDue ||= stays;
      return stays;
    };
    this.#held.endRun(keep);
    const idle: Held[] = [];
    yield* visitInSteps(this.#idle.reverse(), (held) => {
      // With another holder, it has come back.
      if (held.series.holders > 1) this.#release(held.series, endMs);
      else if (keep(held)) idle.push(held);
    });
    this.#idle = idle.reverse();
    return repeated;
  }

  #submit(kind: Kind, point: Labelled, value: number, timeMs: number): Series {
    const held = this.#held.get(kind, point, this.#hold);
    const { series } = held;
    series.value = held.isCounter ? series.value + value : value;
    series.isDue = true;
    held.submittedMs = Math.round(timeMs);
    this.#due.push(held);
    return series;
  }

  #submitDistribution(point: MetricPoint): void {
    const { timestampMs } = point;
    this.#distributions ??= new SeriesCache();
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

  #writeSample(series: Series, isCounter: boolean, dueMs: number): void {
    const { labels, sentMs, timed, isDue } = series;
    if (!isDue) return;
    series.isDue = false;
    // A page repeats a timed sample until it has a newer one.
    if ((timed && dueMs <= sentMs) || !Number.isSafeInteger(dueMs)) return;
    series.sentMs = Math.max(dueMs, sentMs + 1);
    // A total starts anew on each runner. Without this zero, a first amount above the old total would hide the reset.
    if (isCounter && sentMs === 0) this.#context.writer.add(labels, series.sentMs - 1, 0);
    this.#context.writer.add(labels, series.sentMs, series.value);
  }

  readonly #hold = (kind: Kind, point: Labelled): Held => {
    const isCounter = kind === "increase" || kind === "decrease" || kind === "bucket";
    return { series: this.#acquire(kind, point), isCounter, submittedMs: 0 };
  };

  readonly #acquireSampled = (series: SampledSeries): Series => this.#acquire(sampledKind(series), series);

  #acquire(kind: Kind, { name, tags, hostname }: Labelled): Series {
    const isNamed = kind === "scraped" || kind === "bucket";
    const own = labelsOf(isNamed ? "gauge" : kind, name, tags, hostname);
    // A hook may have made a scraped name invalid, and Prometheus skips such a series without a word.
    own.set("__name__", isNamed ? scrapedName(name) : exposedName(kind, name));
    for (const [label, text] of this.#context.labels) if (!own.has(label)) own.set(label, text);
    const labels = encodeLabels(own);
    const series = this.#context.series.get(labels) ?? {
      labels,
      value: 0,
      sentMs: 0,
      isDue: false,
      timed: false,
      holders: 0,
    };
    if (!this.hasLeft && series.holders++ === 0) this.#context.series.set(labels, series);
    return series;
  }

  #release(series: Series, staleAtMs: number | undefined): void {
    if (this.hasLeft || --series.holders > 0) return;
    this.#context.series.delete(series.labels);
    if (staleAtMs === undefined || series.timed) return;
    this.#context.writer.add(series.labels, Math.max(staleAtMs, series.sentMs + 1), "stale");
  }
}

/** A scraped total is sent as it stands, and not summed. */
function isCounterAt({ series, pageValues }: Samples, at: number): boolean {
  return pageValues.length === 0 && series[at]?.type === "count";
}

function sampledKind({ type, scrapedType }: SampledSeries): Kind {
  return scrapedType !== undefined ? "scraped" : type === "count" ? "increase" : "gauge";
}

function newDistribution(_kind: string, { name, tags, hostname }: Labelled): Distribution {
  const count = { name: `${exposedName("distribution", name)}_count`, tags, hostname };
  return { histogram: new Histogram(), buckets: new Map(), count, submittedMs: 0 };
}

function newBucket({ name, tags, hostname }: Labelled, bound: number): Labelled & { total: number } {
  const le = `le:${bound === Infinity ? "+Inf" : bound}`;
  return { name: `${exposedName("distribution", name)}_bucket`, tags: [...tags, le], hostname, total: 0 };
}
