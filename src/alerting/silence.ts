import { reportDelayMs } from "../clusterchecks/describe.js";
import { leaderCheck } from "../clusterchecks/local-checks.js";
import type { DispatchView, Placement } from "../clusterchecks/view.js";
import { shorten } from "../collector/result.js";
import { type Check, intervalMs } from "../integration/check.js";
import type { Problem } from "../integration/problem.js";
import type { Clock } from "../runtime/clock.js";
import { isInEffect } from "./downtime.js";
import type { Engine } from "./engine.js";
import { nameOf, serviceOf } from "./entry.js";
import type { LeaderChecks } from "./leader-checks.js";
import type { Marks } from "./marks.js";
import type { Reaction } from "./reactions/spec.js";
import { reactionsOf } from "./routing.js";
import { rulesOf } from "./rules.js";

export interface SilenceRules {
  /** The least that a check may go without a result. */
  readonly thresholdMs: number;
  /** The longest that a run of the check may take. */
  runTimeoutMs(check: Check): number;
  /** Whether any ordinary Muster runner could run it. */
  runsAnywhere(check: Check): boolean;
}

interface Parts {
  readonly rules: SilenceRules;
  readonly view: DispatchView;
  readonly engine: Engine;
  readonly checks: LeaderChecks;
  /** The kinds of check that need a Datadog Agent or a certain node, and have had one. */
  readonly haveRun: Marks;
  readonly reactions: readonly Reaction[];
  readonly clock: Clock;
}

/** A check whose result is late. */
interface Late {
  /** When its last result started. */
  readonly lastMs: number | undefined;
  /** When it was first found late, by the monotonic clock. */
  readonly sinceMs: number;
  /** Set once it counts as silent, and kept until it reports, so that one outage makes one notice. */
  cause?: string;
}

