import type { Config } from "../integration/config.js";
import { SetMap } from "../runtime/set-map.js";
import { templateKeys } from "./selection.js";

/**
 * Templates by the identifiers that they match. Two with one digest are the same template.
 * The ConfigResolver stores each under an `Owner` of its own, so that one of two sources can withdraw its copy.
 */
export class TemplateCache<Owner = string> {
  readonly #templates = new Map<Owner | string, Config>();
  readonly #ownersByIdentifier = new SetMap<string, Owner | string>();
  readonly #holders = new SetMap<string, object>();
  /** @internal The identifiers that templates named at the last `takeDemandChanges`. */
  readonly demand = new Set<string>();
  /** The identifiers that have gained or lost a template since then. */
  #touched = new Set<string>();

  set(template: Config): void {
    if (typeof template?.digest !== "string") throw new TypeError("set takes one template, made by createConfig.");
    if (templateKeys(template).length === 0) {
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
    for (const identifier of templateKeys(template)) {
      this.#ownersByIdentifier.add(identifier, owner);
      this.#touched.add(identifier);
    }
  }

  /** @internal */
  deleteFor(owner: Owner | string): boolean {
    const template = this.#templates.get(owner);
    for (const identifier of template ? templateKeys(template) : []) {
      this.#ownersByIdentifier.delete(identifier, owner);
      this.#touched.add(identifier);
    }
    return this.#templates.delete(owner);
  }

  /** @internal Keeps an identifier in demand without a template, or lets it go. */
  hold(identifier: string, holder: object, isHeld: boolean): void {
    if (isHeld) this.#holders.add(identifier, holder);
    else this.#holders.delete(identifier, holder);
    this.#touched.add(identifier);
  }

  /** @internal The owners of the templates that name this identifier. */
  ownersOf(identifier: string): Iterable<Owner> {
    return this.#ownersByIdentifier.get(identifier) as Iterable<Owner>;
  }

  /** @internal The identifiers that have gained their first template, or lost their last, since the last call. */
  takeDemandChanges(): [identifier: string, wanted: boolean][] {
    const isWanted = (identifier: string): boolean =>
      this.#ownersByIdentifier.get(identifier).size + this.#holders.get(identifier).size > 0;
    const changed = [...this.#touched].filter((identifier) => isWanted(identifier) !== this.demand.has(identifier));
    this.#touched = new Set();
    for (const identifier of changed) if (!this.demand.delete(identifier)) this.demand.add(identifier);
    return changed.map((identifier) => [identifier, isWanted(identifier)]);
  }
}

function distinct(templates: readonly Config[]): Config[] {
  return [...new Map(templates.map((template) => [template.digest, template])).values()];
}
