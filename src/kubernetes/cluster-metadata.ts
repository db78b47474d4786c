import { createHash } from "node:crypto";
import type { Problem } from "../integration/problem.js";
import { sleep } from "../runtime/clock.js";
import type { Logger } from "../runtime/logger.js";
import { type Loop, runTogether, untilAborted } from "../runtime/loops.js";
import { type SelectorRecord, slimSelector } from "./cache/services.js";
import type { KubeService, KubeSlice } from "./cache/shapes.js";
import { type KubeClient, statusOf } from "./client.js";
import type { KubeObject, ObjectSource, WatchedKind, WatchHandler } from "./object-source.js";
import { PodServices } from "./pod-services.js";
import { Reflector } from "./reflector.js";
import { type PodLabels, SelectorIndex } from "./selector-index.js";

export type ObjectMetadata = Pick<KubeObject["metadata"], "uid" | "labels" | "annotations">;

export interface NodeState {
  readonly spec?: { readonly unschedulable?: boolean };
  readonly status?: {
    readonly nodeInfo?: object;
    readonly conditions?: readonly { readonly type: string; readonly status: string }[];
  };
}

/** What stock Agents and node runners ask about the cluster. A rejection means "cannot say now", and undefined "no such object". */
export interface Metadata {
  describe(kind: "Node" | "Namespace", name: string): Promise<ObjectMetadata | undefined>;
  nodeState(name: string): Promise<NodeState | undefined>;
  podServices(node: string): Promise<ReturnType<PodServices["onNode"]>>;
  /** The Services that select any of these pods, ready or not. */
  selectors(pods: readonly PodLabels[]): Promise<SelectorRecord[]>;
  /** 36 characters. */
  clusterId(): Promise<string>;
}

/** For an agent with no cluster. Its answers are empty, since an Agent retries a failure and logs each try. */
export function noMetadata(clusterName: string): Metadata {
  const digest = createHash("sha256").update(clusterName).digest("hex");
  const id = digest.replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, "$1-$2-$3-$4-$5");
  return {
    describe: async () => ({}),
    nodeState: async () => ({}),
    podServices: async () => [],
    selectors: async () => [],
    clusterId: async () => id,
  };
}

interface MetadataOptions {
  readonly client: KubeClient;
  readonly objects: ObjectSource;
  /** Muster's own. */
  readonly namespace: string;
  /** Those that discovery is confined to. With any, the Role may well not cover nodes and namespaces. */
  readonly namespaces: readonly string[];
  readonly log: Logger;
}

/** A stock Agent waits 3 s for an answer, on the connection that also carries its polls. */
const patienceMs = 2000;

/** Each watch starts at the first question that needs it, so a cluster where nobody asks pays nothing. */
export class ClusterMetadata implements Metadata {
  readonly #options: MetadataOptions;
  readonly #kinds: Readonly<Record<"Node" | "Namespace", KindIndex>>;
  readonly #pods = new PodServices();
  readonly #slices = new LazyWatch((key, slice?: KubeSlice) => this.#pods.set(key, slice));
  readonly #selectors = new SelectorIndex();
  readonly #services = new LazyWatch((key, now?: KubeService) => this.#selectors.set(key, now && slimSelector(now)));
  #clusterId: string | undefined;

  constructor(options: MetadataOptions) {
    this.#options = options;
    this.#kinds = { Node: indexOf("Node", options), Namespace: indexOf("Namespace", options) };
  }

