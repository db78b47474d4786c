import { type RunnerSelector, zoneLabel } from "../../integration/runner-selector.js";
import { type Labels, matchesLabels, type SelectorTerm } from "../../integration/selector.js";

/** What an instance's options ask of its runner. */
export interface InstanceRequirement {
  /**
   * How a Muster runner that has the check's name would run its options: with Datadog's result, with a result that
   * may differ, or not at all.
   */
  readonly options: "exact" | "approximate" | "unsupported";
  /** A reaction or an alerting option needs its results, which only Muster runners report. */
  readonly needsResults: boolean;
  /** Why it may not run in Python on a Muster runner, with the fix. Empty when it may. */
  readonly pythonRefusal: string;
  /** It has `loader: python`, so Python comes before a module of the same name. */
  readonly prefersPython?: boolean;
  /** It comes from the Datadog Cluster Agent, and only stock Agents are given its options. */
  readonly fromUpstream?: boolean;
  /** While there are stock Agents, its data must go on reaching Datadog. */
  readonly needsDatadog?: boolean;
}

/** What a check asks of its runner. */
export interface Requirement extends InstanceRequirement {
  readonly checkName: string;
  /** The node of its pod, or empty. */
  readonly node: string;
  /** It may run nowhere but on that node. */
  readonly onlyOnNode: boolean;
  /** An option that only Muster's check of this name knows, and that Datadog's would pass over. */
  readonly ownOption?: string | undefined;
  /** Picks its pool. */
  readonly selector: RunnerSelector;
  /** It may kill its runner, so none may have it for now. */
  readonly withheld: boolean;
}

/** What a runner can do. */
export interface Offer {
  /** The checks that it has. Undefined for stock Agents, which do not say. */
  readonly checkNames?: ReadonlySet<string>;
  /** The checks that it has in Python. */
  readonly pythonNames?: ReadonlySet<string>;
  readonly reportsResults: boolean;
  /** Whether what its checks submit goes to Datadog. */
  readonly reachesDatadog?: boolean;
  /** It would, but Datadog refuses its API key. */
  readonly keyRefused?: boolean;
  /** The node that it runs on, or empty. */
  readonly node: string;
  /** It takes only the checks of that node's pods, as a stock node Agent does. */
  readonly ownNodeOnly: boolean;
  /** It is a stock node Agent that takes cluster checks too. It lacks the RBAC that Datadog gives its runners. */
  readonly lacksRunnerRole?: boolean;
  /** What selectors pick it by. Its zone is one of them. */
  readonly labels?: Labels | undefined;
  /** It takes only the checks that ask for one of its labels. */
  readonly reserved?: boolean | undefined;
  /** The node or host that it runs on. Unlike `node`, this draws no pod's checks to it. */
  readonly machine?: string | undefined;
}

/**
 * The runner can run the check, but with other data, without its alerts, or without its data reaching Datadog. It is
 * chosen only if none is `good`.
 */
type Fallback = "approximate" | "unreported" | "off-datadog";
type Refusal = "withheld" | "other-pool" | "other-node" | "missing-check" | "unsupported-options";
export type Fit = "good" | Fallback | Refusal;

export const onlyInMuster = new Set(["nagios", "nrpe", "scrape", "grpc_health"]);

/** Each watches the whole cluster. So it needs a stock runner's RBAC, and a second one would double its data. */
export const onePerCluster = new Set(["kubernetes_state_core", "orchestrator", "helm"]);

/** Stock Agents do not say what they have, so a check of any other name goes to a Muster runner that does. */
export const alsoInDatadog = new Set([
  "dns_check",
  "http_check",
  "nginx",
  "openmetrics",
  "prometheus",
  "redisdb",
  "tcp_check",
  "tls",
]);

/**
 * Whether a runner fits a check, and if not, why. `all` has the offers in the check's pool. Where data and alerts pull
 * apart, alerts win: a metric that differs draws a warning, but an outage that a stock Agent sees pages nobody.
 */
