import { hashText } from "../../integration/hash.js";
import { serviceIdOf } from "../../integration/origin.js";
import { type AnnotatedChecks, readChecks } from "../annotations/checks.js";
import { type Exclusion, exclusionKeys } from "../annotations/exclusion.js";
import type { Annotations, Fault, Place } from "../annotations/fault.js";
import { adPrefix, checkKeys, isAdKey, isTrue, type KeyFault } from "../annotations/keys.js";
import { type Scrape, type Scraper, scrapeFaults } from "../annotations/prometheus.js";
import { manifestPlaceOf, reuse, scopeOf } from "./object-cache.js";
import type { KubeService } from "./shapes.js";

export interface NamedPort {
  readonly name: string;
  readonly port: number;
}

/** Each part keeps its reference for as long as its content is the same. */
export interface ServiceRecord {
  /** Its ID as a service, which is also the identifier that its templates match. */
  readonly id: string;
  readonly namespace: string;
  readonly name: string;
  readonly scope: string;
  readonly created: string;
  readonly place: Place;
  readonly target: ServiceTarget;
  readonly declared: Declared | undefined;
  readonly scraped: Scraped | undefined;
}

interface ServiceTarget {
  /** The cluster IP or the external name. `None` when headless, and empty until the cluster assigns one. */
  readonly address: string;
  /** Ascending. */
  readonly ports: readonly NamedPort[];
  /** Sorted. */
  readonly tags: readonly string[];
  readonly prefersIpv6: boolean;
  readonly dualStack: boolean;
  readonly metricsExcluded: boolean;
}

interface Declared {
  readonly fingerprint: string;
  readonly service: AnnotatedChecks | undefined;
  readonly endpoints: AnnotatedChecks | undefined;
  readonly resolve: "auto" | "ip";
}

export interface Scraped {
  /** The annotation that the first rule matched. */
  readonly key: string;
  readonly scrapes: readonly Scrape[];
  readonly faults: readonly Fault[];
}

interface ServiceOptions {
  readonly excludesMetrics: Exclusion;
  readonly scraper: Scraper | undefined;
  readonly hybridIgnoreTags: boolean;
}

export const standardTagNames = ["env", "service", "version"] as const;
const resolveKey = `${adPrefix}endpoints.resolve`;
const unknownIdReason = `On a Service, checks are written under "service." or "endpoints."; a container's go on its pod.`;

export function slimService(
  object: KubeService,
  previous: ServiceRecord | undefined,
  options: ServiceOptions,
): ServiceRecord {
  const { name, namespace = "", annotations = {} } = object.metadata;
  const target = reuse(previous?.target, targetOf(object, options.excludesMetrics(annotations, { name, namespace })));
  const key = `${namespace}/${name}`;
  const place = manifestPlaceOf(object) ?? previous?.place ?? { object: `Service ${key}` };
  const declared = readDeclared(object, previous?.declared, options.hybridIgnoreTags);
  const scraped = readScraped(annotations, options.scraper, previous?.scraped);
  const isSame = target === previous?.target && place === previous.place && declared === previous.declared;
  if (isSame && scraped === previous.scraped) return previous;
  const id = serviceIdOf("service", key);
  const created = object.metadata.creationTimestamp ?? "";
  return { id, namespace, name, scope: scopeOf(object), created, place, target, declared, scraped };
}

export function targetOf({ metadata, spec = {} }: KubeService, metricsExcluded: boolean): ServiceTarget {
  const { type, clusterIP, clusterIPs, externalName = "", ipFamilies = [], ports = [] } = spec;
  const address = type === "ExternalName" ? externalName : clusterIP || (clusterIPs?.[0] ?? "");
  return {
    address,
    ports: ports.map(({ name = "", port }) => ({ name, port })).sort((a, b) => a.port - b.port),
    tags: serviceTags(metadata.namespace ?? "", metadata.name, metadata.labels),
    prefersIpv6: ipFamilies[0] === undefined ? address.includes(":") : ipFamilies[0] === "IPv6",
    dualStack: ipFamilies.length > 1,
    metricsExcluded,
  };
}

export function serviceTags(namespace: string, name: string, labels: Annotations = {}): string[] {
  return withStandardTags([`kube_namespace:${namespace}`, `kube_service:${name}`], labels);
}

