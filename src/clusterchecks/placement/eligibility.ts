/** What an instance's options ask of its runner. */
export interface InstanceRequirement {
  /**
   * How a Muster runner that has the check's name would run its options: with Datadog's result, with a result that
   * may differ, or not at all.
   */
  readonly options: "exact" | "approximate" | "unsupported";
  /** A reaction or an alerting option needs its results, which only Muster runners report. */
  readonly needsResults: boolean;
}

/** What a check asks of its runner. */
export interface Requirement extends InstanceRequirement {
  readonly checkName: string;
  /** The node of its pod, or empty. */
  readonly node: string;
  /** It may run nowhere but on that node. */
  readonly onlyOnNode: boolean;
}

/** What a runner can do. */
export interface Offer {
  /** The checks that it has. Undefined for stock Agents, which do not say. */
  readonly checkNames?: ReadonlySet<string>;
  readonly reportsResults: boolean;
  /** The node that it runs on, or empty. */
  readonly node: string;
  /** It takes only the checks of that node's pods, as a stock node Agent does. */
  readonly ownNodeOnly: boolean;
}

/** The runner can run the check, but with other data or without its alerts. It is chosen only if none is `good`. */
type Fallback = "approximate" | "unreported";
type Refusal = "other-node" | "missing-check" | "unsupported-options";
export type Fit = "good" | Fallback | Refusal;

export const onlyInMuster = new Set(["nagios", "nrpe"]);

/** Any other name that a Muster runner reports is a `checks.d` module, which no stock Agent has. */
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
 * Whether a runner fits a check, and if not, why. `musterHas` says that some Muster runner has a check of this name.
 * Where data and alerts pull apart, alerts win: a metric that differs draws a warning, but an outage that a stock Agent
 * sees pages nobody.
 */
export function fitOf(offer: Offer, requirement: Requirement, musterHas: boolean): Fit {
  const { checkName, options, needsResults } = requirement;
  if ((offer.ownNodeOnly || requirement.onlyOnNode) && offer.node !== requirement.node) return "other-node";
  if (offer.checkNames !== undefined) {
    if (!offer.checkNames.has(checkName)) return "missing-check";
    if (options === "unsupported") return "unsupported-options";
    return options === "approximate" && !needsResults && alsoInDatadog.has(checkName) ? "approximate" : "good";
  }
  if (onlyInMuster.has(checkName)) return "missing-check";
  // No Muster runner can run it, so a runner that does not list its checks is its only chance.
  if (!musterHas || options === "unsupported") return "good";
  if (!alsoInDatadog.has(checkName)) return "missing-check";
  return needsResults && !offer.reportsResults ? "unreported" : "good";
}
