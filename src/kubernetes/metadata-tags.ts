/** Datadog's rules for making tags of an object's labels and annotations. */
import type { Labels } from "../integration/selector.js";
import { levelsOf, type Tag } from "./cache/pod-tags.js";
import type { KubeObject, WatchedKind } from "./object-source.js";
import { resourceOf } from "./resources.js";

/** From the name of a label or an annotation, which may hold `*`, to the keys of its tags with commas between them. */
export type TagNames = Readonly<Record<string, string>>;

/** The kinds whose labels reach checks. */
const taggedKinds = [
  "Namespace",
  "Service",
  "Pod",
  "Ingress",
  "HTTPRoute",
  "Check",
  "ServiceMonitor",
  "PodMonitor",
  "Probe",
] as const satisfies readonly WatchedKind[];

export type TaggedKind = (typeof taggedKinds)[number];

/** By the names that Datadog's settings use, such as `services` and `ingresses.networking.k8s.io`. */
export const kindsByResource: ReadonlyMap<string, TaggedKind> = new Map(
  taggedKinds.map((kind) => [[resourceOf(kind).plural, resourceOf(kind).group].filter(Boolean).join("."), kind]),
);

/** The keys of a setting by resource that name none of those. */
export function unreadResources(byResource: object): string[] {
  return Object.keys(byResource).filter((name) => !kindsByResource.has(name.replace(/\.$/, "")));
}

type Described = Pick<KubeObject["metadata"], "labels" | "annotations">;

const variable = /%%(label|annotation)%%/g;

/** The tags of one kind of object. */
export class TagRules {
  readonly #labels: readonly Rule[];
  readonly #annotations: readonly Rule[];

  constructor(labels: TagNames, annotations: TagNames) {
    this.#labels = rulesOf(labels);
    this.#annotations = rulesOf(annotations);
  }

  get readsAnnotations(): boolean {
    return this.#annotations.length > 0;
  }

  /** The keys that are written out. */
  get fixedKeys(): string[] {
    return this.#keys.filter((key) => !key.includes("%%"));
  }

  /** Whether some keys follow from the names of labels, so that only the objects tell what they are. */
  get hasOpenKeys(): boolean {
    return this.#keys.some((key) => key.includes("%%"));
  }

  /** Those of every cardinality, as alerts carry them. */
  tagsOf(metadata: Described): readonly string[] {
    return levelsOf(this.entriesOf(metadata)).high;
  }

  entriesOf({ labels = {}, annotations = {} }: Described): Tag[] {
    // It holds a copy of the whole object.
    const { "kubectl.kubernetes.io/last-applied-configuration": _copy, ...rest } = annotations;
    return [...applied(this.#labels, labels), ...applied(this.#annotations, rest)];
  }

  get #keys(): string[] {
    return [...this.#labels, ...this.#annotations].flatMap(({ keys }) => keys.map(({ name }) => name));
  }
}

interface Rule {
  readonly name: RegExp;
  readonly keys: readonly Omit<Tag, "value">[];
}

/** Names count in any letter case. A `+` before a key is Datadog's mark of high cardinality. */
function rulesOf(names: TagNames): Rule[] {
  return Object.entries(names).map(([name, keys]) => ({
    name: new RegExp(`^${name.replace(/\W/g, (sign) => (sign === "*" ? ".*" : `\\${sign}`))}$`, "i"),
    keys: keys
      .split(",")
      .map((key) => ({ name: key.trim().replace(/^\+/, ""), from: key.trim().startsWith("+") ? "high" : "low" })),
  }));
}

function applied(rules: readonly Rule[], values: Labels): Tag[] {
  return Object.entries(values).flatMap(([name, value]) => {
    const keys = rules.flatMap((rule) => (rule.name.test(name) ? rule.keys : []));
    return keys.map((key) => ({ name: key.name.replace(variable, () => name), value, from: key.from }));
  });
}
