// When a check of an endpoint leaves that endpoint's zone, and when it returns.
//
// Both limits count from the mean of the check's pool, which no move within the pool changes, and the limit for a return
// lies below that for leaving. So neither move can cause the other.

/** Weights among the runners that could take a check. */
export interface Load {
  /** What each of them carries on average. */
  readonly mean: number;
  /** What an ordinary check weighs. A few of those overload nobody, however idle the others are. */
  readonly ordinary: number;
}

/** A runner must have been there this long before checks return to it, so that one which keeps crashing draws none. */
export const steadyMs = 30_000;

/** Whether a check should spill over from a runner that carries `weight` besides. */
export function isOverloaded(weight: number, { mean, ordinary }: Load): boolean {
  return weight > 1.5 * mean + 10 * ordinary;
}

/** Whether a check may return to a runner that carries `weight`. */
export function hasRoom(weight: number, { mean, ordinary }: Load): boolean {
  return weight <= 1.25 * mean + 5 * ordinary;
}
