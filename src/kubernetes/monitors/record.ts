import * as v from "valibot";
import { hashText } from "../../integration/hash.js";
import type { Problem } from "../../integration/problem.js";
import { failedTerm, formatTerm, type Selector } from "../../integration/selector.js";
import { isList, isMapping, toJson, type Value } from "../../integration/value.js";

import type { Place } from "../annotations/fault.js";
import { manifestPlaceOf } from "../cache/object-cache.js";
import type { KubeObject } from "../object-source.js";
import { type Monitor, podMonitorOf, probeOf, type Reading, serviceMonitorOf } from "./monitor.js";
import { podMonitorSpec, probeSpec, serviceMonitorSpec } from "./specs.js";

export const monitorKinds = ["ServiceMonitor", "PodMonitor", "Probe"] as const;
export type MonitorKind = (typeof monitorKinds)[number];

/** One ServiceMonitor, PodMonitor or Probe, read. */
export interface MonitorRecord {
  readonly kind: MonitorKind;
  readonly namespace: string;
  readonly name: string;
  readonly source: string;
  readonly place: Place;
  readonly created: string;
  /** Stands for all that it was read from. */
  readonly fingerprint: string;
  /** The term of the setting `monitors.selector` that its labels fail. Its spec is not read then. */
  readonly unmetTerm: string | undefined;
  /** If the spec is refused, this is its last good version, if there was one. */
  readonly monitor: Monitor | undefined;
  readonly problems: readonly Problem[];
}

export interface MonitorPolicy {
  /** On the monitors' own labels. */
  readonly selector: Selector;
  /** Their monitors may select in other namespaces, set the label `namespace`, and name files. `*` stands for all. */
  readonly trustedNamespaces: readonly string[];
}

const maxProblems = 10;
/** Far deeper than any field of a monitor. */
const maxDepth = 12;

export function slimMonitor(
  kind: MonitorKind,
  object: KubeObject,
  previous: MonitorRecord | undefined,
  { selector, trustedNamespaces }: MonitorPolicy,
): MonitorRecord {
  const { namespace = "", name, labels = {}, uid = "", creationTimestamp = "" } = object.metadata;
  const created = String(creationTimestamp);
  const failed = failedTerm(selector, labels);
  const unmetTerm = failed && formatTerm(failed);
  const spec = withoutNulls((object.spec ?? {}) as Value);
  const fingerprint = `${uid} ${hashText(toJson([spec, unmetTerm ?? ""]))}`;
  const place = manifestPlaceOf(object) ?? previous?.place ?? { object: `${kind} ${namespace}/${name}` };
  if (fingerprint === previous?.fingerprint && place === previous.place) return previous;

  const source = `monitors:${kind}/${namespace}/${name}`;
  const record = { kind, namespace, name, source, place, created, fingerprint, unmetTerm };
  if (unmetTerm !== undefined) return { ...record, monitor: undefined, problems: [] };
  const problems: Problem[] = [];
  const report: Reading["report"] = (severity, path, fix) =>
    problems.push({ severity, source, message: `${describeField(place, path)}: ${sentenceOf(fix)}` });
  const isTrusted = trustedNamespaces.includes(namespace) || trustedNamespaces.includes("*");
  const monitor = readSpec(kind, spec, { namespace, name, isTrusted, report });
  const errors = problems.filter(({ severity }) => severity === "error").slice(0, maxProblems);
  if (errors.length === 0) return { ...record, monitor, problems: problems.slice(0, maxProblems) };
  const lastGood = previous?.fingerprint.startsWith(`${uid} `) ? previous.monitor : undefined;
  const outcome = lastGood ? "Its last good version stays in use." : "The whole monitor is refused.";
  return {
    ...record,
    monitor: lastGood,
    problems: errors.map((error) => ({ ...error, message: `${error.message} ${outcome}` })),
  };
}

/** Such as `shop.yaml:12: Probe shop/cart, spec.interval`. */
export function describeField({ object, lineAt }: Place, path: string): string {
  const line = lineAt?.(path.split(".").map((step) => (/^\d+$/.test(step) ? Number(step) : step)));
  return `${line === undefined ? "" : `${line}: `}${object}, ${path.slice(0, 200)}`;
}

export function sentenceOf(fix: string): string {
  return fix.charAt(0).toUpperCase() + fix.slice(1) + (/[.?]$/.test(fix) ? "" : ".");
}

function readSpec(kind: MonitorKind, spec: Value, reading: Reading): Monitor | undefined {
  const read = <Spec>(
    shape: v.GenericSchema<unknown, Spec>,
    convert: (spec: Spec, reading: Reading) => Monitor,
  ): Monitor | undefined => {
    const result = v.safeParse(shape, spec);
    if (result.success) return convert(result.output, reading);
    for (const issue of result.issues)
      reading.report("error", ["spec", v.getDotPath(issue) ?? []].flat().join("."), issue.message);
    return undefined;
  };
  // A runner would put a secret in the place of such text.
  if (toJson(spec).includes("ENC["))
    reading.report("error", "spec", "remove ENC[...]. A monitor names its Secrets in its own fields");
  if (kind === "ServiceMonitor") return read(serviceMonitorSpec, serviceMonitorOf);
  return kind === "PodMonitor" ? read(podMonitorSpec, podMonitorOf) : read(probeSpec, probeOf);
}

/** An API server drops the fields that have no value, which charts leave many of. A manifest still has them. */
function withoutNulls(value: Value, depth = 0): Value {
  if (depth > maxDepth) return null;
  if (isList(value)) return value.map((item) => withoutNulls(item, depth + 1));
  if (!isMapping(value)) return value;
  const present = Object.entries(value).filter(([, item]) => item !== null);
  return Object.fromEntries(present.map(([key, item]) => [key, withoutNulls(item, depth + 1)]));
}
