import type { Value } from "../../integration/value.js";
import type { Place } from "../annotations/fault.js";
import type { KubeObject } from "../object-source.js";
import { manifestPlaceOf, reuse, scopeOf } from "./object-cache.js";

/** A `Check` resource. Each part keeps its reference for as long as its content is the same. */
export interface CheckRecord {
  readonly namespace: string;
  readonly name: string;
  readonly scope: string;
  readonly created: string;
  readonly place: Place;
  readonly generation: number;
  readonly spec: Value;
  readonly status: Partial<CheckStatus>;
}

/** What `kubectl get checks` shows. The CRD describes each field. */
export interface CheckStatus {
  readonly observedGeneration: number;
  readonly matched: number;
  readonly running: number;
  readonly failing: number;
  readonly problem: string;
}

export function checkSource({ namespace, name }: CheckRecord): string {
  return `kube_checks:Check/${namespace}/${name}`;
}

export function slimCheck(object: KubeObject, previous?: CheckRecord): CheckRecord {
  const { namespace = "", name, creationTimestamp, generation } = object.metadata;
  return reuse(previous, {
    namespace,
    name,
    scope: scopeOf(object),
    created: String(creationTimestamp ?? ""),
    place: manifestPlaceOf(object) ?? previous?.place ?? { object: `Check ${namespace}/${name}` },
    generation: Number(generation ?? 0),
    spec: reuse(previous?.spec, (object.spec ?? null) as Value),
    status: (object.status ?? {}) as Partial<CheckStatus>,
  });
}
