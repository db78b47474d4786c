import type { Clock } from "../../runtime/clock.js";

/** How often the leader looks at its deadlines. */
export const tickMs = 200;
const longestStepMs = 500;

/**
 * A clock that stands still while the process is frozen, provided that it is read at each tick. Otherwise a leader that
 * was paused for 20 s would find every runner silent, and lose them all. A slow clock only lengthens waits, which is safe.
 */
export function awakeClock(clock: Clock): Clock {
  let lastRead = clock.now();
  let awakeMs = 0;
  return {
    now() {
      const now = clock.now();
      awakeMs += Math.min(now - lastRead, longestStepMs);
      lastRead = now;
      return awakeMs;
    },
    wall: () => clock.wall(),
    after: (ms, action) => clock.after(ms, action),
  };
}
