/** Reads the keys `selector` and `cel_selector` of a check file. */
import { type CelKind, checkCel } from "../../autodiscovery/cel.js";
import type { ConfigFields } from "../../integration/config.js";
import type { Selector } from "../../integration/selector.js";
import {
  inventoryKinds,
  isInventoryKind,
  kubernetesKinds,
  listOf,
  namespaceNameLabel,
  ofLabels,
  permissions,
  readLabels,
  readWord,
  type TemplateSelector,
} from "../../integration/template-selector.js";
import { isList, isMapping, type Mapping, type Value } from "../../integration/value.js";
import { UserError } from "../../runtime/errors.js";
import { didYouMean } from "../../runtime/suggest.js";

type Path = readonly (string | number)[];
type Selected = Required<Pick<ConfigFields, "selector">> & Pick<ConfigFields, "resolve">;

/** The file that is being read. Its messages get the line of `path`. */
export interface FileContext {
  text(path: Path): string;
  warn(path: Path, message: string): void;
  fail(path: Path, message: string): never;
}

const selectorKeys = ["kind", "labels", "namespaces", "namespace_labels", "allow", "resolve"];

/** One template for each kind that it names. */
export function readSelector(written: Value, file: FileContext): Selected[] {
  const fields = mapOf(written, "selector", selectorKeys, file);
  const read = <T>(key: string, reader: (value: Value | undefined) => T): T =>
    located(["selector", key], file, () => reader(fields[key]), `selector.${key}: `);
  const kinds = read("kind", (value) =>
    (listOf(value).length > 0 ? listOf(value) : [null]).map((kind) =>
      readWord(kind, [...kubernetesKinds, ...inventoryKinds]),
    ),
  );
  const labelsAt = (key: string): Selector =>
    read(key, (value) => {
      // YAML reads an unquoted `!canary` as a tag on an empty text.
      if (value === "")
        throw new UserError('It is empty. Put a selector in quotes, as in "!canary", or remove the key.');
      return kinds.some(isInventoryKind) ? readLabels(value) : ofLabels(readLabels(value));
    });
  const labels = labelsAt("labels");
  const namespaceLabels = [...namespaceTerms(fields.namespaces, file), ...labelsAt("namespace_labels")];
  if (kinds.some(isInventoryKind) && namespaceLabels.length > 0) {
    const fix = 'Pick it by its tags, with "labels".';
    file.fail(["selector", "kind"], `A host has no namespace, nor has a target or an instance in Consul. ${fix}`);
  }
  const allow = read("allow", (value) => listOf(value ?? []).map((word) => readWord(word, permissions)));
  const resolve = read("resolve", (value) => readWord(value ?? "auto", ["auto", "ip"]));
  return [...new Set(kinds)].map((kind) => ({ selector: { kind, labels, namespaceLabels, allow }, resolve }));
}

function namespaceTerms(written: Value | undefined, file: FileContext): Selector {
  if (written === undefined) return [];
  const path = ["selector", "namespaces"];
  const values = listOf(written ?? []).map((_item, index) => file.text(isList(written) ? [...path, index] : path));
  if (values.length === 0 || !values.every((name) => /^[a-z\d-]+$/.test(name))) {
    file.fail(path, "selector.namespaces: Write a list of names, as in [shop, db], or remove the key.");
  }
  return [{ key: namespaceNameLabel, operator: "In", values }];
}

/** Without identifiers, Datadog refuses a list whose text lacks one of `mentions`. */
const celLists: Readonly<Record<string, { kind: CelKind; mentions: readonly string[] }>> = {
  containers: { kind: "Container", mentions: ["container.image"] },
  kube_services: { kind: "Service", mentions: ["kube_service.name", "kube_service.namespace"] },
  kube_endpoints: { kind: "Endpoints", mentions: ["kube_endpoint.name", "kube_endpoint.namespace"] },
};

/** One template for each list that has items. `allow` is Muster's own key, as in `selector`. */
export function readCelSelector(written: Value, hasIdentifiers: boolean, file: FileContext): Selected[] {
  const fields = mapOf(written, "cel_selector", [...Object.keys(celLists), "processes", "allow"], file);
  const granted = located(["cel_selector", "allow"], file, () =>
    listOf(fields.allow ?? []).map((word) => readWord(word, permissions)),
  );
  const selected = Object.entries(celLists).flatMap(([key, { kind, mentions }]): Selected[] => {
    const [path, items] = [["cel_selector", key], fields[key] ?? []];
    if (!isList(items)) file.fail(path, `"${key}" must be a list of CEL expressions. Start each with "- ".`);
    const cel = items.map((_item, index) => file.text([...path, index]));
    for (const [index, expression] of cel.entries()) located([...path, index], file, () => checkCel(kind, expression));
    if (cel.length === 0) return [];
    if (!hasIdentifiers && !mentions.every((field) => cel.some((expression) => expression.includes(field)))) {
      file.fail(path, `Without "ad_identifiers", the items of "${key}" must mention ${mentions.join(" and ")}.`);
    }
    // Datadog's exclude annotations work on these templates, as they do there.
    const selector: TemplateSelector = { kind, labels: [], namespaceLabels: [], cel, allow: ["opt_out", ...granted] };
    return [{ selector }];
  });
  if (listOf(fields.processes ?? []).length > 0) {
    const message = 'Muster discovers no processes, so "processes" picks nothing. Leave it to a Datadog Agent.';
    if (selected.length === 0) file.fail(["cel_selector", "processes"], message);
    file.warn(["cel_selector", "processes"], message);
  }
  return selected;
}

/** An unknown key is an error, since a selector that lacks a condition picks too much. */
function mapOf(written: Value, name: string, known: readonly string[], file: FileContext): Mapping {
  const keys = `Its keys are ${known.join(", ")}.`;
  if (!isMapping(written)) return file.fail([name], `"${name}" must be a mapping. ${keys}`);
  const stray = Object.keys(written).find((key) => !known.includes(key));
  if (stray === undefined) return written;
  return file.fail([name, stray], `"${stray}" is not a key of "${name}".${didYouMean(stray, known) || ` ${keys}`}`);
}

function located<T>(path: Path, file: FileContext, read: () => T, opening = ""): T {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    return file.fail(path, opening + error.message);
  }
}
