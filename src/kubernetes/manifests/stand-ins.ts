/** What a cluster would add to manifests: addresses, endpoints and running pods. */
import type { Place } from "../annotations/fault.js";
import { manifestPlace } from "../cache/object-cache.js";
import { selects } from "../cache/services.js";
import type { KubeContainer, KubeEndpoints, KubePod, KubeService, KubeSlice } from "../cache/shapes.js";
import { serviceNameLabel } from "../cache/slices.js";
import type { KubeObject, WatchedKind } from "../object-source.js";
import type { Manifest } from "./objects.js";

/** They fit wherever an address does, and no name under `.invalid` resolves. */
const clusterIp = "cluster-ip.stand-in.invalid";
const podIp = "pod-ip.stand-in.invalid";

export interface Served {
  readonly kind: WatchedKind;
  readonly key: string;
  readonly object: KubeObject;
  /** The object is unchanged for as long as this is the same. */
  readonly from: Manifest;
}

/** Without `standIns`, a missing address stays missing and a pod that does not run is marked as pending. */
export function* serve(manifests: readonly Manifest[], standIns: boolean): Generator<Served> {
  const sliced = servicesOf(manifests, "EndpointSlice");
  const mirrored = servicesOf(manifests, "Endpoints");
  const pods = manifests.flatMap((manifest) => (manifest.kind === "Pod" ? manifest.object : []));
  for (const from of manifests) {
    const key = keyOf(from.object);
    const served = (kind: WatchedKind, object: KubeObject, suffix = "", place: Place = from.place): Served => ({
      kind,
      key: key + suffix,
      object: Object.assign({ [manifestPlace]: place }, object),
      from,
    });
    if (from.kind === "EndpointSlice") yield served("EndpointSlice", from.object);
    else if (from.kind === "Endpoints") {
      const slices = sliced.has(key) ? [] : mirror(from.object);
      yield* slices.map((slice, index) => served("EndpointSlice", slice, `/${index}`));
    } else if (from.kind === "Service") {
      const { spec = {} } = from.object;
      const isAlias = spec.type === "ExternalName";
      const needsIp = standIns && !isAlias && !spec.clusterIP && !spec.clusterIPs?.length;
      yield served("Service", needsIp ? { ...from.object, spec: { ...spec, clusterIP: clusterIp } } : from.object);
      if (!standIns || isAlias || sliced.has(key) || mirrored.has(key)) continue;
      yield served("EndpointSlice", standInSlice(from.object, pods), "/stand-in");
    } else if (from.kind !== "Pod") yield served(from.kind, from.object);
    else if (from.object.status?.containerStatuses?.length) yield served("Pod", withUid(from.object, key));
    else {
      const pod = standInPod(from.object, from.workload);
      yield served("Pod", pod, from.workload ? `/${from.workload}` : "", { ...from.place, pending: !standIns });
    }
  }
}

function keyOf({ metadata }: KubeObject, name = metadata.name): string {
  return metadata.namespace === undefined ? name : `${metadata.namespace}/${name}`;
}

function servicesOf(manifests: readonly Manifest[], kind: "EndpointSlice" | "Endpoints"): Set<string> {
  const objects = manifests.flatMap((manifest) => (manifest.kind === kind ? manifest.object : []));
  return new Set(objects.map((object) => keyOf(object, object.metadata.labels?.[serviceNameLabel])));
}

function mirror({ metadata, subsets = [] }: KubeEndpoints): KubeSlice[] {
  return subsets.map(({ ports, addresses = [] }) => ({
    metadata: { ...metadata, labels: { [serviceNameLabel]: metadata.name } },
    ports,
    endpoints: addresses.map(({ ip, ...rest }) => ({ addresses: [ip], ...rest })),
  }));
}

/** A named target port takes its number from a pod behind the Service, else from the Service's own port. */
function standInSlice({ metadata: { name, namespace }, spec }: KubeService, pods: readonly KubePod[]): KubeSlice {
  const isBehind = ({ metadata }: KubePod): boolean =>
    metadata.namespace === namespace && selects(spec?.selector ?? {}, metadata.labels ?? {});
  const numberOf = (portName: string): number | undefined =>
    pods
      .filter(isBehind)
      .flatMap((pod) => [...(pod.spec.containers ?? []), ...(pod.spec.initContainers?.filter(isSidecar) ?? [])])
      .flatMap((container) => container.ports ?? [])
      .find((port) => port.name === portName)?.containerPort;
  return {
    metadata: { name, namespace, labels: { [serviceNameLabel]: name } },
    ports: spec?.ports?.map(({ name, port, targetPort }) => ({
      name,
      port: (typeof targetPort === "string" ? numberOf(targetPort) : targetPort) || port,
    })),
    endpoints: [{ addresses: [podIp] }],
  };
}

function isSidecar({ restartPolicy }: KubeContainer): boolean {
  return restartPolicy === "Always";
}

function withUid(pod: KubePod, uid: string): KubePod {
  return { ...pod, metadata: { ...pod.metadata, uid: pod.metadata.uid ?? uid } };
}

function standInPod({ metadata, spec }: KubePod, workload: string | undefined): KubePod {
  const { name, namespace } = metadata;
  const path = `${namespace}/${workload?.toLowerCase() ?? "pod"}/${name}`;
  const statusOf = (container: KubeContainer): { name: string; containerID: string } => ({
    name: container.name,
    containerID: `stand-in://${path}/${container.name}`,
  });
  const owned = workload && { name: `${name}-stand-in`, ownerReferences: [{ kind: workload, name }] };
  return {
    metadata: { ...metadata, ...owned, uid: `stand-in/${path}` },
    spec,
    status: {
      phase: "Running",
      podIP: podIp,
      conditions: [{ type: "Ready", status: "True" }],
      containerStatuses: spec.containers?.map(statusOf),
      initContainerStatuses: spec.initContainers?.map((container) => ({
        ...statusOf(container),
        state: isSidecar(container) ? {} : { terminated: {} },
      })),
    },
  };
}
