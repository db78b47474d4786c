interface Resource {
  readonly group: string;
  /** The name in paths and RBAC rules. */
  readonly plural: string;
  /** Default `v1`. */
  readonly version?: string;
  /** A cluster has it only if its CRD is installed. */
  readonly isCustom?: true;
}

/** The kinds that Muster reads or writes. */
const resources = {
  Check: { group: "muster-agent.io", plural: "checks", version: "v1alpha1", isCustom: true },
  ConfigMap: { group: "", plural: "configmaps" },
  EndpointSlice: { group: "discovery.k8s.io", plural: "endpointslices" },
  Event: { group: "", plural: "events" },
  Gateway: { group: "gateway.networking.k8s.io", plural: "gateways", isCustom: true },
  HTTPRoute: { group: "gateway.networking.k8s.io", plural: "httproutes", isCustom: true },
  Ingress: { group: "networking.k8s.io", plural: "ingresses" },
  Lease: { group: "coordination.k8s.io", plural: "leases" },
  Namespace: { group: "", plural: "namespaces" },
  Node: { group: "", plural: "nodes" },
  Pod: { group: "", plural: "pods" },
  PodMonitor: { group: "monitoring.coreos.com", plural: "podmonitors", isCustom: true },
  Probe: { group: "monitoring.coreos.com", plural: "probes", isCustom: true },
  Secret: { group: "", plural: "secrets" },
  Service: { group: "", plural: "services" },
  ServiceMonitor: { group: "monitoring.coreos.com", plural: "servicemonitors", isCustom: true },
  SubjectAccessReview: { group: "authorization.k8s.io", plural: "subjectaccessreviews" },
  TokenReview: { group: "authentication.k8s.io", plural: "tokenreviews" },
} as const satisfies Record<string, Resource>;

/** On every object that Muster creates, so that one `kubectl delete -l` removes them all. */
export const ownLabels = { "app.kubernetes.io/managed-by": "muster" };

/** One object, or without a name all of a kind. No namespace means the whole cluster. */
export interface Target {
  readonly kind: keyof typeof resources;
  readonly namespace?: string | undefined;
  readonly name?: string;
  readonly subresource?: "status";
}

export function resourceOf(kind: Target["kind"]): Resource {
  return resources[kind];
}

export function apiVersionOf({ kind }: Target): string {
  const { group, version = "v1" } = resourceOf(kind);
  return group === "" ? version : `${group}/${version}`;
}

/** Under this path the server has the kind's group, and lists the kinds in it. */
export function groupPathOf(target: Target): string {
  return `${resources[target.kind].group === "" ? "/api" : "/apis"}/${apiVersionOf(target)}`;
}

export function isNamespaced(kind: Target["kind"]): boolean {
  return kind !== "Node" && kind !== "Namespace" && !kind.endsWith("Review");
}

export function pathOf(target: Target): string {
  const scope = target.namespace === undefined ? "" : `/namespaces/${segment(target.namespace)}`;
  const name = target.name === undefined ? "" : `/${segment(target.name)}`;
  const part = target.subresource === undefined ? "" : `/${target.subresource}`;
  return `${groupPathOf(target)}${scope}/${resources[target.kind].plural}${name}${part}`;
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
  const resource = target.subresource === undefined ? plural : `${plural}/${target.subresource}`;
  const rule = `{apiGroups: ["${group}"], resources: ["${resource}"], verbs: ["${verbs.join('", "')}"]}`;
  return `Add this RBAC rule to Muster's ${role}: ${rule}.`;
}
