/** What monitors keep of the objects that they select. Some fields have the names of the meta labels that they become. */
import type { V1EndpointSlice, V1Ingress, V1Pod, V1Service } from "@kubernetes/client-node";
import type { Annotations } from "../annotations/fault.js";
import { metadataOf } from "../cache/metadata.js";
import { manifestPlaceOf, reuse } from "../cache/object-cache.js";
import { slimRoute } from "../cache/routes.js";
import { serviceNameLabel } from "../cache/slices.js";
import type { KubeObject } from "../object-source.js";

export interface Described {
  readonly namespace: string;
  readonly name: string;
  readonly labels: Annotations;
  readonly annotations: Annotations;
}

export interface ServiceFacts extends Described {
  readonly selector: Annotations | undefined;
  /** Its first address family, if Kubernetes writes its endpoints. */
  readonly family: string | undefined;
}

export interface SliceFacts extends Described {
  /** `<namespace>/<name>` of its Service. */
  readonly service: string;
  readonly addressType: string | undefined;
  readonly ports: readonly { name?: string; port?: number; protocol: string; appProtocol?: string }[];
  readonly endpoints: readonly {
    address: string;
    hostname?: string;
    node_name?: string;
    zone?: string;
    ready?: boolean;
    serving?: boolean;
    terminating?: boolean;
    target?: { kind?: string; name?: string };
  }[];
}

/** A container's port, or a container that declares none. */
export type ContainerPort = Readonly<{
  name: string;
  id?: string;
  image?: string;
  init: boolean;
  port_name?: string;
  port_number?: number;
  port_protocol?: string;
}>;

export interface PodFacts extends Described {
  readonly fields: Readonly<Record<string, string | undefined>>;
  readonly ports: readonly ContainerPort[];
}

export interface IngressFacts extends Described {
  readonly className: string | undefined;
  readonly routes: readonly { readonly host: string; readonly path: string; readonly scheme: string }[];
}

function described(object: KubeObject): Described {
  const { namespace, name, labels, annotations } = metadataOf(object);
  return { namespace, name, labels, annotations };
}

/** For a node or a namespace. */
export function slimDescribed(object: KubeObject, previous?: Described): Described {
  return reuse(previous, described(object));
}

export function slimService(object: KubeObject & V1Service, previous?: ServiceFacts): ServiceFacts {
  const { selector, ipFamilies } = object.spec ?? {};
  return reuse(previous, { ...described(object), selector, family: selector && ipFamilies?.[0] });
}

export function slimSlice(object: KubeObject & V1EndpointSlice, previous?: SliceFacts): SliceFacts | undefined {
  const common = described(object);
  const service = common.labels[serviceNameLabel];
  if (service === undefined) return undefined;
  // An API server writes null for a slice with no endpoints or no ports.
  const endpoints = (object.endpoints ?? []).flatMap(
    ({ addresses, hostname, nodeName, zone, conditions, targetRef }) => {
      const target = targetRef && { kind: targetRef.kind, name: targetRef.name };
      // An endpoint's further addresses have no meaning in Kubernetes.
      return (addresses ?? [])
        .slice(0, 1)
        .map((address) => ({ address, hostname, node_name: nodeName, zone, ...conditions, target }));
    },
  );
  return reuse(previous, {
    ...common,
    // The controller stamps a slice at each change of its pods.
    annotations: Object.fromEntries(
      Object.entries(common.annotations).filter(([key]) => !key.endsWith("/last-change-trigger-time")),
    ),
    service: `${common.namespace}/${service}`,
    addressType: object.addressType,
    ports: (object.ports ?? []).map(({ name, port, protocol = "TCP", appProtocol }) => ({
      name,
      port,
      protocol,
      appProtocol,
    })),
    endpoints,
  });
}

/** A pod of a manifest that does not run has no address to scrape. */
export function slimPod(object: KubeObject & V1Pod, previous?: PodFacts): PodFacts | undefined {
  if (manifestPlaceOf(object)?.pending) return undefined;
  const { metadata, spec, status = {} } = object;
  const owner = metadata.ownerReferences?.find(({ controller }) => controller);
  const statuses = [...(status.containerStatuses ?? []), ...(status.initContainerStatuses ?? [])];
  const ports = [spec?.containers ?? [], spec?.initContainers ?? []].flatMap((containers, index) =>
    containers.flatMap(({ name, image, ports = [] }): ContainerPort[] => {
      const id = statuses.find((each) => each.name === name)?.containerID;
      const container = { name, id, image, init: index === 1 };
      if (ports.length === 0) return [container];
      return ports.map(({ name, containerPort, protocol = "TCP" }) => ({
        ...container,
        port_name: name,
        port_number: containerPort,
        port_protocol: protocol,
      }));
    }),
  );
  const fields = {
    ip: status.podIP,
    uid: metadata.uid,
    ready: String(status.conditions?.find(({ type }) => type === "Ready")?.status ?? "unknown").toLowerCase(),
    phase: status.phase,
    node_name: spec?.nodeName,
    host_ip: status.hostIP,
    controller_kind: owner?.kind,
    controller_name: owner?.name,
  };
  return reuse(previous, { ...described(object), fields, ports });
}

/** A rule with no host gives no URL. In `tls`, a wildcard covers exactly one label. */
export function slimIngress(object: KubeObject & V1Ingress, previous?: IngressFacts): IngressFacts | undefined {
  const { body } = slimRoute("Ingress", object);
  if (typeof body === "string") return undefined;
  const secured = body.spec.tls.flatMap(({ hosts }) => hosts);
  const routes = body.spec.rules.flatMap(({ host, http: { paths } }) => {
    if (host === "") return [];
    const scheme = secured.includes(host) || secured.includes(host.replace(/^[^.]+/, "*")) ? "https" : "http";
    return (paths.length > 0 ? paths : [{ path: "" }]).map(({ path }) => ({ host, path: path || "/", scheme }));
  });
  return reuse(previous, { ...described(object), className: object.spec?.ingressClassName, routes });
}
