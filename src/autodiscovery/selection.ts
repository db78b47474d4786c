/** Decides which services a template with a selector is for. */
import type { Config } from "../integration/config.js";
import {
  failedTagTerm,
  failedTerm,
  formatTerm,
  type Labels,
  type SelectorTerm,
  tagValues,
} from "../integration/selector.js";
import {
  describeSelector,
  isInventoryKind,
  namespaceNameLabel,
  needsNamespaces,
  type SelectorKind,
  type TemplateSelector,
} from "../integration/template-selector.js";
import { evaluateCel } from "./cel.js";
import { endpointsIdentifier, identifiersOf } from "./identifiers.js";
import type { SelectableObject, Service } from "./listener.js";

const scheme = "selector://";
/** Templates name this while they need the labels of Namespaces. */
export const namespacesKey = `${scheme}Namespace`;
/** In place of a namespace: every object is wanted for a listing, though no template may be for it. */
export const listedScope = "*";

/** The resolver files templates and services under these, as under identifiers, and listeners hear of them as demand. */
export function selectorKey(kind: SelectorKind, ...path: readonly string[]): string {
  return scheme + [kind, ...path].join("/");
}

/** The namespace is empty when the key is for all of them. */
export function parseSelectorKey(key: string): { kind: string; namespace: string } | undefined {
  if (!key.startsWith(scheme)) return undefined;
  const [kind = "", namespace = ""] = key.slice(scheme.length).split("/");
  return { kind, namespace };
}

/** A tenant's template is filed under its namespace, so that it costs nothing in the others. */
export function templateKeys(template: Config): readonly string[] {
  const { selector, tenant } = template;
  if (selector === undefined) return identifiersOf(template);
  const { kind, name, namespaceLabels } = selector;
  const key = selectorKey(kind, ...(tenant === "" ? [] : name === undefined ? [tenant] : [tenant, name]));
  return needsNamespaces(namespaceLabels) ? [key, namespacesKey] : [key];
}

export function serviceKeys(service: Service | undefined): readonly string[] {
  if (service?.object === undefined) return service?.adIdentifiers ?? [];
  const { kind, namespace, name } = service.object;
  const inNamespace = namespace === "" ? [] : [selectorKey(kind, namespace), selectorKey(kind, namespace, name)];
  return [...service.adIdentifiers, selectorKey(kind), ...inNamespace];
}

/** What a template is for, in words. */
export function targetsOf(template: Config): readonly string[] {
  return template.selector === undefined ? identifiersOf(template) : [`any ${describeSelector(template.selector)}`];
}

/** The first part of a selector that a service does not meet. `unread` means that its namespace's labels are unknown. */
type Mismatch =
  | { readonly part: "labels" | "namespace"; readonly term: SelectorTerm }
  | { readonly part: "identifiers" | "cel" | "unread" };

/** For a service that shares a key with the template. Undefined means that the template is for it. */
export function mismatchOf(template: Config, service: Service): Mismatch | undefined {
  const { selector } = template;
  const { object } = service;
  if (selector === undefined || object === undefined) return undefined;
  const term = object.tags ? failedTagTerm(selector.labels, object.tags) : failedTerm(selector.labels, object.labels);
  if (term !== undefined) return { part: "labels", term };
  if (selector.namespaceLabels.length > 0) {
    if (object.namespaceLabels === undefined && needsNamespaces(selector.namespaceLabels)) return { part: "unread" };
    const failed = failedTerm(selector.namespaceLabels, namespaceLabelsOf(object));
    if (failed !== undefined) return { part: "namespace", term: failed };
  }
  if (selector.cel === undefined) return undefined;
  const named = identifiersOf(template);
  const own = object.kind === "Endpoints" ? [endpointsIdentifier(object)] : [service.id, ...service.adIdentifiers];
  if (named.length > 0 && !own.some((identifier) => named.includes(identifier))) return { part: "identifiers" };
  return selector.cel.some((expression) => evaluateCel(expression, object) === true) ? undefined : { part: "cel" };
}

/** Undefined while its namespace's labels are unread. It then keeps the templates that it has, and gains none. */
export function selects(template: Config, service: Service): boolean | undefined {
  const mismatch = mismatchOf(template, service);
  return mismatch?.part === "unread" ? undefined : mismatch === undefined;
}

export function namespaceLabelsOf({ namespaceLabels, namespace }: SelectableObject): Labels {
  return namespaceLabels ?? { [namespaceNameLabel]: namespace };
}

/** The same as a sentence, which names the term that fails and what the object has instead. */
export function whyNotSelected(template: Config, service: Service): string | undefined {
  const mismatch = mismatchOf(template, service);
  const { object } = service;
  if (mismatch === undefined || object === undefined) return undefined;
  switch (mismatch.part) {
    case "unread":
      return `The labels of the namespace ${object.namespace} have not been read. See "muster status".`;
    case "identifiers":
      return `It has none of the identifiers ${identifiersOf(template).join(", ")}.`;
    case "cel": {
      const results = (template.selector?.cel ?? []).map((expression) => {
        const result = evaluateCel(expression, object);
        return `${expression} ${result === false ? "is false" : `fails (${result})`}`;
      });
      return `No item of cel_selector is true: ${results.join("; ")}.`;
    }
    default: {
      const { key } = mismatch.term;
      const isOwn = mismatch.part === "labels";
      const labels = isOwn ? object.labels : namespaceLabelsOf(object);
      const found = object.tags ? tagValues(object.tags, key) : Object.hasOwn(labels, key) ? [labels[key]] : [];
      const has = found.length === 0 ? `no ${object.tags ? "tag" : "label"} ${key}` : `${key}=${found.join()}`;
      return `The term "${formatTerm(mismatch.term)}" fails: ${isOwn ? "it" : `the namespace ${object.namespace}`} has ${has}.`;
    }
  }
}

/**
 * A tenant chooses the labels and addresses of its objects, so it can draw the operator's template to itself. Containers
 * are exempt, since an image's name draws a template to one even without a selector.
 */
export function limitsTenants({ kind, allow }: TemplateSelector): boolean {
  return kind !== "Container" && !isInventoryKind(kind) && !allow.includes("no_limits");
}

/** Whose limits a template's check for this service has. Empty means the operator. */
export function tenantOf({ tenant, selector }: Config, service: Service | undefined): string {
  return tenant === "" && selector !== undefined && limitsTenants(selector)
    ? (service?.object?.namespace ?? "")
    : tenant;
}
