import type { Check } from "../integration/check.js";
import { isList } from "../integration/value.js";
import { namespaceOf } from "./subject.js";

/** Any tag that a receiver would take for the namespace, once it has made a label of the key. */
const namespaceTag = /^\s*(kube(rnetes)?[\W_]*)?namespace\s*:/i;

/** Gives each check the tags that its alerts carry, and that selectors match on. */
export class AlertTags {
  readonly #global: readonly string[];
  readonly #known = new WeakMap<Check, readonly string[]>();

  /** `global` has the cluster's name and the tags of the settings. */
  constructor(global: readonly string[]) {
    this.#global = global;
  }

  of(check: Check): readonly string[] {
    const tags = this.#known.get(check) ?? this.#workOut(check);
    this.#known.set(check, tags);
    return tags;
  }

  /** Receivers route by namespace, so a tenant cannot set that tag. The true one comes first, where no limit cuts it off. */
  #workOut(check: Check): string[] {
    const { tags } = check.instance;
    const own = isList(tags) ? tags.filter((tag) => typeof tag !== "object").map(String) : [];
    const namespace = namespaceOf(check);
    if (namespace === "") return [...new Set([...this.#global, ...own])];
    const kept = own.filter((tag) => !namespaceTag.test(tag) || tag.replace(namespaceTag, "") === namespace);
    return [...new Set([`kube_namespace:${namespace}`, ...this.#global, ...kept])];
  }
}
