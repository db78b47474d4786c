import type { RunReport, StopCause } from "../../collector/report.js";
import { cadenceOf, nextSlot } from "../../collector/slots.js";
import { type Check, intervalMs } from "../../integration/check.js";
import { type Clock, sleep, systemClock } from "../../runtime/clock.js";
import { UserError } from "../../runtime/errors.js";
import { runStages } from "../../runtime/loops.js";
import { Backlog, type Steps } from "../../runtime/steps.js";
import type { ReceiverOptions } from "../receiver.js";
import { type QueuedOutput, type QueueOptions, SendQueue } from "../send-queue.js";
import { WorstStatus } from "../worst-status.js";
import { SampleWriter } from "./samples.js";
import { type Entry, remoteWriteSender } from "./sender.js";
import { CheckSeries, type SeriesContext } from "./series.js";

export interface RemoteWriteOptions extends ReceiverOptions {
  /** They are added to each series that has no label of that name. */
  readonly labels: Readonly<Record<string, string>>;
}

/** The head start that the last samples of a check's previous runner get. */
const arrivalHoldMs = 2000;
/** How long the series of an edited check wait for the first run of its new version, beside three intervals. */
const editWaitMs = 60_000;
const reviewEveryMs = 250;
const chunkSamples = 1000;

/**
 * Sends results by Prometheus's remote write. A series has no label of its runner, and a receiver refuses a sample that
 * is older than the last one of its series. So when a check moves, its old runner sends what it has at once, with no
 * stale marker, and its new runner holds its first runs back for a moment.
 */
export class RemoteWriteOutput implements QueuedOutput {
  readonly name = "remote_write";
  readonly queues: readonly [SendQueue<Entry>];
  readonly readsSamples = true;
  readonly #backlog = new Backlog<CheckSeries>((error) => this.queues[0].warnOf(error));
  readonly #clock: Clock;
  readonly #worst: WorstStatus;
  readonly #context: SeriesContext;
  readonly #series = new WeakMap<Check, CheckSeries>();
  readonly #stops = new WeakMap<Check, { readonly cause: StopCause; readonly wallMs: number }>();
  /** The runs of checks that have just come here, in the order of their coming. */
  readonly #arrivals = new Map<Check, { readonly untilMs: number; readonly reports: RunReport[] }>();
  /** By identity: the series of edited checks, which their new versions take over. */
  readonly #edited = new Map<string, { readonly untilMs: number; readonly series: CheckSeries }>();

  constructor(options: RemoteWriteOptions, queue: QueueOptions) {
    const labels = new Map(Object.entries(options.labels).filter(([, value]) => value !== ""));
    const bad = [...labels.keys()].find((name) => !/^(?!__)[a-z_]\w*$/i.test(name));
    if (bad !== undefined) {
      throw new UserError(
        `outputs.remote_write.labels: ${JSON.stringify(bad)} is no label name. Write letters, digits and _, with no digit or __ in front.`,
      );
    }
    this.queues = [new SendQueue(remoteWriteSender(options), queue)];
    this.#clock = queue.clock ?? systemClock;
    this.#worst = new WorstStatus(this.#clock);
    this.#context = { series: new Map(), labels, writer: new SampleWriter(Math.min(chunkSamples, queue.maxItems)) };
  }

  write(check: Check, report: RunReport): void {
    const stop = this.#stops.get(check);
    if (stop !== undefined) {
      if (report.startedAtMs <= stop.wallMs) return void this.#writeLastRun(check, report, stop.cause);
      // The same object has been started again.
      this.#stops.delete(check);
      this.#series.delete(check);
    }
    if (!this.#series.has(check) && !this.#edited.has(check.identity)) {
      this.#arrivals.set(check, { untilMs: this.#clock.now() + arrivalHoldMs, reports: [] });
    }
    const series = this.#seriesOf(check);
    const arrival = this.#arrivals.get(check);
    if (arrival === undefined) this.#writeRun(check, series, report);
    else arrival.reports.push(report);
  }

  withdraw(check: Check, cause: StopCause = "moved"): void {
    if (!this.#stops.has(check)) {
      const series = this.#seriesOf(check);
      const wallMs = this.#clock.wall();
      this.#stops.set(check, { cause, wallMs });
      this.#endHold(check);
      if (cause === "edited") {
        const earlier = this.#edited.get(check.identity)?.series;
        if (earlier !== undefined) this.#backlog.add(earlier, earlier.leave());
        this.#edited.set(check.identity, { series, untilMs: this.#clock.now() + editWaitMs + 3 * intervalMs(check) });
      } else {
        // A renamed check is removed and added in one step, and its new samples must come after the markers.
        this.#backlog.add(
          series,
          this.#enqueuing(check, series, series.leave(cause === "removed" ? wallMs - 2 : undefined)),
        );
      }
    }
    this.#worst.withdraw(check);
    this.queues[0].flushNow();
  }

  run(signal: AbortSignal): Promise<void> {
    return runStages([[(stop) => this.#review(stop)], [(stop) => this.queues[0].run(stop)]], signal);
  }

  async #review(signal: AbortSignal): Promise<void> {
    do {
      await sleep(reviewEveryMs, signal, this.#clock);
      const now = signal.aborted ? Infinity : this.#clock.now();
      for (const [check, { untilMs }] of this.#arrivals) if (untilMs <= now) this.#endHold(check);
      for (const [identity, { untilMs, series }] of this.#edited) {
        if (untilMs > now) continue;
        this.#backlog.add(series, series.leave());
        this.#edited.delete(identity);
      }
    } while (!signal.aborted);
    this.#backlog.finish();
  }

  #seriesOf(check: Check): CheckSeries {
    let series = this.#series.get(check);
    if (series === undefined) {
      series = this.#edited.get(check.identity)?.series ?? new CheckSeries(this.#context);
      this.#edited.delete(check.identity);
      this.#series.set(check, series);
    }
    return series;
  }

  #endHold(check: Check): void {
    for (const report of this.#arrivals.get(check)?.reports ?? []) this.#writeRun(check, this.#seriesOf(check), report);
    this.#arrivals.delete(check);
  }

  /** Takes the run that was under way when its check was withdrawn. */
  #writeLastRun(check: Check, report: RunReport, cause: StopCause): void {
    const { startedAtMs, durationMs } = report;
    // From the next slot on, the new runner's samples may be there first.
    const isOvertaken = cause === "moved" && startedAtMs + durationMs >= nextSlot(cadenceOf(check), startedAtMs);
    if (cause !== "removed" && !isOvertaken) this.#writeRun(check, this.#seriesOf(check), report);
  }

  #writeRun(check: Check, series: CheckSeries, report: RunReport): void {
    const steps = series.write(this.#worst.apply(check, report), intervalMs(check));
    this.#backlog.add(series, this.#enqueuing(check, series, steps));
  }

  /** All checks share one writer, so each step's samples are taken from it before another check can add its own. */
  *#enqueuing(check: Check, from: CheckSeries, steps: Steps): Steps {
    for (;;) {
      const { done } = steps.next();
      for (const chunk of this.#context.writer.take()) this.queues[0].push({ from, ...chunk }, chunk.samples, check);
      if (done) break;
      yield;
    }
    if (this.#stops.has(check)) this.queues[0].flushNow();
  }
}
