import type { RunReport } from "../../collector/report.js";
import type { Check } from "../../integration/check.js";
import { systemClock } from "../../runtime/clock.js";
import { silentLogger } from "../../runtime/logger.js";
import type { ReceiverOptions } from "../receiver.js";
import { type QueuedOutput, type QueueOptions, SendQueue } from "../send-queue.js";
import { entryItems, Intake, itemKinds } from "./intake.js";
import { type Item, ItemEncoder, type Items } from "./items.js";

/** Sends results to Datadog as an Agent would. Each route has its own queue, so that one which fails holds up no other. */
export class DatadogOutput implements QueuedOutput {
  readonly name = "datadog";
  readonly intake: Intake;
  readonly #queues: ReadonlyMap<keyof Items, SendQueue<readonly Item[]>>;
  readonly #encoders = new WeakMap<Check, ItemEncoder>();
  readonly #entryItems: number;

  /** The target's headers must have `dd-api-key`. */
  constructor(receiver: ReceiverOptions, options: QueueOptions) {
    this.intake = new Intake(receiver, options.clock ?? systemClock, options.logger ?? silentLogger);
    this.#queues = new Map(itemKinds.map((kind) => [kind, new SendQueue(this.intake.senderOf(kind), options)]));
    this.#entryItems = Math.min(entryItems, options.maxItems);
  }

  get queues(): SendQueue<readonly Item[]>[] {
    return [...this.#queues.values()];
  }

  write(check: Check, report: RunReport): void {
    const encoder = this.#encoders.get(check) ?? new ItemEncoder();
    this.#encoders.set(check, encoder);
    const items = encoder.encode(report);
    for (const [kind, queue] of this.#queues) {
      for (let at = 0; at < items[kind].length; at += this.#entryItems) {
        const entry = items[kind].slice(at, at + this.#entryItems);
        queue.push(entry, entry.length, check);
      }
    }
  }

  withdraw(check: Check): void {
    this.#encoders.delete(check);
  }

  async run(signal: AbortSignal): Promise<void> {
    // The test of the key may be waiting for a secret backend, which must not hold up the exit.
    void this.intake.watchAccess(signal);
    await Promise.all(this.queues.map((queue) => queue.run(signal)));
    this.intake.close();
  }
}
