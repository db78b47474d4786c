import type { NoAnswer } from "./poller.js";
import { type Answer, graceMs } from "./protocol.js";

/** A change of leader passes within this time, and is not worth a warning. */
const warnAfterMs = 3000;
const mostRemembered = 100;

/** Why a runner has no orders, from its first failed poll until the next that succeeds. */
interface Problem {
  readonly sinceMs: number;
  /** Replicas may give different reasons in turn, and each is logged once. */
  readonly logged: Set<string>;
  readonly reason: string;
  /** A leader has refused the runner, for example because another process has its name. */
  readonly isRefusal: boolean;
}

/** Decides which leader a runner believes, and which of its failures to reach one are worth a warning. */
export class LeaderContact {
  /** The newest leader that has answered. */
  epoch: number | undefined;
  #heardAtMs = -Infinity;
  /** No hello goes out before this time. */
  helloNotBeforeMs = 0;
  problem: Problem | undefined;

  /** Rejects an older leader, unless the newer one has long been silent, as when the election's record was reset. */
  unlessDeposed(answer: Answer, leaseMs: number, now: number): Answer | NoAnswer {
    if (answer.epoch < (this.epoch ?? 0) && now - this.#heardAtMs < 2 * leaseMs) {
      return { kind: "none", reason: "A leader that has been replaced answered." };
    }
    // A new leader believes the first process that it hears under a name, so the one that was refused lets the other go first.
    if (answer.epoch !== this.epoch && this.problem?.isRefusal) this.helloNotBeforeMs = now + graceMs;
    this.epoch = answer.epoch;
    this.#heardAtMs = now;
    return answer;
  }

  /** Notes the latest reason, and returns whether to log it. */
  noteProblem(reason: string, isRefusal: boolean, now: number): boolean {
    const earlier = this.problem ?? { sinceMs: now, logged: new Set<string>(), isRefusal };
    this.problem = { ...earlier, reason, isRefusal: isRefusal || earlier.isRefusal };
    return (isRefusal || now - earlier.sinceMs >= warnAfterMs) && isFirstTime(earlier.logged, reason);
  }
}

/** Adds `key` to a set of what has been logged. A full set is emptied, so that it cannot grow without end. */
export function isFirstTime(logged: Set<string>, key: string): boolean {
  if (logged.has(key)) return false;
  if (logged.size === mostRemembered) logged.clear();
  logged.add(key);
  return true;
}
