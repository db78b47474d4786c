/** Runs the watch of one kind while selectors need it, and reports the objects of the namespaces that they are for. */
import { isDeepStrictEqual } from "node:util";
import type { OnDemandSink, SelectableObject, Service, ServiceListener } from "../../autodiscovery/listener.js";
import type { ConfigSnapshot } from "../../autodiscovery/provider.js";
import { listedScope, namespacesKey, parseSelectorKey } from "../../autodiscovery/selection.js";
import type { Labels } from "../../integration/selector.js";
import type { SelectorKind } from "../../integration/template-selector.js";
import type { ObjectCache } from "../../kubernetes/cache/object-cache.js";
import { runTogether } from "../../runtime/loops.js";
import { OnDemand } from "../../runtime/on-demand.js";
import { SetMap } from "../../runtime/set-map.js";
import { NamespaceLabels } from "./namespace-labels.js";

export interface SelectableService extends Service {
  readonly object: SelectableObject;
}

/** What one object gives. */
export interface Found {
  readonly services: readonly SelectableService[];
  /** The templates in its own annotations. */
  readonly snapshot?: ConfigSnapshot | undefined;
}

export interface FoundSink {
  /** The key begins with `<namespace>/`. Undefined deletes. */
  set(key: string, found: Found | undefined): void;
  synced(unread: readonly string[], isMissing?: boolean): void;
}

export type Finder = (sink: FoundSink, signal: AbortSignal) => Promise<void>;

interface SelectedOptions {
  /** Its own kind, and any other whose templates need these objects too. */
  readonly kinds: readonly [SelectorKind, ...SelectorKind[]];
  readonly find: Finder;
  readonly namespaces: ObjectCache<Labels>;
}

const plurals: Partial<Record<SelectorKind, string>> = {
  Endpoints: "endpoints",
  Ingress: "ingresses",
  HTTPRoute: "routes",
};

export function listenerNameOf(kind: SelectorKind): string {
  return `selected_${plurals[kind] ?? `${kind.toLowerCase()}s`}`;
}

/** The services have no identifier that another listener's have, so only selectors and their own templates match them. */
export function selectedListener(options: SelectedOptions): ServiceListener {
  let tracker: Tracker | undefined;
  return {
    name: listenerNameOf(options.kinds[0]),
    listen(sink, signal) {
      tracker = new Tracker(options, sink as OnDemandSink, signal);
      return tracker.run();
    },
    recall({ object }) {
      if (object?.namespaceLabels !== undefined) tracker?.labels.recall(object.namespace, object.namespaceLabels);
    },
  };
}

/** A listing wants the services alone, since to look at an object must not start the checks of its annotations. */
type Interest = "none" | "listed" | "selected";

interface Namespace {
  readonly found: Map<string, Found>;
  interest: Interest;
  labels: Labels | undefined;
}

class Tracker {
  readonly labels: NamespaceLabels;
  readonly #options: SelectedOptions;
  readonly #sink: OnDemandSink;
  readonly #signal: AbortSignal;
  readonly #watch: OnDemand;
  readonly #namespaces = new Map<string, Namespace>();
  /** The keys in demand, by namespace. `""` stands for all. */
  readonly #demand = new SetMap<string, string>();
  #wantsLabels = false;
  /** Undefined during a first list. */
  #unread: readonly string[] | undefined = [];
  #isMissing = false;

  constructor(options: SelectedOptions, sink: OnDemandSink, signal: AbortSignal) {
    this.#options = options;
    this.#sink = sink;
    this.#signal = signal;
    const synced = (unread: readonly string[], isMissing = false): void => {
      this.#unread = unread;
      this.#isMissing = isMissing;
      this.#tellState();
    };
    this.#watch = new OnDemand((stop) => {
      this.#unread = undefined;
      const set: FoundSink["set"] = (key, found) => void (stop.aborted || this.#set(key, found));
      return options.find({ set, synced: (...state) => void (stop.aborted || synced(...state)) }, stop);
    }, signal);
    const labelsSynced = (): void => {
      this.#reviewAll();
      this.#tellState();
    };
    const observer = { changed: (name: string) => this.#review(name), synced: labelsSynced };
    this.labels = new NamespaceLabels(options.namespaces, observer, signal);
  }

