export interface Clock {
  /** Monotonic milliseconds, for every timeout and expiry. */
  now(): number;
  /** Unix milliseconds, for slots and for display. It may jump. */
  wall(): number;
  /** Calls `action` once, after `ms`. Returns the function that cancels it. */
  after(ms: number, action: () => void): () => void;
}

/** For a delay that a user chose. Node runs a timer at once when its delay is above 25 days. */
export function timerMs(ms: number): number {
  return Math.min(Math.max(ms, 0), 2 ** 31 - 1);
}

export const systemClock: Clock = {
  now: () => performance.now(),
  wall: () => Date.now(),
  after(ms, action) {
    const timer = setTimeout(action, timerMs(ms));
    return () => clearTimeout(timer);
  },
};

/** Resolves after `ms`, or early on abort. It never rejects, so a loop tests `signal.aborted`. */
export function sleep(ms: number, signal: AbortSignal, clock: Clock = systemClock): Promise<void> {
  if (signal.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const finish = (): void => {
      cancel();
      signal.removeEventListener("abort", finish);
      resolve();
    };
    const cancel = clock.after(ms, finish);
    signal.addEventListener("abort", finish);
  });
}

/** The wait before retry number `attempt` (from 0): it doubles up to `maxMs`, less up to half at random. */
export function backoffMs(attempt: number, firstMs: number, maxMs: number, random: () => number = Math.random): number {
  return Math.min(firstMs * 2 ** attempt, maxMs) * (1 - random() / 2);
}
