// Decides which reactions hear of a check, and says why.

import { statusNames } from "../../collector/report.js";
import type { Check } from "../../integration/check.js";
import { failedTagTerm, formatSelector, formatTerm, matchesTags } from "../../integration/selector.js";
import { formatDuration } from "../../runtime/duration.js";
import type { Reaction } from "../reactions/spec.js";
import type { Cause } from "../read.js";
import { type Rules, rulesOf } from "../rules.js";
import { surelyMatches } from "./tags.js";

/** Whether one reaction would be told of a check's problem. */
export interface Routing {
  readonly reaction: string;
  readonly told: boolean;
  /** Such as `it matches team=shop`. */
  readonly why: string;
}

/** The reactions that are not closed to the check's author. */
export function reactionsOpenTo({ tenant }: Check, reactions: readonly Reaction[]): readonly Reaction[] {
  return tenant === "" ? reactions : reactions.filter(({ hearsTenants }) => hearsTenants);
}

/** Whether any reaction hears of the check. Its tags decide which do, but never leave it with none. */
export function hasReactions(check: Check, reactions: readonly Reaction[]): boolean {
  return reactionsOpenTo(check, reactions).length > 0 && rulesOf(check).reactions?.length !== 0;
}

/** The reactions that a check's `reactions` option may name. A tenant gets no others than its tags give it. */
export function reactionsToChoose(
  check: Check,
  tags: readonly string[],
  all: readonly Reaction[],
): readonly Reaction[] {
  return check.tenant === "" ? all : routedByTags(tags, reactionsOpenTo(check, all));
}

/**
 * The reactions that apply to a check. If a wrong name in its `reactions` leaves nobody to be told at once, its tags
 * decide, so that a typo loses no page.
 */
export function reactionsOf(check: Check, tags: readonly string[], all: readonly Reaction[]): readonly Reaction[] {
  return namedBy(check, tags, all) ?? routedByTags(tags, reactionsOpenTo(check, all));
}

function namedBy(check: Check, tags: readonly string[], all: readonly Reaction[]): Reaction[] | undefined {
  const names = rulesOf(check).reactions;
  if (names === undefined) return undefined;
  const named = reactionsToChoose(check, tags, all).filter(({ name }) => names.includes(name));
  const isAllRight = names.every((name) => named.some((reaction) => reaction.name === name));
  return isAllRight || named.some(isFirstLine) ? named : undefined;
}

function routedByTags(tags: readonly string[], reactions: readonly Reaction[]): readonly Reaction[] {
  const fits = ({ match }: Reaction): boolean => match !== undefined && matchesTags(match, tags);
  const isClaimed = reactions.filter(isFirstLine).some(({ match }) => match && surelyMatches(match, tags));
  const routed = reactions.filter(
    (reaction) => fits(reaction) || (reaction.fallback ? !isClaimed : reaction.match === undefined),
  );
  return routed.some(isFirstLine) ? routed : reactions;
}

/** Whether it hears of a problem when that begins. A check that has no such reaction still needs the fallback. */
export function isFirstLine({ escalateMs, callOn }: Reaction): boolean {
  return escalateMs === 0 && callOn.some(isProblem);
}

export function isProblem(cause: Cause): cause is Exclude<Cause, 0 | "flapping"> {
  return cause !== 0 && cause !== "flapping";
}

/** The states that both the reaction's `call_on` and the check's `notify_on` let through. */
function problemsFor({ callOn }: Reaction, { notifyOn }: Rules): string[] {
  const allowed = callOn.filter(isProblem).filter((cause) => notifyOn?.includes(cause) ?? true);
  return allowed.map((cause) => (cause === "unreachable" ? "UNREACHABLE" : statusNames[cause]));
}

export function explainRouting(check: Check, tags: readonly string[], all: readonly Reaction[]): Routing[] {
  const [applying, named] = [reactionsOf(check, tags, all), namedBy(check, tags, all)];
  const routed = routedByTags(tags, reactionsOpenTo(check, all));
  const whyTold = ({ match, fallback }: Reaction): string => {
    if (named !== undefined) return "the check names it";
    if (match !== undefined && matchesTags(match, tags)) return `the check matches ${formatSelector(match)}`;
    if (fallback) return "it is the fallback";
    return match === undefined ? "it hears of every check" : "no reaction matches, and none is the fallback";
  };
  const whyNot = (reaction: Reaction): string => {
    if (check.tenant !== "" && !reaction.hearsTenants) return "it does not hear of tenants";
    if (routed.includes(reaction)) return "the check's reactions option leaves it out";
    const term = reaction.match && failedTagTerm(reaction.match, tags);
    return term ? `the check does not match ${formatTerm(term)}` : "it is the fallback, and another reaction matches";
  };
  return all.map((reaction) => {
    const states = problemsFor(reaction, rulesOf(check));
    const answer = (told: boolean, why: string): Routing => ({ reaction: reaction.name, told, why });
    if (!applying.includes(reaction)) return answer(false, whyNot(reaction));
    if (states.length === 0)
      return answer(false, "its call_on and the check's notify_on have no failing state in common");
    return answer(true, whyTold(reaction) + conditionsOf(reaction, states));
  });
}

function conditionsOf({ escalateMs, period }: Reaction, states: readonly string[]): string {
  const hearsAll = statusNames.every((name) => name === "OK" || states.includes(name));
  const onlyStates = hearsAll ? "" : `; only when ${states.join(" or ")}`;
  const escalation = escalateMs === 0 ? "" : `; after ${formatDuration(escalateMs)} unacknowledged`;
  return onlyStates + escalation + (period === undefined ? "" : `; only during ${period.text}`);
}
