// Says why a check is where it is, or why it waits.

import { isAtHome } from "../../runner/patch.js";
import type { ClusterCheck } from "../cluster-check.js";
import type { Runner } from "../runner.js";
import { alsoInDatadog, isAgentsCheck, type Offer, onlyInMuster } from "./eligibility.js";
import type { Pools } from "./pools.js";
import { hasRoom } from "./zones.js";

const busy = "is full, drained or out of reach";
const fileNaming =
  'The name of a file in conf.d, or of its ".d" folder, picks the check: a file for http_check goes in http_check.d/.';

/** Why `pick` finds nobody, with the fix. */
export function whyWaiting(check: ClusterCheck, pools: Pools): string {
  const { checkName: name, onlyOnNode, pythonRefusal, ownOption, selector, fromUpstream } = pools.requirementOf(check);
  if (selector.fault !== undefined) return selector.fault;
  if (onlyOnNode) return whyNotOnItsNode(check, pools);
  const offers = check.pool.offers.filter(({ ownNodeOnly }) => !ownNodeOnly);
  if (offers.length === 0) return whyPoolIsEmpty(check, pools);
  const inPool = selector.text === "" ? "" : ` in the pool ${selector.text}`;
  if (offers.some((offer) => pools.mayTake(offer, check))) {
    return `Every runner${inPool} that can run it ${busy}. Add a runner, or raise cluster_checks.max_checks_per_runner.`;
  }
  if (fromUpstream) {
    return "It comes from the Datadog Cluster Agent, so only a stock Agent can run it. Point Datadog's cluster check runners at Muster.";
  }
  if (offers.some((offer) => refusesPython(offer, check, pools))) return pythonRefusal;
  if (offers.some((offer) => pools.fit(offer, check) === "unsupported-options")) {
    return 'Muster runners refuse its options, and no stock Datadog Agent can take it. "muster configcheck" names them.';
  }
  if (onlyInMuster.has(name) || ownOption !== undefined) {
    const what = ownOption === undefined ? `check ${name}` : `option ${ownOption}`;
    return `Only Muster runners have the ${what}. Start one${inPool} with "muster runner".`;
  }
  const python = pythonRefusal || "A Python check needs a runner whose python.command has it, and datadog-checks-base.";
  const agent = inPool === "" ? ", or add a stock Datadog Agent" : "";
  const naming = check.spec.provider === "file" ? ` ${fileNaming}` : "";
  return `No runner${inPool} has the check ${name}.${naming} Correct the name, add it to a runner's checks.d${agent}. ${python}`;
}

function whyPoolIsEmpty({ pool: { selector } }: ClusterCheck, pools: Pools): string {
  if (selector.text !== "") {
    return `No runner is in the pool ${selector.text}. Start one with such runner_labels, or change its runner_selector.`;
  }
  if (!pools.hasReserved) return 'No runner has reported. Start one with "muster runner".';
  return "Every runner is reserved for the checks of its pool. Start one that is not, or give it a runner_selector.";
}

function whyNotOnItsNode(check: ClusterCheck, pools: Pools): string {
  const { node, pythonRefusal, selector } = pools.requirementOf(check);
  const there = [...pools.onNode(node)];
  if (there.some((runner) => pools.suits(runner, check))) return `Every runner on node ${node} ${busy}.`;
  if (selector.text !== "" && there.every(({ offer }) => pools.fit(offer, check) === "other-pool")) {
    return `Its pod's node ${node} has no runner in the pool ${selector.text}. Give its template "resolve: ip", or set cluster_checks.endpoints_on_any_runner.`;
  }
  if (there.some(({ offer }) => refusesPython(offer, check, pools))) return pythonRefusal;
  const cause = there.length === 0 ? `Its pod's node ${node} has no runner` : `No runner on node ${node} can run it`;
  return `${cause}. Start one there with kubernetes_kubelet_nodename set, or set cluster_checks.endpoints_on_any_runner.`;
}

function refusesPython({ pythonNames }: Offer, check: ClusterCheck, pools: Pools): boolean {
  const { pythonRefusal, checkName } = pools.requirementOf(check);
  return pythonRefusal !== "" && pythonNames?.has(checkName) === true;
}

/** Why the check is on its owner: the rules that narrowed the choice, or else that none did. */
export function whyThere(check: ClusterCheck, owner: Runner, pools: Pools): string {
  const { pool, spec, avoids, isolated } = check;
  let why = pool === pools.general ? "" : ` It asks for the pool ${pool.selector.text}.`;
  if (avoids?.id === owner.id) why += " This runner could not reach its target, but no other can take it.";
  else if (avoids !== undefined) why += ` It keeps off ${avoids.id}, which failed it while another runner passed it.`;
  else if (isAtHome(spec, owner.offer.node)) why += " This runner is on its pod's node.";
  else if (spec.zone !== undefined) why += ` ${whyInThisZone(check, owner, pools)}`;
  if (isolated) why += " It is isolated on this runner.";
  return why === "" ? "It asks for no pool or zone, so it goes by the runners' load." : why.slice(1);
}

function whyInThisZone(check: ClusterCheck, owner: Runner, pools: Pools): string {
  const { zone = "" } = check.spec;
  if (zone === owner.zone) return `This runner is in its endpoint's zone, ${zone}.`;
  const near = pools.hasZone(zone) ? pools.inItsZone(check) : undefined;
  if (near === undefined) return `Its endpoint's zone, ${zone}, has no runner that can take it.`;
  if (!hasRoom(near.weight, pools.loadOf(check))) return `The runners in its endpoint's zone, ${zone}, are overloaded.`;
  return `It has spilled over from its endpoint's zone, ${zone}, and returns once ${near.id} has been up for a while.`;
}

/** Why a check stays on a stock Agent, or why its data does not reach Datadog, with the fix. Empty if neither is so. */
export function remarkOn(check: ClusterCheck, { offer }: Runner, pools: Pools): string {
  const [requirement, all] = [pools.requirementOf(check), check.pool.offers];
  const fix = "Set outputs.datadog.enabled and a valid api_key on the Muster runners";
  if (offer.reachesDatadog) {
    if (offer.reportsResults || !all.some((other) => pools.fit(other, check) === "off-datadog")) return "";
    const proviso = alsoInDatadog.has(requirement.checkName) ? "" : " which must have this check,";
    return `It stays on a Datadog Agent,${proviso} since Muster runners that could run it have no way to Datadog. ${fix}, or cluster_checks.require_datadog_output: false.`;
  }
  if (!requirement.needsDatadog || !isAgentsCheck(requirement, all)) return "";
  const cause = requirement.needsResults ? "its alerts need a Muster runner" : "no Datadog Agent can take it now";
  return `Its data does not reach Datadog: ${cause}, and its runner has no way there. ${fix}.`;
}
