import type { Output, RunReport } from "../../collector/report.js";
import { type Check, intervalMs } from "../../integration/check.js";
import { type Clock, systemClock } from "../../runtime/clock.js";
import { messageOf } from "../../runtime/errors.js";
import { type PlainLogger, silentLogger } from "../../runtime/logger.js";
import { checkOptionNames } from "../../runtime/option-names.js";
import type { MetricSource } from "../../runtime/telemetry.js";
import { joinBuckets } from "../histogram.js";
import { isScraped, type ScrapedPoint } from "../scraped.js";
import { type Labelled, SeriesCache } from "../series-cache.js";
import { serviceCheckMetric } from "../tags.js";
import { rateLimitedWarning } from "../warning.js";
import { WorstStatus } from "../worst-status.js";
import { isCounter, type SeriesKind } from "./names.js";
import { type AsyncMetricSource, MetricRegistry, type PushedPoint } from "./registry.js";
import { ScrapedFamilies } from "./scraped.js";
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
  held: SeriesCache<HeldSeries>;
  /** How many idle counters it may keep: as many as its largest run had series. */
  maxIdle: number;
  /** A scrape's samples need no table, since each scrape replaces them all. */
  scraped: readonly ScrapedPoint[];
  expiresAtMs: number;
}

/** A count that is sent only when something happens keeps its total this long, or for three intervals. */
const idleCounterMs = 300_000;
const minIdleCounters = 2000;
/** A check that stops reporting loses its series after this long, or after three intervals. */
const silentCheckMs = 60_000;
const linesPerPiece = 500;

/** Keeps the latest results of checks, and writes them with those of other sources in Prometheus's text format. */
export class PrometheusOutput implements Output {
  readonly name = "prometheus";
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

  write(check: Check, given: RunReport): void {
    const before = this.#byCheck.get(check);
    // A run that was still under way when its check was withdrawn must not bring the series back.
    if (before === undefined && given.startedAtMs < (this.#withdrawnAtMs.get(check) ?? -Infinity)) return;
    const scraped = given.metrics.filter(isScraped);
    const report = this.#worst.apply(check, { ...given, metrics: given.metrics.filter((point) => !isScraped(point)) });
    const now = this.#clock.now();
    const held = before?.held ?? new SeriesCache<HeldSeries>();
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

    const threeRunsMs = 3 * (intervalMs(check) + report.durationMs);
    const maxIdle = Math.max(before?.maxIdle ?? minIdleCounters, held.inRun);
    // The latest counters that this run left out stay for a while. The other series go.
    const idle = held.idle();
    const wanted = idle
      .filter(({ kind, atMs }) => isCounter(kind) && now - atMs < Math.max(idleCounterMs, threeRunsMs))
      .reverse()
      .sort((a, b) => b.atMs - a.atMs);
    const kept = new Set(wanted.slice(0, maxIdle));
    for (const each of idle) if (!kept.has(each)) this.#table.release(each.series);
    held.endRun((each) => kept.has(each));
    const excess = wanted[maxIdle];
    if (excess !== undefined) this.#warn(tooManyIdle(excess.name, check, maxIdle));
    this.#byCheck.set(check, { held, maxIdle, scraped, expiresAtMs: now + Math.max(silentCheckMs, threeRunsMs) });
  }

  withdraw(check: Check): void {
    this.#withdrawnAtMs.set(check, this.#clock.wall());
    this.#drop(check);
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
    for (const [check, { expiresAtMs }] of this.#byCheck) if (expiresAtMs <= now) this.#drop(check);

    let piece = "";
    let count = 0;
    for (const line of this.#lines(sources, scraped)) {
      piece += line;
      if (++count % linesPerPiece > 0) continue;
      yield piece;
      piece = "";
    }
    yield piece;
  }

  *#lines(sources: readonly MetricSource[], withScraped: boolean): Iterable<string> {
    const taken = new Set<string>();
    yield* sourceLines(sources, taken, (error) => this.#warn(`A metric source failed: ${messageOf(error)}`));
    const families = new ScrapedFamilies();
    const scrapes = withScraped ? Array.from(this.#byCheck.values(), ({ scraped }) => scraped) : [];
    yield* families.gather(scrapes, new Set(taken).add(metricName(serviceCheckMetric)));
    yield* this.#table.lines(taken, (name) => families.take(name));
    yield* families.rest(taken);
  }

  readonly #acquire = (kind: SeriesKind, { name, tags, hostname }: Labelled): HeldSeries => {
    return { name, kind, series: this.#table.acquire(kind, name, tags, hostname), atMs: 0 };
  };

  #drop(check: Check): void {
    for (const { series } of this.#byCheck.get(check)?.held.values() ?? []) this.#table.release(series);
    this.#byCheck.delete(check);
    this.#worst.withdraw(check);
  }
}

function tooManyIdle(name: string, check: Check, maxIdle: number): string {
  return `The tags of ${name} in the check ${check.name} keep changing, so /metrics keeps only ${maxIdle} of its idle counters. Leave out the tag that changes.`;
}
