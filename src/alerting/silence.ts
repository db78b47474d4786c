import { leaderCheck, leaderIdentity } from "../clusterchecks/local/leader-check.js";
import type { DispatchView, Placement } from "../clusterchecks/view.js";
import { reportDelayMs } from "../clusterchecks/view.js";
import { shorten } from "../collector/result.js";
import { type Check, intervalMs } from "../integration/check.js";
import { distinctProblems, type Problem } from "../integration/problem.js";
import type { Clock } from "../runtime/clock.js";
import type { Engine } from "./engine.js";
import { nameOf, serviceOf } from "./entry.js";
import { Expectations, type RunnerNeeds } from "./expectations.js";
import type { LeaderChecks } from "./leader-checks.js";
import type { Marks } from "./marks.js";
import type { Reaction } from "./reactions/spec.js";
import { reactionsOf } from "./routing.js";
import { rulesOf } from "./rules.js";

export interface SilenceRules extends RunnerNeeds {
  /** The least that a check may go without a result. */
  readonly thresholdMs: number;
  /** The longest that a run of the check may take. */
  runTimeoutMs(check: Check): number;
}

interface Parts {
  readonly rules: SilenceRules;
  readonly view: DispatchView;
  readonly engine: Engine;
  readonly checks: LeaderChecks;
  /** The kinds of check that have had a runner. */
  readonly haveRun: Marks;
  readonly reactions: readonly Reaction[];
  readonly clock: Clock;
}

/** A check whose result is late. */
interface Late {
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
const mostNamed = 5;
const onAgent = 'It has fallen back on a Datadog Agent, which reports no results. Start a runner with "muster runner".';

/**
 * Finds the checks that should report and do not. They are UNKNOWN, but send no notices: one check of the leader's
 * own stands for each cause, and is heard by the reactions that would hear of any of them.
 */
export class SilenceWatch {
  readonly #parts: Parts;
  /** By identity. */
  #late = new Map<string, Late>();
  /** The causes that an earlier leader left open. Undefined until the warm-up is over. */
  #inherited: Set<string> | undefined;
  #causes = new Set<string>();
  /** When a sweep last found no Muster runner, or else when the first one ran. */
  #noRunnerAtMs: number | undefined;
  /** The checks that have never had a runner, and that only a change by their author or the operator will give one. */
  problems: readonly Problem[] = [];

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Whether this is a cause from an earlier leader's records, which has yet to be looked into. */
  awaits(identity: string): boolean {
    return this.#inherited === undefined && identity.startsWith(causeIdentity);
  }

  /** Looks at every check. It yields after each, and the world may change there. */
  *sweep(): Generator<void> {
    const { view, engine, haveRun, rules, reactions, clock } = this.#parts;
    if (view.phase() !== "leading") return;
    const inherited = this.#inherited ?? this.#storedCauses();
    const hasRunner = view.runners().some(({ kind }) => kind === "muster");
    if (!hasRunner || this.#noRunnerAtMs === undefined) this.#noRunnerAtMs = clock.now();
    const expectations = new Expectations(haveRun, rules, reactions);
    const late = new Map<string, Late>();
    const problems: Problem[] = [];
    for (const given of view.placements()) {
      yield;
      const expected = expectations.of(given);
      if (expected === "nothing") continue;
      const placement =
        expected === "results, from a Muster runner" ? { ...given, runner: "", waiting: onAgent } : given;
      const found = this.#lateness(placement);
      if (found === undefined) continue;
      late.set(placement.check.identity, found);
      if (expected !== "set-up") this.#blame(found, inherited, hasRunner);
      else if (clock.now() - found.sinceMs >= waitingGraceMs) {
        const { name, source } = placement.check;
        problems.push({ severity: "warning", source, message: `${name} does not run. ${placement.waiting}` });
      }
    }
    expectations.end();
    this.#late = late;
    this.problems = distinctProblems(problems);
    const silent = [...late.values()].filter(({ cause }) => cause !== undefined);
    engine.silent = new Map(
      silent.map(({ placement, sinceMs }) => {
        const { check } = placement;
        return [
          check.identity,
          { check, sinceMs: clock.wall() - (clock.now() - sinceMs), reason: reasonOf(placement) },
        ];
      }),
    );
    this.#announce(silent, inherited);
    this.#inherited = new Set();
  }

  #blame(late: Late, inherited: ReadonlySet<string>, hasRunner: boolean): void {
    const { clock, rules } = this.#parts;
    const cause = causeOf(late.placement, hasRunner);
    if (inherited.has(cause) || clock.now() - late.sinceMs >= this.#patienceMs(late.placement)) late.cause ??= cause;
    else if (inherited.has(noRunner) && late.placement.waiting !== "") late.cause ??= noRunner;
    // A check that stays silent after the runners are back must not keep this notice open, and so hide their next loss.
    if (late.cause === noRunner && clock.now() - (this.#noRunnerAtMs ?? 0) > rules.thresholdMs) late.cause = cause;
  }

  #storedCauses(): Set<string> {
    const open = [...this.#parts.engine.ledger.all].filter(
      ({ identity, state }) => state.status !== 0 && identity.startsWith(causeIdentity),
    );
    return new Set(open.map(({ identity }) => identity.slice(causeIdentity.length)));
  }

  /** A runner's clock may be wrong, so it only raises the suspicion. The wait is by the leader's own. */
  #lateness(placement: Placement): Late | undefined {
    const { check, lastResult, waiting } = placement;
    const { clock } = this.#parts;
    const lastMs = lastResult?.startedAtMs;
    if (Math.abs(clock.wall() - (lastMs ?? -Infinity)) <= intervalMs(check)) return undefined;
    const before = this.#late.get(check.identity);
    const known = lastMs === undefined || lastMs === before?.lastMs ? before : undefined;
    // The end of its period is no recovery for a check that has lost its runner.
    const isLost = known?.cause !== undefined && waiting !== "";
    if (!isLost && rulesOf(check).checkPeriod?.(clock.wall()) === false) return undefined;
    return { lastMs, sinceMs: clock.now(), ...known, placement };
  }

  /** Until three runs are missed, of which a late result is the first. A runner that is there may be in a long run. */
  #patienceMs({ check, waiting, lastResult }: Placement): number {
    const { thresholdMs, runTimeoutMs } = this.#parts.rules;
    const missedMs = (lastResult === undefined ? 3 : 2) * intervalMs(check);
    return Math.max(thresholdMs, missedMs + (waiting === "" ? runTimeoutMs(check) + reportDelayMs : 0));
  }

