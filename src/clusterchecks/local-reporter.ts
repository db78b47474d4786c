import type { LocalObserver } from "../collector/host.js";
import type { RunResult, Status } from "../collector/report.js";
import type { Check } from "../integration/check.js";
import { scrubValue } from "../integration/scrub.js";
import type { Mapping } from "../integration/value.js";
import { type Clock, sleep } from "../runtime/clock.js";
import type { LocalChecks } from "./local-checks.js";
import type { LocalCheck } from "./protocol.js";

/** The way to the leader's `LocalChecks`. */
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
  hasCheck(name: string): boolean;
  /** Whether the check belongs to a pod that exists and is not ready. */
  isUnready(check: Check): boolean;
  readonly secretKeys: readonly string[];
  readonly clock: Clock;
}

interface Listed {
  readonly check: Check;
  status: Status | undefined;
  paused: boolean;
}

const reviewEveryMs = 2000;

/** Decides what the leader hears of the checks that this process found itself. */
export class LocalReporter implements LocalObserver {
  readonly #options: ReporterOptions;
  readonly #listed = new Map<string, Listed>();
  #stopped = false;

  constructor(options: ReporterOptions) {
    this.#options = options;
  }

  started(check: Check): void {
    const { hasCheck, secretKeys, sink } = this.#options;
    if (!hasCheck(check.name)) return;
    const shown = {
      ...check,
      instance: scrubValue(check.instance, secretKeys) as Mapping,
      initConfig: scrubValue(check.initConfig, secretKeys),
    };
    this.#listed.set(check.digest, { check: shown, status: this.#listed.get(check.digest)?.status, paused: false });
    sink.put({ check: shown, paused: false });
  }

  /** A readiness probe takes a failing pod's checks away, and that is no recovery. */
  stopped(digest: string): void {
    const listed = this.#listed.get(digest);
    if (listed === undefined || this.#stopped) return;
    listed.paused = Boolean(listed.status) && this.#options.isUnready(listed.check);
    if (listed.paused) this.#options.sink.put({ check: listed.check, paused: true });
    else if (this.#listed.delete(digest)) this.#options.sink.drop(digest);
  }

  result(check: Check, result: RunResult): void {
    // Its module may have come since it started.
    if (!this.#listed.has(check.digest)) this.started(check);
    const listed = this.#listed.get(check.digest);
    if (listed === undefined) return;
    this.#options.sink.result(check.digest, result, listed.status !== result.status);
    listed.status = result.status;
  }

  /** Abort it before discovery stops: the checks of a process that shuts down are not gone. */
  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      for (const [digest, { paused, check }] of this.#listed)
        if (paused && !this.#options.isUnready(check)) this.stopped(digest);
      await sleep(reviewEveryMs, signal, this.#options.clock);
    }
    this.#stopped = true;
  }
}

/** The sink of the cluster agent's own collector, or of the checks that the leader makes up. */
export function directSink(local: LocalChecks, id: string, kind: "collector" | "leader"): LocalSink {
  const pending = new Map<string, LocalCheck | undefined>();
  const flush = (): void => {
    if (pending.size === 0) return;
    const put = [...pending.values()].filter((listed) => listed !== undefined);
    const drop = [...pending.keys()].filter((digest) => pending.get(digest) === undefined);
    pending.clear();
    local.takeListing(id, { put, drop, complete: false }, Infinity, kind);
  };
  const change = (digest: string, listed: LocalCheck | undefined): void => {
    // The changes of one turn belong together.
    if (pending.size === 0) queueMicrotask(flush);
    pending.set(digest, listed);
  };
  return {
    put: (listed) => change(listed.check.digest, listed),
    drop: (digest) => change(digest, undefined),
    synced() {},
    result(digest, result) {
      flush();
      local.takeResult(id, digest, result, kind);
    },
  };
}