const causeCheck = "silence";
const causeIdentity = `muster|${causeCheck}||0|`;
const noRunner = "checks without a runner";
/** A Datadog Agent that has just started may not have polled yet. */
const waitingGraceMs = 5000;
const mostNamed = 5;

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
    const { view, engine, haveRun, clock } = this.#parts;
    if (view.phase() !== "leading") return;
    const inherited = this.#inherited ?? this.#storedCauses();
    const hasRunner = view.runners().some(({ kind }) => kind === "muster");
    const late = new Map<string, Late>();
    const byCause = new Map<string, Placement[]>();
    const problems = new Map<string, Problem>();
    const kinds = new Set<string>();
    for (const placement of view.placements()) {
      yield;
      const { check, runner, reports, local } = placement;
      if (!local && (check.nodeName !== "" || !reports || runner === "")) {
        kinds.add(kindOf(check));
        if (runner !== "") haveRun.add(kindOf(check));
      }
      const found = this.#lateness(placement);
      if (found === undefined) continue;
      const { identity, source } = check;
      late.set(identity, found);
      const cause = causeOf(placement, hasRunner);
      if (found.cause === undefined && this.#neverRan(placement)) {
        const message = `${check.name} does not run. ${placement.waiting}`;
        if (clock.now() - found.sinceMs >= waitingGraceMs)
          problems.set(source + message, { severity: "warning", source, message });
        continue;
      }
      if (inherited.has(noRunner) && placement.waiting !== "" && !inherited.has(cause)) found.cause ??= noRunner;
      if (inherited.has(cause) || clock.now() - found.sinceMs >= this.#patienceMs(placement)) found.cause ??= cause;
      if (found.cause !== undefined && byCause.get(found.cause)?.push(placement) === undefined)
        byCause.set(found.cause, [placement]);
    }
    haveRun.keepOnly(kinds);
    this.#late = late;
    this.problems = [...problems.values()];
    engine.silent = new Map(
      [...byCause.values()].flat().map((placement) => {
        const sinceMs = clock.wall() - (clock.now() - (late.get(placement.check.identity)?.sinceMs ?? 0));
        return [placement.check.identity, { check: placement.check, sinceMs, reason: reasonOf(placement) }];
      }),
    );
    this.#announce(byCause, [...this.#causes, ...inherited]);
    this.#inherited = new Set();
  }

  #storedCauses(): Set<string> {
    const open = [...this.#parts.engine.ledger.all].filter(
      ({ identity, state }) => state.status !== 0 && identity.startsWith(causeIdentity),
    );
    return new Set(open.map(({ identity }) => identity.slice(causeIdentity.length)));
  }

  /** A runner's clock may be wrong, so it only raises the suspicion. The wait is by the leader's own. */
  #lateness({ check, reports, lastResult }: Placement): Late | undefined {
    const { clock } = this.#parts;
    const lastMs = lastResult?.startedAtMs;
    if (!reports || Math.abs(clock.wall() - (lastMs ?? -Infinity)) <= intervalMs(check)) return undefined;
    if (rulesOf(check).checkPeriod?.(clock.wall()) === false) return undefined;
    const known = this.#late.get(check.identity);
    return known !== undefined && (lastMs === undefined || lastMs === known.lastMs)
      ? known
      : { lastMs, sinceMs: clock.now() };
  }

  /** Until three runs are missed, of which a late result is the first. A runner that is there may be in a long run. */
  #patienceMs({ check, waiting, lastResult }: Placement): number {
    const { thresholdMs, runTimeoutMs } = this.#parts.rules;
    const missedMs = (lastResult === undefined ? 3 : 2) * intervalMs(check);
    return Math.max(thresholdMs, missedMs + (waiting === "" ? runTimeoutMs(check) + reportDelayMs : 0));
  }

  #neverRan({ check, runner, lastMove, history }: Placement): boolean {
    const { haveRun, rules } = this.#parts;
    if (runner !== "" || lastMove !== undefined || history !== "") return false;
    return !haveRun.has(kindOf(check)) && !rules.runsAnywhere(check);
  }

  #announce(byCause: ReadonlyMap<string, readonly Placement[]>, before: readonly string[]): void {
    const { checks, engine, reactions, clock } = this.#parts;
    const nowMs = clock.wall();
    const isMuted = (check: Check): boolean =>
      rulesOf(check).notificationPeriod?.(nowMs) === false ||
      (engine.ledger.get(check.identity)?.downtimes.some((downtime) => isInEffect(downtime, nowMs)) ?? false);
    for (const name of new Set([...before, ...byCause.keys()])) {
      const silent = byCause.get(name) ?? [];
      const hearing = new Set(silent.flatMap(({ check }) => (isMuted(check) ? [] : reactionsOf(check, reactions))));
      const names = reactions.filter((reaction) => hearing.has(reaction)).map((reaction) => reaction.name);
      const check = leaderCheck(causeCheck, {
        name,
        reactions: names,
        max_check_attempts: 1,
        flap_detection_enabled: false,
      });
      if (silent.length > 0) checks.report(check, 3, outputOf(silent));
      else {
        checks.report(check, 0, "They report again, or have been removed.");
        checks.remove(check.identity);
      }
    }
    this.#causes = new Set(byCause.keys());
  }
}

function kindOf({ name, nodeName }: Check): string {
  return nodeName === "" ? name : `${name} on ${nodeName}`;
}

function causeOf({ runner, waiting, check }: Placement, hasRunner: boolean): string {
  if (waiting !== "" && !hasRunner) return noRunner;
  if (runner !== "") return `checks of ${runner}`;
  return check.nodeName === "" ? noRunner : `checks of the node ${check.nodeName}`;
}

function reasonOf({ runner, waiting }: Placement): string {
  return (
    waiting || `${runner} holds it and sends no result. Look at that runner's log, and at its muster_checks_overdue.`
  );
}

function outputOf(silent: readonly Placement[]): string {
  const names = silent
    .slice(0, mostNamed)
    .map(({ check }) => shorten([serviceOf(check), nameOf(check)].filter(Boolean).join("/"), 80));
  const more = silent.length > mostNamed ? ` and ${silent.length - mostNamed} more` : "";
  const count = silent.length === 1 ? "1 check has" : `${silent.length} checks have`;
  return `${count} stopped reporting. ${reasonOf(silent[0] as Placement)} Not watched: ${names.join(", ")}${more}.`;
}
