/** Finds the Services, Ingresses and routes that no check runs for, and why. */
import type { Config } from "../integration/config.js";
import { parseServiceId, type ServiceRef } from "../integration/origin.js";
import { failedTerm, type Labels } from "../integration/selector.js";
import type { Slices } from "../runtime/loops.js";
import type { AutoConfig } from "./auto-config.js";
import type { ConfigResolver } from "./config-resolver.js";
import type { KnownService } from "./inventory.js";
import type { SelectableObject, Service } from "./listener.js";
import { overrideOf } from "./opt-out.js";
import { asEndpoints, watchKinds } from "./selectable.js";
import { namespaceLabelsOf, serviceKeys, whyNotSelected } from "./selection.js";

const coveredKinds = ["Service", "Ingress", "HTTPRoute"] as const;
export type CoveredKind = (typeof coveredKinds)[number];

/** `opted_out` has no running check either, but a template permits that, so it does not count against the share. */
export type CoverageState = "covered" | "uncovered" | "opted_out";

/** One object, with all that discovery knows under its name: its endpoints, or its URLs. */
export interface Subject {
  readonly kind: CoveredKind;
  readonly namespace: string;
  readonly name: string;
  readonly services: KnownService[];
  readonly configs: Config[];
}

export interface CoverageRow extends Pick<Subject, "kind" | "namespace" | "name"> {
  readonly labels: Labels;
  readonly state: CoverageState;
  /** Why no check runs, with the fix. Empty unless it is uncovered. */
  readonly reason: string;
  /** The source of the template that would cover it. Empty when there is none. */
  readonly template: string;
  /** The templates that it opts out of, or replaces with its own annotation. */
  readonly overrides: readonly { readonly by: "opt_out" | "replace"; readonly template: string }[];
}

/** Why the check with this digest does not run, or empty if it does. */
export type WhyIdle = (digest: string) => string;

const kindsById: Partial<Record<ServiceRef["kind"], CoveredKind>> = {
  service: "Service",
  endpoint: "Service",
  ingress: "Ingress",
  route: "HTTPRoute",
};
/** Every cluster has this Service, for its API server. */
const apiServer = "Service default/kubernetes";

/** Has every object of the three kinds read while `use` runs. */
export async function withAllObjects<T>(autoConfig: AutoConfig, use: () => T): Promise<Awaited<T>> {
  const release = watchKinds(autoConfig, coveredKinds);
  try {
    await autoConfig.whenTried();
    return await use();
  } finally {
    release();
  }
}

/** The sources that could not be read, wholly or in one of the visible scopes. */
export function unreadSources({ feeds }: AutoConfig, isVisible: (scope: string) => boolean): string[] {
  const unread = feeds.flatMap(({ name, unreadScopes }) =>
    unreadScopes.flatMap((scope) => (scope === "" ? name : isVisible(scope) ? `${name} (${scope})` : [])),
  );
  return [...new Set(unread)];
}

/** Ingresses and routes are among them only while they are watched. It pauses now and then. */
export async function subjectsOf(resolver: ConfigResolver, slices: Slices): Promise<Subject[]> {
  const subjects = new Map<string, Subject>();
  for (const known of resolver.services) {
    if (slices.isOver) await slices.next();
    const ref = parseServiceId(known.service?.id ?? "");
    const [kind, key] = [kindsById[ref.kind], keyOf(ref)];
    if (kind === undefined || key === apiServer) continue;
    const { namespace, owner } = ref;
    const name = owner.slice(namespace.length + 1);
    const subject = subjects.get(key) ?? { kind, namespace, name, services: [], configs: [] };
    subjects.set(key, subject);
    subject.services.push(known);
  }
  for (const config of resolver.loaded()) {
    if (slices.isOver) await slices.next();
    if (config.instances.length === 0 || config.metricsExcluded) continue;
    subjects.get(keyOf(parseServiceId(config.serviceId)))?.configs.push(config);
  }
  return [...subjects.values()];
}

function keyOf({ kind, owner }: ServiceRef): string {
  return `${kindsById[kind]} ${owner}`;
}

