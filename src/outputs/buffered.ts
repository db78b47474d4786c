import type { MetricPoint, Output, RunReport } from "../collector/report.js";
import type { Check } from "../integration/check.js";
import { backoffMs, type Clock, sleep, systemClock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import { type Logger, silentLogger } from "../runtime/logger.js";
import { untilAborted, yieldToEventLoop } from "../runtime/loops.js";
import type { MetricFamily } from "../runtime/telemetry.js";
import { rateLimitedWarning } from "./warning.js";
import { WorstStatus } from "./worst-status.js";

export interface Run {
  readonly check: Check;
  readonly report: RunReport;
}

export type Delivery =
  | { readonly kind: "sent" }
  /** The destination will never take the batch, or that many `items` of it. */
  | { readonly kind: "refused"; readonly reason: string; readonly items?: number }
  | { readonly kind: "retry"; readonly reason: string; readonly afterMs?: number };

/** One attempt to send a batch. A rejection is a `retry`. */
export type Attempt = (signal: AbortSignal) => Promise<Delivery>;

/** A place to which results are pushed. It gets one batch at a time. */
export interface Destination {
  readonly name: string;
  /** How long items gather before they are sent, and how many go in one batch. The items of one run stay together. */
  readonly flushMs: number;
  readonly batchItems: number;
  /** Its receiver merges the points of several checks that have the same name and tags. See `WorstStatus`. */
  readonly sharesSeries?: boolean;
  /** How many items of this report it would send. */
  count(report: RunReport): number;
  /** Encodes a batch. It is called once for each, however many attempts the batch then takes. */
  prepare(runs: readonly Run[]): Attempt;
  /** The check no longer runs here, though some of its runs may still be waiting to be sent. */
  withdraw?(check: Check): void;
  close?(): void;
}

/** How many items the points are. Each bucket of a distribution is one, so that the buffer's size bounds its memory. */
export function metricItems(metrics: readonly MetricPoint[]): number {
  return metrics.reduce((items, { buckets }) => items + (buckets?.length ?? 1), 0);
}

interface BufferOptions {
  /** The most items that may wait, beside the batch that is being sent. */
  readonly maxItems: number;
  readonly logger?: Logger;
  readonly clock?: Clock;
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
  readonly #warn: (what: string) => void;
  readonly #worst: WorstStatus | undefined;
  /** Oldest first. */
  readonly #waiting: (Run & { readonly items: number })[] = [];
  #sendingItems = 0;

  constructor(destination: Destination, { maxItems, logger = silentLogger, clock = systemClock }: BufferOptions) {
    this.name = destination.name;
    this.#destination = destination;
    this.#maxItems = maxItems;
    this.#clock = clock;
    this.#worst = destination.sharesSeries ? new WorstStatus(clock) : undefined;
    const warn = rateLimitedWarning(logger, clock);
    this.#warn = (what) => warn(`The output ${this.name} has a problem: ${what}`);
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
    this.#waiting.push({ check, report, items });
    this.counts.waiting += items;
    while (this.counts.waiting - this.#sendingItems > this.#maxItems) {
      this.#settle(this.#waiting.shift()?.items ?? 0, 0);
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
        // Less than a full batch waits for the next flush, or a busy runner would send tiny batches without a pause.
        let more = this.#waiting.length > 0;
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
    let [count, items] = [0, 0];
    while (count < this.#waiting.length && items < this.#destination.batchItems)
      items += this.#waiting[count++]?.items ?? 0;
    const runs = this.#waiting.splice(0, count);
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

  /** Takes items off the waiting count. Those that were not sent count as dropped. */
  #settle(items: number, sent: number): void {
    this.counts.waiting -= items;
    this.counts.sent += sent;
    this.counts.dropped += items - sent;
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
