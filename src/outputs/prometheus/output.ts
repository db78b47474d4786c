import type { Output, RunReport } from "../../collector/report.js";
import { noSamples, type Series as SampledSeries, type Samples } from "../../collector/samples.js";
import { type Check, intervalMs } from "../../integration/check.js";
import { type Clock, systemClock } from "../../runtime/clock.js";
import { messageOf } from "../../runtime/errors.js";
import { type PlainLogger, silentLogger } from "../../runtime/logger.js";
import { checkOptionNames } from "../../runtime/option-names.js";
import { Backlog, type Steps, visitInSteps } from "../../runtime/steps.js";
import type { MetricSource } from "../../runtime/telemetry.js";
import { joinBuckets } from "../histogram.js";
import { isScraped } from "../scraped.js";
import { type Labelled, SeriesCache } from "../series-cache.js";
import { SeriesNotes } from "../series-notes.js";
import { serviceCheckMetric } from "../tags.js";
import { rateLimitedWarning } from "../warning.js";
import { WorstStatus } from "../worst-status.js";
import { isCounter, type SeriesKind } from "./names.js";
import { type AsyncMetricSource, MetricRegistry, type PushedPoint } from "./registry.js";
import { ScrapedFamilies, type ScrapedPage, scrapedSamples } from "./scraped.js";
import { type Series, SeriesTable } from "./series.js";
import { sourceLines } from "./sources.js";
import { metricName } from "./text.js";

/** A series that a check has submitted, and when it last did. */
interface HeldSeries {
  readonly name: string;
  readonly kind: SeriesKind;
  readonly series: Series;
  atMs: number;
}

/** The series that one check holds in the table. */
interface CheckSeries {
  readonly held: SeriesCache<HeldSeries>;
  /** Those of its last run's `samples`, and the counters that only earlier runs' had. */
  sampled: { readonly notes: SeriesNotes<Series>; idle: HeldSeries[]; atMs: number } | undefined;
  /** How many idle counters it may keep: as many as its largest run had series. */
  maxIdle: number;
  /** A scrape's samples need no table, since each scrape replaces them all. */
  scraped: ScrapedPage | undefined;
  expiresAtMs: number;
}

/** A count that is sent only when something happens keeps its total this long, or for three intervals. */
const idleCounterMs = 300_000;
const minIdleCounters = 2000;
/** A check that stops reporting loses its series after this long, or after three intervals. */
const silentCheckMs = 60_000;
const linesPerPiece = 500;
const pieceLength = 2 ** 16;

/** Keeps the latest results of checks, and writes them with those of other sources in Prometheus's text format. */
export class PrometheusOutput implements Output {
  readonly name = "prometheus";
  /** @internal */
  readonly readsSamples = true;
  readonly #backlog = new Backlog<Check>((error) => this.#warn(`The output ${this.name} failed: ${messageOf(error)}`));
  readonly #clock: Clock;
  readonly #warn: (message: string) => void;
  readonly #worst: WorstStatus;
  readonly #table = new SeriesTable();
  readonly #registry: MetricRegistry;
  /** The key is the object and not its digest, because two runners in one process both hold a check while it moves. */
  readonly #byCheck = new Map<Check, CheckSeries>();
  readonly #withdrawnAtMs = new WeakMap<Check, number>();

  constructor(options: { clock?: Clock; logger?: PlainLogger } = {}) {
    checkOptionNames("PrometheusOutput", options, ["logger", "clock"]);
    const { clock = systemClock, logger = silentLogger } = options;
    this.#clock = clock;
    this.#registry = new MetricRegistry(clock);
    this.#worst = new WorstStatus(clock);
    this.#warn = rateLimitedWarning(logger, clock);
  }

  /** The source is called at each scrape. Only `renderAsync` waits for one that is asynchronous. */
  addSource(source: MetricSource | AsyncMetricSource): void {
    this.#registry.add(source);
  }

  /** False if it was not among the sources. */
  removeSource(source: MetricSource | AsyncMetricSource): boolean {
    return this.#registry.remove(source);
  }

  /** Serves a point until its time to live is over, or a point with the same name and labels replaces it. */
  push(point: PushedPoint): void {
    this.#registry.push(point);
  }

  write(check: Check, report: RunReport): void {
    this.#backlog.add(check, this.#write(check, report));
  }

