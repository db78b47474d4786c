/** From a document to what an API server would hold after `kubectl apply`. */
import * as v from "valibot";
import type { Problem } from "../../integration/problem.js";
import { isList, isMapping, type Mapping, setKey, toJson, type Value } from "../../integration/value.js";
import { describeSpot } from "../annotations/fault.js";
import type { JsonPath } from "../annotations/json.js";
import { isAdKey } from "../annotations/keys.js";
import type { Origin } from "../cache/object-cache.js";
import {
  endpointsShape,
  type KubeEndpoints,
  type KubePod,
  type KubeService,
  type KubeSlice,
  podShape,
  serviceShape,
  sliceShape,
} from "../cache/shapes.js";
import type { Document, Line } from "./documents.js";

/** A pod template counts as a pod whose `workload` is the kind that holds it. */
export type Manifest = { readonly id: string; readonly origin: Origin; at(): string } & (
  | { readonly kind: "Service"; readonly object: KubeService }
  | { readonly kind: "EndpointSlice"; readonly object: KubeSlice }
  | { readonly kind: "Endpoints"; readonly object: KubeEndpoints }
  | { readonly kind: "Pod"; readonly object: KubePod; readonly workload?: string | undefined }
);

export interface ManifestFile {
  /** As problems name it. */
  readonly name: string;
  readonly namespace: string;
  /** Whether the user named this very file. A folder may hold other YAML too. */
  readonly isNamed: boolean;
  report(severity: Problem["severity"], message: string): void;
}

const shapes = { Service: serviceShape, EndpointSlice: sliceShape, Endpoints: endpointsShape, Pod: podShape };
const coreKinds = Object.keys(shapes) as (keyof typeof shapes)[];
const templatePaths = [["spec", "template"], ["spec", "jobTemplate", "spec", "template"], ["template"]];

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
  const name = metadata.name ?? metadata.generateName;
  const namespace = metadata.namespace || file.namespace;
  const id = `${coreKind ?? written} ${text(namespace)}/${text(name)}`;
  const object = metadata.namespace ? id : `${id} (no namespace given)`;

  if (coreKind === undefined) {
    // Controllers copy a template to the objects that they own, and old copies stay.
    if (isList(metadata.ownerReferences) && metadata.ownerReferences.length > 0) return undefined;
    reportMisplaced(value, templatePath, placeOf(document, [], object, file.name), file);
    if (templatePath === undefined) return undefined;
  }
  const path = templatePath ?? [];
  const origin = placeOf(document, path, object, file.name);
  const body = withoutNulls(mappingAt(value, path), 0) as Mapping;
  const own = mappingAt(body, ["metadata"]);
  const annotations = readAnnotations(own.annotations, origin, file);
  const candidate = { ...body, metadata: { ...own, name, namespace, annotations, labels: asTexts(own.labels) } };
  const kind = coreKind ?? "Pod";
  const result = v.safeParse(shapes[kind], candidate, { abortEarly: true });
  if (result.success) {
    const start = fileLineOf(file.name, document.template, document.lineOf([]));
    return { id, origin, at: start, kind, object: result.output, workload: templatePath && written } as Manifest;
  }
  const [{ path: steps = [], message }] = result.issues;
  const field = [...path, ...steps.map(({ key }) => key as string | number)];
  file.report("error", `${at(field)}: ${object} cannot be read: at ${field.join(".")}, ${message}.`);
  return undefined;
}

/** These two are apart from `readManifest` so that what they return does not keep the document alive. */
function fileLineOf(name: string, template: string | undefined, line: Line): (within?: number) => string {
  return (within) => `${name}:${line(within)}${template === undefined ? "" : ` (${template})`}`;
}

function placeOf({ value, template, lineOf }: Document, path: JsonPath, object: string, name: string): Origin {
  const home = [...path, "metadata", "annotations"];
  const lines = new Map<string, Line>();
  for (const key of Object.keys(mappingAt(value, home))) lines.set(key, lineOf([...home, key]));
  const fallback = lineOf(home);
  return { object, fileLine: (key, within) => fileLineOf(name, template, lines.get(key) ?? fallback)(within) };
}

function reportMisplaced(value: Mapping, templatePath: JsonPath | undefined, place: Origin, file: ManifestFile): void {
  for (const key of Object.keys(mappingAt(value, ["metadata", "annotations"]))) {
    // A chart often puts the same annotations on every object.
    const isCopy = templatePath !== undefined && key in mappingAt(value, [...templatePath, "metadata", "annotations"]);
    if (!isAdKey(key) || isCopy) continue;
    const home =
      templatePath === undefined || /\/(service|endpoints)\./.test(key)
        ? "a Service or a pod"
        : `${templatePath.join(".")}.metadata.annotations`;
    const severity = templatePath !== undefined && /\.(checks|instances)$/.test(key) ? "error" : "warning";
    file.report(severity, `${describeSpot(place, { key })}: It has no effect on this kind. Move it to ${home}.`);
  }
}

function readAnnotations(written: Value | undefined, place: Origin, file: ManifestFile): Value | undefined {
  if (!isMapping(written)) return written;
  for (const [key, value] of Object.entries(written)) {
    if (typeof value === "string" || !(isAdKey(key) || key.startsWith("prometheus.io/"))) continue;
    const isScalar = typeof value !== "object";
    const fix = isScalar ? "Put it in quotes." : 'Write "|" after the key, and the JSON on the lines below.';
    const message = `${describeSpot(place, { key })}: A cluster refuses a value that is not text. ${fix}`;
    file.report(isScalar ? "warning" : "error", message);
  }
  return asTexts(written);
}

/** Unquoted numbers and booleans become their text, and a list or a map its JSON. */
function asTexts(written: Value | undefined): Value | undefined {
  if (!isMapping(written)) return written;
  return Object.fromEntries(Object.entries(written).map(([key, value]) => [key, text(value)]));
}

function text(value: Value | undefined): string {
  return typeof value === "object" && value !== null ? toJson(value) : String(value ?? "");
}

/** To Kubernetes a field with no value is absent, and templates leave many. Nothing that we read lies deeper. */
function withoutNulls(value: Value, depth: number): Value {
  if (depth > 8 || typeof value !== "object" || value === null) return depth > 8 ? null : value;
  if (isList(value)) return value.filter((item) => item !== null).map((item) => withoutNulls(item, depth + 1));
  const copy: Record<string, Value> = {};
  for (const [key, item] of Object.entries(value)) {
    if (item !== null) setKey(copy, key, key === "annotations" ? item : withoutNulls(item, depth + 1));
  }
  return copy;
}

function dig(value: Value | undefined, path: JsonPath): Value | undefined {
  return path.reduce((found, key) => (isMapping(found) ? found[key] : undefined), value);
}

function mappingAt(value: Value, path: JsonPath): Mapping {
  const found = dig(value, path);
  return isMapping(found) ? found : {};
}
