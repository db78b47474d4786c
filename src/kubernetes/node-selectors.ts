import { isDeepStrictEqual } from "node:util";
import { backoffMs, type Clock, sleep } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import { childController, type Loop, runTogether } from "../runtime/loops.js";
import type { ObjectCache } from "./cache/object-cache.js";
import type { PodRecord } from "./cache/pods.js";
import type { SelectorRecord } from "./cache/services.js";
import type { PodLabels } from "./selector-index.js";

/** Asks a cluster agent for the Services that select any of these pods. */
export type FindSelectors = (pods: readonly PodLabels[], signal: AbortSignal) => Promise<readonly SelectorRecord[]>;

export interface SelectorFollower {
  changed(key: string, now: SelectorRecord | undefined, before: SelectorRecord | undefined): void;
  /** It may be called more than once. */
  synced(): void;
  /** A pod that `isAwaited` held back may go on. */
  answered?(podKey: string): void;
}

interface NodeSelectorsOptions {
  readonly pods: ObjectCache<PodRecord>;
  readonly find: FindSelectors;
  readonly clock: Clock;
  readonly log: Logger;
}

const refreshMs = 10_000;
/** A tag that comes late restarts a check, so a new pod waits for the answer, but only this long. */
const patienceMs = 5000;

/**
 * The Services that select the pods of one node, from the cluster agent, so that no runner watches all Services.
 * While there is no answer, the last one holds.
 */
export class NodeSelectors {
  readonly #options: NodeSelectorsOptions;
  #known = new Map<string, SelectorRecord>();
  /** The pods whose labels no answer covers yet, each with the function that cancels its deadline. */
  readonly #awaited = new Map<string, () => void>();
  /** A pod has waited in vain. Until the next answer, no other does. */
  #isAway = false;
  #hasAllPods = false;
  #failure = "it has not answered";
  #wake = (): void => {};

  constructor(options: NodeSelectorsOptions) {
    this.#options = options;
  }

  isAwaited(podKey: string): boolean {
    return this.#awaited.has(podKey);
  }

  /** Call it before following the pods, so that `isAwaited` knows of a pod by the time that its caller does. */
  async follow(follower: SelectorFollower, signal: AbortSignal): Promise<void> {
    for (const [key, service] of this.#known) follower.changed(key, service, undefined);
    const changed = (key: string, now?: PodRecord, before?: PodRecord): void => {
      if (now === undefined || this.#isAway || isDeepStrictEqual(labelsOf(now), before && labelsOf(before))) return;
      this.#awaited.get(key)?.();
      const cancel = this.#options.clock.after(patienceMs, () => this.#giveUp(follower));
      this.#awaited.set(key, cancel);
      this.#wake();
    };
    const synced = (): void => {
      this.#hasAllPods = true;
      if (this.#awaited.size === 0) follower.synced();
    };
    const followPods: Loop = (stop) => this.#options.pods.follow({ changed, synced }, stop);
    await runTogether([followPods, (stop) => this.#poll(follower, stop)], signal);
    for (const cancel of this.#awaited.values()) cancel();
  }

  async #poll(follower: SelectorFollower, signal: AbortSignal): Promise<void> {
    for (let failures = 0; !signal.aborted; ) {
      const nap = childController(signal);
      this.#wake = () => nap.abort();
      try {
        await this.#ask(follower, signal);
        failures = 0;
      } catch (error) {
        this.#failure = messageOf(error);
        failures++;
      }
      await sleep(failures === 0 ? refreshMs : backoffMs(failures, 100, refreshMs), nap.signal, this.#options.clock);
      nap.abort();
    }
  }

  async #ask(follower: SelectorFollower, signal: AbortSignal): Promise<void> {
    const { pods, find } = this.#options;
    if (pods.records.size === 0) return;
    const asked = new Map(this.#awaited);
    const found = await find(Array.from(pods.records.values(), labelsOf), signal);
    const before = this.#known;
    this.#known = new Map(found.map((service) => [`${service.namespace}/${service.name}`, service]));
    for (const key of new Set([...before.keys(), ...this.#known.keys()])) {
      const now = this.#known.get(key);
      if (!isDeepStrictEqual(now, before.get(key))) follower.changed(key, now, before.get(key));
    }
    this.#isAway = false;
    // A pod that was labelled anew meanwhile has another deadline, and waits for the next answer.
    for (const [key, cancel] of asked) if (this.#awaited.get(key) === cancel) this.#release(key, follower);
  }

  #giveUp(follower: SelectorFollower): void {
    const effect = "Until it does, new pods' checks may lack the tag kube_service";
    const message = `No cluster agent says which Services select this node's pods. ${effect}`;
    this.#options.log.warn({ error: this.#failure }, message);
    this.#isAway = true;
    for (const key of this.#awaited.keys()) this.#release(key, follower);
  }

  #release(key: string, follower: SelectorFollower): void {
    this.#awaited.get(key)?.();
    this.#awaited.delete(key);
    follower.answered?.(key);
    if (this.#hasAllPods && this.#awaited.size === 0) follower.synced();
  }
}

function labelsOf({ identity, target }: PodRecord): PodLabels {
  return { namespace: identity.namespace, labels: target.metadata.labels };
}
