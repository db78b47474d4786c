/** Works out the URLs of an Ingress or an HTTPRoute: one for each host and path. */
import { fromLabelSelector, type Labels, matchesLabels, type Selector } from "../integration/selector.js";
import type { GatewayListener, KubeIngress, KubeRoute, ParentRef } from "./cache/routes.js";
import { resourceOf } from "./resources.js";

export interface RouteUrl {
  readonly scheme: "http" | "https";
  readonly host: string;
  readonly port: number;
  readonly path: string;
  /** Why no request can be made from this, with the fix. */
  readonly skipped?: string | undefined;
}

/** An object may list thousands, and a route has the product of its hosts and its paths. */
const maxUrls = 1000;

/** Stands for an object that has no URL at all. */
export function noUrl(skipped: string): RouteUrl[] {
  return [{ scheme: "http", host: "", port: 80, path: "", skipped }];
}

/** As Prometheus reads it: TLS that ends at a load balancer, and so is not in `spec.tls`, gives `http`. */
export function ingressUrls({ spec }: KubeIngress): RouteUrl[] {
  const secured = new Set(spec.tls.flatMap(({ hosts }) => hosts));
  const urls = spec.rules.flatMap(({ host, http }) => {
    // Here a wildcard covers exactly one label.
    const isSecure = secured.has(host) || secured.has(host.replace(/^[^.]+/, "*"));
    return (http.paths.length === 0 ? [{ path: "", pathType: "" }] : http.paths).map(({ path, pathType }): RouteUrl => {
      const isLiteral = pathType === "Exact" || pathType === "Prefix";
      // The load balancers of clouds write a prefix as `/shop/*`.
      const plain = (isLiteral ? path : path.replace(/(?<=\/)\*$/, "")) || "/";
      const skipped = hostFault(host) ?? pathFault(plain, !isLiteral && /[*+?()[\]{}|^$\\]/.test(plain));
      return { scheme: isSecure ? "https" : "http", host, port: isSecure ? 443 : 80, path: plain, skipped };
    });
  });
  return urls.length === 0 ? noUrl("It has no rules, and so no host. Add a rule with one.") : distinct(urls);
}

/** What a route's URLs depend on, beside the route. */
export interface RouteContext {
  readonly namespace: string;
  /** Undefined while they are unknown. The route's status then decides alone. */
  namespaceLabels(selector: Selector): Labels | undefined;
  listenersOf(gatewayKey: string): readonly GatewayListener[] | undefined;
}

/** `<namespace>/<name>` of the Gateway, or undefined for another kind of parent, such as a mesh's Service. */
export function gatewayKeyOf({ group, kind, namespace, name }: ParentRef, own: string): string | undefined {
  const isGateway = ["", "Gateway"].includes(kind) && ["", resourceOf("Gateway").group].includes(group);
  return isGateway ? `${namespace || own}/${name}` : undefined;
}

export function routeUrls({ spec, status }: KubeRoute, context: RouteContext): RouteUrl[] {
  const idOf = (parent: ParentRef): string =>
    `${gatewayKeyOf(parent, context.namespace)} ${parent.sectionName} ${parent.port}`;
  const refused = status.parents
    .filter(({ conditions }) => conditions.some(({ type, status }) => type === "Accepted" && status === "False"))
    .map(({ parentRef }) => idOf(parentRef));
  const listeners = spec.parentRefs.flatMap((parent) =>
    refused.includes(idOf(parent)) ? [] : listenersOf(parent, context),
  );
  const origins = listeners.flatMap(({ hostname, protocol, port }) =>
    commonHosts(spec.hostnames, hostname).map((host): RouteUrl => {
      const scheme = protocol === "HTTPS" ? "https" : "http";
      return { scheme, host, port: port ?? (scheme === "https" ? 443 : 80), path: "", skipped: hostFault(host) };
    }),
  );
  if (origins.length === 0) {
    const keys = spec.parentRefs.flatMap((parent) => gatewayKeyOf(parent, context.namespace) ?? []);
    const unknown = keys.find((key) => context.listenersOf(key) === undefined);
    if (unknown === undefined)
      return noUrl("No listener of a Gateway admits it. Look at its parentRefs and its status.");
    return noUrl(`Its Gateway ${unknown} is not known. Check that it exists, in a namespace that Muster may watch.`);
  }
  const paths = pathsOf(spec.rules);
  const urls = distinct(origins).flatMap((origin) =>
    paths.map(({ path, skipped }) => ({ ...origin, path, skipped: origin.skipped ?? skipped })),
  );
  return distinct(urls);
}

