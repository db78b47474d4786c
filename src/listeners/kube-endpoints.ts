import { endpointsScheme } from "../autodiscovery/identifiers.js";
import type { Service, ServiceListener, ServiceSink } from "../autodiscovery/listener.js";
import { serviceIdOf } from "../integration/origin.js";
import type { ObjectCache } from "../kubernetes/cache/object-cache.js";
import { type ServiceRecord, serviceTags } from "../kubernetes/cache/services.js";
import type { SliceRecord } from "../kubernetes/cache/slices.js";
import type { Clock } from "../runtime/clock.js";
import { type Loop, runTogether } from "../runtime/loops.js";
import { type Choice, chooseEndpoints } from "./endpoint-choice.js";

type Targeted = Pick<ServiceRecord, "target">;
export type EndpointSink = Omit<ServiceSink, "report">;

interface EndpointsOptions {
  readonly services: Pick<ObjectCache<Targeted>, "follow" | "records">;
  readonly slices: ObjectCache<SliceRecord>;
  readonly clock: Clock;
}

/** A Service whose endpoints some template names. */
interface Wanted {
  chosen: ReadonlyMap<string, Choice>;
  /** The Service as it was last seen. Its slices outlive it for a moment, and go one by one. */
  target: ServiceRecord["target"] | undefined;
  /** When to stop waiting: for each pod that another slice may yet list, and for a deleted Service's slices to go. */
  deadlines: ReadonlyMap<string, number>;
  cancelTimer: (() => void) | undefined;
}

/**
 * A dual-stack pod's two slices are written one after the other, in either order. Waiting this long for the
 * Service's own family spares a check on the other address as the pod comes, and again as it goes. A pod
 * between two slices waits as long.
 */
const otherFamilyWaitMs = 1000;

/** Slices that no Service owns are never collected, and a replica that starts later knows nothing of that Service. */
const collectionWaitMs = 30_000;

/** One service for each ready pod behind a Service, made only while a template asks for that Service's endpoints. */
export function kubeEndpointsListener(options: EndpointsOptions): ServiceListener {
  return { name: "kube_endpoints", listen: (sink, signal) => trackEndpoints(options, sink, signal) };
}

export function trackEndpoints(options: EndpointsOptions, sink: EndpointSink, signal: AbortSignal): Promise<void> {
  return new EndpointTracker(options, sink).run(signal);
}

class EndpointTracker {
  readonly #options: EndpointsOptions;
  readonly #sink: EndpointSink;
  readonly #slicesByService = new Map<string, Map<string, SliceRecord>>();
  readonly #wanted = new Map<string, Wanted>();
  /** Nothing is chosen from half a list, which would depend on its order. */
  readonly #unsynced = new Set(["services", "slices"]);
  #unreadSlices: readonly string[] = [];

  constructor(options: EndpointsOptions, sink: EndpointSink) {
    this.#options = options;
    this.#sink = sink;
  }

