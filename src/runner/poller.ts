import { backoffMs, type Clock } from "../runtime/clock.js";
import type { Poll } from "./poll-schema.js";
import { type Answer, graceMs, holdMs } from "./protocol.js";

/** Why a poll has no answer, with the fix. */
export interface NoAnswer {
  readonly kind: "none";
  readonly reason: string;
  /** The poll was refused for its size, so the same again would be too. */
  readonly tooLarge?: boolean;
}

/** Sends a poll, and calls `done` once, later: at the latest after `timeoutMs` of silence. */
export type Send = (poll: Poll, timeoutMs: number, done: (answer: Answer | NoAnswer) => void) => void;

interface PollerOptions {
  readonly send: Send;
  readonly clock: Clock;
  readonly random: () => number;
  /** How many polls may be under way at once. */
  limit(): number;
  leaseMs(): number;
  compose(seq: number): Poll;
  answered(answer: Answer | NoAnswer, poll: Poll): void;
  /** Whether polls have failed since the last orders came. */
  isSearching(): boolean;
}

const firstRetryMs = 50;
/** How long the leader may take over a poll, beyond the time for which it holds one. */
const answerWithinMs = 3000;
const patientEvery = 8;

/** Decides when a runner's next poll goes out and how long it may take, and remembers when each was sent. */
export class Poller {
  readonly #options: PollerOptions;
  /** When each poll under way was sent, by its number. The answer to any other poll is ignored. */
  readonly #underWay = new Map<number, number>();
  #seq = 0;
  #failures = 0;
  /** How often the leader wants a poll. */
  #beatMs = 1000;
  #lastSentAtMs = -Infinity;
  #dueAtMs = Infinity;
  #notBeforeMs = 0;
  #cancelTimer = (): void => {};

  constructor(options: PollerOptions) {
    this.#options = options;
  }

  get isIdle(): boolean {
    return this.#underWay.size === 0;
  }

  /** The number that the next poll will have. */
  get nextSeq(): number {
    return this.#seq + 1;
  }

  sentAt(seq: number): number | undefined {
    return this.#underWay.get(seq);
  }

  /** Call it once the poll's answer has been read, and before asking for the next poll. */
  finish(seq: number): void {
    this.#underWay.delete(seq);
  }

  succeeded(beatMs: number): void {
    this.#failures = 0;
    this.#beatMs = beatMs;
  }

  /** Polls at once, unless it is pausing after a failure or too many polls are under way. */
  pollNow(): void {
    this.#pollWithin(0);
  }

  /** Polls within a tenth of a beat, so that a burst of news shares one poll. */
  pollSoon(): void {
    this.#pollWithin(Math.max(5, this.#lastSentAtMs + this.#beatMs / 10 - this.#options.clock.now()));
  }

  pollAtNextBeat(): void {
    this.#pollWithin(this.#beatMs);
  }

  /** Polls after this time, and no sooner whatever happens. */
  pollAfter(ms: number): void {
    this.#notBeforeMs = this.#dueAtMs = this.#options.clock.now() + ms;
    this.#sendWhenDue();
  }

  retry(): void {
    const longestPauseMs = Math.min(this.#beatMs / 2, graceMs);
    this.pollAfter(backoffMs(this.#failures++, firstRetryMs, longestPauseMs, this.#options.random));
  }

  /** Ignores the answers to the polls under way, and cancels the poll that was due. */
  reset(): void {
    this.#underWay.clear();
    this.#cancelTimer();
    this.#dueAtMs = Infinity;
    this.#notBeforeMs = 0;
  }

  #pollWithin(ms: number): void {
    const dueAtMs = Math.max(this.#options.clock.now() + ms, this.#notBeforeMs);
    if (dueAtMs >= this.#dueAtMs) return;
    this.#dueAtMs = dueAtMs;
    this.#sendWhenDue();
  }

  #sendWhenDue(): void {
    const { clock, send, limit, compose, answered } = this.#options;
    this.#cancelTimer();
    const waitMs = this.#dueAtMs - clock.now();
    if (waitMs === Infinity || this.#underWay.size >= limit()) return;
    if (waitMs > 0) {
      this.#cancelTimer = clock.after(Math.ceil(waitMs), () => this.#sendWhenDue());
      return;
    }
    this.#dueAtMs = Infinity;
    const seq = ++this.#seq;
    this.#lastSentAtMs = clock.now();
    this.#underWay.set(seq, this.#lastSentAtMs);
    const poll = compose(seq);
    send(poll, this.#timeoutMs(poll), (answer) => {
      if (!this.#underWay.has(seq)) return;
      answered(answer, poll);
      this.#sendWhenDue();
    });
  }

  /**
   * A Service goes on sending calls to a replica whose node has died, so a runner in search of a leader gives each
   * call little time. Every eighth call gets the full time, in case the leader is only slow.
   */
  #timeoutMs({ seq, hello }: Poll): number {
    const longestMs = holdMs(this.#options.leaseMs()) + answerWithinMs;
    const isHasty = this.#options.isSearching() && hello === undefined && seq % patientEvery !== 0;
    return isHasty ? Math.min(1.5 * this.#beatMs, longestMs) : longestMs;
  }
}
