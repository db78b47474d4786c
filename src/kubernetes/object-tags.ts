import type { TaggedKind, TagRules } from "./metadata-tags.js";

const none: readonly string[] = [];

/** The tags that the labels and annotations of objects give, as they are now. */
export class ObjectTags {
  /** Only for the kinds that the settings name. */
  readonly rules: ReadonlyMap<TaggedKind, TagRules>;
  /** Grows at each change. */
  version = 0;
  /** By kind, and then `<namespace>/<name>` or a namespace's name. An object that gives no tag is left out. */
  readonly #tags = new Map<string, readonly string[]>();
  #namespaceKeys: ReadonlySet<string> | undefined;
  #hasReadNamespaces = false;

  constructor(rules: ReadonlyMap<TaggedKind, TagRules>) {
    this.rules = rules;
    this.#namespaceKeys = rules.get("Namespace")?.hasOpenKeys ? undefined : new Set(rules.get("Namespace")?.fixedKeys);
  }

  /**
   * The keys of the tags that namespaces give, whether or not a certain namespace has them. It stays the same object
   * until a key is added. Undefined while they depend on labels that have not been read.
   */
  get namespaceKeys(): ReadonlySet<string> | undefined {
    return this.awaitsNamespaces && this.rules.get("Namespace")?.hasOpenKeys ? undefined : this.#namespaceKeys;
  }

  /** Whether namespaces give tags, and have not been read yet. */
  get awaitsNamespaces(): boolean {
    return this.rules.has("Namespace") && !this.#hasReadNamespaces;
  }

  /** It stays the same array until the object's tags change. */
  of(kind: TaggedKind, key: string): readonly string[] {
    return this.#tags.get(`${kind} ${key}`) ?? none;
  }

  set(kind: TaggedKind, key: string, tags: readonly string[] = none): void {
    if (tags.join() === this.of(kind, key).join()) return;
    if (tags.length === 0) this.#tags.delete(`${kind} ${key}`);
    else this.#tags.set(`${kind} ${key}`, tags);
    if (kind === "Namespace") this.#addNamespaceKeys(tags.map((tag) => tag.slice(0, tag.indexOf(":"))));
    this.version++;
  }

  namespacesRead(): void {
    this.#hasReadNamespaces = true;
    this.#addNamespaceKeys(this.rules.get("Namespace")?.fixedKeys ?? []);
    this.version++;
  }

  #addNamespaceKeys(keys: readonly string[]): void {
    const known = this.#namespaceKeys;
    if (known === undefined || !keys.every((key) => known.has(key)))
      this.#namespaceKeys = new Set([...(known ?? []), ...keys]);
  }
}
