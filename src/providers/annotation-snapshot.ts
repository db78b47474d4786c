import type { ConfigSnapshot } from "../autodiscovery/provider.js";
import { buildConfig, type Config, type ConfigFields } from "../integration/config.js";
import { hashText } from "../integration/hash.js";
import { type AnnotatedChecks, spotOf } from "../kubernetes/annotations/checks.js";
import { describeSpot, type Place, problemsOf } from "../kubernetes/annotations/fault.js";

/** What the templates of one annotation share. */
export type SharedFields = Pick<Config, "provider" | "source" | "origin" | "tenant" | "adIdentifiers"> &
  Pick<ConfigFields, "clusterCheck" | "resolve">;

/** With `textHash`, which stands for all the text that `checks` and `shared` were read from, the digests come from that. */
export function snapshotOf(
  checks: AnnotatedChecks,
  place: Place,
  shared: SharedFields,
  textHash?: string,
): ConfigSnapshot {
  return {
    key: shared.source,
    configs: checks.configs.map((fields, index) =>
      buildConfig({ ...fields, ...shared }, textHash && hashText(`${textHash}${index} ${shared.source}`)),
    ),
    problems: problemsOf(checks.faults, place, shared.source),
    broken: checks.broken,
    locate: (_config, variable) => describeSpot(place, spotOf(checks, variable)),
  };
}