export function fitOf(offer: Offer, requirement: Requirement, all: readonly Offer[]): Fit {
  const { checkName, options, needsResults } = requirement;
  if (requirement.withheld) return "withheld";
  if (!isInPool(offer, requirement.selector)) return "other-pool";
  if ((offer.ownNodeOnly || requirement.onlyOnNode) && offer.node !== requirement.node) return "other-node";
  if (requirement.fromUpstream || (onePerCluster.has(checkName) && offer.checkNames === undefined)) {
    const suits = all.some(isStockRunner) ? isStockRunner(offer) : !offer.reportsResults;
    return suits ? "good" : "missing-check";
  }
  const pythonRuns = all.some((other) => offersPython(other, requirement));
  const isKept = isKeptInDatadog(requirement, all);
  const good = isKept && !offer.reachesDatadog ? "off-datadog" : "good";
  if (offersPython(offer, requirement)) return good;
  if (offer.checkNames !== undefined) {
    if (!offer.checkNames.has(checkName)) return "missing-check";
    if (options === "unsupported") return "unsupported-options";
    const hasBetter = pythonRuns || (!needsResults && alsoInDatadog.has(checkName) && !needsMuster(requirement));
    return options === "approximate" && hasBetter ? "approximate" : good;
  }
  if (needsMuster(requirement)) return "missing-check";
  const ownRuns = options !== "unsupported" && all.some((other) => other.checkNames?.has(checkName));
  // No Muster runner can run it, so a runner that does not list its checks is its only chance.
  if (!ownRuns && !pythonRuns) return "good";
  if (alsoInDatadog.has(checkName)) return needsResults && !offer.reportsResults ? "unreported" : "good";
  // A stock Agent may lack a Python check, so it gets one only while no runner that has it can deliver its data.
  return isKept && !all.some((other) => other.reachesDatadog && offersPython(other, requirement))
    ? "good"
    : "missing-check";
}

const noLabels: Labels = {};

/** A selector that only rules labels out, or only names a zone, does not ask for a reserved runner. */
export function isInPool({ labels = noLabels, reserved }: Offer, { terms, fault }: RunnerSelector): boolean {
  if (terms.length === 0) return !reserved && fault === undefined;
  if (!matchesLabels(terms, labels)) return false;
  return !reserved || terms.some(asksForLabel);
}

function asksForLabel({ key, operator }: SelectorTerm): boolean {
  return key !== zoneLabel && operator !== "NotIn" && operator !== "DoesNotExist";
}

/** Whether a stock Agent could run the check, so that a team which sends to Datadog would miss its data there. */
export function isAgentsCheck(requirement: Requirement, all: readonly Offer[]): boolean {
  const { checkName, node } = requirement;
  const mayRun = (offer: Offer): boolean => offer.checkNames === undefined && (!offer.ownNodeOnly || node !== "");
  if (needsMuster(requirement) || !all.some(mayRun)) return false;
  return alsoInDatadog.has(checkName) || all.some((offer) => offersPython(offer, requirement));
}

function needsMuster({ checkName, ownOption }: Requirement): boolean {
  return onlyInMuster.has(checkName) || ownOption !== undefined;
}

function isKeptInDatadog(requirement: Requirement, all: readonly Offer[]): boolean {
  return requirement.needsDatadog === true && !requirement.needsResults && isAgentsCheck(requirement, all);
}

/** Whether the runner would run the check in Python. Its own check comes first, where that gives the same result. */
export function usesPython(offer: Offer, requirement: Requirement): boolean {
  const { checkName, options, prefersPython } = requirement;
  if (!offersPython(offer, requirement)) return false;
  if (prefersPython || !offer.checkNames?.has(checkName)) return true;
  return options !== "exact" && alsoInDatadog.has(checkName);
}

function isStockRunner({ reportsResults, ownNodeOnly, lacksRunnerRole }: Offer): boolean {
  return !reportsResults && !ownNodeOnly && !lacksRunnerRole;
}

function offersPython({ pythonNames }: Offer, { checkName, pythonRefusal }: Requirement): boolean {
  return pythonRefusal === "" && pythonNames?.has(checkName) === true;
}
