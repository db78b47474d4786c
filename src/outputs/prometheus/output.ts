import type { MetricPoint, Output, RunReport } from "../../collector/report.js";
import { type Check, intervalMs } from "../../integration/check.js";
import { type Clock, systemClock } from "../../runtime/clock.js";
import { messageOf } from "../../runtime/errors.js";
import { type Logger, silentLogger } from "../../runtime/logger.js";
import { checkOptionNames } from "../../runtime/option-names.js";
import type { MetricSource } from "../../runtime/telemetry.js";
import { OccasionalWarning } from "../warning.js";
import { WorstStatus } from "../worst-status.js";
import { isCounter, type Series, type SeriesKind, SeriesTable } from "./series.js";
import { sourceLines } from "./sources.js";

type Point = Pick<MetricPoint, "name" | "tags" | "hostname">;

/** One check's hold on a series. */
interface Slot extends Point {
  readonly kind: SeriesKind;
  readonly series: Series;
  /** The last run that submitted it, and when. */
  run: number;
  atMs: number;
}

interface Holding {
  /** In the order of the last run's points, which the next run nearly always repeats. Idle counters come last. */
  slots: Slot[];
  runs: number;
  /** How many idle counters it may keep: as many as its largest run had series. */
  mostIdle: number;
  readonly intervalMs: number;
  expiresAtMs: number;
}

/** A count that is sent only when something happens keeps its total this long, or for three intervals. */
const idleCounterMs = 300_000;
const idleCountersAllowed = 2000;
const silentCheckMs = 60_000;
const linesPerPiece = 500;

/** Keeps the latest results of checks, and writes them with those of other sources in Prometheus's text format. */
export class PrometheusOutput implements Output {
  readonly name = "prometheus";
  readonly #clock: Clock;
  readonly #warning: OccasionalWarning;
  readonly #worst: WorstStatus;
  readonly #table = new SeriesTable();
  readonly #sources = new Set<MetricSource>();
  /** By object, not by digest: during a move between runners in one process, each of them holds the check. */
  readonly #holdings = new Map<Check, Holding>();
  readonly #withdrawnAtMs = new WeakMap<Check, number>();

  constructor(options: { clock?: Clock; logger?: Logger } = {}) {
    checkOptionNames("PrometheusOutput", options, ["logger", "clock"]);
    const { clock = systemClock, logger = silentLogger } = options;
    this.#clock = clock;
    this.#worst = new WorstStatus(clock);
    this.#warning = new OccasionalWarning(logger, clock);
  }

  addSource(source: MetricSource): void {
    this.#sources.add(source);
  }

  write(check: Check, given: RunReport): void {
    const holding = this.#holdings.get(check) ?? this.#hold(check, given);
    if (holding === undefined) return;
    const report = this.#worst.apply(check, given);
    const now = this.#clock.now();
    const run = ++holding.runs;
    const previous = holding.slots;
    const slots: Slot[] = [];
    let index: Map<string, Slot> | undefined;

    const seriesOf = (kind: SeriesKind, point: Point): Series => {
      let slot = previous[slots.length];
      if (slot === undefined || !isSlotOf(slot, kind, point)) {
        index ??= new Map(previous.map((held) => [keyOf(held.kind, held), held]));
        const key = keyOf(kind, point);
        slot = index.get(key) ?? this.#newSlot(kind, point);
        index.set(key, slot);
      }
      if (slot.run !== run) slots.push(slot);
      slot.run = run;
      slot.atMs = now;
      return slot.series;
    };
    for (const point of report.metrics) {
      if (point.type === "gauge") seriesOf("gauge", point).value = point.value;
      else seriesOf(point.value < 0 ? "decrease" : "increase", point).value += Math.abs(point.value);
    }
    for (const point of report.serviceChecks) seriesOf("status", point).value = point.status;

    const threeRunsMs = 3 * (holding.intervalMs + report.durationMs);
    holding.mostIdle = Math.max(holding.mostIdle, slots.length);
    const mostSlots = slots.length + holding.mostIdle;
    // The slots are in order of age, so the oldest are the ones that find no room.
    for (const slot of previous) {
      if (slot.run === run) continue;
      if (isCounter(slot.kind) && now - slot.atMs < Math.max(idleCounterMs, threeRunsMs)) slots.push(slot);
      else this.#table.release(slot.series);
    }
    const surplus = slots.splice(mostSlots);
    for (const { series } of surplus) this.#table.release(series);
    if (surplus[0]) {
      this.#warning.log(
        `The tags of ${surplus[0].name} in the check ${check.name} keep changing, so /metrics keeps only ${holding.mostIdle} of its idle counters. Leave out the tag that changes.`,
      );
    }
    holding.slots = slots;
    holding.expiresAtMs = now + Math.max(silentCheckMs, threeRunsMs);
  }

  withdraw(check: Check): void {
    this.#withdrawnAtMs.set(check, this.#clock.wall());
    this.#drop(check);
  }

  /** One scrape, in pieces that each take little time. A piece may be empty. Checks may run in between. */
  *render(): Iterable<string> {
    const now = this.#clock.now();
    for (const [check, { expiresAtMs }] of this.#holdings) if (expiresAtMs <= now) this.#drop(check);

    const taken = new Set<string>();
    const warn = (error: unknown): void => this.#warning.log(`A metric source failed: ${messageOf(error)}`);
    let piece = "";
    let count = 0;
    for (const lines of [sourceLines(this.#sources, taken, warn), this.#table.lines(taken)]) {
      for (const line of lines) {
        piece += line;
        if (++count % linesPerPiece > 0) continue;
        yield piece;
        piece = "";
      }
    }
    yield piece;
  }

  /** Undefined for the result of a run that was still under way when its check was withdrawn. */
  #hold(check: Check, report: RunReport): Holding | undefined {
    if (report.startedAtMs < (this.#withdrawnAtMs.get(check) ?? -Infinity)) return undefined;
    const holding = {
      slots: [],
      runs: 0,
      mostIdle: idleCountersAllowed,
      intervalMs: intervalMs(check),
      expiresAtMs: 0,
    };
    this.#holdings.set(check, holding);
    return holding;
  }

  #newSlot(kind: SeriesKind, { name, tags, hostname }: Point): Slot {
    return { kind, name, tags, hostname, series: this.#table.acquire(kind, name, tags, hostname), run: 0, atMs: 0 };
  }

  #drop(check: Check): void {
    for (const { series } of this.#holdings.get(check)?.slots ?? []) this.#table.release(series);
    this.#holdings.delete(check);
    this.#worst.withdraw(check);
  }
}

function isSlotOf(slot: Slot, kind: SeriesKind, { name, tags, hostname }: Point): boolean {
  if (slot.kind !== kind || slot.name !== name || slot.hostname !== hostname) return false;
  return slot.tags === tags || (slot.tags.length === tags.length && slot.tags.every((tag, at) => tag === tags[at]));
}

function keyOf(kind: SeriesKind, { name, tags, hostname }: Point): string {
  return JSON.stringify([kind, name, hostname, tags]);
}
