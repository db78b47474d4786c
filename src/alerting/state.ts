import type { Status } from "../collector/report.js";
import type { Rules } from "./rules.js";

/** Where a check stands by Nagios's rules. Times are Unix milliseconds. */
export interface State {
  readonly status: Status;
  /** OK is always hard, and only OK leads to a soft state. */
  readonly hard: boolean;
  readonly attempt: number;
  /** How many results in a row were OK, or were failures. */
  readonly streak: number;
  /** When that streak began. */
  readonly sinceMs: number;
  /** When the status or the hardness last changed. */
  readonly changedMs: number;
  /** The recorded statuses as digits, oldest first. */
  readonly history: string;
  readonly flapping: boolean;
}

/** How a failure counts towards `max_check_attempts`. */
export type Weight =
  | "attempt"
  /** It came before the retry was due, and does not count. */
  | "early"
  /** A master has failed, so the count starts afresh when that recovers. */
  | "excused"
  /** It is hard at once. */
  | "final";

export const historyLength = 21;

export const healthy: State = {
  status: 0,
  hard: true,
  attempt: 1,
  streak: historyLength,
  sinceMs: 0,
  changedMs: 0,
  history: "0".repeat(historyLength),
  flapping: false,
};

export function nextState(
  before: State,
  status: Status,
  nowMs: number,
  { maxAttempts, flap }: Pick<Rules, "maxAttempts" | "flap">,
  weight: Weight = "attempt",
): State {
  const attempt = status === 0 ? 1 : attemptsAfter(before, maxAttempts, weight);
  const hard = status === 0 || attempt === maxAttempts;
  const crossed = (status === 0) !== (before.status === 0);
  const history = hard ? before.history.slice(1) + status : before.history;
  const percent = percentChange(history);
  return {
    status,
    hard,
    attempt,
    streak: crossed ? 1 : before.streak + 1,
    sinceMs: crossed ? nowMs : before.sinceMs,
    changedMs: status === before.status && hard === before.hard ? before.changedMs : nowMs,
    history,
    flapping: flap !== undefined && (before.flapping ? percent > flap.low : percent >= flap.high),
  };
}

function attemptsAfter(before: State, maxAttempts: number, weight: Weight): number {
  if (weight === "excused") return 0;
  if (weight === "final" || (before.status !== 0 && before.hard)) return maxAttempts;
  if (before.status === 0) return 1;
  return Math.min(before.attempt + (weight === "early" ? 0 : 1), maxAttempts);
}

/** The oldest change weighs 0.75 and the newest 1.25. */
export function percentChange(history: string): number {
  let weight = 0;
  // In 76ths, so that a sum that equals a threshold is not lost to rounding.
  for (let pair = 1; pair < historyLength; pair++) if (history[pair] !== history[pair - 1]) weight += 55 + 2 * pair;
  return (weight * 100) / (76 * (historyLength - 1));
}
