/** From a document to what an API server would hold after `kubectl apply`. */

import * as v from "valibot";
import type { Problem } from "../../integration/problem.js";
import { isList, isMapping, type Mapping, setKey, toJson, type Value } from "../../integration/value.js";
import { readChecks } from "../annotations/checks.js";
import { type Annotations, describeFault, describeSpot, type Place } from "../annotations/fault.js";
import type { JsonPath } from "../annotations/json.js";
import { isAdKey } from "../annotations/keys.js";
import { anyShape, endpointsShape, podShape, serviceShape, sliceShape } from "../cache/shapes.js";
import type { KubeObject } from "../object-source.js";
import { isNamespaced, resourceOf } from "../resources.js";
import type { Document, Line } from "./documents.js";

/** A pod template counts as a pod whose `workload` is the kind that holds it. */
export type Manifest = (CoreObject | { readonly kind: OtherKind; readonly object: KubeObject }) & {
  readonly id: string;
  readonly place: Place;
  readonly workload?: string | undefined;
  at(): string;
};

type CoreKind = keyof typeof shapes;
type CoreObject = {
  readonly [Kind in CoreKind]: { readonly kind: Kind; readonly object: v.InferOutput<(typeof shapes)[Kind]> };
}[CoreKind];
type OtherKind = (typeof otherKinds)[number];

interface ManifestFile {
  /** As problems name it. */
  readonly name: string;
  readonly namespace: string;
  /** Whether the user named this very file. A folder may hold other YAML too. */
  readonly isNamed: boolean;
  /** An error here means that an object cannot be read. */
  report(severity: Problem["severity"], message: string): void;
  /** For a problem that hides no object. */
  remark(severity: Problem["severity"], message: string): void;
}

const shapes = { Service: serviceShape, EndpointSlice: sliceShape, Endpoints: endpointsShape, Pod: podShape };
const coreKinds = Object.keys(shapes) as CoreKind[];
/** These are served as they are written. */
const otherKinds = [
  "Namespace",
  "Node",
  "Ingress",
  "HTTPRoute",
  "Gateway",
  "Check",
  "ServiceMonitor",
  "PodMonitor",
  "Probe",
] as const;
const templatePaths = [["spec", "template"], ["spec", "jobTemplate", "spec", "template"], ["template"]];
const textMaps: readonly unknown[] = ["annotations", "labels", "selector"];
/** A `fieldRef` in a CronJob lies at this depth, and nothing that we read is deeper. */
const deepestField = 11;

