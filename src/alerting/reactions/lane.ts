import { shorten } from "../../collector/result.js";
import type { Mapping } from "../../integration/value.js";
import type { TrustEnvironment } from "../../runtime/authorities.js";
import { backoffMs, type Clock } from "../../runtime/clock.js";
import { formatDuration } from "../../runtime/duration.js";
import { messageOf } from "../../runtime/errors.js";
import type { Logger } from "../../runtime/logger.js";
import type { Channel, Notice, Outcome } from "../channel.js";
import type { Entry } from "../entry.js";
import { type AlertEvent, eventOf, type Sender, SlowDownError } from "./event.js";
import { FinalError } from "./http.js";
import type { Reaction } from "./spec.js";

interface LaneOptions {
  readonly reaction: Reaction;
  readonly sender: Sender;
  readonly env?: TrustEnvironment;
  readonly reveal: () => Promise<Mapping>;
  readonly mask: (text: string) => string;
  /** False once this replica may no longer lead. */
  readonly maySend: () => boolean;
  /** Resolves when the entries are stored, or when waiting longer is not worth the delay. */
  readonly stored: () => Promise<unknown>;
  /** A notice has left the entry's queue. */
  readonly settled: (entry: Entry) => void;
  readonly count: (result: Outcome["result"]) => void;
  readonly clock: Clock;
  readonly log: Logger;
}

interface Job {
  readonly entry: Entry;
  readonly channel: Channel;
  /** Undefined when it only posts again what is firing. */
  readonly notice: Notice | undefined;
}

const firstRetryMs = 1000;
const longestRetryMs = 60_000;
/** After this many failures in a row the destination counts as down, and the whole lane pauses between tries. */
const failuresWhenDown = 8;
const longestPauseMs = 10_000;

/**
 * Delivers the notices of one reaction. It holds entries, not notices, and each entry is in one place at a time,
 * so a storm takes no more room than its checks and a check's notices cannot overtake one another.
 */
export class Lane {
  readonly #options: LaneOptions;
  /** A notice is stored before it is sent, so that a new leader can close its problem under the same id. */
  readonly #unstored = new Set<Entry>();
  /** Taken in this order, so that notices that keep failing delay no others. */
  readonly #fresh = new Set<Entry>();
  readonly #retries = new Set<Entry>();
  readonly #refreshes = new Set<Entry>();
  /** Every entry in the first three sets, in a call or waiting for its retry. */
  readonly #taken = new Set<Entry>();
  readonly #calls = new Map<Promise<void>, AbortController>();
  readonly #timers = new Set<() => void>();
  #storing = false;
  #paused = false;
  #stopped = false;
  #failuresInARow = 0;
  #fault: string | undefined;

  constructor(options: LaneOptions) {
    this.#options = options;
  }

  /** How many checks have a notice that has not ended. */
  get backlog(): number {
    return this.#taken.size;
  }

  /** Why the latest call failed. Undefined if it worked. */
  get fault(): string | undefined {
    return this.#fault;
  }

  offer(entry: Entry): void {
    if (this.#taken.has(entry)) return;
    this.#taken.add(entry);
    this.#unstored.add(entry);
    if (!this.#storing) void this.#admit();
  }

  /** Posts again what is firing for these entries. A superseded one no longer speaks for its check. */
  refresh(entries: Iterable<Entry>): void {
    const { name } = this.#options.reaction;
    for (const entry of entries) if (!entry.isSuperseded && entry.channels.has(name)) this.#refreshes.add(entry);
    this.#pump();
  }

  /** Calls under way get `graceMs` to finish: the next leader would repeat one that is cut short. */
  async stop(graceMs: number): Promise<void> {
    this.#stopped = true;
    this.#after(graceMs, () => {
      for (const call of this.#calls.values()) call.abort();
    });
    await Promise.all(this.#calls.keys());
    for (const cancel of this.#timers) cancel();
    this.#options.sender.close?.();
  }

  async #admit(): Promise<void> {
    this.#storing = true;
    // The review that queued the notice has yet to write its record.
    await undefined;
    while (this.#unstored.size > 0 && !this.#stopped) {
      const entries = [...this.#unstored];
      this.#unstored.clear();
      await this.#options.stored();
      for (const entry of entries) this.#fresh.add(entry);
      this.#pump();
    }
    this.#storing = false;
  }

  #pump(): void {
    const { sender, maySend } = this.#options;
    while (!this.#stopped && !this.#paused && this.#calls.size < sender.concurrency) {
      // A lease that was in doubt may yet be renewed.
      if (!maySend()) {
        this.#pause(firstRetryMs);
        return;
      }
      const jobs = this.#takeJobs();
      if (jobs.length === 0) return;
      const controller = new AbortController();
      const call = this.#call(jobs, controller).finally(() => {
        this.#calls.delete(call);
        this.#pump();
      });
      this.#calls.set(call, controller);
    }
  }

