import type { ObjectCache } from "../../kubernetes/cache/object-cache.js";
import type { WatchedKind } from "../../kubernetes/object-source.js";
import { OnDemand } from "../../runtime/on-demand.js";
import { SetMap } from "../../runtime/set-map.js";

export type OpenCache = <Slim>(
  kind: WatchedKind,
  slim: (object: never, last?: Slim) => Slim | undefined,
) => ObjectCache<Slim>;

interface WatchOptions<Slim> {
  readonly signal: AbortSignal;
  /** `versions` has the old one and then the new one, as far as they exist. */
  changed(key: string, versions: readonly Slim[], now: Slim | undefined): void;
  synced(watch: Watch): void;
}

type Placed = { readonly namespace: string };

/** One kind's objects by namespace, and what could not be read of them. It watches only while it is wanted. */
export class Watch<Slim extends Placed = Placed> {
  /** Undefined until the first list has been tried. */
  unread: readonly string[] | undefined;
  /** The cluster has no CRD of the kind. */
  isMissing = false;
  readonly #cache: ObjectCache<Slim>;
  readonly #demand: OnDemand;
  readonly #keysByNamespace = new SetMap<string, string>();
  readonly #forgetAll: () => void;

  constructor(cache: ObjectCache<Slim>, { signal, changed, synced }: WatchOptions<Slim>) {
    const follower = {
      changed: (key: string, now: Slim | undefined, before: Slim | undefined): void => {
        if (before) this.#keysByNamespace.delete(before.namespace, key);
        if (now) this.#keysByNamespace.add(now.namespace, key);
        changed(
          key,
          [before, now].filter((version) => version !== undefined),
          now,
        );
      },
      synced: (unread: readonly string[], isMissing = false): void => {
        this.unread = unread;
        this.isMissing = isMissing;
        synced(this);
      },
    };
    this.#cache = cache;
    this.#demand = new OnDemand((wanted) => cache.follow(follower, wanted), signal);
    this.#forgetAll = () => {
      for (const [key, record] of cache.records) follower.changed(key, undefined, record);
    };
  }

  want(isWanted: boolean): void {
    if (!isWanted && this.#demand.isWanted) {
      this.unread = undefined;
      this.#forgetAll();
    }
    this.#demand.set(isWanted);
  }

  /** Resolves after the abort. */
  ended(): Promise<void> {
    return this.#demand.ended();
  }

  /** Whether it knows all objects of the namespace. */
  hasRead(namespace: string): boolean {
    return this.unread?.every((scope) => scope !== "" && scope !== namespace) ?? false;
  }

  get(key: string): Slim | undefined {
    return this.#cache.records.get(key);
  }

  /** `""` stands for every namespace. */
  *inNamespace(namespace: string): Iterable<readonly [string, Slim]> {
    if (namespace === "") yield* this.#cache.records;
    else for (const key of this.#keysByNamespace.get(namespace)) yield [key, this.get(key) as Slim];
  }
}
