import type { ConfigSnapshot } from "../autodiscovery/provider.js";
import { buildConfig, type Config, type ConfigFields } from "../integration/config.js";
import { hashText } from "../integration/hash.js";
import { type AnnotatedChecks, spotOf, type WrittenFields } from "../kubernetes/annotations/checks.js";
import { describeSpot, type Place, problemsOf } from "../kubernetes/annotations/fault.js";
import { mapped } from "../runtime/lists.js";

/** What the templates of one annotation share. */
export type SharedFields = Pick<Config, "provider" | "source" | "tenant" | "adIdentifiers"> &
  Pick<ConfigFields, "clusterCheck" | "resolve">;

/** `textHash` stands for all the text that `checks` and `shared` were read from. */
export function snapshotOf(
  checks: AnnotatedChecks,
  place: Place,
  shared: SharedFields,
  textHash?: string,
  { scope, created }: Pick<ConfigSnapshot, "scope" | "created"> = {},
): ConfigSnapshot {
  return {
    key: shared.source,
    scope,
    created,
    configs: mapped(checks.configs, (fields, index) =>
      buildConfig(joined(fields, shared), textHash && hashText(`${textHash}${index} ${shared.source}`)),
    ),
    problems: problemsOf(checks.faults, place, shared.source),
    broken: checks.broken,
    locate: locator(checks, place),
  };
}

/** A function of its own, so that what it returns keeps nothing else in memory. */
function locator(checks: AnnotatedChecks, place: Place): ConfigSnapshot["locate"] {
  return (_config, variable) => describeSpot(place, spotOf(checks, variable));
}

/** Spelt out, since spreading two objects takes several times as long. */
function joined(own: WrittenFields, shared: SharedFields): ConfigFields {
  const { name, instances, initConfig, logs, ignoreAutodiscoveryTags, checkTagCardinality, part } = own;
  const { provider, source, tenant, adIdentifiers, clusterCheck, resolve } = shared;
  return {
    name,
    instances,
    initConfig,
    logs,
    ignoreAutodiscoveryTags,
    checkTagCardinality,
    part,
    provider,
    source,
    tenant,
    adIdentifiers,
    clusterCheck,
    resolve,
  } satisfies Record<keyof WrittenFields | keyof SharedFields, unknown>;
}
