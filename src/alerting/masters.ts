import type { DispatchView } from "../clusterchecks/view.js";
import type { Status } from "../collector/report.js";
import { type Check, intervalMs } from "../integration/check.js";
import type { Dependencies } from "./dependencies.js";
import type { Entry } from "./entry.js";
import type { Ledger } from "./ledger.js";
import { rulesOf } from "./rules.js";

/** The longest that a dependent's problem waits for a run that would settle the blame. */
const patienceMs = 60_000;
const askEveryMs = 1000;

/** Tells whether a dependent's failure is its own. */
export class Masters {
  readonly #dependencies: Dependencies;
  readonly #ledger: Ledger;
  readonly #view: DispatchView;
  /** The answers of `runNow` since `#askedSinceMs`, so that a thousand dependents ask their master once. */
  readonly #asked = new Map<string, boolean>();
  #askedSinceMs = 0;

  constructor(dependencies: Dependencies, ledger: Ledger, view: DispatchView) {
    this.#dependencies = dependencies;
    this.#ledger = ledger;
    this.#view = view;
  }

  /** The furthest master, and so the likeliest cause, that is in a hard state that counts as failure. */
  failed(check: Check): { readonly master: Check; readonly status: Status } | undefined {
    for (const { master, failsOn } of this.#dependencies.above(check).toReversed()) {
      const state = this.#ledger.get(master.identity)?.state;
      if (state?.hard && failsOn.includes(state.status)) return { master, status: state.status };
    }
    return undefined;
  }

  /** True while a master may yet turn out to be the cause. It asks for the runs that will tell. */
  mayBeToBlame(entry: Entry, check: Check, nowMs: number): boolean {
    let undecided = false;
    for (const { master, failsOn } of this.#dependencies.above(check)) {
      const masterEntry = this.#ledger.get(master.identity);
      masterEntry?.capTimes(nowMs);
      const { state, seenMs = 0 } = masterEntry ?? {};
      if (state !== undefined && failsOn.includes(state.status)) {
        // It is soft. Should its results stop, it never turns hard.
        undecided ||= nowMs < seenMs + Math.max(intervalMs(master), rulesOf(master).retryMs ?? 0) + patienceMs;
      } else if (state !== undefined && entry.startedMs < state.changedMs) {
        // It has recovered since the dependent last ran.
        if (nowMs < state.changedMs + patienceMs && this.#ask(check, nowMs)) undecided = true;
      } else if ((this.#view.placement(master.digest)?.lastResult?.startedAtMs ?? 0) < entry.state.sinceMs) {
        // It has not run since the dependent first failed.
        if (nowMs < entry.state.changedMs + patienceMs && this.#ask(master, nowMs)) undecided = true;
      }
    }
    return undecided;
  }

  /** False when no run will come of it. */
  #ask(check: Check, nowMs: number): boolean {
    if (Math.abs(nowMs - this.#askedSinceMs) >= askEveryMs) {
      this.#asked.clear();
      this.#askedSinceMs = nowMs;
    }
    if (rulesOf(check).checkPeriod?.(nowMs) === false) return false;
    // A new leader's runners are still on their way.
    const willRun =
      this.#asked.get(check.digest) ?? (this.#view.runNow(check.digest) || this.#view.phase() === "warmup");
    this.#asked.set(check.digest, willRun);
    return willRun;
  }
}
