import type { Clock } from "../runtime/clock.js";
import type { Logger } from "../runtime/logger.js";

/** Logs at most one warning a minute, for a fault that would otherwise be logged at every run. */
export class OccasionalWarning {
  readonly #logger: Logger;
  readonly #clock: Clock;
  #quietUntilMs = -Infinity;

  constructor(logger: Logger, clock: Clock) {
    this.#logger = logger;
    this.#clock = clock;
  }

  log(message: string): void {
    const now = this.#clock.now();
    if (now < this.#quietUntilMs) return;
    this.#quietUntilMs = now + 60_000;
    this.#logger.warn({}, message);
  }
}
