/**
 * Where a config is written, and what it runs for, as typed data.
 *
 * Muster's providers give each config its `Origin`. A source, a service ID or an identity is often only a string: in an
 * embedder's config, a problem, a stored record or a runner's report. This file is the one place that parses those.
 */

/** The file, Service or pod that holds a config. */
export type OriginObject =
  | { readonly kind: "File"; readonly path: string }
  | { readonly kind: "Service" | "Pod"; readonly namespace: string; readonly name: string };

export interface Origin {
  /** `annotation` stands for Datadog's annotations, and `prometheus` for `prometheus.io/*`. */
  readonly kind: "file" | "annotation" | "prometheus" | "other";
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

/** The origin that a `source` string stands for. */
export function parseSource(source: string, tenant = ""): Origin {
  const trust = tenant === "" ? "operator" : "tenant";
  if (source.startsWith("file:")) return { ...fileOrigin(source.slice("file:".length)), trust };
  const pod = podSource.exec(source);
  const [, namespace, name] = pod ?? serviceSource.exec(source) ?? [];
  if (namespace === undefined || name === undefined) return { kind: "other", object: undefined, trust };
  const kind = source.startsWith("prometheus_") ? "prometheus" : "annotation";
  return { kind, object: { kind: pod ? "Pod" : "Service", namespace, name }, trust };
}

/** What a service ID names. */
export interface ServiceRef {
  /** `none` is for a check that belongs to no service, and `agent` for the cluster agent itself. */
  readonly kind: "none" | "agent" | "host" | "service" | "endpoint" | "pod" | "container" | "other";
  /** The ID without its scheme, such as `shop/cart/10.0.0.7` for an endpoint. */
  readonly path: string;
  /** `<namespace>/<name>` of an endpoint's Service or of a container's pod. For the other kinds it is `path`. */
  readonly owner: string;
  /** The namespace of a Service, an endpoint or a container. For the other kinds it is empty. */
  readonly namespace: string;
}

export const clusterAgentId = "_cluster_agent";

const schemes = {
  host: "host://",
  service: "kube_service://",
  endpoint: "kube_endpoint_uid://",
  pod: "kubernetes_pod://",
  // A container has this ID in its alert state. Discovery knows it by the runtime's ID, which is of the kind `other`.
  container: "kube_container://",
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
  return {
    kind,
    path,
    owner: isPart ? path.slice(0, path.lastIndexOf("/")) : path,
    namespace: isPart || kind === "service" ? path.slice(0, path.indexOf("/")) : "",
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
