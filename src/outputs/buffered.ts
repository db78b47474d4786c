import type { Output, RunReport } from "../collector/report.js";
import type { Check } from "../integration/check.js";
import { backoffMs, type Clock, sleep, systemClock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import { type Logger, silentLogger } from "../runtime/logger.js";
import { untilAborted, yieldToEventLoop } from "../runtime/loops.js";
import type { MetricFamily } from "../runtime/telemetry.js";
import { OccasionalWarning } from "./warning.js";
import { WorstStatus } from "./worst-status.js";

export interface Run {
  readonly check: Check;
  readonly report: RunReport;
}

export type Delivery =
  | { readonly kind: "sent" }
  /** `items` of the batch, by default all, will never arrive. */
  | { readonly kind: "refused"; readonly reason: string; readonly items?: number }
  | { readonly kind: "retry"; readonly reason: string; readonly afterMs?: number };

/** One attempt to send a batch. A rejection is a `retry`. */
type Attempt = (signal: AbortSignal) => Promise<Delivery>;

/** A place to which results are pushed. It gets one batch at a time. */
export interface Destination {
  readonly name: string;
  /** How long items gather before they are sent, and how many go together. A run is never split. */
  readonly flushMs: number;
  readonly batchItems: number;
  /** Its receiver takes the same name and tags from several checks for one series. */
  readonly sharesSeries?: boolean;
  /** How many items of this report it would send. */
  count(report: RunReport): number;
  /** Called once for each batch, however many attempts it takes. */
  prepare(runs: readonly Run[]): Attempt;
  /** Runs of the check may still be waiting. */
  withdraw?(check: Check): void;
  close?(): void;
}

interface BufferOptions {
  /** Waiting items, beside the batch that is being sent. */
  readonly maxItems: number;
  readonly logger?: Logger;
  readonly clock?: Clock;
}

interface Waiting extends Run {
  readonly items: number;
  next: Waiting | undefined;
}

const lastFlushMs = 2000;
const maxRetryAfterMs = 300_000;

/** Feeds a destination in the background. When it falls behind, the oldest runs are dropped and counted. */
export class BufferedOutput implements Output {
  readonly name: string;
  readonly counts = { waiting: 0, sent: 0, dropped: 0, errors: 0 };
  readonly #destination: Destination;
  readonly #maxItems: number;
  readonly #clock: Clock;
  readonly #warning: OccasionalWarning;
  readonly #worst: WorstStatus | undefined;
  #oldest: Waiting | undefined;
  #newest: Waiting | undefined;
  #sendingItems = 0;

  constructor(destination: Destination, { maxItems, logger = silentLogger, clock = systemClock }: BufferOptions) {
    this.name = destination.name;
    this.#destination = destination;
    this.#maxItems = maxItems;
    this.#clock = clock;
    this.#worst = destination.sharesSeries ? new WorstStatus(clock) : undefined;
    this.#warning = new OccasionalWarning(logger, clock);
  }

  write(check: Check, given: RunReport): void {
    const report = this.#worst?.apply(check, given) ?? given;
    const items = this.#destination.count(report);
    if (items === 0) return;
    if (items > this.#maxItems) {
      this.counts.dropped += items;
      this.#warn(`a run of ${check.name} has ${items} items, more than outputs.buffer_size`);
      return;
    }
    const run = { check, report, items, next: undefined };
    if (this.#newest === undefined) this.#oldest = run;
    else this.#newest.next = run;
    this.#newest = run;
    this.counts.waiting += items;
    while (this.counts.waiting - this.#sendingItems > this.#maxItems) {
      this.#settle(this.#takeOldest()?.items ?? 0, 0);
      this.#warn("its buffer is full, so the oldest results are dropped; mend it or raise outputs.buffer_size");
    }
  }

  withdraw(check: Check): void {
    this.#worst?.withdraw(check);
    this.#destination.withdraw?.(check);
  }

  async run(signal: AbortSignal): Promise<void> {
    const deadline = new AbortController();
    const ending = untilAborted(signal)
      .then(() => sleep(lastFlushMs, deadline.signal, this.#clock))
      .then(() => deadline.abort());
    const sending = (async () => {
      do {
        await sleep(this.#destination.flushMs, signal, this.#clock);
        // Stragglers wait for the next flush, or a busy runner would send tiny batches without pause.
        let more = this.#oldest !== undefined;
        while (more && !deadline.signal.aborted) {
          await this.#sendBatch(signal, deadline.signal);
          await yieldToEventLoop();
          more = this.counts.waiting >= (signal.aborted ? 1 : this.#destination.batchItems);
        }
      } while (!signal.aborted);
    })();
    // A write to a stalled pipe or mount cannot be cancelled, and must not hold up the exit.
    await Promise.race([sending, ending]);
    deadline.abort();
    this.#destination.close?.();
  }

  async #sendBatch(stopping: AbortSignal, deadline: AbortSignal): Promise<void> {
    const runs: Run[] = [];
    let items = 0;
    for (let run = this.#takeOldest(); run !== undefined; run = this.#takeOldest()) {
      runs.push(run);
      items += run.items;
      if (items >= this.#destination.batchItems) break;
    }
    this.#sendingItems = items;
    const delivery = await this.#deliver(runs, stopping, deadline).catch(
      (error: unknown): Delivery => ({ kind: "refused", reason: messageOf(error) }),
    );
    this.#sendingItems = 0;
    if (delivery.kind === "sent") return this.#settle(items, items);
    const lost = Math.min((delivery.kind === "refused" ? delivery.items : undefined) ?? items, items);
    this.#settle(items, items - lost);
    this.counts.errors++;
    this.#warn(lost === 0 ? delivery.reason : `${lost} items were dropped: ${delivery.reason}`);
  }

  /** Retries for as long as it takes, but only once more when stopping. */
  async #deliver(runs: readonly Run[], stopping: AbortSignal, deadline: AbortSignal): Promise<Delivery> {
    const attempt = this.#destination.prepare(runs);
    for (let failures = 0; ; failures++) {
      const delivery = await attempt(deadline).catch(
        (error: unknown): Delivery => ({ kind: "retry", reason: messageOf(error) }),
      );
      if (delivery.kind !== "retry" || stopping.aborted) return delivery;
      this.counts.errors++;
      this.#warn(`it will be tried again: ${delivery.reason}`);
      const askedMs = Math.min(delivery.afterMs ?? 0, maxRetryAfterMs);
      await sleep(Math.max(askedMs, backoffMs(failures, 1000, 15_000)), stopping, this.#clock);
    }
  }

  #takeOldest(): Waiting | undefined {
    const run = this.#oldest;
    if (run === undefined) return undefined;
    this.#oldest = run.next;
    if (run.next === undefined) this.#newest = undefined;
    // A batch that is being retried must not keep alive the runs that were dropped after it.
    run.next = undefined;
    return run;
  }

  #settle(items: number, sent: number): void {
    this.counts.waiting -= items;
    this.counts.sent += sent;
    this.counts.dropped += items - sent;
  }

  #warn(what: string): void {
    this.#warning.log(`The output ${this.name} has a problem: ${what}`);
  }
}

export function bufferMetrics(outputs: readonly BufferedOutput[]): MetricFamily[] {
  const family = (name: string, help: string, count: keyof BufferedOutput["counts"]): MetricFamily => ({
    name: `muster_output_${name}`,
    help,
    type: count === "waiting" ? "gauge" : "counter",
    samples: outputs.map((output) => ({ labels: { output: output.name }, value: output.counts[count] })),
  });
  return [
    family("waiting_items", "Items that wait for a destination.", "waiting"),
    family("sent_total", "Items that a destination took.", "sent"),
    family("dropped_total", "Items that a destination refused, or for which its buffer had no room.", "dropped"),
    family("errors_total", "Attempts to send that failed, in whole or in part.", "errors"),
  ];
}
