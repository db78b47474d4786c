import type { Problem } from "../integration/problem.js";
import { sleep } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import { childController, untilAborted } from "../runtime/loops.js";
import { SetMap } from "../runtime/set-map.js";
import { type KubeClient, statusOf } from "./client.js";
import type { KubeObject, WatchHandler } from "./object-source.js";
import { Reflector } from "./reflector.js";

/** Its `state` keeps following the pod, so whoever holds it sees the pod go. */
interface AgentPod {
  readonly uid: string | undefined;
  readonly name: string;
  /** None for a pod on its node's network, whose address other pods have too. */
  addresses: readonly string[];
  state: "running" | "stopping" | "gone";
}

interface PodFields {
  readonly spec?: { readonly hostNetwork?: boolean };
  readonly status?: { readonly phase?: string; readonly podIP?: string; readonly podIPs?: readonly { ip: string }[] };
}

interface AgentPodsOptions {
  readonly client: KubeClient;
  /** Muster's own. */
  readonly namespace: string;
  /** Those that the operator has named. Without any, it looks for the pods wherever it may. */
  readonly namespaces: readonly string[];
  readonly log: Logger;
}

const retryMs = 10_000;

/**
 * Follows the pods of stock Agents for one term. It watches a namespace only once it has been asked for a pod, so a
 * cluster without stock Agents pays nothing.
 */
export class AgentPods {
  readonly #options: AgentPodsOptions;
  readonly #signal: AbortSignal;
  readonly #byKey = new Map<string, AgentPod>();
  /** By its name, and by each of its addresses. */
  readonly #index = new SetMap<string, AgentPod>();
  readonly #reflectors = new Map<string, Reflector>();
  readonly #watches: Promise<void>[] = [];
  /** The addresses that have been searched for. Searches run one after another. */
  readonly #searched = new Set<string>();
  #searches = Promise.resolve();
  #maySearch: boolean;

  constructor(options: AgentPodsOptions, signal: AbortSignal) {
    this.#options = options;
    this.#signal = signal;
    this.#maySearch = options.namespaces.length === 0;
  }

  /** Datadog's chart and operator give a runner its pod's name and address. It never blocks, so ask again later. */
  find(name: string, address: string): AgentPod | undefined {
    const { namespace, namespaces } = this.#options;
    if (this.#reflectors.size === 0) for (const each of this.#maySearch ? [namespace] : namespaces) this.#watch(each);
    const pod = this.#known(name, address);
    if (pod === undefined) this.#searchOnce(name, address);
    return pod;
  }

  problems(): Problem[] {
    return this.#options.namespaces.flatMap((namespace): Problem[] => {
      const outage = this.#reflectors.get(namespace)?.outage;
      if (outage?.status !== 403) return [];
      const message = `${outage.message} Until then, a stock Agent's checks move only after its connection has closed.`;
      return [{ severity: "warning", source: "kubernetes:Pod", message }];
    });
  }

  /** Resolves after the abort, once its requests have ended. */
  async ended(): Promise<void> {
    await untilAborted(this.#signal);
    await this.#searches;
    await Promise.all(this.#watches);
  }

  #known(name: string, address: string): AgentPod | undefined {
    // A pod that is ending may have given its address up to another.
    for (const pod of this.#index.get(address)) if (pod.name === name || pod.state === "running") return pod;
    for (const pod of this.#index.get(name)) {
      if (pod.name === name && (address === "" || pod.addresses.length === 0)) return pod;
    }
    return undefined;
  }

  /** Only an address leads to a further namespace. Anyone can give a pod an Agent's name, and then delete that pod. */
  #searchOnce(name: string, address: string): void {
    if (!this.#maySearch || address === "" || this.#searched.has(address)) return;
    this.#searched.add(address);
    this.#searches = this.#searches.then(async () => {
      if (!this.#maySearch || this.#signal.aborted || this.#known(name, address) !== undefined) return;
      const fieldSelector = `status.podIP=${address}`;
      // With this version, the API server answers from its cache.
      const options = { query: { fieldSelector, resourceVersion: "0" }, metadataOnly: true, signal: this.#signal };
      try {
        const { items } = await this.#options.client.list({ kind: "Pod" }, options);
        // Several pods have an address only when it is a node's, and then it tells nothing.
        const [found, another] = items;
        if (found?.metadata.namespace !== undefined && another === undefined) this.#watch(found.metadata.namespace);
      } catch (error) {
        this.#options.log.debug({}, messageOf(error));
        if (statusOf(error) === 403) this.#maySearch = false;
        else await sleep(retryMs, this.#signal);
        this.#searched.delete(address);
      }
    });
  }

  #watch(namespace: string): void {
    if (this.#reflectors.has(namespace)) return;
    const { client, namespaces, log } = this.#options;
    const isGuess = namespaces.length === 0;
    const watch = childController(this.#signal);
    const onFailure = (): void => {
      if (!isGuess || reflector.outage?.status !== 403) return;
      const fix = "Name their namespace in cluster_checks.stock_agent_namespaces, and allow list and watch on its pods";
      log.info({ namespace }, `Muster may not watch the pods here, where stock Agents may be. ${fix}`);
      watch.abort();
    };
    const handler: WatchHandler = {
      set: (key, pod) => this.#set(key, pod),
      delete: (key) => this.#delete(key),
      synced() {},
    };
    const target = { kind: "Pod", namespace } as const;
    const reflector: Reflector = new Reflector({ client, log, target, handler, onFailure, mayBeForbidden: isGuess });
    this.#reflectors.set(namespace, reflector);
    this.#watches.push(reflector.run(watch.signal));
  }

  #set(key: string, object: KubeObject): void {
    const { name, uid, deletionTimestamp } = object.metadata;
    const { spec, status } = object as PodFields;
    const before = this.#byKey.get(key);
    this.#delete(key);
    if (status?.phase === "Succeeded" || status?.phase === "Failed") return;
    const pod: AgentPod =
      before !== undefined && before.uid === uid ? before : { uid, name, addresses: [], state: "running" };
    const addresses = [status?.podIP, ...(status?.podIPs ?? []).map(({ ip }) => ip)];
    pod.addresses = spec?.hostNetwork ? [] : addresses.filter((address): address is string => Boolean(address));
    pod.state = deletionTimestamp ? "stopping" : "running";
    this.#byKey.set(key, pod);
    for (const each of [name, ...pod.addresses]) this.#index.add(each, pod);
  }

  #delete(key: string): void {
    const pod = this.#byKey.get(key);
    if (pod === undefined) return;
    pod.state = "gone";
    this.#byKey.delete(key);
    for (const each of [pod.name, ...pod.addresses]) this.#index.delete(each, pod);
  }
}