  #announce(silent: readonly Late[], inherited: ReadonlySet<string>): void {
    const { checks, engine, reactions, clock } = this.#parts;
    const nowMs = clock.wall();
    const byCause = new Map<string, Placement[]>();
    for (const { cause = "", placement } of silent)
      if (byCause.get(cause)?.push(placement) === undefined) byCause.set(cause, [placement]);
    const isMuted = (check: Check): boolean =>
      rulesOf(check).notificationPeriod?.(nowMs) === false || engine.isInDowntime(check, nowMs);
    for (const name of new Set([...this.#causes, ...inherited, ...byCause.keys()])) {
      const placements = byCause.get(name) ?? [];
      const heardBy = new Set(placements.flatMap(({ check }) => (isMuted(check) ? [] : reactionsOf(check, reactions))));
      const hearing = reactions.filter((reaction) => heardBy.has(reaction));
      const options = {
        reactions: hearing.map((reaction) => reaction.name),
        max_check_attempts: 1,
        flap_detection_enabled: false,
      };
      const check = leaderCheck(causeCheck, { name, ...options });
      if (placements.length > 0)
        checks.report(
          check,
          3,
          outputOf(
            placements,
            reactions.every(({ hearsTenants }) => hearsTenants),
          ),
        );
      else {
        checks.report(check, 0, "No check is silent for this cause any more.");
        checks.remove(check.identity);
      }
    }
    this.#causes = new Set(byCause.keys());
  }
}

function causeOf({ runner, waiting, check }: Placement, hasRunner: boolean): string {
  if (waiting !== "" && !hasRunner) return noRunner;
  if (runner !== "") return `checks of ${runner}`;
  return check.nodeName === "" ? `${check.name} checks without a runner` : `checks of the node ${check.nodeName}`;
}

function reasonOf({ runner, waiting }: Placement): string {
  return (
    waiting || `${runner} holds it and sends no result. Look at that runner's log, and at its muster_checks_overdue.`
  );
}

/** A tenant chooses its checks' names, so they are left out if any reaction must not hear of tenants. */
function outputOf(silent: readonly Placement[], namesTenants: boolean): string {
  const named = silent.filter(({ check }) => namesTenants || check.tenant === "").slice(0, mostNamed);
  const names = named.map(({ check }) => shorten([serviceOf(check), nameOf(check)].filter(Boolean).join("/"), 80));
  const more = silent.length > named.length ? ` and ${silent.length - named.length} more` : "";
  const count = silent.length === 1 ? "1 check has" : `${silent.length} checks have`;
  return `${count} stopped reporting. ${reasonOf((named[0] ?? silent[0]) as Placement)} Not watched: ${names.join(", ")}${more}.`;
}
