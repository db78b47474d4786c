import type { Config } from "../integration/config.js";
import { identifiersOf } from "./identifiers.js";
import { Multimap } from "./multimap.js";

/**
 * Templates by the identifiers that they match. Two with one digest are the same template.
 * The ConfigResolver stores each under an `Owner` of its own, so that one of two sources can withdraw its copy.
 */
export class TemplateCache<Owner = string> {
  readonly #templates = new Map<Owner | string, Config>();
  readonly #ownersByIdentifier = new Multimap<Owner | string>();
  /** The identifiers that have gained their first template, or lost their last, since `takeDemandChanges`. */
  #demandChanges = new Set<string>();

  set(template: Config): void {
    if (typeof template?.digest !== "string") throw new TypeError("set takes one template, made by createConfig.");
    if (identifiersOf(template).length === 0) {
      throw new TypeError(`The config "${template.name}" is not a template. Give it adIdentifiers.`);
    }
    this.setFor(template.digest, template);
  }

  /** The templates that name this identifier, if any. */
  get(identifier: string): Config[] {
    return distinct(Array.from(this.ownersOf(identifier), (owner) => this.#templates.get(owner) as Config));
  }

  /** Takes the template or its digest, and says whether it was there. */
  delete(template: Config | string): boolean {
    return this.deleteFor(typeof template === "string" ? template : template.digest);
  }

  /** The cache knows no services, so every template is unresolved unless `isResolved` says otherwise. */
  getUnresolvedTemplates(isResolved: (template: Config) => boolean = () => false): Config[] {
    return distinct([...this.#templates.values()]).filter((template) => !isResolved(template));
  }

  /** @internal */
  setFor(owner: Owner | string, template: Config): void {
    this.deleteFor(owner);
    this.#templates.set(owner, template);
    for (const identifier of identifiersOf(template)) {
      if (!this.#ownersByIdentifier.has(identifier)) this.#toggleDemand(identifier);
      this.#ownersByIdentifier.add(identifier, owner);
    }
  }

  /** @internal */
  deleteFor(owner: Owner | string): boolean {
    const template = this.#templates.get(owner);
    for (const identifier of new Set(template && identifiersOf(template))) {
      this.#ownersByIdentifier.delete(identifier, owner);
      if (!this.#ownersByIdentifier.has(identifier)) this.#toggleDemand(identifier);
    }
    return this.#templates.delete(owner);
  }

  /** @internal The owners of the templates that name this identifier. */
  ownersOf(identifier: string): Iterable<Owner> {
    return this.#ownersByIdentifier.get(identifier) as Iterable<Owner>;
  }

  /** @internal The identifiers that templates named at the last `takeDemandChanges`. */
  *demand(): Iterable<string> {
    for (const identifier of this.#ownersByIdentifier.keys())
      if (!this.#demandChanges.has(identifier)) yield identifier;
    for (const identifier of this.#demandChanges) if (!this.#ownersByIdentifier.has(identifier)) yield identifier;
  }

  /** @internal */
  takeDemandChanges(): [identifier: string, wanted: boolean][] {
    const changed = this.#demandChanges;
    this.#demandChanges = new Set();
    return Array.from(changed, (identifier) => [identifier, this.#ownersByIdentifier.has(identifier)]);
  }

  #toggleDemand(identifier: string): void {
    if (!this.#demandChanges.delete(identifier)) this.#demandChanges.add(identifier);
  }
}

function distinct(templates: readonly Config[]): Config[] {
  return [...new Map(templates.map((template) => [template.digest, template])).values()];
}
