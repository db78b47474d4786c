import { leaderCheck, leaderIdentity } from "../../clusterchecks/local/leader-check.js";
import type { Placement } from "../../clusterchecks/view.js";
import { reportDelayMs } from "../../clusterchecks/view.js";
import { shorten } from "../../collector/result.js";
import { type Check, intervalMs } from "../../integration/check.js";
import { distinctProblems, type Problem } from "../../integration/problem.js";
import { runnerSelectorOf } from "../../integration/runner-selector.js";
import { groupBy } from "../../runtime/group-by.js";
import type { TermContext } from "../alerting.js";
import type { Reaction } from "../reactions/spec.js";
import { reactionsOf } from "../routing/routing.js";
import { rulesOf } from "../rules.js";
import { nameOf, namespaceOf, serviceOf } from "../subject.js";
import { expectationOf } from "./expectations.js";
import type { LeaderChecks } from "./leader-checks.js";

export interface SilenceRules {
  /** The least that a check may go without a result. */
  readonly thresholdMs: number;
  /** The longest that a run of the check may take. */
  runTimeoutMs(check: Check): number;
  /** Whether every ordinary Muster runner has a check of this name, and is in the right place for it. */
  runsAnywhere(check: Check): boolean;
  needOf(check: Check): Need;
}

/** What sets an instance apart from the others of its check, in which runners can run it. */
export type Need = "nothing" | "an Agent" | "Python" | "no Python";

/** A check whose result is late. */
interface LateCheck {
  readonly placement: Placement;
  /** When its last result started. */
  readonly lastMs: number | undefined;
  /** When it was first found late, by the monotonic clock. */
  readonly sinceMs: number;
  /** Set once it counts as silent, and kept until it reports, so that one outage makes one notice. */
  cause?: string;
}

const causeCheck = "silence";
const causeIdentity = leaderIdentity(causeCheck, "");
const noRunner = "checks without a runner";
/** A Datadog Agent that has just started may not have polled yet. */
const waitingGraceMs = 5000;
const maxNamed = 5;
const onAgent = 'It has fallen back on a Datadog Agent, which reports no results. Start a runner with "muster runner".';

/**
 * Finds the checks that should report and do not. They turn UNKNOWN, but send no notices themselves. Instead the leader
 * reports one check for each cause, such as "checks of runner-1", to the reactions that apply to any of them.
 */
export class SilenceWatch {
  readonly #context: TermContext;
  readonly #checks: LeaderChecks;
  /** By identity. */
  #late = new Map<string, LateCheck>();
  /** The causes that an earlier leader left open. Undefined until the warm-up is over. */
  #inherited: Set<string> | undefined;
  #causes = new Set<string>();
  /** When a scan last found no Muster runner, or else when the first scan ran. */
  #noRunnerAtMs: number | undefined;
  /** The checks that have never had a runner, and that only a change by their author or the operator will give one. */
  problems: readonly Problem[] = [];

  constructor(context: TermContext, checks: LeaderChecks) {
    this.#context = context;
    this.#checks = checks;
  }

  /** Whether this is the check of a cause that an earlier leader left open, and that no scan has looked at yet. */
  awaits(identity: string): boolean {
    return this.#inherited === undefined && identity.startsWith(causeIdentity);
  }