/** Undefined for a kind that holds no checks. What is wrong goes to `file.report`. */
export function readManifest(document: Document, file: ManifestFile): Manifest | undefined {
  const { value } = document;
  const at = (path: JsonPath = []): string => fileLineOf(file.name, document.template, document.lineOf(path))();
  const written = (isMapping(value) ? value.kind : undefined) ?? document.listedKind;
  if (!isMapping(value) || typeof written !== "string") {
    const isMeant = file.isNamed || (isMapping(value) && "metadata" in value);
    file.report(isMeant ? "error" : "warning", `${at()}: This is no Kubernetes object. Add its "kind", or remove it.`);
    return undefined;
  }
  // Custom resources reuse these names, as Knative's Service does.
  const isCore = typeof value.apiVersion !== "string" || /^(discovery\.k8s\.io\/)?[^/]*$/.test(value.apiVersion);
  const coreKind = isCore ? coreKinds.find((kind) => kind.toLowerCase() === written.toLowerCase()) : undefined;
  const templatePath = coreKind ? undefined : templatePaths.find((path) => dig(value, [...path, "spec", "containers"]));
  const metadata = mappingAt(value, ["metadata"]);
  const field = (key: string): string => textOf(metadata[key] ?? null, ["metadata", key], document);
  const name = field("name") || field("generateName");
  const namespace = field("namespace") || file.namespace;
  const id = `${coreKind ?? written} ${namespace}/${name}`;
  const object = metadata.namespace ? id : `${id} (no namespace given)`;

  const placeAt = (home: JsonPath): Place => placeOf(document, home, object, file.name);
  const otherKind = otherKindOf(written, value.apiVersion);
  if (otherKind !== undefined) {
    const place = placeAt(["metadata", "annotations"]);
    reportMisplaced(value, undefined, place, file);
    reportUnquoted(mappingAt(metadata, ["annotations"]), place, file);
    const own = tidy(metadata, ["metadata"], document) as Mapping;
    const isScoped = isNamespaced(otherKind);
    const candidate = { ...value, metadata: { ...own, name, namespace: isScoped ? namespace : undefined } };
    const result = v.safeParse(anyShape, candidate, { abortEarly: true });
    if (!result.success) return reportIssue(result.issues[0], [], object, at, file);
    const start = fileLineOf(file.name, document.template, document.lineOf([]));
    const located = resourceOf(otherKind).isCustom ? { ...place, lineAt: lineFinder(document, file.name) } : place;
    return {
      id: isScoped ? id : `${written} ${name}`,
      place: located,
      at: start,
      kind: otherKind,
      object: result.output,
    };
  }
  if (coreKind === undefined) {
    // Controllers copy a template to the objects that they own, and old copies stay.
    if (isList(metadata.ownerReferences) && metadata.ownerReferences.length > 0) return undefined;
    reportMisplaced(value, templatePath, placeAt(["metadata", "annotations"]), file);
    const examined = ["metadata", "status", [...(templatePath ?? []), "metadata"].join(".")];
    for (const home of nestedAnnotations(value, [], examined))
      reportNested(mappingAt(value, home), placeAt(home), file);
    if (templatePath === undefined) return undefined;
  }
  const path = templatePath ?? [];
  const place = placeAt([...path, "metadata", "annotations"]);
  reportUnquoted(mappingAt(value, [...path, "metadata", "annotations"]), place, file);
  const body = tidy(mappingAt(value, path), path, document) as Mapping;
  const candidate = { ...body, metadata: { ...mappingAt(body, ["metadata"]), name, namespace } };
  const kind = coreKind ?? "Pod";
  const result = v.safeParse(shapes[kind], candidate, { abortEarly: true });
  if (result.success) {
    const start = fileLineOf(file.name, document.template, document.lineOf([]));
    return { id, place, at: start, kind, object: result.output, workload: templatePath && written } as Manifest;
  }
  return reportIssue(result.issues[0], path, object, at, file);
}

/** Other groups reuse these names, as Istio's Gateway does. */
function otherKindOf(written: string, apiVersion: Value | undefined): OtherKind | undefined {
  const kind = otherKinds.find((each) => each === written);
  if (kind === undefined || typeof apiVersion !== "string") return kind;
  return apiVersion.replace(/\/?[^/]*$/, "") === resourceOf(kind).group ? kind : undefined;
}

function reportIssue(
  issue: v.BaseIssue<unknown>,
  path: JsonPath,
  object: string,
  at: (path: JsonPath) => string,
  file: ManifestFile,
): undefined {
  const where = [...path, ...(issue.path ?? []).map(({ key }) => key as string | number)];
  file.report("error", `${at(where)}: ${object} cannot be read: at ${where.join(".")}, ${issue.message}.`);
  return undefined;
}

function lineFinder({ template, lineOf }: Document, name: string): (path: JsonPath) => string {
  return (path) => fileLineOf(name, template, lineOf(path))();
}

/** These two are apart from `readManifest` so that what they return does not keep the document alive. */
function fileLineOf(name: string, template: string | undefined, line: Line): (within?: number) => string {
  return (within) => `${name}:${line(within)}${template === undefined ? "" : ` (${template})`}`;
}

function placeOf({ value, template, lineOf }: Document, home: JsonPath, object: string, name: string): Place {
  const lines = new Map<string, Line>();
  for (const key of Object.keys(mappingAt(value, home))) lines.set(key, lineOf([...home, key]));
  const fallback = lineOf(home);
  return {
    object,
    file: name,
    fileLine: (key, within) => fileLineOf(name, template, lines.get(key) ?? fallback)(within),
  };
}