  async run(signal: AbortSignal): Promise<void> {
    const { services, slices } = this.#options;
    this.#sink.watchDemand((identifier, wanted) => {
      if (identifier.startsWith(endpointsScheme)) this.#demandChanged(identifier.slice(endpointsScheme.length), wanted);
    });
    const synced = (list: string, unread: readonly string[]): void => {
      if (list === "slices") this.#unreadSlices = unread;
      this.#unsynced.delete(list);
      if (this.#unsynced.size > 0) return;
      for (const key of this.#wanted.keys()) this.#refresh(key);
      this.#sink.synced(this.#unreadSlices);
    };
    const serviceChanged = (key: string, now?: Targeted, before?: Targeted): void => {
      if (now?.target !== before?.target) this.#refresh(key);
    };
    const sliceChanged = this.#sliceChanged.bind(this);
    const loops: Loop[] = [
      (stop) => services.follow({ changed: serviceChanged, synced: (unread) => synced("services", unread) }, stop),
      (stop) => slices.follow({ changed: sliceChanged, synced: (unread) => synced("slices", unread) }, stop),
    ];
    try {
      await runTogether(loops, signal);
    } finally {
      for (const wanted of this.#wanted.values()) wanted.cancelTimer?.();
    }
  }

  #demandChanged(key: string, isWanted: boolean): void {
    const wanted = this.#wanted.get(key);
    if (isWanted && wanted === undefined) {
      this.#wanted.set(key, { chosen: new Map(), target: undefined, deadlines: new Map(), cancelTimer: undefined });
      this.#refresh(key);
    } else if (!isWanted && wanted !== undefined) {
      wanted.cancelTimer?.();
      this.#wanted.delete(key);
      for (const address of wanted.chosen.keys()) this.#sink.delete(idOf(key, address));
    }
  }

  #sliceChanged(key: string, now: SliceRecord | undefined, before: SliceRecord | undefined): void {
    if (before !== undefined && before.service !== now?.service) {
      const siblings = this.#slicesByService.get(before.service);
      if (siblings?.delete(key) && siblings.size === 0) this.#slicesByService.delete(before.service);
      this.#refresh(before.service, otherFamilyWaitMs);
    }
    if (now === undefined) return;
    this.#slicesByService.set(now.service, (this.#slicesByService.get(now.service) ?? new Map()).set(key, now));
    this.#refresh(now.service, otherFamilyWaitMs);
  }

  #refresh(key: string, waitMs = 0): void {
    const wanted = this.#wanted.get(key);
    if (wanted === undefined || this.#unsynced.size > 0) return;
    const { services, clock } = this.#options;
    const now = clock.now();
    const deadlines = new Map<string, number>();
    const isOverdue = (name: string, ms = waitMs): boolean => {
      const deadline = wanted.deadlines.get(name) ?? now + ms;
      if (deadline > now) deadlines.set(name, deadline);
      return deadline <= now;
    };
    let target = services.records.get(key)?.target;
    if (target === undefined && wanted.target !== undefined && !isOverdue(key, collectionWaitMs))
      target = wanted.target;
    const { prefersIpv6 = false, dualStack = false, tags } = target ?? {};
    const slices = this.#slicesByService.get(key) ?? new Map();
    const chosen = chooseEndpoints(slices, wanted.chosen, { prefersIpv6, dualStack, isOverdue });

    for (const address of wanted.chosen.keys()) if (!chosen.has(address)) this.#sink.delete(idOf(key, address));
    for (const [address, choice] of chosen) {
      if (tags !== wanted.target?.tags || !isSame(choice, wanted.chosen.get(address))) {
        this.#sink.set(serviceOf(key, choice, tags));
      }
    }
    wanted.cancelTimer?.();
    const next = [...deadlines.values()].reduce((a, b) => Math.min(a, b), Infinity);
    const cancelTimer = next === Infinity ? undefined : clock.after(next - now, () => this.#refresh(key));
    Object.assign(wanted, { chosen, target, deadlines, cancelTimer });
  }
}

function idOf(key: string, address: string): string {
  return serviceIdOf("endpoint", `${key}/${address}`);
}

function isSame(a: Choice, b: Choice | undefined): boolean {
  return (
    a.owner === b?.owner &&
    a.endpoint.pod?.nodeName === b.endpoint.pod?.nodeName &&
    a.endpoint.zone === b.endpoint.zone &&
    a.slice.ports === b.slice.ports &&
    a.slice.metricsExcluded === b.slice.metricsExcluded
  );
}

function serviceOf(
  key: string,
  { endpoint: { address, pod, zone }, slice }: Choice,
  tags?: readonly string[],
): Service {
  const [namespace = "", name = ""] = key.split("/");
  return {
    id: idOf(key, address),
    scope: slice.scope,
    adIdentifiers: [endpointsScheme + key],
    hosts: { endpoint: address },
    ports: slice.ports,
    tags: [...(tags ?? serviceTags(namespace, name)), `kube_endpoint_ip:${address}`].sort(),
    metricsExcluded: slice.metricsExcluded,
    pod,
    zone,
  };
}
