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

/** A master that may be why a check fails. Only a run that began at `freshMs` or later can clear it. */
interface Suspect {
  readonly master: Check;
  readonly failsOn: readonly Status[];
  readonly freshMs: number;
}

function asksForUnreachable(check: Check): boolean {
  return (rulesOf(check).notifyOn?.includes("unreachable") ?? false) && isHostCheck(check);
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
    if (hostCheck !== undefined && !asksForUnreachable(check)) return { master: hostCheck, status: 2, isHost: true };
    for (const { master, failsOn } of this.#dependencies.mastersOf(check).toReversed()) {
      const state = this.#alerts.get(master.identity)?.state;
      if (state !== undefined && failsOn.includes(state.status) && (state.hard || this.#isUnreachable(master))) {
        return { master, status: state.status };
      }
    }
    return undefined;
  }

  /** Whether this is the host check of an unreachable host, and has asked to notify all the same. */
  notifiesAsUnreachable(check: Check): boolean {
    return asksForUnreachable(check) && this.#hosts.causeOf(check) !== undefined;
  }

  /** True while a master may yet turn out to be the cause. It asks for the runs that will tell. */
  isCauseUndecided(alert: Alert, check: Check, nowMs: number): boolean {
    const { sinceMs, changedMs } = alert.state;
    // Each master is asked about, so that their runs are under way together.
    const masters = this.#dependencies
      .mastersOf(check)
      .map((link) => this.#mayBeCause({ ...link, freshMs: sinceMs }, alert, check, nowMs));
    if (this.notifiesAsUnreachable(check)) return masters.includes(true);
    // A machine that shuts down loses its services first, so it must have answered since the problem turned hard.
    const hosts = this.#hosts
      .above(check)
      .map(
        (master) =>
          this.#hosts.isOut(master) ||
          this.#mayBeCause({ master, failsOn: down, freshMs: changedMs }, alert, check, nowMs),
      );
    return masters.includes(true) || (hosts.length > 0 && !hosts.includes(false));
  }

  #isUnreachable(master: Check): boolean {
    return isHostCheck(master) && this.#hosts.isOut(master);
  }

  #mayBeCause({ master, failsOn, freshMs }: Suspect, alert: Alert, check: Check, nowMs: number): boolean {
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
    // If the master has no run that is recent enough, it runs now.
    const hasRun = (this.#view.placement(master.digest)?.lastResult?.startedAtMs ?? 0) >= freshMs;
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