function reportMisplaced(value: Mapping, templatePath: JsonPath | undefined, place: Place, file: ManifestFile): void {
  for (const key of Object.keys(mappingAt(value, ["metadata", "annotations"]))) {
    // A chart often puts the same annotations on every object.
    const isCopy = templatePath !== undefined && key in mappingAt(value, [...templatePath, "metadata", "annotations"]);
    const isOwn = /\/(ingress|httproute)\./.exec(key)?.[1] === String(value.kind).toLowerCase();
    if (!isAdKey(key) || isCopy || isOwn) continue;
    const home =
      templatePath === undefined || /\/(service|endpoints)\./.test(key)
        ? "a Service or a pod"
        : `${templatePath.join(".")}.metadata.annotations`;
    const severity = templatePath !== undefined && /\.(checks|instances)$/.test(key) ? "error" : "warning";
    file.remark(severity, `${describeSpot(place, { key })}: It has no effect on this kind. Move it to ${home}.`);
  }
}

/** The paths of the maps that hold autodiscovery's keys, outside the `examined` fields. */
function nestedAnnotations(value: Value, path: JsonPath, examined: readonly string[]): JsonPath[] {
  if (typeof value !== "object" || value === null) return [];
  if (examined.includes(path.join(".")) || path.length > deepestField) return [];
  if (Object.keys(value).some(isAdKey)) return [path];
  return Object.entries(value).flatMap(([key, item]) =>
    nestedAnnotations(item, [...path, isList(value) ? Number(key) : key], examined),
  );
}

/**
 * An operator's resource may hold annotations that it copies to its pods or Services, anywhere and with no list of
 * containers. They give no check here, but their mistakes are mistakes whatever they are copied to.
 */
function reportNested(written: Mapping, place: Place, file: ManifestFile): void {
  reportUnquoted(written, place, file);
  const texts = Object.entries(written).filter(([key, value]) => isAdKey(key) && typeof value === "string");
  const annotations = Object.fromEntries(texts) as Annotations;
  const ids = Object.keys(annotations).flatMap(
    (key) => /\/(.+)\.(checks|check_names|init_configs|instances|logs)$/.exec(key)?.[1] ?? [],
  );
  for (const id of new Set(ids)) {
    const { key = "", faults = [] } = readChecks(annotations, id) ?? {};
    for (const fault of faults) file.remark(fault.severity, describeFault(place, fault));
    if (faults.length > 0) continue;
    const reason = "Only its syntax was examined. Validate the pod or the Service that it is copied to as well.";
    file.report("warning", describeFault(place, { key, reason }));
  }
}

function reportUnquoted(annotations: Mapping, place: Place, file: ManifestFile): void {
  for (const [key, value] of Object.entries(annotations)) {
    if (typeof value === "string" || value === null || !(isAdKey(key) || key.startsWith("prometheus.io/"))) continue;
    const isScalar = typeof value !== "object";
    const fix = isScalar ? "Put it in quotes." : 'Write "|" after the key, and the JSON on the lines below.';
    const message = `${describeSpot(place, { key })}: A cluster refuses a value that is not text. ${fix}`;
    file.remark(isScalar ? "warning" : "error", message);
  }
}

/** Drops fields that have no value, which templates leave many of, and reads unquoted text as it was written. */
function tidy(value: Value, path: JsonPath, document: Document): Value {
  if (typeof value !== "object" || value === null) return value;
  if (path.length > deepestField) return {};
  if (isList(value))
    return value.flatMap((item, index) => (item === null ? [] : [tidy(item, [...path, index], document)]));
  const holdsText = textMaps.includes(path.at(-1));
  const copy: Record<string, Value> = {};
  for (const [key, item] of Object.entries(value)) {
    if (holdsText) setKey(copy, key, textOf(item, [...path, key], document));
    else if (item !== null) setKey(copy, key, typeof item === "object" ? tidy(item, [...path, key], document) : item);
  }
  return copy;
}

function textOf(value: Value, path: JsonPath, { spellingOf }: Document): string {
  if (typeof value === "string" || value === null) return value ?? "";
  return spellingOf?.(path) ?? toJson(value);
}

function dig(value: Value | undefined, path: JsonPath): Value | undefined {
  return path.reduce((found, key) => (typeof found === "object" ? (found as Mapping | null)?.[key] : undefined), value);
}

function mappingAt(value: Value, path: JsonPath): Mapping {
  const found = dig(value, path);
  return isMapping(found) ? found : {};
}
