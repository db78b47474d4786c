/**
 * Where a config is written, and what it runs for, as typed data.
 *
 * Muster's providers give each config its `Origin`. A source, a service ID or an identity is often only a string: in an
 * embedder's config, a problem, a stored record or a runner's report. This file is the one place that parses those.
 */

/** The file or Kubernetes object that holds a config. */
export type OriginObject =
  | { readonly kind: "File"; readonly path: string }
  | { readonly kind: "Service" | "Pod" | ResourceKind; readonly namespace: string; readonly name: string };

/** The objects whose `source` is `<provider>:<kind>/<namespace>/<name>`. */
export type ResourceKind = "Check" | "Ingress" | "HTTPRoute" | "ServiceMonitor" | "PodMonitor" | "Probe";

export interface Origin {
  /**
   * `annotation` stands for Datadog's annotations, `prometheus` for `prometheus.io/*`, `resource` for a `Check`, and
   * `monitor` for Prometheus Operator's resources.
   */
  readonly kind: "file" | "annotation" | "prometheus" | "resource" | "monitor" | "other";
  /** Undefined when the kind is `other`. */
  readonly object: OriginObject | undefined;
  /** The limits on annotations apply to a tenant's configs. The config's `tenant` says whose they are. */
  readonly trust: "operator" | "tenant";
}

/** The `source` of a config or a problem that is about a file or a folder. */
export function fileSource(path: string): string {
  return `file:${path}`;
}

export function fileOrigin(path: string): Origin {
  return { kind: "file", object: { kind: "File", path }, trust: "operator" };
}

/** As in `container:containerd://1f2e (pod shop/cart-a)`. */
const podSource = /\(pod ([^/\s]+)\/([^/\s]+)\)$/;
/** As in `kube_services:kube_service://shop/cart` and `kube_endpoints:kube_endpoint_uid://shop/cart/`. */
const serviceSource = /^\w+:kube_(?:service|endpoint_uid):\/\/([^/]+)\/([^/]+)/;
/** As in `kube_checks:Check/shop/cart` and `monitors:Probe/shop/cart`. */
const resourceSource = /^\w+:(Check|Ingress|HTTPRoute|ServiceMonitor|PodMonitor|Probe)\/([^/]+)\/([^/]+)$/;

export function resourceOrigin(kind: ResourceKind, namespace: string, name: string): Origin {
  const written = kind === "Check" ? "resource" : kind === "Ingress" || kind === "HTTPRoute" ? "annotation" : "monitor";
  return { kind: written, object: { kind, namespace, name }, trust: "tenant" };
}

/** The origin that a `source` string stands for. */
export function parseSource(source: string, tenant = ""): Origin {
  const trust = tenant === "" ? "operator" : "tenant";
  if (source.startsWith("file:")) return { ...fileOrigin(source.slice("file:".length)), trust };
  const resource = resourceSource.exec(source)?.slice(1) as Parameters<typeof resourceOrigin> | undefined;
  if (resource !== undefined) return { ...resourceOrigin(...resource), trust };
  const pod = podSource.exec(source);
  const [, namespace, name] = pod ?? serviceSource.exec(source) ?? [];
  if (namespace === undefined || name === undefined) return { kind: "other", object: undefined, trust };
  const kind = source.startsWith("prometheus_") ? "prometheus" : "annotation";
  return { kind, object: { kind: pod ? "Pod" : "Service", namespace, name }, trust };
}

/** What a service ID names. */
export interface ServiceRef {
  /** `none` is for a check that belongs to no service, and `agent` for the cluster agent itself. */
  readonly kind: "none" | "agent" | "other" | Scheme;
  /** The ID without its scheme, such as `shop/cart/10.0.0.7` for an endpoint. */
  readonly path: string;
  /**
   * `<namespace>/<name>` of an endpoint's Service or a container's pod, or of an Ingress or a route. For an instance in
   * Consul, its service's name. Else `path`.
   */
  readonly owner: string;
  /** Empty unless the ID has one. */
  readonly namespace: string;
}

export const clusterAgentId = "_cluster_agent";

const schemes = {
  host: "host://",
  service: "kube_service://",
  endpoint: "kube_endpoint_uid://",
  // All the endpoints of a Service, as its state `ready endpoints` has them.
  endpoints: "kube_endpoints://",
  pod: "kubernetes_pod://",
  // A container has this ID in its alert state. Discovery knows it by the runtime's ID, which is of the kind `other`.
  container: "kube_container://",
  // A pod that a selector picks goes by `<namespace>/<name>`, where the kind `pod` goes by its UID.
  namedPod: "kube_pod://",
  // These two have `<namespace>/<name>`, and then one of the object's URLs.
  ingress: "kube_ingress://",
  route: "kube_httproute://",
  // An instance in Consul's catalog has `<service>/<node>/<service ID>`.
  consul: "consul://",
  fileTarget: "file_sd://",
  httpTarget: "http_sd://",
} as const;

type Scheme = keyof typeof schemes;

const kindByScheme = new Map<string, Scheme>(Object.entries(schemes).map(([kind, scheme]) => [scheme, kind as Scheme]));

export function serviceIdOf(kind: Scheme, path: string): string {
  return schemes[kind] + path;
}

export function parseServiceId(id: string): ServiceRef {
  const start = id.includes("://") ? id.indexOf("://") + "://".length : 0;
  const path = id.slice(start);
  const kind = id === "" ? "none" : id === clusterAgentId ? "agent" : (kindByScheme.get(id.slice(0, start)) ?? "other");
  const isPart = kind === "endpoint" || kind === "container";
  const hasUrl = kind === "ingress" || kind === "route";
  const isNamespaced = isPart || hasUrl || kind === "service" || kind === "endpoints" || kind === "namedPod";
  const ownerParts = hasUrl ? 2 : kind === "consul" ? 1 : 0;
  return {
    kind,
    path,
    owner: isPart
      ? path.slice(0, path.lastIndexOf("/"))
      : ownerParts > 0
        ? path.split("/", ownerParts).join("/")
        : path,
    namespace: isNamespaced ? path.slice(0, path.indexOf("/")) : "",
  };
}

/** What a check's identity says of it, when the check itself is gone and only its alert state is stored. */
export interface IdentityParts {
  /** The part that all checks of its config share, as `identityStart` gives it. */
  readonly start: string;
  readonly source: string;
  readonly origin: Origin;
  readonly service: ServiceRef;
}

/** An identity is `<source>|<check>|<service ID>|<ordinal>|<instance name>`. */
export function parseIdentity(identity: string): IdentityParts {
  const [, start = "", source = "", serviceId = ""] = /^((.*?)\|[^|]*\|([^|]*)\|)\d+\|/s.exec(identity) ?? [];
  return { start, source, origin: parseSource(source), service: parseServiceId(serviceId) };
}
