import { serviceIdOf } from "../../integration/origin.js";
import type { Labels } from "../../integration/relabel.js";
import { matchesLabels } from "../../integration/selector.js";
import { selects } from "../../kubernetes/cache/services.js";
import {
  type FindNode,
  ingressCandidates,
  podCandidates,
  sliceCandidates,
} from "../../kubernetes/monitors/candidates.js";
import * as facts from "../../kubernetes/monitors/facts.js";
import type { Monitor } from "../../kubernetes/monitors/monitor.js";
import { SetMap } from "../../runtime/set-map.js";
import { type OpenCache, Watch } from "./watch.js";

/** The targets that one object offers: a pod, an Ingress, or one EndpointSlice of a Service. */
export interface Group {
  readonly serviceId: string;
  readonly candidates: Iterable<Labels>;
}

type Selectable = NonNullable<Monitor["selects"]>;

interface Observer {
  /** The groups of an object have changed, for the monitors that select that kind. `versions` are its old and new. */
  changed(kind: Selectable, versions: readonly facts.Described[], groups: Iterable<string>): void;
  /** A node has changed, or what a watch has read. */
  stale(watch: Watch): void;
}

/** The objects that monitors select, joined as Prometheus joins them. Each kind is watched while a monitor needs it. */
export class SelectedObjects {
  readonly services: Watch<facts.ServiceFacts>;
  readonly slices: Watch<facts.SliceFacts>;
  readonly pods: Watch<facts.PodFacts>;
  readonly ingresses: Watch<facts.IngressFacts>;
  readonly nodes: Watch<facts.Described>;
  readonly #observer: Observer;
  readonly #slicesByService = new SetMap<string, string>();
  readonly #slicesByPod = new SetMap<string, string>();

  constructor(open: OpenCache, observer: Observer, signal: AbortSignal) {
    const common = { signal, synced: observer.stale };
    this.#observer = observer;
    this.services = new Watch(open("Service", facts.slimService), {
      ...common,
      changed: (key, versions) => observer.changed("Service", versions, this.#slicesByService.get(key)),
    });
    this.slices = new Watch(open("EndpointSlice", facts.slimSlice), {
      ...common,
      changed: (key, versions, now) => this.#sliceChanged(key, versions, now),
    });
    this.pods = new Watch(open("Pod", facts.slimPod), {
      ...common,
      changed: (key, versions) => {
        observer.changed("Pod", versions, [key]);
        for (const slice of this.#slicesByPod.get(key)) this.#touchSlice(slice, this.slices.get(slice));
      },
    });
    this.ingresses = new Watch(open("Ingress", facts.slimIngress), {
      ...common,
      changed: (key, versions) => observer.changed("Ingress", versions, [key]),
    });
    this.nodes = new Watch(open("Node", facts.slimDescribed), { ...common, changed: () => observer.stale(this.nodes) });
  }

  get watches(): Watch[] {
    return [this.services, this.slices, this.pods, this.ingresses, this.nodes];
  }

  neededBy({ selects, attachesNode }: Monitor): Watch[] {
    const byKind = { Service: [this.services, this.slices, this.pods], Pod: [this.pods], Ingress: [this.ingresses] };
    return [...(selects ? byKind[selects] : []), ...(attachesNode ? [this.nodes] : [])];
  }

  /** The objects of its kind in its namespaces, whether or not its selector picks them. */
  *inReachOf({ selects, namespaces }: Monitor): Iterable<readonly [key: string, facts.Described]> {
    const watch = selects && { Service: this.services, Pod: this.pods, Ingress: this.ingresses }[selects];
    for (const namespace of namespaces) yield* watch?.inNamespace(namespace) ?? [];
  }

  /** The keys of all groups that the monitor selects. Its static targets have the key `""`. */
  *groupsOf(monitor: Monitor): Iterable<string> {
    if (monitor.selects === undefined) yield "";
    for (const [key, { labels }] of this.inReachOf(monitor)) {
      if (matchesLabels(monitor.selector, labels))
        yield* monitor.selects === "Service" ? this.#slicesByService.get(key) : [key];
    }
  }

  /** Undefined if the group has gone, or the monitor does not select it. */
  group(monitor: Monitor, key: string): Group | undefined {
    const { selects, selector, namespaces } = monitor;
    if (selects === undefined) return key === "" ? { serviceId: "", candidates: monitor.staticTargets } : undefined;
    const isPicked = <Facts extends facts.Described>(object: Facts | undefined): object is Facts =>
      object !== undefined &&
      namespaces.some((name) => name === "" || name === object.namespace) &&
      matchesLabels(selector, object.labels);
    const findNode: FindNode = (name) => (monitor.attachesNode ? this.nodes.get(name) : undefined);
    if (selects === "Pod") {
      const pod = this.pods.get(key);
      if (!isPicked(pod)) return undefined;
      return {
        serviceId: serviceIdOf("namedPod", `${pod.namespace}/${pod.name}`),
        candidates: podCandidates(pod, findNode),
      };
    }
    if (selects === "Ingress") {
      const ingress = this.ingresses.get(key);
      return isPicked(ingress)
        ? { serviceId: serviceIdOf("ingress", key), candidates: ingressCandidates(ingress) }
        : undefined;
    }
    const slice = this.slices.get(key);
    const service = slice && this.services.get(slice.service);
    if (slice === undefined || !isPicked(service)) return undefined;
    const candidates = sliceCandidates(slice, {
      service,
      asSlice: monitor.usesSliceLabels,
      findNode,
      findPod: (endpoint) => this.#podOf(service, endpoint),
    });
    return { serviceId: serviceIdOf("service", slice.service), candidates };
  }

  /** A pod counts only in the slice's own namespace, or a tenant could read any pod's annotations through a slice. */
  #podOf(
    service: facts.ServiceFacts,
    { address, target }: facts.SliceFacts["endpoints"][number],
  ): facts.PodFacts | undefined {
    if (target?.kind === "Pod") return this.pods.get(`${service.namespace}/${target.name}`);
    // The endpoint that stands in for a manifest's pods names none.
    if (!address.endsWith(".stand-in.invalid") || service.selector === undefined) return undefined;
    return [...this.pods.inNamespace(service.namespace)].find(([, pod]) =>
      selects(service.selector ?? {}, pod.labels),
    )?.[1];
  }

  #sliceChanged(key: string, versions: readonly facts.SliceFacts[], now: facts.SliceFacts | undefined): void {
    for (const slice of versions) {
      const change = slice === now ? "add" : "delete";
      this.#slicesByService[change](slice.service, key);
      for (const { target } of slice.endpoints) {
        if (target?.kind === "Pod") this.#slicesByPod[change](`${slice.namespace}/${target.name}`, key);
      }
      this.#touchSlice(key, slice);
    }
  }

  #touchSlice(key: string, slice: facts.SliceFacts | undefined): void {
    const service = slice && this.services.get(slice.service);
    if (service !== undefined) this.#observer.changed("Service", [service], [key]);
  }
}