  /** Looks at every check. It yields after each, so that the scan can pause, and checks may come and go meanwhile. */
  *scan(): Generator<void> {
    const { view, engine, store, clock } = this.#context;
    if (view.phase() !== "leading") return;
    const inherited = this.#inherited ?? this.#storedCauses();
    const hasRunner = view.runners().some(({ kind }) => kind === "muster");
    if (!hasRunner || this.#noRunnerAtMs === undefined) this.#noRunnerAtMs = clock.now();
    const kinds = new Set<string>();
    const late = new Map<string, LateCheck>();
    const problems: Problem[] = [];
    for (const given of view.placements()) {
      yield;
      const expected = expectationOf(given, kinds, this.#context);
      if (expected === "nothing") continue;
      const placement =
        expected === "results, from a Muster runner" ? { ...given, runner: "", waiting: onAgent } : given;
      const found = this.#lateness(placement);
      if (found === undefined) continue;
      late.set(placement.check.identity, found);
      if (expected !== "set-up") this.#assignCause(found, inherited, hasRunner);
      else if (clock.now() - found.sinceMs >= waitingGraceMs) {
        const { name, source } = placement.check;
        problems.push({ severity: "warning", source, message: `${name} does not run. ${placement.waiting}` });
      }
    }
    store.haveRun.keepOnly(kinds);
    this.#late = late;
    this.problems = distinctProblems(problems);
    const silent = [...late.values()].filter(({ cause }) => cause !== undefined);
    const wallOffsetMs = clock.wall() - clock.now();
    engine.silent = new Map(
      silent.map(({ placement, sinceMs }) => {
        const { check } = placement;
        return [check.identity, { check, sinceMs: sinceMs + wallOffsetMs, reason: reasonOf(placement) }];
      }),
    );
    this.#announce(silent, inherited);
    this.#inherited = new Set();
  }

  #assignCause(late: LateCheck, inherited: ReadonlySet<string>, hasRunner: boolean): void {
    const { clock, silence } = this.#context;
    const cause = causeOf(late.placement, hasRunner);
    if (inherited.has(cause) || clock.now() - late.sinceMs >= this.#allowedSilenceMs(late.placement))
      late.cause ??= cause;
    else if (inherited.has(noRunner) && late.placement.waiting !== "") late.cause ??= noRunner;
    // Once the runners are back, a check that is still silent moves to its own cause. Otherwise it would keep this
    // problem open, and their next loss would page nobody.
    if (late.cause === noRunner && clock.now() - (this.#noRunnerAtMs ?? 0) > silence.thresholdMs) late.cause = cause;
  }

  #storedCauses(): Set<string> {
    const open = [...this.#context.engine.alerts.all].filter(
      ({ identity, state }) => state.status !== 0 && identity.startsWith(causeIdentity),
    );
    return new Set(open.map(({ identity }) => identity.slice(causeIdentity.length)));
  }

  /**
   * A runner's clock may be wrong, so an old timestamp only marks a check as late. The leader's own clock times the
   * wait.
   */
  #lateness(placement: Placement): LateCheck | undefined {
    const { check, lastResult, waiting } = placement;
    const { clock } = this.#context;
    const lastMs = lastResult?.startedAtMs;
    if (Math.abs(clock.wall() - (lastMs ?? -Infinity)) <= intervalMs(check)) return undefined;
    const before = this.#late.get(check.identity);
    const known = lastMs === undefined || lastMs === before?.lastMs ? before : undefined;
    // A check that has lost its runner stays silent outside its check period, which must not pass for a recovery.
    const isLost = known?.cause !== undefined && waiting !== "";
    if (!isLost && rulesOf(check).checkPeriod?.(clock.wall()) === false) return undefined;
    return { lastMs, sinceMs: clock.now(), ...known, placement };
  }

  /**
   * How long a late check has until it has missed three runs. If it has a runner, it also gets the time of one long
   * run.
   */
  #allowedSilenceMs({ check, waiting, lastResult }: Placement): number {
    const { thresholdMs, runTimeoutMs } = this.#context.silence;
    const missedMs = (lastResult === undefined ? 3 : 2) * intervalMs(check);
    return Math.max(thresholdMs, missedMs + (waiting === "" ? runTimeoutMs(check) + reportDelayMs : 0));
  }

  #announce(silent: readonly LateCheck[], inherited: ReadonlySet<string>): void {
    const { engine, reactions, tags, clock } = this.#context;
    const nowMs = clock.wall();
    const byCause = groupBy(silent, ({ cause = "" }) => cause);

    const isMuted = (check: Check): boolean =>
      rulesOf(check).notificationPeriod?.(nowMs) === false || engine.downtimeOf(check, nowMs) !== undefined;
    for (const name of new Set([...this.#causes, ...inherited, ...byCause.keys()])) {
      const placements = byCause.get(name)?.map(({ placement }) => placement) ?? [];
      const heardBy = new Set(
        placements.flatMap(({ check }) => (isMuted(check) ? [] : reactionsOf(check, tags.of(check), reactions))),
      );
      // The cause belongs to no team, so it is the fallback's concern too.
      const hearing = reactions
        .filter((reaction) => heardBy.has(reaction) || (reaction.fallback && heardBy.size > 0))
        .map((reaction) => reaction.name);
      const instance = { name, reactions: hearing, max_check_attempts: 1, flap_detection_enabled: false };
      const check = leaderCheck(causeCheck, instance);
      if (placements.length > 0) this.#checks.report(check, 3, outputOf(placements, reactions));
      else {
        this.#checks.report(check, 0, "No check is silent for this cause any more.");
        this.#checks.remove(check.identity);
      }
    }
    this.#causes = new Set(byCause.keys());
  }
}

function causeOf({ runner, waiting, check }: Placement, hasRunner: boolean): string {
  if (waiting !== "" && !hasRunner) return noRunner;
  if (runner !== "") return `checks of ${runner}`;
  const { text: pool } = runnerSelectorOf(check.instance);
  if (pool !== "" && check.nodeName === "") return `checks of the pool ${shorten(pool, 150)}`;
  return check.nodeName === "" ? `${check.name} checks without a runner` : `checks of the node ${check.nodeName}`;
}

function reasonOf({ runner, waiting }: Placement): string {
  return (
    waiting || `${runner} holds it and sends no result. Look at that runner's log, and at its muster_checks_overdue.`
  );
}

/**
 * One output goes to all who hear of a cause. So it names no check of a namespace if teams have reactions of their own,
 * and none whose name a tenant chose if some reaction must not hear of tenants.
 */
function outputOf(silent: readonly Placement[], reactions: readonly Reaction[]): string {
  const hasTeams = reactions.some(({ match }) => match !== undefined);
  const namesTenants = reactions.every(({ hearsTenants }) => hearsTenants);
  const mayName = (check: Check): boolean =>
    hasTeams ? namespaceOf(check) === "" : namesTenants || check.tenant === "";
  const named = silent.filter(({ check }) => mayName(check)).slice(0, maxNamed);
  const names = named.map(({ check }) => shorten([serviceOf(check), nameOf(check)].filter(Boolean).join("/"), 80));
  const more = silent.length > named.length ? ` and ${silent.length - named.length} more` : "";
  const count = silent.length === 1 ? "1 check has" : `${silent.length} checks have`;
  const which = names.length === 0 ? '"muster alerts" lists them.' : `Not watched: ${names.join(", ")}${more}.`;
  return `${count} stopped reporting. ${reasonOf((named[0] ?? silent[0]) as Placement)} ${which}`;
}
