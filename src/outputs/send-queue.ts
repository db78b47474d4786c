import type { Output } from "../collector/report.js";
import type { Check } from "../integration/check.js";
import type { Problem } from "../integration/problem.js";
import { backoffMs, type Clock, sleep, systemClock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import { type Logger, silentLogger } from "../runtime/logger.js";
import { childController, untilAborted, yieldToEventLoop } from "../runtime/loops.js";
import type { MetricFamily } from "../runtime/telemetry.js";
import { rateLimitedWarning } from "./warning.js";

export type Delivery =
  | { readonly kind: "sent" }
  /** The destination will never take the batch, or that many `items` of it. */
  | { readonly kind: "refused"; readonly reason: string; readonly items?: number }
  | { readonly kind: "retry"; readonly reason: string; readonly afterMs?: number };

/** One attempt to send a batch. A rejection is a `retry`. */
export type Attempt = (signal: AbortSignal) => Promise<Delivery>;

/** Sends the entries of a queue. It gets one batch at a time, so entries arrive in order. */
export interface Sender<Entry> {
  readonly name: string;
  /** How long items gather before they are sent, and how many go in one batch. The items of one entry stay together. */
  readonly flushMs: number;
  readonly batchItems: number;
  /** It is called once for each batch, however many attempts the batch then takes. */
  prepare(entries: readonly Entry[]): Attempt;
  close?(): void;
}

export interface QueueOptions {
  /** The most items that may wait, beside the batch that is being sent. */
  readonly maxItems: number;
  readonly logger?: Logger;
  readonly clock?: Clock;
}

export type QueueStatus = Pick<SendQueue<unknown>, "name" | "counts" | "problems">;

/** An output that pushes, through one queue or several. */
export interface QueuedOutput extends Output {
  readonly queues: readonly QueueStatus[];
  run(signal: AbortSignal): Promise<void>;
}

const lastFlushMs = 2000;
const maxRetryAfterMs = 300_000;
/** Failures become a problem once they have gone on for this long, so that a receiver's restart is none. */
const lastingMs = 30_000;

/** Feeds a sender in the background. When it falls behind, the oldest entries are dropped and counted. */
export class SendQueue<Entry> {
  readonly name: string;
  readonly counts = { waiting: 0, sent: 0, dropped: 0, errors: 0 };
  readonly #sender: Sender<Entry>;
  readonly #maxItems: number;
  readonly #clock: Clock;
  readonly #warn: (what: string) => void;
  /** Oldest first. */
  readonly #waiting: { readonly entry: Entry; readonly items: number }[] = [];
  #sendingItems = 0;
  /** How many of the oldest entries must not wait for the next flush. */
  #urgent = 0;
  #pause: AbortController | undefined;
  /** The attempts that have failed since the sender last took anything. */
  #failures: { readonly firstMs: number; readonly lastMs: number; readonly reason: string } | undefined;

  constructor(sender: Sender<Entry>, { maxItems, logger = silentLogger, clock = systemClock }: QueueOptions) {
    this.name = sender.name;
    this.#sender = sender;
    this.#maxItems = maxItems;
    this.#clock = clock;
    const warn = rateLimitedWarning(logger, clock);
    this.#warn = (what) => warn(`The output ${this.name} has a problem: ${what}`);
  }

  /** The entry holds so many items of a run of `check`. */
  push(entry: Entry, items: number, check: Pick<Check, "name">): void {
    if (items === 0) return;
    if (items > this.#maxItems) {
      this.counts.dropped += items;
      this.#warn(`a run of ${check.name} has ${items} items, more than outputs.buffer_size`);
      return;
    }
    this.#waiting.push({ entry, items });
    this.counts.waiting += items;
    while (this.counts.waiting - this.#sendingItems > this.#maxItems) {
      this.#settle(this.#waiting.shift()?.items ?? 0, 0);
      this.#urgent--;
      this.#warn("its buffer is full, so the oldest results are dropped; mend it or raise outputs.buffer_size");
    }
  }

  /** Sends what waits now, without waiting for the next flush. A retry still waits its time. */
  flushNow(): void {
    this.#urgent = this.#waiting.length;
    this.#pause?.abort();
  }

  /** For a failure of the work that makes entries. */
  warnOf(error: unknown): void {
    this.#warn(messageOf(error));
  }

  problems(): Problem[] {
    if (this.#failures === undefined) return [];
    const { firstMs, lastMs, reason } = this.#failures;
    // With nothing more to send, there is no telling whether the destination still fails.
    if (lastMs - firstMs < lastingMs || this.#clock.now() - lastMs > maxRetryAfterMs) return [];
    const message = `The output ${this.name} delivers nothing. Mend its destination or its settings. ${reason}`;
    return [{ severity: "warning", source: "setting:outputs", message }];
  }

  async run(signal: AbortSignal): Promise<void> {
    const deadline = new AbortController();
    const ending = untilAborted(signal)
      .then(() => sleep(lastFlushMs, deadline.signal, this.#clock))
      .then(() => deadline.abort());
    const sending = (async () => {
      do {
        this.#pause = childController(signal);
        await sleep(this.#sender.flushMs, this.#pause.signal, this.#clock);
        this.#pause.abort();
        // Less than a full batch waits for the next flush, or a busy runner would send tiny batches without a pause.
        let more = this.#waiting.length > 0;
        while (more && !deadline.signal.aborted) {
          await this.#sendBatch(signal, deadline.signal);
          await yieldToEventLoop();
          more = this.counts.waiting >= (signal.aborted || this.#urgent > 0 ? 1 : this.#sender.batchItems);
        }
      } while (!signal.aborted);
    })();
    // A write to a stalled pipe or mount cannot be cancelled, and must not hold up the exit.
    await Promise.race([sending, ending]);
    deadline.abort();
    this.#sender.close?.();
  }

  async #sendBatch(stopping: AbortSignal, deadline: AbortSignal): Promise<void> {
    let [count, items] = [0, 0];
    while (count < this.#waiting.length && items < this.#sender.batchItems) items += this.#waiting[count++]?.items ?? 0;
    const entries = this.#waiting.splice(0, count).map(({ entry }) => entry);
    this.#urgent -= count;
    this.#sendingItems = items;
    const delivery = await this.#deliver(entries, stopping, deadline).catch(
      (error: unknown): Delivery => ({ kind: "refused", reason: messageOf(error) }),
    );
    this.#sendingItems = 0;
    const refused = delivery.kind === "refused" ? delivery.items : undefined;
    const lost = delivery.kind === "sent" ? 0 : Math.min(refused ?? items, items);
    this.#settle(items, items - lost);
    if (delivery.kind !== "sent") this.#fail(delivery.reason, lost === 0 ? "" : `${lost} items were dropped: `);
    if (lost < items) this.#failures = undefined;
  }

  /** Retries for as long as it takes, but only once more when stopping. */
  async #deliver(entries: readonly Entry[], stopping: AbortSignal, deadline: AbortSignal): Promise<Delivery> {
    const attempt = this.#sender.prepare(entries);
    for (let failures = 0; ; failures++) {
      const delivery = await attempt(deadline).catch(
        (error: unknown): Delivery => ({ kind: "retry", reason: messageOf(error) }),
      );
      if (delivery.kind !== "retry" || stopping.aborted) return delivery;
      this.#fail(delivery.reason, "it will be tried again: ");
      const askedMs = Math.min(delivery.afterMs ?? 0, maxRetryAfterMs);
      await sleep(Math.max(askedMs, backoffMs(failures, 1000, 15_000)), stopping, this.#clock);
    }
  }

  #fail(reason: string, consequence: string): void {
    const lastMs = this.#clock.now();
    this.#failures = { firstMs: this.#failures?.firstMs ?? lastMs, lastMs, reason };
    this.counts.errors++;
    this.#warn(consequence + reason);
  }

  /** Takes items off the waiting count. Those that were not sent count as dropped. */
  #settle(items: number, sent: number): void {
    this.counts.waiting -= items;
    this.counts.sent += sent;
    this.counts.dropped += items - sent;
  }
}

export function queueMetrics(queues: readonly QueueStatus[]): MetricFamily[] {
  const family = (name: string, help: string, count: keyof QueueStatus["counts"]): MetricFamily => ({
    name: `muster_output_${name}`,
    help,
    type: count === "waiting" ? "gauge" : "counter",
    samples: queues.map((queue) => ({ labels: { output: queue.name }, value: queue.counts[count] })),
  });
  return [
    family("waiting_items", "Items that wait for a destination.", "waiting"),
    family("sent_total", "Items that a destination took.", "sent"),
    family("dropped_total", "Items that a destination refused, or for which its buffer had no room.", "dropped"),
    family("errors_total", "Attempts to send that failed, in whole or in part.", "errors"),
  ];
}
