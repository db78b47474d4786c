import type { RunReport } from "../../collector/report.js";
import type { Check } from "../../integration/check.js";
import { systemClock } from "../../runtime/clock.js";
import { silentLogger } from "../../runtime/logger.js";
import { Backlog, type Steps } from "../../runtime/steps.js";
import type { ReceiverOptions } from "../receiver.js";
import { type QueuedOutput, type QueueOptions, SendQueue } from "../send-queue.js";
import { entryItems, Intake, itemKinds } from "./intake.js";
import { type Item, ItemEncoder, type Items } from "./items.js";

/** Sends results to Datadog as an Agent would. Each route has its own queue, so that one which fails holds up no other. */
export class DatadogOutput implements QueuedOutput {
  readonly name = "datadog";
  readonly readsSamples = true;
  readonly intake: Intake;
  readonly #backlog = new Backlog<Check>((error) => this.#queues.get("series")?.warnOf(error));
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
    this.#backlog.add(check, this.#enqueuing(check, encoder, report));
  }

  withdraw(check: Check): void {
    this.#encoders.delete(check);
  }

  async run(signal: AbortSignal): Promise<void> {
    // The test of the key may be waiting for a secret backend, which must not hold up the exit.
    void this.intake.watchAccess(signal);
    signal.addEventListener("abort", () => this.#backlog.finish(), { once: true });
    await Promise.all(this.queues.map((queue) => queue.run(signal)));
    this.intake.close();
  }

  *#enqueuing(check: Check, encoder: ItemEncoder, report: RunReport): Steps {
    const items: Items = { series: [], sketches: [], service_checks: [], events: [] };
    for (const steps = encoder.encode(report, items); ; yield) {
      const { done } = steps.next();
      for (const [kind, queue] of this.#queues) {
        const all = items[kind].splice(0);
        for (let at = 0; at < all.length; at += this.#entryItems) {
          const entry = all.slice(at, at + this.#entryItems);
          queue.push(entry, entry.length, check);
        }
      }
      if (done) return;
    }
  }
}
