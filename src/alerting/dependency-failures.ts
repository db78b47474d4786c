import type { DispatchView } from "../clusterchecks/view.js";
import type { Status } from "../collector/report.js";
import { type Check, intervalMs } from "../integration/check.js";
import type { Alert } from "./alert.js";
import type { AlertIndex } from "./alert-index.js";
import type { Dependencies } from "./dependencies.js";
import { rulesOf } from "./rules.js";

/** The longest that a dependent's notice waits for the run that would show whether a master is the cause. */
const maxWaitMs = 60_000;
const askEveryMs = 1000;

/** Tells whether a check fails by itself, or because a master, which it names in `depends_on`, has failed. */
export class DependencyFailures {
  readonly #dependencies: Dependencies;
  readonly #alerts: AlertIndex;
  readonly #view: DispatchView;
  /** The answers of `runNow` since `#askedSinceMs`, so that a thousand dependents ask their master once. */
  readonly #asked = new Map<string, boolean>();
  #askedSinceMs = 0;

  constructor(dependencies: Dependencies, alerts: AlertIndex, view: DispatchView) {
    this.#dependencies = dependencies;
    this.#alerts = alerts;
    this.#view = view;
  }

  /** The failed master that is furthest up the chain, and so the likeliest cause. Only hard states count. */
  failedMaster(check: Check): { readonly master: Check; readonly status: Status } | undefined {
    for (const { master, failsOn } of this.#dependencies.mastersOf(check).toReversed()) {
      const state = this.#alerts.get(master.identity)?.state;
      if (state?.hard && failsOn.includes(state.status)) return { master, status: state.status };
    }
    return undefined;
  }

  /** True while a master may yet turn out to be the cause. It asks for the runs that will tell. */
  isCauseUndecided(alert: Alert, check: Check, nowMs: number): boolean {
    let undecided = false;
    for (const { master, failsOn } of this.#dependencies.mastersOf(check)) {
      const masterAlert = this.#alerts.get(master.identity);
      masterAlert?.clampTimes(nowMs);
      const { state, seenMs = 0 } = masterAlert ?? {};
      if (state !== undefined && failsOn.includes(state.status)) {
        // The master's problem is still soft. The wait is bounded, since it never turns hard if its results stop.
        undecided ||= nowMs < seenMs + Math.max(intervalMs(master), rulesOf(master).retryMs ?? 0) + maxWaitMs;
      } else if (state !== undefined && alert.startedMs < state.changedMs) {
        // The master has recovered since the dependent last ran, so the dependent runs again.
        if (nowMs < state.changedMs + maxWaitMs && this.#requestRun(check, nowMs)) undecided = true;
      } else if ((this.#view.placement(master.digest)?.lastResult?.startedAtMs ?? 0) < alert.state.sinceMs) {
        // The master has not run since the dependent first failed, so the master runs now.
        if (nowMs < alert.state.changedMs + maxWaitMs && this.#requestRun(master, nowMs)) undecided = true;
      }
    }
    return undecided;
  }

  /** Returns false if no run will follow. */
  #requestRun(check: Check, nowMs: number): boolean {
    if (Math.abs(nowMs - this.#askedSinceMs) >= askEveryMs) {
      this.#asked.clear();
      this.#askedSinceMs = nowMs;
    }
    if (rulesOf(check).checkPeriod?.(nowMs) === false) return false;
    // During a new leader's warm-up the request fails, but the runners are about to connect.
    const willRun =
      this.#asked.get(check.digest) ?? (this.#view.runNow(check.digest) || this.#view.phase() === "warmup");
    this.#asked.set(check.digest, willRun);
    return willRun;
  }
}
