import type { RunPolicy } from "../collector/host.js";
import type { RunReport } from "../collector/report.js";
import { type Verdict, verdictOf } from "../collector/result.js";
import type { Check } from "../integration/check.js";
import type { Terms } from "../runner/protocol.js";
import type { Clock } from "../runtime/clock.js";
import type { Logger } from "../runtime/logger.js";
import type { Dispatcher } from "./dispatcher.js";
import type { InstanceRequirement } from "./placement/eligibility.js";
import type { StockSecrets } from "./view.js";

/** Its `state` changes as the pod's does. A pod is `stopping` from its deletion until its containers have ended. */
export interface StockPod {
  readonly state: "running" | "stopping" | "gone";
}

/** What a second opinion and quarantine must know of a check's runs. */
export interface RunRules extends RunPolicy {
  /** The longest that a run may take. */
  timeoutMs(check: Check): number;
  /** How alerting would judge this one run. */
  verdictOf(check: Check, report: RunReport): Verdict;
}

/** For checks that have no alerting options. */
export const plainRunRules: RunRules = {
  period: () => undefined,
  watchedMetrics: () => undefined,
  timeoutMs: () => 30_000,
  verdictOf: (_check, report) => verdictOf(report),
};

export interface DispatchOptions {
  readonly clock: Clock;
  readonly log: Logger;
  /** `leaseMs` is also the silence after which a Muster runner counts as lost. */
  readonly terms: Terms;
  /** The silence after which a stock Agent counts as lost. */
  readonly stockExpiryMs: number;
  /** The same, counted from when it closed its connection. By default that means nothing. */
  readonly stockDisconnectMs?: number;
  /** The pod of the stock Agent with this name and address, if that is known. */
  readonly findStockPod?: (name: string, address: string) => StockPod | undefined;
  /** How long a leader that knows of no runner waits for some. */
  readonly warmupMs: number;
  /** Checks per runner. */
  readonly capacity: number;
  readonly maxRunners: number;
  /** Whether a pod-backed check may run away from its pod's node. */
  readonly anyNode: boolean;
  /** Whether measured cost counts. Otherwise all checks weigh the same. */
  readonly byCost: boolean;
  readonly rebalanceEveryMs: number;
  /** The share of the mean load by which some runner's load must change for a rebalance to be worth its moves. */
  readonly minImprovement: number;
  /** Names of checks that balancing never moves. */
  readonly unmovable: ReadonlySet<string>;
  /** Names of checks that are not dispatched at all. */
  readonly excluded: ReadonlySet<string>;
  /** How long checks may wait before that is logged. */
  readonly warnWaitingAfterMs: number;
  /** How many second opinions may be under way, or have moved nothing in the last minute. By default none is asked. */
  readonly maxSecondOpinions?: number;
  /** How long the first quarantine of a check lasts. By default there is no quarantine. */
  readonly quarantineMs?: number;
  readonly runRules: RunRules;
  requirementOf(check: Check): InstanceRequirement;
  readonly stockSecrets?: StockSecrets | undefined;
  /**
   * Whether some source has never been read, so that the leader may not know every check. Meanwhile a runner that holds
   * an unknown check is answered as if there were no leader, and so keeps it.
   */
  readonly hasUnreadSource?: (() => boolean) | undefined;
}

/** What all the parts of one dispatcher share. */
export type DispatchContext = Pick<Dispatcher, "options" | "term" | "checks" | "jobs" | "records">;

/** The same, for the parts that build on placement and membership. */
export type DispatchParts = DispatchContext &
  Pick<Dispatcher, "placer" | "membership" | "quarantine" | "local" | "onResult" | "warming">;
