import type { Clock } from "../runtime/clock.js";
import { codeOf, messageOf } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import { SlowHandshake } from "./pinned.js";

const warnEveryMs = 10_000;
/** A new leader may have thousands of handshakes to do before a follower's. */
const longestQueueMs = 60_000;

/** How a follower's calls to one leader have gone. It logs why they fail. */
export class Reachability {
  readonly #url: string;
  readonly #log: Logger;
  readonly #clock: Clock;
  #firstFailureMs: number | undefined;
  /** The process that now listens there has answered. */
  #met = false;
  #queued = false;
  #warnedAtMs = -Infinity;
  #unreported = 0;

  constructor(url: string, log: Logger, clock: Clock) {
    this.#url = url;
    this.#log = log;
    this.#clock = clock;
  }

  /** Since when every call has failed. While a new leader may only be busy, this lies in the future. */
  get failingSinceMs(): number | undefined {
    return this.#firstFailureMs === undefined ? undefined : this.#firstFailureMs + (this.#queued ? longestQueueMs : 0);
  }

  answered(): void {
    this.#firstFailureMs = undefined;
    this.#met = true;
  }

  failed(error: unknown): void {
    const now = this.#clock.now();
    this.#firstFailureMs ??= now;
    if (codeOf(error) === "ECONNREFUSED") this.#met = false;
    this.#queued = !this.#met && error instanceof SlowHandshake;
    this.#unreported++;
    if (now - this.#warnedAtMs < warnEveryMs) return;
    const fields = { leader: this.#url, error: messageOf(error), requests: this.#unreported };
    this.#log.warn(fields, "Cannot pass requests on to the leader");
    this.#warnedAtMs = now;
    this.#unreported = 0;
  }
}