  #takeJobs(): Job[] {
    const { reaction, sender, clock } = this.#options;
    const jobs: Job[] = [];
    for (const entries of [this.#fresh, this.#retries, this.#refreshes]) {
      for (const entry of entries) {
        if (jobs.length === sender.batchSize) return jobs;
        const channel = entry.channels.get(reaction.name) as Channel;
        const job = { entry, channel, notice: channel.queue[0] };
        if (jobs.length > 0 && sender.fits?.([...jobs, job].flatMap((each) => eventsOf(each, clock.wall()))) === false)
          return jobs;
        entries.delete(entry);
        if (entries === this.#refreshes) {
          if (job.notice === undefined && (channel.told.open !== 0 || channel.told.flapping)) jobs.push(job);
        } else if (job.notice?.type === "reminder" && entry.acknowledgement !== undefined) {
          this.#end(job, "skipped", "The problem was acknowledged.");
        } else jobs.push(job);
      }
    }
    return jobs;
  }

  async #call(jobs: readonly Job[], controller: AbortController): Promise<void> {
    const { reaction, sender, env, reveal, clock } = this.#options;
    const [first, ...rest] = jobs.flatMap((job) => eventsOf(job, clock.wall()));
    const cancelTimeout = clock.after(reaction.timeoutMs, () => controller.abort());
    try {
      const result =
        first === undefined ? "skipped" : await sender.send([first, ...rest], await reveal(), controller.signal, env);
      this.#failuresInARow = 0;
      this.#fault = undefined;
      for (const job of jobs) this.#end(job, result, "");
    } catch (error) {
      const timedOut = `It did not finish within ${formatDuration(reaction.timeoutMs)}.`;
      if (!this.#stopped) this.#fail(jobs, controller.signal.aborted ? new Error(timedOut) : error);
    } finally {
      cancelTimeout();
    }
  }

  #fail(jobs: readonly Job[], error: unknown): void {
    const { reaction, mask, count, clock, log } = this.#options;
    const detail = shorten(originsOnly(mask(messageOf(error))), 500);
    if (detail !== this.#fault) log.warn({ error: detail }, "A reaction failed");
    this.#fault = detail;
    const excess = ++this.#failuresInARow - failuresWhenDown;
    if (error instanceof SlowDownError) this.#pause(error.waitMs);
    else if (excess >= 0) this.#pause(backoffMs(excess / failuresWhenDown, firstRetryMs, longestPauseMs));

    for (const job of jobs) {
      const { entry, channel, notice } = job;
      if (notice === undefined) continue;
      if (error instanceof FinalError || clock.wall() - notice.atMs >= reaction.retryForMs) {
        this.#end(job, "failed", detail);
        continue;
      }
      count("failed");
      channel.last = { result: "failed", type: notice.type, atMs: clock.wall(), detail };
      this.#after(backoffMs(channel.failures++, firstRetryMs, longestRetryMs), () => {
        this.#retries.add(entry);
        this.#pump();
      });
    }
  }

  #end({ entry, channel, notice }: Job, result: Outcome["result"], detail: string): void {
    if (notice === undefined) return;
    const { count, settled, clock, log } = this.#options;
    channel.queue.shift();
    channel.failures = 0;
    channel.last = { result, type: notice.type, atMs: clock.wall(), detail };
    count(result);
    const fields = { check: entry.subject?.name, problem: notice.problem?.id, notice: notice.type, result };
    if (result === "failed") log.error({ ...fields, error: detail }, "A reaction was given up");
    else log.info(fields, "A reaction ended");
    this.#taken.delete(entry);
    settled(entry);
    if (channel.queue.length > 0) this.offer(entry);
  }

  #pause(ms: number): void {
    if (this.#paused) return;
    this.#paused = true;
    this.#after(ms, () => {
      this.#paused = false;
      this.#pump();
    });
  }

  #after(ms: number, action: () => void): void {
    const cancel = this.#options.clock.after(ms, () => {
      this.#timers.delete(cancel);
      action();
    });
    this.#timers.add(cancel);
  }
}

/** A command or a module may print the webhook URL that it was given. */
function originsOnly(text: string): string {
  return text.replace(/(https?:\/\/)(?:[^\s/]*@)?([^\s/?]*)(\S*)/gi, (_url, scheme, host, rest) =>
    rest === "" ? scheme + host : `${scheme}${host}/…`,
  );
}

function eventsOf({ entry, channel: { told, serial }, notice }: Job, atMs: number): AlertEvent[] {
  const { key, subject, output, problem } = entry;
  const firing = { serial, status: told.open, previous: told.open, output, atMs, problem, checkRemoved: false };
  const notices: Notice[] = notice === undefined ? [] : [notice];
  if (notice === undefined && told.open !== 0) notices.push({ ...firing, type: "problem" });
  if (notice === undefined && told.flapping) notices.push({ ...firing, type: "flapping_start" });
  return subject === undefined ? [] : notices.map((each) => eventOf(key, subject, each));
}
