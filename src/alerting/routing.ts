import type { Check } from "../integration/check.js";
import type { Reaction } from "./reactions/spec.js";
import { rulesOf } from "./rules.js";

/** The reactions that a check may choose from. */
export function reactionsOpenTo({ tenant }: Check, reactions: readonly Reaction[]): readonly Reaction[] {
  return tenant === "" ? reactions : reactions.filter(({ hearsTenants }) => hearsTenants);
}

/**
 * The reactions that apply to a check. If every name in its `reactions` is wrong, all apply, so that a typo loses no
 * page.
 */
export function reactionsOf(check: Check, reactions: readonly Reaction[]): readonly Reaction[] {
  const [open, names] = [reactionsOpenTo(check, reactions), rulesOf(check).reactions];
  if (names === undefined) return open;
  const named = open.filter(({ name }) => names.includes(name));
  return named.length === 0 && names.length > 0 ? open : named;
}
