import type { Clock } from "../runtime/clock.js";
import type { PlainLogger } from "../runtime/logger.js";

/** Gives a function that logs at most one warning a minute, for a fault that would otherwise be logged at every run. */
export function rateLimitedWarning(logger: PlainLogger, clock: Clock): (message: string) => void {
  let quietUntilMs = -Infinity;
  return (message) => {
    if (clock.now() < quietUntilMs) return;
    quietUntilMs = clock.now() + 60_000;
    logger.warn({}, message);
  };
}
