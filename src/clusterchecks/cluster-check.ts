import type { RunResult } from "../collector/report.js";
import type { Verdict } from "../collector/result.js";
import { type Check, intervalMs } from "../integration/check.js";
import type { RunRules } from "./options.js";
import type { Requirement } from "./placement/eligibility.js";
import type { Pool } from "./placement/pool.js";
import type { Runner, RunnerPlace } from "./runner.js";
import { RecentRuns } from "./status/recent-runs.js";
import type { Move } from "./view.js";

const keptStatuses = 10;

/** What the leader knows of one check's runs. */
export class RunHistory {
  result: RunResult | undefined;
  /** The result is from before an edit. It is not shown, but it still exposes a repeat if the edit is undone. */
  outdated = false;
  /** The last statuses, a digit each, with the newest last. */
  statuses = "";
  /** Undefined until there is a result, which a check on a stock Agent never has. */
  recent: RecentRuns | undefined;
  /** The slots up to this one need no run. */
  lastSlotMs: number | undefined;
  /** How long a run takes, smoothed. */
  runMs: number | undefined;
  /** Whether `runMs` rests on more than the first run, which is often slow. */
  warm = false;

  record(result: RunResult, keptRuns: number): void {
    this.recent ??= new RecentRuns();
    this.recent.add(result, keptRuns);
    this.result = result;
    this.outdated = false;
    this.statuses = (this.statuses + result.status).slice(-keptStatuses);
  }

  ranUntil(slotMs: number | null | undefined): void {
    if (slotMs !== null && slotMs !== undefined) this.lastSlotMs = Math.max(this.lastSlotMs ?? slotMs, slotMs);
  }
}

/** The moment at which a check passed from one holder to the next. */
interface Takeover {
  /** The holder before. Its runs that began by `wallMs` count, since a run under way finishes there. */
  readonly from: Runner | undefined;
  readonly slotMs: number;
  readonly wallMs: number;
}

/** One check as the leader tracks it during a term. An edit changes its `spec`, and keeps the rest. */
export class ClusterCheck {
  spec: Check;
  /** The runner that should run it. Only `Placer` changes it. */
  owner: Runner | undefined;
  /** The runner that was last told to run it, whose results count. It lags behind `owner` during a handover. */
  holder: Runner | undefined;
  /** Where the holder's results begin to count. Undefined when all of them do. */
  takeover: Takeover | undefined;
  /** Its owner has been told to start it, and will report its results. Only `Handover` changes it. */
  started = false;
  /** It is from before this term, and a runner that has not reported to this leader yet may be running it. */
  inherited: boolean;
  isolated = false;
  /** The runners that its `runner_selector` picks. Only `Placer` changes it. */
  pool: Pool;
  /** It may kill its runner, so `Quarantine` keeps it from all. */
  withheld = false;
  /** The runner that is blamed for its failure. Only `Blames` changes it. */
  avoids: RunnerPlace | undefined;
  /** The runner that is trying it once, and so may have its secrets. */
  triedOn: Runner | undefined;
  /** What it adds to its owner's `weight`. It follows `cost` only when balancing, so noise moves nothing. */
  weight: number;
  /** Worked out from `spec` when first needed. */
  requirement: Requirement | undefined;
  lastMove: Omit<Move, "checkId"> | undefined;
  readonly runs = new RunHistory();

  constructor(spec: Check, pool: Pool, weight: number, inherited: boolean) {
    this.spec = spec;
    this.pool = pool;
    this.weight = weight;
    this.inherited = inherited;
  }

  /** Run time over interval. */
  get cost(): number | undefined {
    return this.runs.runMs === undefined ? undefined : this.runs.runMs / intervalMs(this.spec);
  }

  /** Whether it has moved away from a runner that is blamed, and so should stay where it works. */
  get hasEscaped(): boolean {
    return this.avoids !== undefined && this.avoids.id !== this.owner?.id;
  }

  /** Has a runner run it once, with nothing sent to any output. Undefined if no report comes. */
  async tryOn(runner: Runner, rules: RunRules, withinMs?: number): Promise<Verdict | undefined> {
    const { spec } = this;
    const metrics = [...(rules.watchedMetrics(spec) ?? [])];
    this.triedOn = runner;
    const report = await runner.tryCheck(spec, { verdictOnly: { metrics }, withinMs }).catch(() => undefined);
    if (this.triedOn === runner) this.triedOn = undefined;
    return report && rules.verdictOf(spec, report);
  }

  setRunTime(runMs: number, warm: boolean): void {
    const before = this.cost ?? 0;
    this.runs.runMs = runMs;
    this.runs.warm = warm;
    if (this.owner !== undefined) this.owner.load += (this.cost ?? 0) - before;
  }

  /** From now on this runner's results count, except those of its runs while another runner held the check. */
  setHolder(runner: Runner, wallMs: number): void {
    const { holder: from } = this;
    const { lastSlotMs } = this.runs;
    this.holder = runner;
    const changesHands = from === undefined ? runner.wasAway && lastSlotMs !== undefined : from.id !== runner.id;
    if (changesHands) this.takeover = { from, slotMs: lastSlotMs ?? -1, wallMs };
  }
}
