import type { Check } from "../../integration/check.js";
import { parseServiceId, parseSource, type ServiceRef } from "../../integration/origin.js";
import { matchesTags, type Selector } from "../../integration/selector.js";
import { isList } from "../../integration/value.js";
import type { TaggedKind } from "../../kubernetes/metadata-tags.js";
import type { ObjectTags } from "../../kubernetes/object-tags.js";
import { namespaceOf } from "../subject.js";

interface Known {
  readonly tags: readonly string[];
  /** What `tags` was made from. Each stays the same object until it changes. */
  readonly inputs: readonly unknown[];
  /** The version of the objects' tags at which that was last found to hold. */
  version: number;
}

const kindsOfServices: Partial<Record<ServiceRef["kind"], TaggedKind>> = {
  service: "Service",
  endpoint: "Service",
  endpoints: "Service",
  container: "Pod",
  namedPod: "Pod",
  ingress: "Ingress",
  route: "HTTPRoute",
};

/** As `looseKey` gives them. */
const namespaceKeys = ["namespace", "kubenamespace", "kubernetesnamespace"];
const clusterKey = "kubeclustername";
/** It stands in for a namespace's tags until those are known, and tells the fallback why it was paged. */
const unreadTag = "namespace_labels:unread";
const unreadTags = [unreadTag];

/**
 * As `matchesTags`, for a selector that keeps a page from someone. While a namespace's labels are unread, a term such as
 * `team!=shop` would hold for the shop too, so no such term does.
 */
export function surelyMatches(selector: Selector, tags: readonly string[]): boolean {
  if (!matchesTags(selector, tags)) return false;
  const isDoubtful = selector.some(
    ({ key, operator }) => key !== "kube_namespace" && (operator === "NotIn" || operator === "DoesNotExist"),
  );
  return !isDoubtful || !tags.includes(unreadTag);
}

/** Gives each check the tags that its alerts carry, and that selectors match on. */
export class AlertTags {
  readonly #global: readonly string[];
  readonly #objects: ObjectTags;
  readonly #known = new WeakMap<Check, Known>();

  /** `global` has the cluster's name and the tags of the settings. */
  constructor(global: readonly string[], objects: ObjectTags) {
    this.#global = global;
    this.#objects = objects;
  }

  /** Grows whenever a label changes some check's tags. */
  get version(): number {
    return this.#objects.version;
  }

  /** Whether only a namespace's labels can give a tenant's check a tag with this key. */
  isFromNamespaces(key: string): boolean {
    return [...(this.#objects.namespaceKeys ?? [key])].some((own) => looseKey(own) === looseKey(key));
  }

  of(check: Check): readonly string[] {
    const { version } = this.#objects;
    const known = this.#known.get(check);
    if (known?.version === version) return known.tags;
    const ofNamespace = this.#objects.awaitsNamespaces ? unreadTags : this.#objects.of("Namespace", namespaceOf(check));
    const ofObjects = objectsOf(check).map(([kind, key]) => this.#objects.of(kind, key));
    const inputs = [this.#objects.namespaceKeys, ofNamespace, ...ofObjects];
    const isSame = known?.inputs.every((input, index) => input === inputs[index]);
    const tags = known && isSame ? known.tags : this.#merged(check, ofNamespace, ofObjects.flat());
    this.#known.set(check, { tags, inputs, version });
    return tags;
  }

  /** What a tenant cannot set comes first, where no limit on the number of tags cuts it off. */
  #merged(check: Check, ofNamespace: readonly string[], ofObjects: readonly string[]): string[] {
    const { tags } = check.instance;
    const namespace = namespaceOf(check);
    const fixed = namespace === "" ? [] : [`kube_namespace:${namespace}`, ...ofNamespace];
    const written = [...ofObjects, ...(isList(tags) ? tags.filter((tag) => typeof tag !== "object").map(String) : [])];
    const own = namespace === "" ? written : written.filter((tag) => this.#isAllowedIn(namespace, tag));
    // Alertmanager would join two values of one key into a label that no route matches.
    const taken = new Set([...fixed, ...own].map(looseKey));
    return [...new Set([...fixed, ...this.#global.filter((tag) => !taken.has(looseKey(tag))), ...own])];
  }

  /** Reactions and receivers route by these tags, so that whoever could set them could page another team. */
  #isAllowedIn(namespace: string, tag: string): boolean {
    const key = looseKey(tag);
    if (namespaceKeys.includes(key)) return tag.slice(tag.indexOf(":") + 1) === namespace;
    if (key === clusterKey && this.#global.some((global) => looseKey(global) === key)) return false;
    return tag !== unreadTag && !this.isFromNamespaces(tag);
  }
}

/** A tag's key without its case and punctuation, since receivers change those when they make a label of it. */
function looseKey(tag: string): string {
  return (tag.split(":", 1)[0] as string).toLowerCase().replace(/[^a-z\d]/g, "");
}

/** The object that the check is for, and the one that holds its config. Often they are the same. */
function objectsOf({ serviceId, source }: Check): (readonly [TaggedKind, string])[] {
  const [service, { object }] = [parseServiceId(serviceId), parseSource(source)];
  const kind = kindsOfServices[service.kind];
  return [
    ...(kind === undefined ? [] : [[kind, service.owner] as const]),
    ...(object !== undefined && "name" in object ? [[object.kind, `${object.namespace}/${object.name}`] as const] : []),
  ];
}
