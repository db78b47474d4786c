import type { LocalObserver } from "../collector/host.js";
import type { RunResult, Status } from "../collector/report.js";
import type { Check } from "../integration/check.js";
import { scrubValue } from "../integration/scrub.js";
import type { Mapping } from "../integration/value.js";
import { type Clock, sleep } from "../runtime/clock.js";
import type { LocalCheck } from "./poll-schema.js";

/** Passes a runner's own checks and their results on to the leader's `LocalChecks`. */
export interface LocalSink {
  put(listed: LocalCheck): void;
  drop(digest: string): void;
  /** Every check that there is has been put. */
  synced(): void;
  /** `isNews` is true for a change of status, which should not wait. */
  result(digest: string, result: RunResult, isNews: boolean): void;
}

interface ReporterOptions {
  readonly sink: LocalSink;
  /** A pod's annotation may be meant for the Datadog Agent on its node, and must not page from here. */
  canRun(check: Check): boolean;
  /** Gives a container's check an identity that outlasts the container's restarts. */
  identified(check: Check): Check;
  /** The checks that would run if their pods were ready. A readiness probe that stops a failing check is no recovery. */
  paused(): Iterable<Check>;
  readonly secretKeys: readonly string[];
  readonly clock: Clock;
}

const reviewEveryMs = 2000;

/** Decides what the leader hears of the checks that this process found itself. */
export class LocalReporter implements LocalObserver {
  readonly #options: ReporterOptions;
  /** Each of these is by digest. */
  readonly #running = new Map<string, Check>();
  readonly #statuses = new Map<string, Status>();
  #listed = new Map<string, LocalCheck>();
  #isStale = false;
  #stopped = false;

  constructor(options: ReporterOptions) {
    this.#options = options;
  }

  started(check: Check): void {
    this.#running.set(check.digest, this.#options.identified(check));
    this.#reviewSoon();
  }

  stopped(digest: string): void {
    this.#running.delete(digest);
    this.#statuses.delete(digest);
    this.#reviewSoon();
  }

  result({ digest }: Check, result: RunResult): void {
    if (!this.#listed.has(digest)) return;
    this.#options.sink.result(digest, result, this.#statuses.get(digest) !== result.status);
    this.#statuses.set(digest, result.status);
  }

  /** Discovery has read everything, so a check that is not listed is gone. */
  synced(): void {
    this.#review();
    this.#options.sink.synced();
  }

  /** Abort it before discovery stops: the checks of a process that shuts down are not gone. */
  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      this.#review();
      await sleep(reviewEveryMs, signal, this.#options.clock);
    }
    this.#stopped = true;
  }

  /** Waits for the end of the turn, so that a check which is stopped and started again is never reported as gone. */
  #reviewSoon(): void {
    if (!this.#isStale) queueMicrotask(() => this.#review());
    this.#isStale = true;
  }

  #review(): void {
    const { canRun, paused, secretKeys, sink } = this.#options;
    this.#isStale = false;
    if (this.#stopped) return;
    const byIdentity = new Map<string, LocalCheck>();
    for (const check of paused()) byIdentity.set(check.identity, { check, paused: true });
    for (const check of this.#running.values()) byIdentity.set(check.identity, { check, paused: false });
    const before = this.#listed;
    this.#listed = new Map();
    for (const listed of byIdentity.values()) {
      const { check } = listed;
      // A check whose module has gone fails from then on, and that must be heard.
      if (canRun(check) || before.has(check.digest)) this.#listed.set(check.digest, listed);
    }
    for (const digest of before.keys()) if (!this.#listed.has(digest)) sink.drop(digest);
    for (const [digest, { check, paused }] of this.#listed) {
      const known = before.get(digest);
      if (known?.paused === paused && known.check.identity === check.identity) continue;
      const instance = scrubValue(check.instance, secretKeys) as Mapping;
      const initConfig = scrubValue(check.initConfig, secretKeys);
      sink.put({ check: { ...check, instance, initConfig }, paused });
    }
  }
}