function listenersOf(parent: ParentRef, context: RouteContext): GatewayListener[] {
  const key = gatewayKeyOf(parent, context.namespace);
  if (key === undefined) return [];
  return (context.listenersOf(key) ?? []).filter(({ name, port, protocol, allowedRoutes: { namespaces, kinds } }) => {
    if (!["HTTP", "HTTPS"].includes(protocol) || ![name, ""].includes(parent.sectionName)) return false;
    if ((parent.port ?? port) !== port || (kinds.length > 0 && !kinds.some(({ kind }) => kind === "HTTPRoute")))
      return false;
    if (namespaces.from === "Selector") return admits(namespaces.selector, context);
    return namespaces.from === "All" || key.startsWith(`${context.namespace}/`);
  });
}

function admits(written: unknown, context: RouteContext): boolean {
  let selector: Selector;
  try {
    selector = fromLabelSelector(written);
  } catch {
    return false;
  }
  const labels = context.namespaceLabels(selector);
  return labels === undefined || matchesLabels(selector, labels);
}

/** Here a wildcard covers one label or more. Of two names that overlap, the narrower counts. */
function commonHosts(ofRoute: readonly string[], ofListener: string): readonly string[] {
  if (ofRoute.length === 0) return [ofListener];
  const covers = (wide: string, host: string): boolean =>
    wide === host || (wide.startsWith("*.") && host.endsWith(wide.slice(1)));
  return ofRoute.flatMap((host) =>
    ofListener === "" || covers(ofListener, host) ? host : covers(host, ofListener) ? ofListener : [],
  );
}

function pathsOf(rules: KubeRoute["spec"]["rules"]): Pick<RouteUrl, "path" | "skipped">[] {
  if (rules.length === 0) return [{ path: "/" }];
  return rules.flatMap(({ matches }) => {
    if (matches.length === 0) return { path: "/" };
    return matches.map(({ path: { type, value }, method, headers, queryParams }) => {
      const path = value || "/";
      const isPlain = ["", "GET"].includes(method) && headers.length + queryParams.length === 0;
      const demand = `The path ${path} needs a method, a header or a query. ${ownCheck}`;
      return { path, skipped: pathFault(path, type === "RegularExpression") ?? (isPlain ? undefined : demand) };
    });
  });
}

const ownCheck = "Give it a check with a URL of its own.";

function hostFault(host: string): string | undefined {
  if (host === "") return `A rule names no host. ${ownCheck}`;
  if (host.startsWith("*")) return `The host ${host} is a wildcard. ${ownCheck}`;
  const isName = /^[a-z\d.-]+$/i.test(host) && URL.canParse(`http://${host}`);
  return isName ? undefined : `${JSON.stringify(host.slice(0, 100))} is no host name. Correct it.`;
}

function pathFault(path: string, isRegex: boolean): string | undefined {
  const shown = JSON.stringify(path.slice(0, 100));
  if (isRegex) return `The path ${shown} is a regular expression. ${ownCheck}`;
  return path.startsWith("/") ? undefined : `The path ${shown} does not begin with "/". Correct it.`;
}

/** Of those with one host and path, it keeps one that can be checked, then HTTPS, then the usual port or the lowest. */
function distinct(urls: readonly RouteUrl[]): RouteUrl[] {
  const rankOf = ({ skipped, scheme, port }: RouteUrl): number =>
    (skipped ? 2e6 : 0) + (scheme === "https" ? 0 : 1e6) + (port === 443 || port === 80 ? 0 : port);
  const best = new Map<string, RouteUrl>();
  for (const url of urls) {
    const rival = best.get(url.host + url.path);
    if (rival === undefined || rankOf(url) < rankOf(rival)) best.set(url.host + url.path, url);
  }
  const beyond = best.size > maxUrls ? noUrl(`Only its first ${maxUrls} URLs are checked. Split it.`) : [];
  return [...[...best.values()].slice(0, maxUrls), ...beyond];
}