  *#write(check: Check, given: RunReport): Steps {
    const before = this.#byCheck.get(check);
    // A run that was still under way when its check was withdrawn must not bring the series back.
    if (before === undefined && given.startedAtMs < (this.#withdrawnAtMs.get(check) ?? -Infinity)) return;
    const scraped = scrapedSamples(given);
    const report = this.#worst.apply(
      check,
      scraped ? { ...given, metrics: given.metrics.filter((point) => !isScraped(point)), samples: undefined } : given,
    );
    const now = this.#clock.now();
    const own = before ?? {
      held: new SeriesCache(),
      sampled: undefined,
      maxIdle: minIdleCounters,
      scraped: undefined,
      expiresAtMs: 0,
    };
    const { held } = own;
    const seriesOf = (kind: SeriesKind, point: Labelled): Series => {
      const known = held.get(kind, point, this.#acquire);
      known.atMs = now;
      return known.series;
    };
    for (const point of joinBuckets(report.metrics)) {
      if (point.type === "gauge") seriesOf("gauge", point).value = point.value;
      else if (point.buckets) seriesOf("distribution", point).histogram?.add(point.buckets);
      else seriesOf(point.value < 0 ? "decrease" : "increase", point).value += Math.abs(point.value);
    }
    for (const point of report.serviceChecks) seriesOf("status", point).value = point.status;
    const { samples = noSamples } = report;
    if (own.sampled || samples !== noSamples) yield* this.#writeSamples(own, samples, now);

    const threeRunsMs = 3 * (intervalMs(check) + report.durationMs);
    const maxIdle = Math.max(own.maxIdle, held.inRun + samples.series.length);
    // The latest counters that this run left out stay for a while. The other series go.
    const idle = held.idle().concat(own.sampled?.idle ?? []);
    const wanted = idle
      .filter(({ kind, atMs }) => isCounter(kind) && now - atMs < Math.max(idleCounterMs, threeRunsMs))
      .reverse()
      .sort((a, b) => b.atMs - a.atMs);
    const kept = new Set(wanted.slice(0, maxIdle));
    for (const each of idle) if (!kept.has(each)) this.#table.release(each.series);
    held.endRun((each) => kept.has(each));
    if (own.sampled) own.sampled.idle = own.sampled.idle.filter((each) => kept.has(each));
    const excess = wanted[maxIdle];
    if (excess !== undefined) this.#warn(tooManyIdle(excess.name, check, maxIdle));
    own.maxIdle = maxIdle;
    own.scraped = scraped && { samples: scraped, heads: own.scraped?.heads ?? new SeriesNotes() };
    own.expiresAtMs = now + Math.max(silentCheckMs, threeRunsMs);
    this.#byCheck.set(check, own);
  }

  *#writeSamples(own: CheckSeries, { series: list, values }: Samples, now: number): Steps {
    own.sampled ??= { notes: new SeriesNotes(), idle: [], atMs: now };
    const { notes, atMs } = own.sampled;
    const idle: HeldSeries[] = [];
    for (const held of own.sampled.idle) {
      // With another holder, it has come back.
      if (held.series.holders > 1) this.#table.release(held.series);
      else idle.push(held);
    }
    own.sampled.idle = idle;
    const all = yield* notes.update(list, this.#acquireSampled, (series, { name, type }) => {
      if (type === "count" && series.holders === 1) idle.push({ name, kind: "increase", series, atMs });
      else this.#table.release(series);
    });
    own.sampled.atMs = now;
    yield* visitInSteps(all, (series, at) => {
      if (list[at]?.type === "count") series.value += values[at] as number;
      else series.value = values[at] as number;
    });
  }

  withdraw(check: Check): void {
    this.#withdrawnAtMs.set(check, this.#clock.wall());
    this.#backlog.add(check, this.#drop(check, Infinity));
  }

  /**
   * One scrape, in pieces that each take little time. A piece may be empty. Checks may run in between. With
   * `scraped: false` it leaves out what `scrape` checks have read.
   */
  render({ scraped = true }: { scraped?: boolean } = {}): Iterable<string> {
    return this.#pieces(this.#registry.immediate(), scraped);
  }

  /** As `render`, after it has waited for the sources. It leaves out one that takes longer than `timeoutMs` (5,000). */
  async renderAsync(options: { scraped?: boolean; timeoutMs?: number } = {}): Promise<Iterable<string>> {
    checkOptionNames("renderAsync", options, ["scraped", "timeoutMs"]);
    const { scraped = true, timeoutMs = 5000 } = options;
    return this.#pieces(await this.#registry.awaited(timeoutMs), scraped);
  }

  *#pieces(sources: readonly MetricSource[], scraped: boolean): Iterable<string> {
    const now = this.#clock.now();
    for (const [check, { expiresAtMs }] of this.#byCheck)
      if (expiresAtMs <= now) this.#backlog.add(check, this.#drop(check, now));

    let piece = "";
    let count = 0;
    for (const line of this.#lines(sources, scraped)) {
      piece += line ?? "";
      if (++count % linesPerPiece > 0 && piece.length < pieceLength && line !== undefined) continue;
      yield piece;
      piece = "";
    }
    yield piece;
  }

  *#lines(sources: readonly MetricSource[], withScraped: boolean): Iterable<string | undefined> {
    const taken = new Set<string>();
    yield* sourceLines(sources, taken, (error) => this.#warn(`A metric source failed: ${messageOf(error)}`));
    const families = new ScrapedFamilies();
    const scrapes = withScraped ? [...this.#byCheck.values()].flatMap(({ scraped }) => scraped ?? []) : [];
    yield* families.gather(scrapes, new Set(taken).add(metricName(serviceCheckMetric)));
    yield* this.#table.lines(taken, (name) => families.take(name));
    yield* families.rest(taken);
  }

  readonly #acquire = (kind: SeriesKind, { name, tags, hostname }: Labelled): HeldSeries => {
    return { name, kind, series: this.#table.acquire(kind, name, tags, hostname), atMs: 0 };
  };

  readonly #acquireSampled = ({ type, name, tags, hostname }: SampledSeries): Series =>
    this.#table.acquire(type === "count" ? "increase" : "gauge", name, tags, hostname);

  /** A run that has come in the meantime keeps the series, if it puts their expiry after `nowMs`. */
  *#drop(check: Check, nowMs: number): Steps {
    const own = this.#byCheck.get(check);
    if (own === undefined || own.expiresAtMs > nowMs) return;
    this.#byCheck.delete(check);
    this.#worst.withdraw(check);
    for (const { series } of [...own.held.values(), ...(own.sampled?.idle ?? [])]) this.#table.release(series);
    if (own.sampled) yield* own.sampled.notes.update([], this.#acquireSampled, (series) => this.#table.release(series));
  }
}

function tooManyIdle(name: string, check: Check, maxIdle: number): string {
  return `The tags of ${name} in the check ${check.name} keep changing, so /metrics keeps only ${maxIdle} of its idle counters. Leave out the tag that changes.`;
}
