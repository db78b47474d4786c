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
  /** As an earlier process knew them. They count until Namespaces have been read. */
  readonly #recalled = new Map<string, Labels>();
  readonly #observer: Observer;
  #state: "off" | "reading" | "refused" | "read" = "off";

  constructor(cache: ObjectCache<Labels>, observer: Observer, signal: AbortSignal) {
    this.#observer = observer;
    const changed = (name: string, labels: Labels | undefined): void => {
      if (labels === undefined) this.#labels.delete(name);
      else this.#labels.set(name, labels);
      observer.changed(name);
    };
    const synced = (unread: readonly string[]): void => {
      this.#state = unread.includes("") ? "refused" : "read";
      if (this.#state === "read") this.#recalled.clear();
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
    return (
      this.#labels.get(namespace) ??
      (this.#state === "read" ? implicitLabels(namespace) : this.#recalled.get(namespace))
    );
  }

  recall(namespace: string, labels: Labels): void {
    if (this.#state === "read" || this.#state === "off" || this.#recalled.has(namespace)) return;
    this.#recalled.set(namespace, labels);
    this.#observer.changed(namespace);
  }
}