export function stateOf(subject: Subject, whyIdle: WhyIdle): CoverageState {
  const { configs, services } = subject;
  if (configs.some(({ instanceDigests }) => instanceDigests.some((digest) => whyIdle(digest) === ""))) return "covered";
  // One opt-out does not excuse another template that fails for the object.
  const wantsNone = configs.length === 0 && services.every(({ matches }) => matches.every(isOverridden));
  return wantsNone && overridesOf(subject).some(({ by }) => by === "opt_out") ? "opted_out" : "uncovered";
}

const isOverridden = ({ state }: KnownService["matches"][number]): boolean => state === "overridden";

export function coverageRowOf(subject: Subject, resolver: ConfigResolver, whyIdle: WhyIdle): CoverageRow {
  const { kind, namespace, name, services } = subject;
  const service = services.find((known) => known.service?.object?.kind === kind)?.service;
  const state = stateOf(subject, whyIdle);
  const cause = state === "uncovered" ? causeOf(subject, service, resolver, whyIdle) : { reason: "", template: "" };
  return {
    kind,
    namespace,
    name,
    labels: service?.object?.labels ?? {},
    state,
    ...cause,
    overrides: overridesOf(subject),
  };
}

function overridesOf({ services }: Subject): CoverageRow["overrides"] {
  const overrides = new Map<string, CoverageRow["overrides"][number]>();
  for (const { service, matches } of services) {
    for (const { entry } of matches) {
      const { by, isAllowed } = overrideOf(entry.config, service?.object) ?? {};
      if (by && isAllowed) overrides.set(entry.config.source, { by, template: entry.config.source });
    }
  }
  return [...overrides.values()];
}

/** A check that waits comes first, then a template that fails for the object, and then one that nearly picks it. */
function causeOf(
  { kind, configs, services }: Subject,
  service: Service | undefined,
  resolver: ConfigResolver,
  whyIdle: WhyIdle,
): Pick<CoverageRow, "reason" | "template"> {
  const [waiting] = configs;
  if (waiting !== undefined) {
    return { template: waiting.source, reason: `${waiting.name} waits. ${whyIdle(waiting.instanceDigests[0] ?? "")}` };
  }
  const matches = services.flatMap((known) => known.matches);
  const failed = matches.find((match) => !isOverridden(match)) ?? matches[0];
  if (failed !== undefined) {
    const otherwise = failed.config?.metricsExcluded ? "Its checks are excluded." : "It has no instances.";
    return { template: failed.entry.config.source, reason: failed.reason ?? otherwise };
  }
  const nearest = service && nearestTemplate(service, resolver);
  if (nearest === undefined) {
    return { template: "", reason: `No template is for it. Write one with "selector: { kind: ${kind} }".` };
  }
  // Only a template for endpoints can pick the object and yet give no match.
  const reason = whyNotSelected(nearest.template, nearest.service) ?? "It has no ready endpoint.";
  return { template: nearest.template.source, reason };
}

/** The one that the smallest change of labels would draw to the service. */
function nearestTemplate(
  own: Service,
  { templates }: ConfigResolver,
): { template: Config; service: Service } | undefined {
  const views = own.object?.kind === "Service" ? [own, { ...own, object: asEndpoints(own.object) }] : [own];
  let best: { template: Config; service: Service; distance: number } | undefined;
  for (const service of views) {
    for (const { config: template } of serviceKeys(service).flatMap((key) => [...templates.ownersOf(key)])) {
      const distance = service.object ? distanceOf(template, service.object) : Infinity;
      const isTie = distance === best?.distance && template.source < best.template.source;
      if (distance < (best?.distance ?? Infinity) || isTie) best = { template, service, distance };
    }
  }
  return best;
}

/** The number of terms that fail. A team can change its own labels sooner than its namespace's, or an expression. */
function distanceOf({ selector }: Config, object: SelectableObject): number {
  if (selector === undefined) return Infinity;
  const ofNamespace = namespaceLabelsOf(object);
  const own = selector.labels.filter((term) => failedTerm([term], object.labels)).length;
  const others = selector.namespaceLabels.filter((term) => failedTerm([term], ofNamespace)).length;
  return own + 100 * (others + (selector.cel === undefined ? 0 : 1));
}
