import type { RunReport } from "../collector/report.js";
import type { Check } from "../integration/check.js";
import { zoneLabel } from "../integration/runner-selector.js";
import type { ClusterCheck } from "./cluster-check.js";
import type { Offer } from "./placement/eligibility.js";

/** Where a runner is, or was. */
export type RunnerPlace = Pick<Runner, "id" | "zone" | "machine">;

export interface TrialOptions {
  /** The report need hold only its verdict and these metrics, and the check runs as it would if it were placed there. */
  readonly verdictOnly?: { readonly metrics: readonly string[] };
  /** How long to wait for the report. */
  readonly withinMs?: number | undefined;
}

/**
 * A runner, as the dispatcher, placement and membership know it. They decide what it should run and whether it is
 * alive. Its implementation carries that out over a wire format: `MusterRunner` in muster/, `StockAgent` in stock/.
 */
export abstract class Runner {
  readonly id: string;
  /** For display only. Decisions go by `offer`. */
  abstract readonly kind: "muster" | "stock";
  abstract offer: Offer;
  /** The most checks that it takes. */
  abstract capacity: number;
  /** After this much silence it gets no new checks. */
  abstract readonly quietMs: number;
  /** After this much silence it is lost. Undefined if it stays connected, so that `MissingRunners` can judge it. */
  abstract readonly expiryMs: number | undefined;
  /** False while its implementation wants it to get no checks yet. */
  ready = true;
  /** An earlier leader had lost it, or never knew it, so other runners may have run the checks that it holds. */
  wasAway = false;
  /** When this leader first heard from its present process. */
  joinedAtMs = 0;

  // Membership keeps these.
  lastSeenMs = 0;
  /** It is expected to pick up new work promptly. */
  reachable = false;
  draining = false;

  // Placement keeps these.
  readonly checks = new Set<ClusterCheck>();
  /** The sum of its checks' weights. */
  weight = 0;
  /** The sum of its checks' costs. */
  load = 0;
  /** While it has an isolated check, it takes others only when no other runner can. */
  isolatedCount = 0;

  constructor(id: string) {
    this.id = id;
  }

  /** Empty if it has none. */
  get zone(): string {
    return this.offer.labels?.[zoneLabel] ?? "";
  }

  /** A runner that names no machine counts as being on one of its own. */
  get machine(): string {
    return this.offer.machine || this.offer.node || this.id;
  }

  /** Whether it would take a check if it had room. */
  get isWilling(): boolean {
    return this.ready && this.reachable && !this.draining;
  }

  /** It owns the check, and is to run it as soon as that is safe. A repeated call does no harm. */
  abstract start(check: ClusterCheck): void;
  /** The check has moved or gone. */
  abstract stop(check: ClusterCheck): void;
  /** A check that it owns has a new `spec`, after an edit or a renumbering. */
  abstract update(check: ClusterCheck, before: Check): void;
  /** It is no longer a member, and its checks are about to lose their owner. `lost` is false if it said goodbye. */
  abstract detach(lost: boolean): void;

  /** Why a check that it owns cannot be sent to it yet, or empty. */
  abstract obstacleTo(check: ClusterCheck): string;
  /** The ID that it shows for a check that it owns. */
  abstract idOf(check: ClusterCheck): string;
  /** Asks for a run outside the slots. Returns false if it takes no such requests. */
  abstract runNow(digest: string): boolean;
  /** Has it run any check once. Rejects with a `UserError` if it cannot, or does not answer. */
  abstract tryCheck(check: Check, options?: TrialOptions): Promise<RunReport>;
}
