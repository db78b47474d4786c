import type { Clock } from "../../runtime/clock.js";

/** How often the leader looks at its deadlines. */
export const tickMs = 200;
const longestStepMs = 500;

/**
 * A clock that stands still while the process does, provided that it is read at each tick. A leader that thaws has
 * heard from nobody, through no fault of theirs. Running slow only lengthens its waits, which is always safe.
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