  async run(): Promise<void> {
    this.#sink.watchDemand((key, isWanted) => this.#demandChanged(key, isWanted));
    this.#tellState();
    await runTogether([() => this.#watch.ended(), () => this.labels.watch.ended()], this.#signal);
  }

  #demandChanged(key: string, isWanted: boolean): void {
    const { kind, namespace = "" } = parseSelectorKey(key) ?? {};
    if (key === namespacesKey) this.#wantsLabels = isWanted;
    else if (!this.#options.kinds.includes(kind as SelectorKind)) return;
    else if (isWanted) this.#demand.add(namespace, key);
    else this.#demand.delete(namespace, key);

    const isWatched = this.#demand.size > 0;
    this.labels.watch.set(isWatched && this.#wantsLabels);
    this.#watch.set(isWatched);
    if (namespace === "" || namespace === listedScope) this.#reviewAll();
    else this.#review(namespace);
    if (!isWatched) {
      this.#namespaces.clear();
      this.#unread = [];
    }
    this.#tellState();
  }

  #tellState(): void {
    const [kind] = this.#options.kinds;
    const isUsed = this.#demand.size > (this.#demand.get(listedScope).size > 0 ? 1 : 0);
    const source = `kubernetes:${kind}`;
    const message = `A selector picks the kind ${kind}, which this cluster does not have. Install its CRDs, or remove the kind.`;
    this.#sink.report(source, this.#isMissing && isUsed ? [{ severity: "warning", source, message }] : []);
    if (this.#unread === undefined || this.labels.isReading) this.#sink.reading();
    else this.#sink.synced([...this.#unread, ...this.labels.unread]);
  }

  #set(key: string, found: Found | undefined): void {
    const name = key.slice(0, key.indexOf("/"));
    const namespace = this.#namespaces.get(name) ?? { found: new Map(), ...this.#viewOf(name) };
    const before = namespace.found.get(key);
    if (found === undefined) namespace.found.delete(key);
    else namespace.found.set(key, found);
    if (namespace.found.size === 0) this.#namespaces.delete(name);
    else this.#namespaces.set(name, namespace);
    this.#show(shownOf(before, namespace.interest), shownOf(found, namespace.interest), namespace.labels);
  }

  #viewOf(name: string): Pick<Namespace, "interest" | "labels"> {
    const has = (scope: string): boolean => this.#demand.get(scope).size > 0;
    const interest = has("") || has(name) ? "selected" : has(listedScope) ? "listed" : "none";
    return { interest, labels: this.labels.of(name) };
  }

  #reviewAll(): void {
    for (const name of this.#namespaces.keys()) this.#review(name);
  }

  /** Reports a namespace's objects again if the interest in them, or its labels, have changed. */
  #review(name: string): void {
    const namespace = this.#namespaces.get(name);
    const { interest, labels } = this.#viewOf(name);
    if (namespace === undefined || (interest === namespace.interest && isDeepStrictEqual(labels, namespace.labels)))
      return;
    for (const found of namespace.found.values()) {
      this.#show(shownOf(found, namespace.interest), shownOf(found, interest), labels);
    }
    Object.assign(namespace, { interest, labels });
  }

  #show(before: Found, now: Found, namespaceLabels: Labels | undefined): void {
    const ids = new Set(now.services.map(({ id }) => id));
    for (const { id } of before.services) if (!ids.has(id)) this.#sink.delete(id);
    for (const service of now.services) {
      this.#sink.set(namespaceLabels ? { ...service, object: { namespaceLabels, ...service.object } } : service);
    }
    if (now.snapshot !== undefined) this.#sink.update(now.snapshot);
    else if (before.snapshot !== undefined) this.#sink.update({ key: before.snapshot.key, configs: [] });
  }
}

function shownOf(found: Found | undefined, interest: Interest): Found {
  if (found === undefined || interest === "none") return { services: [] };
  return interest === "selected" ? found : { services: found.services };
}
