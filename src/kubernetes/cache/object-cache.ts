import { isDeepStrictEqual } from "node:util";
import { untilAborted } from "../../runtime/loops.js";
import type { Place } from "../annotations/fault.js";
import type { KubeObject, ObjectSource, WatchRequest } from "../object-source.js";

/** An object from a manifest has its `Place` under this key, which no API server can send. */
export const manifestPlace = Symbol("manifestPlace");

export function manifestPlaceOf(object: object): Place | undefined {
  return (object as { [manifestPlace]?: Place })[manifestPlace];
}

/** What an object is read together with: its manifest's file, or else its namespace. */
export function scopeOf(object: { readonly metadata: { readonly namespace?: string | undefined } }): string {
  return manifestPlaceOf(object)?.file ?? object.metadata.namespace ?? "";
}

interface CacheOptions<Full, Slim> {
  readonly source: ObjectSource;
  readonly request: WatchRequest;
  readonly excludedNamespaces: ReadonlySet<string>;
  /** Keeps the fields in use. Returning `previous` says that none changed, and undefined that nothing is of use. */
  slim(object: Full, previous: Slim | undefined): Slim | undefined;
}

interface Follower<Slim> {
  changed(key: string, now: Slim | undefined, before: Slim | undefined): void;
  /** As in `WatchHandler`. */
  synced(unread: readonly string[], isMissing?: boolean): void;
}

export type Followable<Slim> = Pick<ObjectCache<Slim>, "follow">;

/** One watch, shared. Every follower hears of a change in the same turn, so their effects land together. */
export class ObjectCache<Slim> {
  readonly #options: CacheOptions<never, Slim>;
  readonly #records = new Map<string, Slim>();
  readonly #followers = new Set<Follower<Slim>>();
  #watch: { readonly stop: AbortController; readonly ended: Promise<void> } | undefined;
  /** Undefined until the watch has synced. */
  #synced: Parameters<Follower<Slim>["synced"]> | undefined;

  constructor(options: CacheOptions<never, Slim>) {
    this.#options = options;
  }

  get records(): ReadonlyMap<string, Slim> {
    return this.#records;
  }

  /** Replays what is known, then reports changes until the abort. The watch runs while anyone follows. */
  async follow(follower: Follower<Slim>, signal: AbortSignal): Promise<void> {
    if (signal.aborted) return;
    for (const [key, record] of this.#records) follower.changed(key, record, undefined);
    if (this.#synced !== undefined) follower.synced(...this.#synced);
    this.#followers.add(follower);
    // One that leaves hears nothing more from the moment of its abort.
    signal.addEventListener("abort", () => this.#followers.delete(follower), { once: true });
    this.#watch ??= this.#start();
    const watch = this.#watch;
    try {
      await Promise.race([untilAborted(signal), watch.ended]);
    } finally {
      this.#followers.delete(follower);
      if (this.#followers.size === 0 && this.#watch === watch) {
        this.#watch = undefined;
        this.#synced = undefined;
        this.#records.clear();
        watch.stop.abort();
        await watch.ended;
      }
    }
  }

  #start(): { stop: AbortController; ended: Promise<void> } {
    const { source, request, excludedNamespaces, slim } = this.#options;
    const stop = new AbortController();
    const handler = {
      set: (key: string, object: KubeObject): void => {
        if (stop.signal.aborted || excludedNamespaces.has(object.metadata.namespace ?? "")) return;
        this.#replace(key, slim(object as never, this.#records.get(key)));
      },
      delete: (key: string): void => {
        if (!stop.signal.aborted) this.#replace(key, undefined);
      },
      synced: (unread: readonly string[] = [], isMissing?: boolean): void => {
        if (stop.signal.aborted) return;
        this.#synced = [unread, isMissing];
        for (const follower of this.#followers) follower.synced(unread, isMissing);
      },
    };
    return { stop, ended: source.watch(request, handler, stop.signal) };
  }

  #replace(key: string, now: Slim | undefined): void {
    const before = this.#records.get(key);
    if (now === before) return;
    if (now === undefined) this.#records.delete(key);
    else this.#records.set(key, now);
    for (const follower of this.#followers) follower.changed(key, now, before);
  }
}

/** `previous` when the two are equal, so that followers can compare by reference. */
export function reuse<T>(previous: T | undefined, next: T): T {
  return previous !== undefined && isDeepStrictEqual(previous, next) ? previous : next;
}
