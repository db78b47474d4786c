/** The targets that Prometheus's Kubernetes discovery would offer, each as its labels before any relabelling. They are made one at a time, since each has a copy of all annotations. */
import { type Labels, sanitizeLabelName, setLabel } from "../../integration/relabel.js";
import type { ContainerPort, Described, IngressFacts, PodFacts, ServiceFacts, SliceFacts } from "./facts.js";
import { endpointZone } from "./target.js";

export const meta = "__meta_kubernetes_";

/** Gives a node's facts, for a monitor that has `attachMetadata.node`. */
export type FindNode = (name: string) => Described | undefined;

type Fields = Readonly<Record<string, string | number | boolean | undefined>>;

function add(labels: Labels, prefix: string, fields: Fields): Labels {
  for (const [name, value] of Object.entries(fields)) setLabel(labels, meta + prefix + name, value?.toString());
  return labels;
}

function describe(labels: Labels, kind: string, object: Described | undefined): Labels {
  if (object === undefined) return labels;
  for (const [what, pairs] of Object.entries({ label: object.labels, annotation: object.annotations })) {
    for (const [key, value] of Object.entries(pairs)) {
      const name = sanitizeLabelName(key);
      add(labels, `${kind}_${what}`, { [`_${name}`]: value, [`present_${name}`]: true });
    }
  }
  return labels.set(`${meta}${kind}_name`, object.name);
}

function inNamespace(namespace: string): Labels {
  return new Map([[`${meta}namespace`, namespace]]);
}

function withAddress(labels: Labels, host: string, port: number | undefined): Labels {
  return new Map(labels).set("__address__", port ? `${host.includes(":") ? `[${host}]` : host}:${port}` : host);
}

function describePod(labels: Labels, pod: PodFacts, findNode: FindNode): Labels {
  return describe(add(describe(labels, "pod", pod), "pod_", pod.fields), "node", findNode(pod.fields.node_name ?? ""));
}

/** One for each declared port, and one for each container that declares none. */
export function* podCandidates(pod: PodFacts, findNode: FindNode): Iterable<Labels> {
  const { ip } = pod.fields;
  if (!ip) return;
  const common = describePod(inNamespace(pod.namespace), pod, findNode);
  for (const port of pod.ports) yield add(withAddress(common, ip, port.port_number), "pod_container_", port);
}

interface SliceContext {
  readonly service: ServiceFacts;
  /** Whether the labels are those of Prometheus's role `endpointslice`, and not of `endpoints`. */
  readonly asSlice: boolean;
  readonly findNode: FindNode;
  findPod(endpoint: SliceFacts["endpoints"][number]): PodFacts | undefined;
}

/** One for each address and port, ready or not, and one for each other port that the pods declare. */
export function* sliceCandidates(slice: SliceFacts, context: SliceContext): Iterable<Labels> {
  const { service, asSlice, findNode, findPod } = context;
  // An Endpoints object has the Service's first address family only, and its labels.
  if (!asSlice && service.family !== undefined && (slice.addressType ?? service.family) !== service.family) return;
  const common = describe(inNamespace(slice.namespace), "service", service);
  if (asSlice) add(describe(common, "endpointslice", slice), "endpointslice_", { address_type: slice.addressType });
  else describe(common, "endpoints", { ...service, annotations: {} });
  const role = asSlice ? "endpointslice_" : "endpoint_";

  for (const endpoint of slice.endpoints) {
    const { address, hostname, node_name, zone, ready, serving, terminating, target } = endpoint;
    // Nor does it have the pods that are being deleted, unless the Service publishes those as ready.
    if (!asSlice && terminating && !ready) continue;
    const pod = findPod(endpoint);
    const ofPod = pod ? describePod(new Map(common), pod, findNode) : common;
    const ofEndpoint = add(new Map(ofPod), `${role}address_target_`, { kind: target?.kind, name: target?.name });
    describe(ofEndpoint, "node", findNode((target?.kind === "Node" ? target.name : node_name) ?? ""));
    if (zone) ofEndpoint.set(endpointZone, zone);
    if (asSlice) {
      add(ofEndpoint, `${role}endpoint_`, { hostname, node_name, zone });
      add(ofEndpoint, `${role}endpoint_conditions_`, { ready, serving, terminating });
    } else add(ofEndpoint, role, { hostname, node_name, ready: ready ?? true });

    for (const { name, port, protocol, appProtocol } of slice.ports) {
      const labels = add(withAddress(ofEndpoint, address, port), `${role}port_`, { name, protocol });
      if (asSlice) add(labels, role, { port, port_app_protocol: appProtocol });
      yield add(labels, "pod_container_", pod?.ports.find(({ port_number }) => port_number === port) ?? {});
    }
    const isOther = ({ port_number }: ContainerPort): boolean =>
      port_number !== undefined && !slice.ports.some(({ port }) => port === port_number);
    const ip = pod?.fields.ip;
    const others = ip ? pod.ports.filter(isOther) : [];
    for (const port of others) yield add(withAddress(ofPod, ip ?? "", port.port_number), "pod_container_", port);
  }
}

/** One for each host and path. */
export function* ingressCandidates(ingress: IngressFacts): Iterable<Labels> {
  const common = describe(inNamespace(ingress.namespace), "ingress", ingress);
  for (const { host, path, scheme } of ingress.routes) {
    yield add(withAddress(common, host, undefined), "ingress_", { host, path, scheme, class_name: ingress.className });
  }
}
