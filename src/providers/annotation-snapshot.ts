import type { ConfigSnapshot } from "../autodiscovery/provider.js";
import { buildConfig, type Config, type ConfigFields } from "../integration/config.js";
import { type AnnotatedChecks, spotOf } from "../kubernetes/annotations/checks.js";
import { describeSpot, type Place, problemsOf } from "../kubernetes/annotations/fault.js";

/** What the templates of one annotation share. */
export type SharedFields = Pick<Config, "provider" | "source" | "tenant" | "adIdentifiers"> & Partial<ConfigFields>;

export function snapshotOf(checks: AnnotatedChecks, place: Place, shared: SharedFields): ConfigSnapshot {
  return {
    key: shared.source,
    configs: checks.configs.map((fields) => buildConfig(Object.assign({}, fields, shared))),
    problems: problemsOf(checks.faults, place, shared.source),
    broken: checks.broken,
    locate: (_config, variable) => describeSpot(place, spotOf(checks, variable)),
  };
}