/** Adds those of Datadog's unified tagging to `tags`, and sorts them. */
export function withStandardTags(tags: string[], labels: Annotations): string[] {
  for (const tag of standardTagNames) {
    const value = labels[`tags.datadoghq.com/${tag}`];
    if (value !== undefined) tags.push(`${tag}:${value}`);
  }
  return tags.sort();
}

/** Stands in for the text of an object's autodiscovery annotations. Undefined when it has none. */
export function fingerprintOf(annotations: Annotations): string | undefined {
  let text = "";
  for (const key in annotations) if (isAdKey(key)) text += `${key}\0${annotations[key]}\0`;
  return text === "" ? undefined : hashText(text);
}

export function readScraped(annotations: Annotations, scraper?: Scraper, previous?: Scraped): Scraped | undefined {
  const scrapes = scraper?.(annotations) ?? [];
  return scrapes[0] && reuse(previous, { key: scrapes[0].key, scrapes, faults: scrapeFaults(annotations) });
}

/** Adds faults to what was read for one identifier, even if that is nothing. */
export function withFaults(checks: AnnotatedChecks | undefined, faults: KeyFault[]): AnnotatedChecks | undefined {
  const [first] = faults;
  if (first === undefined) return checks;
  const broken = checks?.broken === true || faults.some(({ breaks }) => breaks !== undefined);
  return { configs: [], key: first.key, ...checks, broken, faults: [...faults, ...(checks?.faults ?? [])] };
}

function readDeclared(object: KubeService, previous: Declared | undefined, hybrid: boolean): Declared | undefined {
  const { name, annotations = {} } = object.metadata;
  const written = fingerprintOf(annotations);
  if (written === undefined) return undefined;
  const isAlias = object.spec?.type === "ExternalName";
  const fingerprint = isAlias ? `${written} alias` : written;
  if (fingerprint === previous?.fingerprint) return previous;

  const keyFaults = checkKeys(annotations, {
    ids: ["service", "endpoints"],
    others: ["endpoints.resolve", ...exclusionKeys([name])],
    unknownId: () => ({ severity: "error", reason: unknownIdReason }),
  });
  const endpoints = readChecks(annotations, "endpoints", hybrid);
  const ofEndpoints = keyFaults.filter(({ breaks }) => breaks === "endpoints");
  const ofService = keyFaults.filter(({ breaks }) => breaks !== "endpoints");
  if (endpoints !== undefined && isAlias) {
    const reason = 'Kubernetes gives an ExternalName Service no endpoints. Write its checks under "service." instead.';
    ofEndpoints.push({ severity: "warning", key: endpoints.key, reason });
  }
  return {
    fingerprint,
    service: withFaults(readChecks(annotations, "service", hybrid), ofService),
    endpoints: withFaults(endpoints, endpoints ? [...ofEndpoints, ...endpointsWarnings(annotations)] : ofEndpoints),
    resolve: annotations[resolveKey] === "ip" ? "ip" : "auto",
  };
}

function endpointsWarnings(annotations: Annotations): Fault[] {
  const faults: Fault[] = [];
  if (!["", "auto", "ip"].includes(annotations[resolveKey] ?? "")) {
    faults.push({ severity: "warning", key: resolveKey, reason: 'This value counts as "auto". Write "auto" or "ip".' });
  }
  for (const key of [`${adPrefix}exclude`, `${adPrefix}metrics_exclude`]) {
    const reason = "It stops the Service's own checks, not those of its endpoints. Remove theirs to stop them.";
    if (isTrue(annotations[key])) faults.push({ severity: "warning", key, reason });
  }
  return faults;
}

/** What tells which Services a pod is behind. */
export interface SelectorRecord {
  readonly namespace: string;
  readonly name: string;
  readonly selector: Annotations;
}

export function slimSelector(object: KubeService, previous?: SelectorRecord): SelectorRecord | undefined {
  const { name, namespace = "" } = object.metadata;
  const { selector = {}, type } = object.spec ?? {};
  if (type === "ExternalName" || Object.keys(selector).length === 0) return undefined;
  return reuse(previous, { namespace, name, selector });
}

export function selects(selector: Annotations, labels: Annotations): boolean {
  return Object.entries(selector).every(([key, value]) => labels[key] === value);
}
