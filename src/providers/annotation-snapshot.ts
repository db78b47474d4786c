import type { ConfigSnapshot } from "../autodiscovery/provider.js";
import { buildConfig, type Config, type ConfigFields } from "../integration/config.js";
import { hashText } from "../integration/hash.js";
import type { Origin } from "../integration/origin.js";
import { type AnnotatedChecks, spotOf } from "../kubernetes/annotations/checks.js";
import { describeSpot, type Place, problemsOf } from "../kubernetes/annotations/fault.js";
import type { PodRecord } from "../kubernetes/cache/pods.js";
import type { ServiceRecord } from "../kubernetes/cache/services.js";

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
      buildConfig(Object.assign({}, fields, shared), textHash && hashText(`${textHash}${index} ${shared.source}`)),
    ),
    problems: problemsOf(checks.faults, place, shared.source),
    broken: checks.broken,
    locate: (_config, variable) => describeSpot(place, spotOf(checks, variable)),
  };
}

type Kind = "annotation" | "prometheus";
type TenantFields = Pick<Config, "origin" | "tenant">;

/** Whoever may edit an object of a namespace may write its annotations, so they are always a tenant's input. */
export function serviceFields(kind: Kind, { namespace, name }: ServiceRecord): TenantFields & { clusterCheck: true } {
  const origin: Origin = { kind, object: { kind: "Service", namespace, name }, trust: "tenant" };
  return { origin, tenant: namespace, clusterCheck: true };
}

/** The same for a pod. Its name ends the source, so that a problem can be published as an Event on the pod. */
export function podFields(kind: Kind, pod: PodRecord, sourceStart: string): TenantFields & { source: string } {
  const { namespace, name } = pod.identity;
  const origin: Origin = { kind, object: { kind: "Pod", namespace, name }, trust: "tenant" };
  return { origin, tenant: namespace, source: `${sourceStart} (pod ${namespace}/${name})` };
}

/** Adds a warning if the pod comes from a manifest and does not run, since its checks cannot start then. */
export function withWaiting(snapshot: ConfigSnapshot, pod: PodRecord, key: string): ConfigSnapshot {
  if (!pod.place.pending || !snapshot.configs.some(({ instances }) => instances.length > 0)) return snapshot;
  const reason = "It is waiting for a running pod. Give Muster the pods as kubectl prints them, with their status.";
  const waiting = problemsOf([{ severity: "warning", key, reason }], pod.place, snapshot.key);
  return { ...snapshot, problems: [...(snapshot.problems ?? []), ...waiting] };
}
