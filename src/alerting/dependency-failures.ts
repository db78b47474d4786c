import type { DispatchView } from "../clusterchecks/view.js";
import type { Status } from "../collector/report.js";
import { type Check, intervalMs } from "../integration/check.js";
import type { Alert } from "./alert.js";
import type { AlertIndex } from "./alert-index.js";
import type { Dependencies } from "./dependencies.js";
import { type Hosts, isHostCheck } from "./hosts.js";
import { rulesOf } from "./rules.js";

/** The longest that a dependent's notice waits for the run that would show whether a master is the cause. */
const maxWaitMs = 60_000;
const askEveryMs = 1000;

/** A host check has no other failure, since its WARNING counts as OK and its UNKNOWN as CRITICAL. */
const down: readonly Status[] = [2];

export interface Failure {
  readonly master: Check;
  readonly status: Status;
  /** The master is the host check of the check's own host, or of a parent, and is not named in `depends_on`. */
  readonly isHost?: true;
}

/**
 * Tells whether a check fails by itself, or because a master has failed: one that it names in `depends_on`, its host, or
 * all the parents of the host that it checks.
 */
export class DependencyFailures {
  readonly #dependencies: Dependencies;
  readonly #hosts: Hosts;
  readonly #alerts: AlertIndex;
  readonly #view: DispatchView;
  /** The answers of `runNow` since `#askedSinceMs`, so that a thousand dependents ask their master once. */
  readonly #asked = new Map<string, boolean>();
  #askedSinceMs = 0;

  constructor(dependencies: Dependencies, hosts: Hosts, alerts: AlertIndex, view: DispatchView) {
    this.#hosts = hosts;
    this.#dependencies = dependencies;
    this.#alerts = alerts;
    this.#view = view;
  }

  /** The failed master that is furthest up the chain, and so the likeliest cause. Only hard states count. */
  failedMaster(check: Check): Failure | undefined {
    const hostCheck = this.#hosts.causeOf(check);
    if (hostCheck !== undefined) return { master: hostCheck, status: 2, isHost: true };
    for (const { master, failsOn } of this.#dependencies.mastersOf(check).toReversed()) {
      const state = this.#alerts.get(master.identity)?.state;
      if (state !== undefined && failsOn.includes(state.status) && (state.hard || this.#isUnreachable(master))) {
        return { master, status: state.status };
      }
    }
    return undefined;
  }

  /** True while a master may yet turn out to be the cause. It asks for the runs that will tell. */
  isCauseUndecided(alert: Alert, check: Check, nowMs: number): boolean {
    const mayBeCause = (master: Check, failsOn: readonly Status[]): boolean =>
      this.#mayBeCause(master, failsOn, alert, check, nowMs);
    // Each master is asked about, so that their runs are under way together.
    const masters = this.#dependencies.mastersOf(check).map(({ master, failsOn }) => mayBeCause(master, failsOn));
    const hosts = this.#hosts.above(check).map((master) => this.#hosts.isOut(master) || mayBeCause(master, down));
    return masters.includes(true) || (hosts.length > 0 && !hosts.includes(false));
  }

  #isUnreachable(master: Check): boolean {
    return isHostCheck(master) && this.#hosts.isOut(master);
  }

  #mayBeCause(master: Check, failsOn: readonly Status[], alert: Alert, check: Check, nowMs: number): boolean {
    const masterAlert = this.#alerts.get(master.identity);
    masterAlert?.clampTimes(nowMs);
    const { state, seenMs = 0 } = masterAlert ?? {};
    if (state !== undefined && failsOn.includes(state.status)) {
      // The master's problem is still soft. The wait is bounded, since it never turns hard if its results stop.
      return nowMs < seenMs + Math.max(intervalMs(master), rulesOf(master).retryMs ?? 0) + maxWaitMs;
    }
    if (state !== undefined && alert.startedMs < state.changedMs) {
      // The master has recovered since the dependent last ran, so the dependent runs again.
      return nowMs < state.changedMs + maxWaitMs && this.#requestRun(check, nowMs);
    }
    // If the master has not run since the dependent first failed, it runs now.
    const hasRun = (this.#view.placement(master.digest)?.lastResult?.startedAtMs ?? 0) >= alert.state.sinceMs;
    return !hasRun && nowMs < alert.state.changedMs + maxWaitMs && this.#requestRun(master, nowMs);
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
