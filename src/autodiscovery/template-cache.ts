import type { Config } from "../integration/config.js";
import { identifiersOf } from "./identifiers.js";
import { Multimap } from "./multimap.js";

/** Templates by the identifiers that they match. Two with one digest are the same template. */
export class TemplateCache {
  readonly #byDigest = new Map<string, Config>();
  readonly #byIdentifier = new Multimap<Config>();

  set(template: Config): void {
    if (typeof template?.digest !== "string") throw new TypeError("set takes one template, made by createConfig.");
    const identifiers = identifiersOf(template);
    if (identifiers.length === 0) {
      throw new TypeError(`The config "${template.name}" is not a template. Give it adIdentifiers.`);
    }
    this.delete(template);
    this.#byDigest.set(template.digest, template);
    for (const identifier of identifiers) this.#byIdentifier.add(identifier, template);
  }

  /** The templates that name this identifier, if any. */
  get(identifier: string): Config[] {
    return [...this.#byIdentifier.get(identifier)];
  }

  /** Takes the template or its digest, and says whether it was there. */
  delete(template: Config | string): boolean {
    const digest = typeof template === "string" ? template : template.digest;
    const held = this.#byDigest.get(digest);
    if (held === undefined) return false;
    for (const identifier of identifiersOf(held)) this.#byIdentifier.delete(identifier, held);
    return this.#byDigest.delete(digest);
  }

  /** The cache knows no services, so every template is unresolved unless `isResolved` says otherwise. */
  getUnresolvedTemplates(isResolved: (template: Config) => boolean = () => false): Config[] {
    return [...this.#byDigest.values()].filter((template) => !isResolved(template));
  }
}
