/** The kinds that Muster reads or writes: API group, and the plural name in paths and RBAC rules. */
const resources = {
  ConfigMap: { group: "", plural: "configmaps" },
  EndpointSlice: { group: "discovery.k8s.io", plural: "endpointslices" },
  Event: { group: "", plural: "events" },
  Lease: { group: "coordination.k8s.io", plural: "leases" },
  Namespace: { group: "", plural: "namespaces" },
  Node: { group: "", plural: "nodes" },
  Pod: { group: "", plural: "pods" },
  Secret: { group: "", plural: "secrets" },
  Service: { group: "", plural: "services" },
} as const;

/** On every object that Muster creates, so that one `kubectl delete -l` removes them all. */
export const ownLabels = { "app.kubernetes.io/managed-by": "muster" };

/** One object, or without a name all of a kind. No namespace means the whole cluster. */
export interface Target {
  readonly kind: keyof typeof resources;
  readonly namespace?: string | undefined;
  readonly name?: string;
}

export function apiVersionOf({ kind }: Target): string {
  const { group } = resources[kind];
  return group === "" ? "v1" : `${group}/v1`;
}

export function isNamespaced(kind: Target["kind"]): boolean {
  return kind !== "Node" && kind !== "Namespace";
}

export function pathOf(target: Target): string {
  const { group, plural } = resources[target.kind];
  const scope = target.namespace === undefined ? "" : `/namespaces/${segment(target.namespace)}`;
  const name = target.name === undefined ? "" : `/${segment(target.name)}`;
  return `${group === "" ? "/api" : "/apis"}/${apiVersionOf(target)}${scope}/${plural}${name}`;
}

/** Names may be a tenant's text, which must not lead to another path. */
function segment(name: string): string {
  if (/^\.{0,2}$/.test(name)) throw new RangeError(`"${name}" is not the name of a Kubernetes object`);
  return encodeURIComponent(name);
}

/** Such as `the Lease muster/leader` or `services in all namespaces`. */
export function describeTarget({ kind, namespace, name }: Target): string {
  if (name !== undefined) return `the ${kind} ${namespace === undefined ? "" : `${namespace}/`}${name}`;
  const { plural } = resources[kind];
  if (namespace !== undefined) return `${plural} in the namespace ${namespace}`;
  return isNamespaced(kind) ? `${plural} in all namespaces` : plural;
}

/** The sentence that tells an operator how to allow `verbs` on `target`. */
export function describeRule(target: Target, verbs: readonly string[]): string {
  const { group, plural } = resources[target.kind];
  const role = target.namespace === undefined ? "ClusterRole" : `Role in the namespace ${target.namespace}`;
  const rule = `{apiGroups: ["${group}"], resources: ["${plural}"], verbs: ["${verbs.join('", "')}"]}`;
  return `Add this RBAC rule to Muster's ${role}: ${rule}.`;
}