  async describe(kind: "Node" | "Namespace", name: string): Promise<ObjectMetadata | undefined> {
    const { byName, watch, reflector } = this.#kinds[kind];
    if (await watch.isSynced()) return byName.get(name);
    if (this.#isOutOfScope(reflector)) return {};
    throw new Error(reflector.outage?.message ?? `The first list of each ${kind} is under way.`);
  }

  /** Agents seldom ask, and whole Nodes are large and change often, so this is not watched. A list needs no other RBAC. */
  async nodeState(name: string): Promise<NodeState | undefined> {
    if (!/^[a-z\d.-]+$/.test(name)) return undefined;
    const { client, namespaces } = this.#options;
    const query = { fieldSelector: `metadata.name=${name}`, resourceVersion: "0" };
    try {
      return (await client.list({ kind: "Node" }, { query, timeoutMs: patienceMs })).items[0] as NodeState | undefined;
    } catch (error) {
      if (statusOf(error) === 403 && namespaces.length > 0) return {};
      throw error;
    }
  }

  /** False too when that cannot be told: Nodes may not be listed, or this API server keeps none. */
  async isNodeDeleted(name: string): Promise<boolean> {
    const { byName, watch } = this.#kinds.Node;
    return (await watch.isSynced()) && byName.size > 0 && !byName.has(name);
  }

  async podServices(node: string): ReturnType<Metadata["podServices"]> {
    if (await this.#slices.isSynced()) return this.#pods.onNode(node);
    throw new Error("EndpointSlices have not been listed yet.");
  }

  async selectors(pods: readonly PodLabels[]): Promise<SelectorRecord[]> {
    if (await this.#services.isSynced()) return [...new Set(pods.flatMap((pod) => this.#selectors.selecting(pod)))];
    throw new Error("Services have not been listed yet.");
  }

  /** An ID that a Datadog Cluster Agent stored wins, so that it survives the move to Muster. */
  async clusterId(): Promise<string> {
    if (this.#clusterId !== undefined) return this.#clusterId;
    const { client, namespace } = this.#options;
    const options = { timeoutMs: patienceMs };
    const stored = await client
      .get<{ data?: { id?: string } }>({ kind: "ConfigMap", namespace, name: "datadog-cluster-id" }, options)
      .catch((error: unknown) => {
        if (statusOf(error) !== 403) throw error;
      });
    if (stored?.data?.id?.length === 36) this.#clusterId = stored.data.id;
    else this.#clusterId = (await client.get({ kind: "Namespace", name: "kube-system" }, options))?.metadata.uid;
    if (this.#clusterId === undefined) throw new Error("The cluster has no kube-system namespace to take an ID from.");
    return this.#clusterId;
  }

  problems(): Problem[] {
    return Object.values(this.#kinds).flatMap(({ reflector }): Problem[] => {
      if (reflector.outage?.status !== 403 || this.#isOutOfScope(reflector)) return [];
      const message = `${reflector.outage.message} Until then, stock Agents lack the tags that come from them.`;
      return [{ severity: "warning", source: `kubernetes:${reflector.target.kind}`, message }];
    });
  }

  run(signal: AbortSignal): Promise<void> {
    const { objects, namespaces } = this.#options;
    const follow = (kind: WatchedKind, watch: LazyWatch): Loop =>
      watch.defer((stop) => objects.watch({ kind, namespaces }, watch, stop));
    const loops = Object.values(this.#kinds).map(({ watch, reflector }) => watch.defer((stop) => reflector.run(stop)));
    return runTogether([...loops, follow("EndpointSlice", this.#slices), follow("Service", this.#services)], signal);
  }

  #isOutOfScope({ outage }: Reflector): boolean {
    return outage?.status === 403 && this.#options.namespaces.length > 0;
  }
}

interface KindIndex {
  readonly byName: Map<string, ObjectMetadata>;
  readonly watch: LazyWatch;
  readonly reflector: Reflector;
}

function indexOf(kind: "Node" | "Namespace", { client, namespaces, log }: MetadataOptions): KindIndex {
  const byName = new Map<string, ObjectMetadata>();
  const watch = new LazyWatch((name, object?: KubeObject) => {
    const { uid, labels, annotations } = object?.metadata ?? {};
    if (object === undefined) byName.delete(name);
    else byName.set(name, { uid, labels, annotations });
  });
  const onFailure = (): void => watch.stopWaiting();
  const options = { client, log, onFailure, metadataOnly: true, mayBeForbidden: namespaces.length > 0 };
  return { byName, watch, reflector: new Reflector({ ...options, target: { kind }, handler: watch }) };
}

/** Only the questions of a watch's first moments wait for its list. Later ones are answered at once. */
class LazyWatch implements WatchHandler {
  readonly set: WatchHandler["set"];
  readonly delete: WatchHandler["delete"];
  readonly #wanted = new AbortController();
  readonly #waiting = new AbortController();
  #wait: Promise<void> | undefined;
  #synced = false;

  /** `changed` is given no object when that was deleted. */
  constructor(changed: (key: string, object?: never) => void) {
    this.set = (key, object) => changed(key, object as never);
    this.delete = (key) => changed(key);
  }

  defer(loop: Loop): Loop {
    return async (signal) => {
      await Promise.race([untilAborted(signal), untilAborted(this.#wanted.signal)]);
      await loop(signal);
      this.stopWaiting();
    };
  }

  async isSynced(): Promise<boolean> {
    this.#wanted.abort();
    this.#wait ??= sleep(patienceMs, this.#waiting.signal);
    await this.#wait;
    return this.#synced;
  }

  synced(): void {
    this.#synced = true;
    this.stopWaiting();
  }

  stopWaiting(): void {
    this.#waiting.abort();
  }
}
