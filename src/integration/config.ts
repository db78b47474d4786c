import { hashText } from "./hash.js";
import { type Origin, parseSource } from "./origin.js";
import type { TemplateSelector } from "./template-selector.js";
import { canonicalJson, isList, type Mapping, type Value } from "./value.js";

export type TagCardinality = "low" | "orchestrator" | "high";

/** A Service, or its endpoints, that a file template names. */
export interface AdvancedAdIdentifier {
  readonly kubeService?: { readonly name: string; readonly namespace: string };
  readonly kubeEndpoints?: { readonly name: string; readonly namespace: string; readonly resolve?: "auto" | "ip" };
}

/** A check's configuration: immutable, parsed data. With identifiers or a selector, and no `serviceId`, it is a template. */
export interface Config {
  /** The check's name. It may be empty on a logs config. */
  readonly name: string;
  readonly instances: readonly Mapping[];
  /** Null when there is none. */
  readonly initConfig: Value;
  /** Null when there is none. */
  readonly logs: Value;
  readonly adIdentifiers: readonly string[];
  readonly advancedAdIdentifiers: readonly AdvancedAdIdentifier[];
  /** @internal Only on a template that picks its services by their labels, or by CEL. */
  readonly selector?: TemplateSelector;
  /** On a template for endpoints: `auto` ties each check to its pod's node, `ip` does not. */
  readonly resolve: "auto" | "ip";
  readonly clusterCheck: boolean;
  readonly ignoreAutodiscoveryTags: boolean;
  readonly checkTagCardinality: TagCardinality | undefined;
  readonly metricsExcluded: boolean;
  readonly logsExcluded: boolean;
  /** The service that it was resolved for, or empty. */
  readonly serviceId: string;
  /** The node of a pod-backed endpoint, or empty. */
  readonly nodeName: string;
  /** @internal The zone of its endpoint, if that is known. */
  readonly zone?: string | undefined;
  readonly provider: string;
  /** Where it is written, as Datadog prints it. Problems are keyed by this. */
  readonly source: string;
  /** Where it is written, as data. It does not count in the digest. */
  readonly origin: Origin;
  /** The namespace that wrote it, or whose object a selector made it for. Empty for the operator's own checks. */
  readonly tenant: string;
  /** Tells apart several configs of one check from one source: 0 for the first, 1 for the next. */
  readonly part: number;
  /**
   * Changes when the content does. Key order, tag order, `provider` and `source` do not count, except on a template
   * from a Service's annotations, whose digest is of their text.
   */
  readonly digest: string;
  /** One for each instance, or none on such a template. Editing a sibling does not change it. */
  readonly instanceDigests: readonly string[];
}

export type ConfigFields = Pick<Config, "name"> & Partial<Omit<Config, "digest" | "instanceDigests">>;

const none: readonly never[] = Object.freeze([]);

/**
 * Builds a config from parsed data that nobody will change afterwards. Nothing is checked or copied.
 * A template that was read from text may bring a hash of that text as its `digest`, which saves hashing each instance.
 */
export function buildConfig(fields: ConfigFields, digest?: string): Config {
  const config = {
    name: fields.name,
    instances: fields.instances ?? none,
    initConfig: fields.initConfig ?? null,
    logs: fields.logs ?? null,
    adIdentifiers: fields.adIdentifiers ?? none,
    advancedAdIdentifiers: fields.advancedAdIdentifiers ?? none,
    resolve: fields.resolve ?? "auto",
    clusterCheck: fields.clusterCheck ?? false,
    ignoreAutodiscoveryTags: fields.ignoreAutodiscoveryTags ?? false,
    checkTagCardinality: fields.checkTagCardinality,
    metricsExcluded: fields.metricsExcluded ?? false,
    logsExcluded: fields.logsExcluded ?? false,
    serviceId: fields.serviceId ?? "",
    nodeName: fields.nodeName ?? "",
    provider: fields.provider ?? "",
    source: fields.source ?? "",
    origin: fields.origin ?? parseSource(fields.source ?? "", fields.tenant),
    tenant: fields.tenant ?? "",
    part: fields.part ?? 0,
    digest: digest ?? "",
    instanceDigests: none as readonly string[],
  };
  if (fields.selector !== undefined) Object.assign(config, { selector: fields.selector });
  if (fields.zone) Object.assign(config, { zone: fields.zone });
  if (digest === undefined) addDigests(config);
  return config;
}

/** One for each instance, also of a template that came without them. */
export function instanceDigestsOf(config: Config): readonly string[] {
  return (config.instanceDigests.length === config.instances.length ? config : buildConfig(config)).instanceDigests;
}

function addDigests(config: Config & { digest: string; instanceDigests: readonly string[] }): void {
  const { name, initConfig, serviceId, nodeName, tenant, adIdentifiers, instances } = config;
  const shared = canonicalJson([name, initConfig, serviceId, nodeName, tenant, adIdentifiers]);
  const digests = instances.map((instance) => hashText(shared + canonicalJson(withSortedTags(instance))));
  // Datadog leaves the flags out of its digest, and so misses an edit that only flips one.
  const flags = [+config.clusterCheck, +config.ignoreAutodiscoveryTags, +config.metricsExcluded, +config.logsExcluded];
  const advanced = config.advancedAdIdentifiers as readonly Mapping[];
  const rest = [config.resolve, config.checkTagCardinality ?? "", config.logs, advanced, config.part];
  if (config.selector !== undefined) rest.push(JSON.stringify(config.selector));
  if (config.zone !== undefined) rest.push(config.zone);
  config.digest = hashText(shared + canonicalJson([flags, rest, digests]));
  config.instanceDigests = digests;
}

export function withSortedTags(instance: Mapping): Mapping {
  const { tags } = instance;
  const isSorted =
    !isList(tags) || tags.every((tag, index) => index === 0 || byTag(tags[index - 1] as Value, tag) <= 0);
  return isSorted ? instance : { ...instance, tags: tags.toSorted(byTag) };
}

/** Orders any tags, strings first. The default order takes all mappings for equal, and throws on some. */
function byTag(a: Value, b: Value): number {
  if (typeof a === "string") return typeof b !== "string" || a < b ? -1 : a === b ? 0 : 1;
  return typeof b === "string" ? 1 : byTag(canonicalJson(a), canonicalJson(b));
}

/** Whether the config still waits for a service. A resolved config keeps its identifiers, but has a `serviceId`. */
export function isTemplate(config: Config): boolean {
  const { serviceId, adIdentifiers, advancedAdIdentifiers, selector } = config;
  return serviceId === "" && (adIdentifiers.length + advancedAdIdentifiers.length > 0 || selector !== undefined);
}
