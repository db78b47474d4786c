import { alsoInDatadog } from "../../clusterchecks/placement/eligibility.js";
import type { Check } from "../../integration/check.js";
import type { Problem } from "../../integration/problem.js";
import type { TermContext } from "../alerting.js";
import { hasReactions } from "../routing/routing.js";
import { reactionsSource } from "../setup-problems.js";
import { nameOf } from "../subject.js";

/**
 * Warns of what is lost when Muster runners and stock Agents share the checks. A check on an Agent has no alerts, since
 * Agents report no results. A check that reactions keep on a Muster runner may send Datadog no data, and so may
 * a runner whose key is refused. It yields after each check, so that the scan can pause.
 */
export function* mixedRunnerProblems({ view, engine, reactions }: TermContext): Generator<void, Problem[]> {
  const runners = new Map(view.runners().map((runner) => [runner.id, runner]));
  const hasAgents = [...runners.values()].some(({ kind }) => kind === "stock");
  const problems: Problem[] = [];
  const [refused, ...alsoRefused] = [...runners.values()].filter(({ keyRefused }) => keyRefused);
  if (refused !== undefined) {
    const who = `${refused.id}${alsoRefused.length > 0 ? ` and ${alsoRefused.length} more` : ""}`;
    const message = `Datadog refuses the API key of the runner ${who}. Correct api_key there, and check that site is the one of the key's organisation.`;
    problems.push({ severity: "error", source: "setting:api_key", message });
  }
  const [withoutAlerts, withoutData, takenByPython]: [Check[], Check[], Check[]] = [[], [], []];
  for (const { check, state } of hasAgents ? engine.alerts.all : []) {
    yield;
    const { runner = "", local } = (state.status !== 0 && check && view.placement(check.digest)) || {};
    if (check === undefined || local !== undefined || runners.get(runner)?.kind !== "stock") continue;
    const message = `"${nameOf(check)}" has moved to a Datadog Agent, which reports no results, so its problem cannot end. Start a Muster runner that can run it, or close it with \`muster alerts set\`.`;
    problems.push({ severity: "warning", source: check.source, message });
  }
  const isCutOff = (runner: string): boolean => hasAgents && runners.get(runner)?.reachesDatadog === false;
  const isWorthScan = reactions.length > 0 || [...runners.keys()].some(isCutOff);
  for (const { check, runner, reports, local, inPython } of isWorthScan ? view.placements() : []) {
    yield;
    if (local || runner === "") continue;
    if (inPython && isCutOff(runner) && !alsoInDatadog.has(check.name)) takenByPython.push(check);

    if (!alsoInDatadog.has(check.name) || !hasReactions(check, reactions)) continue;
    if (!reports) withoutAlerts.push(check);
    else if (isCutOff(runner)) withoutData.push(check);
  }
  if (withoutAlerts.length > 0) {
    const message = `No reaction hears of ${namesOf(withoutAlerts)}, since a Datadog Agent reports no results. Start a Muster runner that can run such checks, or remove the options that "muster configcheck" names.`;
    problems.push({ severity: "warning", source: reactionsSource, message });
  }
  if (withoutData.length > 0) {
    const message = `Reactions keep ${namesOf(withoutData)} on Muster runners and off the Datadog Agents, and no output of those runners reaches Datadog, which so gets no data. Set outputs.datadog.enabled and api_key on the runners.`;
    problems.push({ severity: "warning", source: reactionsSource, message });
  }
  if (takenByPython.length > 0) {
    const message = `Muster runners run ${namesOf(takenByPython)} in Python, in place of the Datadog Agents, and no output of those runners reaches Datadog, which so gets no data. Set outputs.datadog.enabled and api_key on the runners, or needs_datadog_agent: true on the instances.`;
    problems.push({ severity: "warning", source: "setting:python.command", message });
  }
  return problems;
}

function namesOf(checks: readonly Check[]): string {
  return `"${nameOf(checks[0] as Check)}"${checks.length > 1 ? ` and ${checks.length - 1} more` : ""}`;
}
