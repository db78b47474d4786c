/** Ingresses and HTTPRoutes as services, one for each host and path. */
import type { ConfigSnapshot } from "../../autodiscovery/provider.js";
import { serviceIdOf } from "../../integration/origin.js";
import type { Labels } from "../../integration/selector.js";
import { needsNamespaces } from "../../integration/template-selector.js";
import type { Exclusion } from "../../kubernetes/annotations/exclusion.js";
import { implicitLabels } from "../../kubernetes/cache/namespaces.js";
import type { ObjectCache } from "../../kubernetes/cache/object-cache.js";
import type { GatewayListener, KubeIngress, KubeRoute, RouteRecord } from "../../kubernetes/cache/routes.js";
import { withStandardTags } from "../../kubernetes/cache/services.js";
import {
  gatewayKeyOf,
  ingressUrls,
  noUrl,
  type RouteContext,
  type RouteUrl,
  routeUrls,
} from "../../kubernetes/route-urls.js";
import { type Loop, runTogether } from "../../runtime/loops.js";
import { SetMap } from "../../runtime/set-map.js";
import type { Finder, Found, FoundSink, SelectableService } from "./listener.js";
import { NamespaceLabels } from "./namespace-labels.js";
import { extraOf } from "./services.js";

export interface RouteReading {
  readonly excludes: Exclusion;
  /** The templates in an object's own annotations, for the identifier that all its URLs have. */
  templatesOf(record: RouteRecord, identifier: string): ConfigSnapshot | undefined;
}

export function findIngresses(ingresses: ObjectCache<RouteRecord<KubeIngress>>, reading: RouteReading): Finder {
  return ({ set, synced }, signal) =>
    ingresses.follow({ changed: (key, now) => set(key, now && foundOf(now, ingressUrls, reading)), synced }, signal);
}

interface RouteOptions extends RouteReading {
  readonly routes: ObjectCache<RouteRecord<KubeRoute>>;
  readonly gateways: ObjectCache<readonly GatewayListener[]>;
  readonly namespaces: ObjectCache<Labels>;
}

export function findRoutes(options: RouteOptions): Finder {
  return (sink, signal) => new RouteTracker(options, sink, signal).run(signal);
}

/** A route's scheme and port are on its Gateway, which may admit routes by the labels of their namespace. */
class RouteTracker {
  readonly #options: RouteOptions;
  readonly #sink: FoundSink;
  readonly #labels: NamespaceLabels;
  /** The keys of routes, by that of each Gateway that they name and by their own namespace. */
  readonly #dependents = new SetMap<string, string>();
  readonly #unread = new Map<"routes" | "gateways", readonly string[]>();
  #isMissing = false;

  constructor(options: RouteOptions, sink: FoundSink, signal: AbortSignal) {
    this.#options = options;
    this.#sink = sink;
    const observer = { changed: (name: string) => this.#refreshDependents(name), synced: () => this.#refreshAll() };
    this.#labels = new NamespaceLabels(options.namespaces, observer, signal);
  }

  run(signal: AbortSignal): Promise<void> {
    const { routes, gateways } = this.#options;
    const synced =
      (list: "routes" | "gateways") =>
      (unread: readonly string[], isMissing = false) => {
        this.#unread.set(list, unread);
        if (list === "routes") this.#isMissing = isMissing;
        this.#refreshAll();
      };
    const loops: Loop[] = [
      (stop) => gateways.follow({ changed: (key) => this.#refreshDependents(key), synced: synced("gateways") }, stop),
      (stop) => routes.follow({ changed: this.#routeChanged.bind(this), synced: synced("routes") }, stop),
      () => this.#labels.watch.ended(),
    ];
    return runTogether(loops, signal);
  }

  #routeChanged(key: string, now?: RouteRecord<KubeRoute>, before?: RouteRecord<KubeRoute>): void {
    for (const dependency of dependenciesOf(before)) this.#dependents.delete(dependency, key);
    for (const dependency of dependenciesOf(now)) this.#dependents.add(dependency, key);
    this.#refresh(key);
  }

  #refreshDependents(dependency: string): void {
    for (const key of this.#dependents.get(dependency)) this.#refresh(key);
  }

  #refreshAll(): void {
    for (const key of this.#options.routes.records.keys()) this.#refresh(key);
    if (this.#unread.size < 2 || this.#labels.isReading) return;
    // A route may name a Gateway in any namespace.
    const ofGateways = this.#unread.get("gateways")?.length ? [""] : [];
    this.#sink.synced([...(this.#unread.get("routes") ?? []), ...ofGateways], this.#isMissing);
  }

  #refresh(key: string): void {
    const { routes, gateways } = this.#options;
    const route = routes.records.get(key);
    if (route === undefined) return void this.#sink.set(key, undefined);
    const unread = this.#unread.get("gateways");
    const { namespace } = route.metadata;
    let isKnown = unread !== undefined;
    const context: RouteContext = {
      namespace,
      namespaceLabels: (selector) => {
        if (!needsNamespaces(selector)) return implicitLabels(namespace);
        this.#labels.watch.set(true);
        isKnown &&= !this.#labels.isReading;
        return this.#labels.of(namespace);
      },
      listenersOf: (gateway) => {
        isKnown &&= !unread?.some((scope) => scope === "" || gateway.startsWith(`${scope}/`));
        return gateways.records.get(gateway);
      },
    };
    const found = foundOf(route, (body) => routeUrls(body, context), this.#options);
    // What it gave before stays while its Gateways are unread.
    if (isKnown) this.#sink.set(key, found);
  }
}

function dependenciesOf(route: RouteRecord<KubeRoute> | undefined): string[] {
  if (route === undefined || typeof route.body === "string") return [];
  const { namespace } = route.metadata;
  return [namespace, ...route.body.spec.parentRefs.flatMap((parent) => gatewayKeyOf(parent, namespace) ?? [])];
}

function foundOf<Body>(record: RouteRecord<Body>, urlsOf: (body: Body) => RouteUrl[], reading: RouteReading): Found {
  const { kind, scope, metadata, body, checks } = record;
  const { namespace, name, labels } = metadata;
  const id = serviceIdOf(kind === "Ingress" ? "ingress" : "route", `${namespace}/${name}`);
  const shared = {
    scope,
    adIdentifiers: [id],
    tags: withStandardTags([`kube_namespace:${namespace}`, `kube_${kind.toLowerCase()}:${name}`], labels),
    metricsExcluded: reading.excludes({}, metadata),
    extra: extraOf(metadata),
  };
  const object = { kind, ...metadata, ownChecks: checks?.names };
  const urls = typeof body === "string" ? noUrl(body) : urlsOf(body);
  const services = urls.map(({ scheme, host, port, path, skipped }): SelectableService => {
    // The ID has no scheme, so that to add TLS edits a check. It is part of an identity, where "|" parts the fields.
    const own = { ...shared, id: `${id}/${host}${path}`.replace(/[|\s]/g, encodeURIComponent) };
    if (skipped !== undefined) return { ...own, object: { ...object, skipped } };
    const url = Object.assign(new URL(`${scheme}://${host}:${port}`), { pathname: path }).href;
    return { ...own, hosts: { route: host }, ports: [{ name: scheme, port }], object: { ...object, url } };
  });
  return { services, snapshot: reading.templatesOf(record, id) };
}
