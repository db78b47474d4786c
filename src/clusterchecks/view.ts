import type { RunReport, RunResult } from "../collector/report.js";
import type { Check, CheckChanges } from "../integration/check.js";
import type { RunnerPlace } from "./runner.js";
import type { RecentRuns } from "./status/recent-runs.js";

/** A routine result may wait this long for its runner's next poll. */
export const reportDelayMs = 6000;

export interface RunnerView {
  readonly id: string;
  readonly kind: "muster" | "stock";
  readonly nodeName: string;
  readonly state: "ready" | "draining" | "silent";
  readonly checkCount: number;
  /** The sum of its checks' costs: run time over interval. */
  readonly load: number;
  readonly capacity: number;
  readonly lastSeenAgoMs: number;
  /** Whether what its checks submit goes to Datadog. */
  readonly reachesDatadog: boolean;
  /** It would, but Datadog refuses its API key. */
  readonly keyRefused?: boolean;
  /** What a `runner_selector` picks it by. Its zone is among them. */
  readonly labels?: Readonly<Record<string, string>>;
  readonly zone?: string;
  /** It takes only the checks that ask for its pool. */
  readonly reserved?: boolean;
}

export interface Move {
  readonly atMs: number;
  readonly checkId: string;
  /** Empty for a first placement. */
  readonly from: string;
  /** Empty when nobody could take it. */
  readonly to: string;
  readonly reason: string;
}

/** Where one check stands. */
export interface Placement {
  /** As discovered, before the patches for dispatch. */
  readonly check: Check;
  /** Empty while it waits. */
  readonly runner: string;
  /** Set when it is not dispatched, but runs where it was found. It is paused while its pod is not ready. */
  readonly local?: "running" | "paused";
  /** Why it waits, with the fix. Empty when it has a runner. */
  readonly waiting: string;
  /** False when no results are to be expected: it is passive or paused, or runs on a stock Agent. */
  readonly reports: boolean;
  /** Its runner runs it in Python. */
  readonly inPython?: boolean;
  /** What its runner's kind means for its data in Datadog, with the fix. Empty when there is nothing to say. */
  readonly remark?: string;
  /** Why it is on its runner, in a sentence or two. Empty while it waits. */
  readonly why?: string;
  /** It has killed runners, and so runs nowhere. `waiting` says when it is tried again. */
  readonly quarantined?: boolean;
  /** The runner that is trying it once, as for a second opinion. */
  readonly triedOn?: string | undefined;
  readonly isolated: boolean;
  readonly overdue: boolean;
  readonly cost?: number | undefined;
  readonly lastResult?: RunResult | undefined;
  /** The statuses of the last few runs as digits, oldest first: `"00220"`. */
  readonly history: string;
  /** More of the last runs, with their values. */
  readonly recent?: RecentRuns | undefined;
  readonly lastMove?: Omit<Move, "checkId"> | undefined;
}

/** How a second opinion ended. Unless the check has moved, its failure stands. */
export interface Opinion {
  readonly moved: boolean;
  /** The second runner, if it failed the check too. */
  readonly alsoFailedOn?: RunnerPlace;
}

/** A runner fails a check that another has passed, so the check has moved. */
export interface Blame {
  readonly check: Check;
  readonly runner: string;
  readonly zone: string;
  readonly passedBy: string;
  /** What the check said on the runner that is blamed. */
  readonly message: string;
  /** It is one of this runner's first few. Many more mean that the runner is cut off from much. */
  readonly isAmongFirst: boolean;
}

/** Told, on the leader, what happens during its term. It first receives every check as `added`. */
export interface DispatchObserver {
  checksChanged(changes: CheckChanges): void;
  /** Once for each run, however often the runner sends it. Only a dispatched check comes with its runner. */
  result(check: Check, result: RunResult, runner?: RunnerPlace): void;
}

/** The dispatcher, as status and alerting use it. */
export interface DispatchView {
  /** `starting` lasts until the first full sync, `warmup` while a new leader waits for runners. */
  phase(): "starting" | "follower" | "warmup" | "leading";
  runners(): readonly RunnerView[];
  /** Whether `session` is that of the process which is this Muster runner now. */
  hasSession(runner: string, session: string): boolean;
  /** Every check, or those that are `wanted`, in no order. Safe to consume across turns of the event loop. */
  placements(wanted?: (check: Check) => boolean): Iterable<Placement>;
  placement(digest: string): Placement | undefined;
  /** Counts, at no cost. */
  totals(): { readonly checks: number; readonly waiting: number };
  /** The check as its runner receives it, and the ID that this runner shows for it. Secrets stay handles. */
  asDispatched(placement: Placement): { readonly id: string; readonly check: Check };
  /** Newest first, bounded. */
  recentMoves(): readonly Move[];
  /** Returns the function that detaches the observer. */
  observe(observer: DispatchObserver): () => void;
  /** False when no Muster runner holds it. */
  runNow(digest: string): boolean;
  /** Asks another runner about a failure on `runner`. Undefined when there will be no opinion. */
  secondOpinion(digest: string, runner: string): Promise<Opinion> | undefined;
  blames(): Iterable<Blame>;
  /** The checks that are in quarantine. */
  quarantined(): Iterable<Placement>;
  /** Rejects with a `UserError` when that runner is unknown, is a stock Agent, or does not answer. */
  tryCheck(runner: string, check: Check): Promise<RunReport>;
}

/** How the dispatcher gets plain values for stock Agents, which may have no secret backend of their own. */
export interface StockSecrets {
  /** The check to send. Undefined while its first lookup is pending or failing. It never blocks. */
  reveal(check: Check): Check | undefined;
  release(check: Check): void;
  /** `listener` gets the digest of a check for which `reveal` now has another answer. */
  onChange(listener: (digest: string) => void): void;
}
