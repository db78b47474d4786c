import { backoffMs, type Clock } from "../runtime/clock.js";
import type { Answer, Poll } from "./protocol.js";

/** Why a poll has no answer, with the fix. */
export interface NoAnswer {
  readonly kind: "none";
  readonly reason: string;
  /** The poll was refused for its size, so the same again would be too. */
  readonly tooLarge?: boolean;
}

/** Sends a poll, and calls `done` once, later: at the latest after `timeoutMs` of silence. */
export type Send = (poll: Poll, timeoutMs: number, done: (answer: Answer | NoAnswer) => void) => void;

interface Hooks {
  /** How many polls may be under way. */
  limit(): number;
  compose(seq: number): { readonly poll: Poll; readonly timeoutMs: number };
  answered(answer: Answer | NoAnswer, poll: Poll): void;
}

const firstRetryMs = 50;

/** Decides when the next poll goes out, and remembers when each did. */
export class Channel {
  readonly #send: Send;
  readonly #clock: Clock;
  readonly #random: () => number;
  readonly #hooks: Hooks;
  /** When each poll under way was sent. The answers to any others are ignored. */
  readonly #underWay = new Map<number, number>();
  #seq = 0;
  #failures = 0;
  #dueAtMs = Infinity;
  #notBeforeMs = 0;
  #cancelTimer = (): void => {};
  lastSentAtMs = -Infinity;

  constructor(options: { send: Send; clock: Clock; random: () => number }, hooks: Hooks) {
    this.#send = options.send;
    this.#clock = options.clock;
    this.#random = options.random;
    this.#hooks = hooks;
  }

  get idle(): boolean {
    return this.#underWay.size === 0;
  }

  /** The number that the next poll will have. */
  get nextSeq(): number {
    return this.#seq + 1;
  }

  sentAt(seq: number): number | undefined {
    return this.#underWay.get(seq);
  }

  /** Polls within this time, or as soon after as it may. */
  pollWithin(ms: number): void {
    const dueAtMs = Math.max(this.#clock.now() + ms, this.#notBeforeMs);
    if (dueAtMs >= this.#dueAtMs) return;
    this.#dueAtMs = dueAtMs;
    this.#pump();
  }

  /** Polls after this time, and no sooner whatever happens. */
  pollAfter(ms: number): void {
    this.#notBeforeMs = this.#dueAtMs = this.#clock.now() + ms;
    this.#pump();
  }

  retry(longestMs: number): void {
    this.pollAfter(backoffMs(this.#failures++, firstRetryMs, longestMs, this.#random));
  }

  succeeded(): void {
    this.#failures = 0;
  }

  /** Stops caring for the polls under way, and for the one that was due. */
  reset(): void {
    this.#underWay.clear();
    this.#cancelTimer();
    this.#dueAtMs = Infinity;
    this.#notBeforeMs = 0;
  }

  #pump(): void {
    this.#cancelTimer();
    const waitMs = this.#dueAtMs - this.#clock.now();
    if (waitMs === Infinity || this.#underWay.size >= this.#hooks.limit()) return;
    if (waitMs > 0) {
      this.#cancelTimer = this.#clock.after(Math.ceil(waitMs), () => this.#pump());
      return;
    }
    this.#dueAtMs = Infinity;
    const seq = ++this.#seq;
    this.lastSentAtMs = this.#clock.now();
    this.#underWay.set(seq, this.lastSentAtMs);
    const { poll, timeoutMs } = this.#hooks.compose(seq);
    this.#send(poll, timeoutMs, (answer) => {
      if (!this.#underWay.has(seq)) return;
      this.#hooks.answered(answer, poll);
      this.#pump();
    });
  }

  /** The poll is over. Call it once its answer has been read, and before asking for the next. */
  finish(seq: number): void {
    this.#underWay.delete(seq);
  }
}
