/** What a check asks of its runner. */
export interface Requirement {
  /**
   * How a Muster runner that has the check's name would run its options: with Datadog's result, with a result that
   * may differ, or not at all.
   */
  readonly options: "exact" | "approximate" | "unsupported";
  /** A reaction or an alerting option needs its results, which only Muster runners report. */
  readonly needsResults: boolean;
}

/** What a runner can do. */
export interface Offer {
  /** The checks that it has. Undefined for stock Agents, which do not say. */
  readonly names: ReadonlySet<string> | undefined;
}

/** A `fallback` would change the check's data or its alerts, and is for when no runner is `good`. */
export type Fit = "good" | "fallback" | "refused";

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
 * Whether a runner fits a check. `musterHas` says that some Muster runner has a check of this name. Where data and
 * alerts pull apart, alerts win: a metric that differs draws a warning, but an outage on a stock Agent pages nobody.
 */
export function fitOf({ names }: Offer, name: string, { options, needsResults }: Requirement, musterHas: boolean): Fit {
  if (names !== undefined) {
    if (!names.has(name) || options === "unsupported") return "refused";
    return options === "approximate" && !needsResults && alsoInDatadog.has(name) ? "fallback" : "good";
  }
  if (onlyInMuster.has(name)) return "refused";
  if (!musterHas || options === "unsupported") return "good";
  if (!alsoInDatadog.has(name)) return "refused";
  return needsResults ? "fallback" : "good";
}
