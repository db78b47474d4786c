import type { Labels } from "../../integration/selector.js";
import { implicitLabels } from "../../kubernetes/cache/namespaces.js";
import type { ObjectCache } from "../../kubernetes/cache/object-cache.js";
import { OnDemand } from "../../runtime/on-demand.js";

/** Stands among a source's unread scopes while Namespaces cannot be listed. */
export const namespacesScope = "Namespaces";

interface Observer {
  changed(namespace: string): void;
  /** The first list has ended, or has been refused. */
  synced(): void;
}

/** The labels of Namespaces, watched only while they are wanted. */
export class NamespaceLabels {
  readonly watch: OnDemand;
  readonly #labels = new Map<string, Labels>();
  #state: "off" | "reading" | "refused" | "read" = "off";

  constructor(cache: ObjectCache<Labels>, observer: Observer, signal: AbortSignal) {
    const changed = (name: string, labels: Labels | undefined): void => {
      if (labels === undefined) this.#labels.delete(name);
      else this.#labels.set(name, labels);
      observer.changed(name);
    };
    const synced = (unread: readonly string[]): void => {
      this.#state = unread.includes("") ? "refused" : "read";
      observer.synced();
    };
    this.watch = new OnDemand((stop) => {
      this.#state = "reading";
      stop.addEventListener("abort", () => {
        this.#state = "off";
        this.#labels.clear();
      });
      return cache.follow({ changed, synced }, stop);
    }, signal);
  }

  get isReading(): boolean {
    return this.#state === "reading";
  }

  get unread(): readonly string[] {
    return this.#state === "refused" ? [namespacesScope] : [];
  }

  /** Undefined while they are unknown. Manifests often use a namespace that none of them defines. */
  of(namespace: string): Labels | undefined {
    return this.#labels.get(namespace) ?? (this.#state === "read" ? implicitLabels(namespace) : undefined);
  }
}
