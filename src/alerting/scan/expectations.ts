import type { Placement } from "../../clusterchecks/view.js";
import { hashText } from "../../integration/hash.js";
import { runnerSelectorOf } from "../../integration/runner-selector.js";
import type { TermContext } from "../alerting.js";
import { hasReactions } from "../routing/routing.js";

/**
 * - `results`: it should report, so silence is an outage.
 * - `results, from a Muster runner`: so it should, but it has fallen back on a stock Agent.
 * - `set-up`: it waits for a runner that checks of its kind have never had.
 */
type Expectation = "results" | "results, from a Muster runner" | "set-up" | "nothing";

/**
 * Decides whether a check's silence is an outage, by whether checks of its kind have ever had a runner. It adds the
 * names of that kind to `kinds`, so that the scan can forget the kinds of which no check is left.
 */
export function expectationOf(placement: Placement, kinds: Set<string>, context: TermContext): Expectation {
  const { check, runner, reports, local } = placement;
  const { store, silence, reactions } = context;
  // It is UNKNOWN already, and says why.
  if (placement.quarantined) return "nothing";
  if (local !== undefined || (runner === "" && !reports)) return reports ? "results" : "nothing";
  const need = silence.needOf(check);
  const name = need === "nothing" || need === "an Agent" ? check.name : `${check.name} with ${need}`;
  const { text: pool } = runnerSelectorOf(check.instance);
  const kind = (check.nodeName === "" ? name : `${name} on ${check.nodeName}`) + (pool && ` in ${hashText(pool)}`);
  const kindOnAgent = `agent/${kind}`;
  kinds.add(kind).add(kindOnAgent);
  if (runner !== "") store.haveRun.add(reports ? kind : kindOnAgent);
  if (runner !== "" && reports) return "results";
  const ranOnMuster = store.haveRun.has(kind);
  if (runner !== "") {
    const isCovered = ranOnMuster && hasReactions(check, reactions);
    return isCovered && need !== "an Agent" ? "results, from a Muster runner" : "nothing";
  }
  if (store.haveRun.has(kindOnAgent)) return "results";
  return (ranOnMuster || (pool === "" && silence.runsAnywhere(check))) && need !== "an Agent" ? "results" : "set-up";
}
