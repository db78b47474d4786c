import { isDeepStrictEqual } from "node:util";
import type { Service, ServiceListener, ServiceSink } from "../autodiscovery/listener.js";
import type { TagCardinality } from "../integration/config.js";
import { serviceIdOf } from "../integration/origin.js";
import type { ObjectCache } from "../kubernetes/cache/object-cache.js";
import type { TagLevels } from "../kubernetes/cache/pod-tags.js";
import type { PodRecord } from "../kubernetes/cache/pods.js";
import { type SelectorRecord, selects } from "../kubernetes/cache/services.js";
import type { SelectorFollower } from "../kubernetes/node-selectors.js";
import { SelectorIndex } from "../kubernetes/selector-index.js";
import type { Clock } from "../runtime/clock.js";
import { type Loop, runTogether } from "../runtime/loops.js";

interface SelectorSource {
  follow(follower: SelectorFollower, signal: AbortSignal): Promise<void>;
  /** Whether the Services of this pod are still being asked for. */
  isAwaited?(podKey: string): boolean;
}

interface KubeletOptions {
  readonly pods: ObjectCache<PodRecord>;
  /** Gives the `kube_service` tag. */
  readonly selectors: SelectorSource | undefined;
  /** By namespace, the tags that its labels and annotations give. */
  readonly namespaceTags?: ObjectCache<TagLevels> | undefined;
  readonly cardinality: TagCardinality;
  readonly clock: Clock;
}

/** A late tag restarts a check, so pods wait for Services and Namespaces; but not for ever, as RBAC may not allow them. */
const selectorWaitMs = 5000;

type List = "pods" | "selectors" | "namespaces";

/** A service for each pod and each container. It has Datadog's name, but reads the API server. */
export function kubeletListener(options: KubeletOptions): ServiceListener {
  return { name: "kubelet", listen: (sink, signal) => new PodTracker(options, sink).run(signal) };
}

class PodTracker {
  readonly #options: KubeletOptions;
  readonly #sink: ServiceSink;
  readonly #selectors = new SelectorIndex();
  #unread: readonly string[] = [];
  readonly #servicesByPod = new Map<string, readonly Service[]>();
  readonly #unsynced = new Set<List>(["pods", "selectors"]);

  constructor(options: KubeletOptions, sink: ServiceSink) {
    this.#options = options;
    this.#sink = sink;
  }

  async run(signal: AbortSignal): Promise<void> {
    const { pods, selectors, namespaceTags, clock } = this.#options;
    const podFollower = {
      changed: (key: string) => this.#refresh(key),
      synced: (unread: readonly string[]) => this.#synced("pods", unread),
    };
    const synced = (): void => this.#synced("selectors");
    const selectorFollower: SelectorFollower = {
      changed: (key, now, before) => this.#selectorChanged(key, now, before),
      synced,
      answered: (key) => this.#refresh(key),
    };
    const loops: Loop[] = [(stop) => pods.follow(podFollower, stop)];
    if (selectors === undefined) synced();
    else loops.unshift((stop) => selectors.follow(selectorFollower, stop));
    if (namespaceTags !== undefined) {
      this.#unsynced.add("namespaces");
      const changed = (namespace: string): void => {
        for (const [key, { identity }] of pods.records) if (identity.namespace === namespace) this.#refresh(key);
      };
      loops.unshift((stop) => namespaceTags.follow({ changed, synced: () => this.#synced("namespaces") }, stop));
    }
    const cancel = clock.after(selectorWaitMs, () => {
      this.#unsynced.delete("namespaces");
      synced();
    });
    await runTogether(loops, signal).finally(cancel);
  }

  #synced(list: List, unread = this.#unread): void {
    this.#unread = unread;
    this.#unsynced.delete(list);
    if (this.#unsynced.size > 0) return;
    for (const key of this.#options.pods.records.keys()) this.#refresh(key);
    this.#sink.synced(unread);
  }

  #selectorChanged(serviceKey: string, now: SelectorRecord | undefined, before: SelectorRecord | undefined): void {
    this.#selectors.set(serviceKey, now);
    if (this.#unsynced.size > 0) return;
    for (const [key, { identity, target }] of this.#options.pods.records) {
      const isBehind = (service?: SelectorRecord): boolean =>
        service?.namespace === identity.namespace && selects(service.selector, target.metadata.labels);
      if (isBehind(now) !== isBehind(before)) this.#refresh(key);
    }
  }

  #refresh(key: string): void {
    if (this.#unsynced.size > 0) return;
    const pod = this.#options.pods.records.get(key);
    if (pod !== undefined && this.#options.selectors?.isAwaited?.(key)) return;
    const before = this.#servicesByPod.get(key) ?? [];
    const now = pod === undefined || pod.place.pending ? [] : this.#servicesOf(pod);
    for (const { id } of before) if (!now.some((service) => service.id === id)) this.#sink.delete(id);
    for (const service of now) if (!before.some((old) => isDeepStrictEqual(old, service))) this.#sink.set(service);
    if (now.length === 0) this.#servicesByPod.delete(key);
    else this.#servicesByPod.set(key, now);
  }

  #servicesOf({ identity: { namespace, name, uid }, scope, target }: PodRecord): Service[] {
    const behind = this.#selectors
      .selecting({ namespace, labels: target.metadata.labels })
      .map((service) => `kube_service:${service.name}`);
    const ofNamespace = this.#options.namespaceTags?.records.get(namespace);
    const tagged = (own: TagLevels): Pick<Service, "tags" | "tagsByCardinality"> => {
      const at = (level: TagCardinality): string[] =>
        [...new Set([...own[level], ...(ofNamespace?.[level] ?? []), ...behind])].sort();
      const tagsByCardinality = { low: at("low"), orchestrator: at("orchestrator"), high: at("high") };
      return { tags: tagsByCardinality[this.#options.cardinality], tagsByCardinality };
    };
    const noHost = { noHostReason: "It is waiting for the pod's IP address.", hostPending: true };
    const address = target.ip === undefined ? noHost : { hosts: { pod: target.ip } };
    const shared = { ...address, scope, pid: 0, hostname: "" };
    const ofContainers = { ...shared, ready: target.ready, extra: { namespace, pod_name: name, pod_uid: uid } };
    const id = serviceIdOf("pod", uid);
    return [
      { id, adIdentifiers: [id], ports: target.ports, ...shared, ...tagged(target.tags) },
      ...target.containers.map(({ tags, name, image, ...container }): Service => {
        const own = { id: container.id.replace(/^.*:\/\//, ""), name, image, rootOwner: target.rootOwner };
        // The exclude annotations have had their effect already.
        const object = { kind: "Container", ...target.metadata, excludedBy: undefined, container: own } as const;
        return { ...container, ...ofContainers, ...tagged(tags), object };
      }),
    ];
  }
}
