/** The part of a template that says which objects it is for. */
import { UserError } from "../runtime/errors.js";
import { didYouMean } from "../runtime/suggest.js";
import { formatSelector, fromLabelSelector, parseSelector, type Selector } from "./selector.js";
import { isList, isMapping, type Value } from "./value.js";

export const kubernetesKinds = ["Service", "Endpoints", "Pod", "Ingress", "HTTPRoute"] as const;

/** These come from the operator's own inventories, and have no namespace. */
export const inventoryKinds = ["Host", "Consul", "Target"] as const;

/** Only `cel_selector` picks containers. */
export type SelectorKind = (typeof kubernetesKinds | typeof inventoryKinds)[number] | "Container";

export function isInventoryKind(kind: SelectorKind): boolean {
  return inventoryKinds.some((each) => each === kind);
}

/**
 * The first two let an object stop the check. The next three let the check use what the template names, although a
 * tenant chooses its target. `no_limits` lifts the tenant's limits altogether.
 */
export const permissions = ["opt_out", "replace", "secrets", "files", "commands", "no_limits"] as const;
export type Permission = (typeof permissions)[number];

/** The fix for what a selector's check is refused. */
export function toAllow(permission: Permission): string {
  return `If every object that it picks may have that, add "allow: [${permission}]" to the selector.`;
}

/** Plain data, which is stored with the last good configs. A tenant's template picks only in its own namespace. */
export interface TemplateSelector {
  readonly kind: SelectorKind;
  readonly labels: Selector;
  readonly namespaceLabels: Selector;
  /** The name of the one object that a `Check` targets. */
  readonly name?: string;
  /** CEL expressions, of which one must be true. */
  readonly cel?: readonly string[];
  readonly allow: readonly Permission[];
}

/** An API server gives each Namespace this label, so a term about it needs no watch of Namespaces. */
export const namespaceNameLabel = "kubernetes.io/metadata.name";

export function needsNamespaces(namespaceLabels: Selector): boolean {
  return namespaceLabels.some(({ key }) => key !== namespaceNameLabel);
}

/** Reads a selector as text, as `{matchLabels, matchExpressions}` or as a map of labels. Throws a `UserError`. */
export function readLabels(written: Value | undefined): Selector {
  if (written === undefined) return [];
  if (typeof written === "string") return parseSelector(written);
  // An unquoted `!canary` is a YAML tag with no value, and must not pass for "everything".
  if (!isMapping(written)) throw new UserError('Write a selector in quotes, as in "tier in (web,api),!canary".');
  const isWrapped = Object.keys(written).some((key) => /^match(Label|Expression)/i.test(key));
  return fromLabelSelector(isWrapped ? written : { matchLabels: written });
}

const labelValue = /^([a-z\d]([\w.-]{0,61}[a-z\d])?)?$/i;

/** Throws a `UserError` for a key or a value that no Kubernetes label can have, such as one with a `*`. */
export function ofLabels(selector: Selector): Selector {
  const words = selector.flatMap(({ key, values }) => [key.replace(/^[a-z\d.-]+\/(?=.)/, ""), ...values]);
  const odd = words.find((word) => !labelValue.test(word));
  if (odd === undefined) return selector;
  const rule = 'Write up to 63 letters and digits, with "-", "_" or "." between them.';
  throw new UserError(`No label can have ${JSON.stringify(odd.slice(0, 100))}. ${rule}`);
}

/** One of `words`. Throws a `UserError` that lists them. */
export function readWord<const Word extends string>(written: Value | undefined, words: readonly Word[]): Word {
  const word = words.find((each) => each === written);
  if (word !== undefined) return word;
  const guess = typeof written === "string" ? didYouMean(written, words) : "";
  throw new UserError(`Write one of ${words.join(", ")}.${guess}`);
}

/** A single value counts as a list of one. */
export function listOf(written: Value | undefined): readonly Value[] {
  return isList(written) ? written : written === undefined ? [] : [written];
}

/** Such as `Service with tier=web, in namespaces with env=prod`. */
export function describeSelector({ kind, labels, namespaceLabels, name, cel }: TemplateSelector): string {
  if (name !== undefined) return `${kind} named ${name}`;
  if (cel !== undefined) return `${kind} where ${cel.join(" || ")}`;
  const own = labels.length === 0 ? "" : ` with ${formatSelector(labels)}`;
  return `${kind}${own}${namespaceLabels.length === 0 ? "" : ` in namespaces with ${formatSelector(namespaceLabels)}`}`;
}
