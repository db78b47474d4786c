import { leaderCheck, leaderIdentity } from "../../clusterchecks/local/leader-check.js";
import type { Blame } from "../../clusterchecks/view.js";
import { shorten } from "../../collector/result.js";
import type { Check } from "../../integration/check.js";
import { hashText } from "../../integration/hash.js";
import type { Problem } from "../../integration/problem.js";
import { matchesTags } from "../../integration/selector.js";
import { groupBy } from "../../runtime/group-by.js";
import type { TermContext } from "../alerting.js";
import type { Reaction } from "../reactions/spec.js";
import { reactionsOf } from "../routing/routing.js";
import { reactionsSource } from "../setup-problems.js";
import { nameOf, serviceOf } from "../subject.js";
import type { LeaderChecks } from "./leader-checks.js";

const checkName = "reachability";
const maxNamed = 5;

/**
 * Tells the operator which runner cannot reach what. The leader reports a check for each of a runner's first few blames,
 * and one for all the rest. These have none of the tags of the checks that moved, so no route leads them to those teams.
 */
export class UnreachableWatch {
  readonly #context: TermContext;
  readonly #checks: LeaderChecks;
  /** By identity. Undefined until the first scan after the warm-up. */
  #reported: Map<string, Check> | undefined;
  /** The runners that are blamed, where no reaction hears of that. */
  problems: readonly Problem[] = [];

  constructor(context: TermContext, checks: LeaderChecks) {
    this.#context = context;
    this.#checks = checks;
  }

  /** Whether this is a check that an earlier leader left open, and that no scan has looked at yet. */
  awaits(identity: string): boolean {
    return this.#reported === undefined && identity.startsWith(leaderIdentity(checkName, ""));
  }

  scan(): void {
    const { view, reactions } = this.#context;
    if (view.phase() !== "leading") return;
    const reported = new Map<string, Check>();
    const problems: Problem[] = [];
    for (const [runner, blames] of groupBy(view.blames(), ({ runner }) => runner)) {
      const hearing = this.#operatorsReactions(runner);
      for (const check of this.#report(runner, blames, hearing)) reported.set(check.identity, check);
      if (hearing.length > 0 || reactions.length === 0) continue;
      const message = `No reaction hears that ${runner} cannot reach some targets. Make one the fallback.`;
      problems.push({ severity: "warning", source: reactionsSource, message });
    }
    for (const [identity, check] of this.#reported ?? []) {
      if (reported.has(identity)) continue;
      this.#checks.report(check, 0, "The runner passes the check again, or one of the two is gone.");
      this.#checks.remove(identity);
    }
    this.#reported = reported;
    this.problems = problems;
  }

  /** Routing tells every reaction of a check that none matches. Here that would page the very team that was spared. */
  #operatorsReactions(runner: string): Reaction[] {
    const check = leaderCheck(checkName, { name: runner, tags: [`runner:${runner}`] });
    const tags = this.#context.tags.of(check);
    const routed = reactionsOf(check, tags, this.#context.reactions);
    return routed.filter(({ match, fallback }) => fallback || match === undefined || matchesTags(match, tags));
  }

  #report(runner: string, blames: readonly Blame[], hearing: readonly Reaction[]): Check[] {
    const namesTenants = hearing.every(({ hearsTenants }) => hearsTenants);
    const options = {
      reactions: hearing.map(({ name }) => name),
      max_check_attempts: 1,
      flap_detection_enabled: false,
    };
    const byTarget = groupBy(blames, ({ check, isAmongFirst }) =>
      isAmongFirst ? targetOf(check, namesTenants) : "further targets",
    );
    return Array.from(byTarget, ([target, group]) => {
      const instance = { name: `path from ${runner} to ${target}`, tags: [`runner:${runner}`], ...options };
      const check = leaderCheck(checkName, instance);
      this.#checks.report(check, 2, outputOf(group as [Blame, ...Blame[]], namesTenants));
      return check;
    });
  }
}

function outputOf(blames: readonly [Blame, ...Blame[]], namesTenants: boolean): string {
  const [{ runner, zone, passedBy, message, check }] = blames;
  const targets = blames.slice(0, maxNamed).map((blame) => targetOf(blame.check, namesTenants));
  const more = blames.length > maxNamed ? ` and ${blames.length - maxNamed} more` : "";
  const who = zone === "" ? runner : `${runner}, in the zone ${zone},`;
  const effect =
    blames.length === 1 ? `${passedBy} can, so the check has moved` : "Others can, so the checks have moved";
  const quote = (namesTenants || check.tenant === "") && message !== "" ? ` The check said: ${message}` : "";
  return `${who} cannot reach ${targets.join(", ")}${more}. ${effect}. Look at the network of ${runner}.${quote}`;
}

/** A tenant chooses its checks' names and messages, so they are left out if a reaction must not hear of tenants. */
function targetOf(check: Check, namesTenants: boolean): string {
  const isNamed = namesTenants || check.tenant === "";
  if (!isNamed) return `a target in the namespace ${check.tenant} (${hashText(check.identity).slice(-6)})`;
  return shorten([serviceOf(check), nameOf(check)].filter(Boolean).join("/"), 120);
}
