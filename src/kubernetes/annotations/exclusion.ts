import { goRegex } from "../../integration/go-regex.js";
import type { Annotations } from "./fault.js";
import { adPrefix, isTrue } from "./keys.js";

/** A container, or a Service or its endpoints, which have no image. */
interface Candidate {
  readonly name: string;
  readonly namespace: string;
  readonly image?: string;
}

export type Exclusion = (annotations: Annotations, candidate: Candidate) => boolean;

/** `all` leaves a container undiscovered. The other two list its configs and do not run that part. */
export type Exclusions = Readonly<Record<"all" | "metrics" | "logs", Exclusion>>;

/** Datadog's settings. Each item is `image:`, `name:` or `kube_namespace:` and a regular expression. */
type ExclusionLists = Readonly<
  Partial<Record<`container_${"include" | "exclude"}${"" | "_metrics" | "_logs"}`, readonly string[]>>
>;

type Warn = (message: string) => void;

/** An annotation beats both lists, and `include` beats `exclude`. It throws a `UserError` for a bad pattern. */
export function createExclusions(lists: ExclusionLists = {}, warn: Warn = () => {}): Exclusions {
  return {
    all: exclusionOf("all", lists, warn),
    metrics: exclusionOf("metrics", lists, warn),
    logs: exclusionOf("logs", lists, warn),
  };
}

function exclusionOf(part: keyof Exclusions, lists: ExclusionLists, warn: Warn): Exclusion {
  const ending = part === "all" ? "" : (`_${part}` as const);
  const include = compile(lists, `container_include${ending}`, warn);
  const exclude = compile(lists, `container_exclude${ending}`, warn);
  const suffixes = part === "all" ? ["exclude"] : ["exclude", `${part}_exclude`];
  const keysOf = (name: string): string[] => suffixes.flatMap((suffix) => [suffix, `${name}.${suffix}`]);
  return (annotations, candidate) =>
    keysOf(candidate.name).some((key) => isTrue(annotations[adPrefix + key])) ||
    (exclude.some((test) => test(candidate)) && !include.some((test) => test(candidate)));
}

/** The exclusion keys of an object and of these names, without the prefix. */
export function exclusionKeys(names: readonly string[]): string[] {
  const suffixes = ["exclude", "metrics_exclude", "logs_exclude"];
  return [...suffixes, ...names.flatMap((name) => suffixes.map((suffix) => `${name}.${suffix}`))];
}

type Test = (candidate: Candidate) => boolean;

function compile(lists: ExclusionLists, setting: keyof ExclusionLists, warn: Warn): Test[] {
  return (lists[setting] ?? []).flatMap((item): Test[] => {
    const [, field, pattern = ""] = /^(image|name|kube_namespace):(.*)$/s.exec(item) ?? [];
    if (field === undefined) {
      warn(`"${item}" in ${setting} has no effect. Start it with image:, name: or kube_namespace:.`);
      return [];
    }
    const matches = goRegex(pattern, setting);
    if (field !== "image") return [(candidate) => matches(field === "name" ? candidate.name : candidate.namespace)];
    // `^nginx$` also means nginx with any tag or digest.
    return [({ image }) => image !== undefined && (matches(image) || matches(splitImage(image).name))];
  });
}

/** `registry:5000/shop/cart:1.2@sha256:…` has the name `registry:5000/shop/cart` and the short name `cart`. */
export function splitImage(image: string): { name: string; shortName: string; tag: string } {
  if (image.startsWith("sha256:")) return { name: "", shortName: "", tag: "" };
  const [named = ""] = image.split("@sha");
  const slash = named.lastIndexOf("/");
  const colon = named.lastIndexOf(":");
  const name = colon > slash ? named.slice(0, colon) : named;
  return { name, shortName: name.slice(slash + 1), tag: colon > slash ? named.slice(colon + 1) : "" };
}
