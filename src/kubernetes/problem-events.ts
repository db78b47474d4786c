import { hashText } from "../integration/hash.js";
import { type OriginObject, parseSource } from "../integration/origin.js";
import type { Problem } from "../integration/problem.js";
import { type Clock, sleep, systemClock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import { childController } from "../runtime/loops.js";
import { type KubeClient, statusOf } from "./client.js";
import type { KubeObject } from "./object-source.js";
import { apiVersionOf, type Target } from "./resources.js";

interface EventOptions {
  readonly client: KubeClient;
  /** This replica, as `kubectl describe` shows it. */
  readonly instance: string;
  readonly log: Logger;
  readonly clock?: Clock;
}

type Subject = Exclude<OriginObject, { kind: "File" }>;

/** One source whose object has problems. */
interface Entry {
  readonly subject: Subject;
  problems: readonly Problem[];
  /** When to publish next. */
  dueAt: number;
}

const maxEventsPerSource = 5;
const maxMessageLength = 1024;
/** The API server drops an Event after an hour, and the problem may still be there. */
const refreshMs = 30 * 60_000;
/** Between two reports on one source, however often it is edited. */
const quietMs = 5000;
/** For all sources together: a burst, and then one Event in each `refillMs`. */
const burst = 25;
const refillMs = 500;
const retryMs = 30_000;

/** Shows problems to the owner of a Kubernetes object, as Events on it. Nothing waits for them, and they may be lost. */
export class ProblemEvents {
  readonly #options: EventOptions;
  readonly #clock: Clock;
  readonly #entries = new Map<string, Entry>();
  /** The sources to publish as soon as each is due, in order of arrival. */
  readonly #changed = new Set<string>();
  /** When the bucket of Events will be full again. */
  #refilledAt = 0;
  #wake: (() => void) | undefined;
  #failure: string | undefined;

  constructor(options: EventOptions) {
    this.#options = options;
    this.#clock = options.clock ?? systemClock;
  }

  /** Replaces the problems that one finder has with one source. A source that names no Kubernetes object is ignored. */
  report(written: string, problems: readonly Problem[], finder = ""): void {
    const source = finder + written;
    const known = this.#entries.get(source);
    const subject = known?.subject ?? (problems.length > 0 ? subjectOf(written) : undefined);
    if (subject === undefined) return;
    const worst = problems.toSorted((a, b) => a.severity.localeCompare(b.severity)).slice(0, maxEventsPerSource);
    if (JSON.stringify(worst) === JSON.stringify(known?.problems)) return;
    this.#entries.set(source, Object.assign(known ?? { subject, dueAt: 0 }, { problems: worst }));
    this.#changed.add(source);
    this.#wake?.();
  }

  /** Stops repeating what was reported. */
  clear(): void {
    this.#entries.clear();
    this.#changed.clear();
    this.#failure = undefined;
  }

  problems(): Problem[] {
    if (this.#failure === undefined) return [];
    const message = `${this.#failure} Until then, problems do not show in \`kubectl describe\`.`;
    return [{ severity: "warning", source: "kubernetes:Event", message }];
  }

  async run(signal: AbortSignal): Promise<void> {
    let refreshAt = this.#clock.now() + refreshMs;
    while (!signal.aborted) {
      if (this.#clock.now() >= refreshAt) {
        refreshAt = this.#clock.now() + refreshMs;
        for (const source of this.#entries.keys()) this.#changed.add(source);
      }
      let nextAt = refreshAt;
      const nap = childController(signal);
      this.#wake = () => nap.abort();
      for (const source of this.#changed) {
        const entry = this.#entries.get(source);
        if (entry === undefined || signal.aborted) break;
        if (entry.dueAt <= this.#clock.now()) await this.#settle(source, entry, signal);
        else nextAt = Math.min(nextAt, entry.dueAt);
      }
      await sleep(nextAt - this.#clock.now(), nap.signal, this.#clock);
      nap.abort();
    }
  }

  async #settle(source: string, entry: Entry, signal: AbortSignal): Promise<void> {
    this.#changed.delete(source);
    if (entry.problems.length === 0) {
      this.#entries.delete(source);
      if (this.#entries.size === 0) this.#failure = undefined;
      return;
    }
    try {
      await this.#publish(entry, signal);
      entry.dueAt = this.#clock.now() + quietMs;
      this.#failure = undefined;
    } catch (error) {
      if (signal.aborted) return;
      if (this.#failure === undefined) this.#options.log.warn({}, messageOf(error));
      this.#failure = messageOf(error);
      entry.dueAt = this.#clock.now() + (statusOf(error) === 403 ? 4 : 1) * retryMs;
      if (this.#entries.has(source)) this.#changed.add(source);
    }
  }

  async #publish(entry: Entry, signal: AbortSignal): Promise<void> {
    const { client, instance } = this.#options;
    const { kind, namespace, name } = entry.subject;
    await this.#takeTurn(signal);
    // `kubectl describe` finds Events by uid. A list gives it with no right beyond those of discovery.
    const query = { fieldSelector: `metadata.name=${name}` };
    const { items } = await client.list({ kind, namespace }, { query, metadataOnly: true, signal });
    const uid = items.find(({ metadata }) => metadata.name === name)?.metadata.uid;
    if (uid === undefined) return;
    for (const [position, { severity, message }] of entry.problems.entries()) {
      if (position > 0) await this.#takeTurn(signal);
      // Every replica derives the same name, so a new leader refreshes an Event and adds no twin.
      const eventName = `${name.slice(0, 200).replace(/[.-]+$/, "")}.${hashText(uid + message)}`;
      const target: Target = { kind: "Event", namespace, name: eventName };
      const now = new Date(this.#clock.wall()).toISOString().replace(/\.\d+/, "");
      const event: KubeObject = {
        metadata: { name: eventName },
        involvedObject: { apiVersion: apiVersionOf({ kind }), kind, namespace, name, uid },
        type: "Warning",
        reason: severity === "error" ? "CheckConfigError" : "CheckConfigWarning",
        message: message.length > maxMessageLength ? `${message.slice(0, maxMessageLength - 1)}…` : message,
        source: { component: "muster" },
        reportingComponent: "muster",
        reportingInstance: instance,
        firstTimestamp: now,
        lastTimestamp: now,
        count: 1,
      };
      if (!(await client.swap(target, event, { signal })))
        await client.patch(target, { lastTimestamp: now }, { signal });
    }
  }

  async #takeTurn(signal: AbortSignal): Promise<void> {
    const now = this.#clock.now();
    this.#refilledAt = Math.max(this.#refilledAt, now) + refillMs;
    const waitMs = this.#refilledAt - burst * refillMs - now;
    if (waitMs > 0) await sleep(waitMs, signal, this.#clock);
  }
}

function subjectOf(source: string): Subject | undefined {
  const { object } = parseSource(source);
  return object?.kind === "File" ? undefined : object;
}
