/** The tags that Datadog's tagger derives from a pod object. */
import type { TagCardinality } from "../../integration/config.js";
import { isList, isMapping } from "../../integration/value.js";
import { splitImage } from "../annotations/exclusion.js";
import type { Annotations, Fault } from "../annotations/fault.js";
import { AnnotationError, JsonAnnotation } from "../annotations/json.js";
import { adPrefix } from "../annotations/keys.js";
import { standardTagNames } from "./services.js";
import type { KubeContainer, KubePod } from "./shapes.js";

export interface Tag {
  readonly name: string;
  readonly value: string | undefined;
  /** The least cardinality that shows it. Default low. */
  readonly from?: TagCardinality;
}

/** Each list is sorted, and includes those of lower cardinality. */
export type TagLevels = Readonly<Record<TagCardinality, readonly string[]>>;

const appLabels = ["name", "instance", "version", "component", "part-of", "managed-by"];
const ownerTags = new Map([
  ["Deployment", "kube_deployment"],
  ["DaemonSet", "kube_daemon_set"],
  ["ReplicationController", "kube_replication_controller"],
  ["StatefulSet", "kube_stateful_set"],
  ["ReplicaSet", "kube_replica_set"],
  ["CronJob", "kube_cronjob"],
]);
const variableTags = new Map([
  ["DD_ENV", "env"],
  ["DD_SERVICE", "service"],
  ["DD_VERSION", "version"],
  ["OTEL_SERVICE_NAME", "service"],
  ["DD_GIT_COMMIT_SHA", "git.commit.sha"],
  ["DD_GIT_REPOSITORY_URL", "git.repository_url"],
]);
const otelTags = new Map([
  ["deployment.environment", "env"],
  ["service.name", "service"],
  ["service.version", "version"],
]);

export function levelsOf(tags: readonly Tag[]): TagLevels {
  const level = (...hidden: (TagCardinality | undefined)[]): string[] => {
    const shown = tags.filter(({ name, value, from }) => name && value && !hidden.includes(from));
    // A pod's tags also reach the operator's templates, where no tenant policy would stop a secret handle.
    const texts = shown.map(({ name, value }) => `${name}:${value}`).filter((tag) => !tag.includes("ENC["));
    return [...new Set(texts)].sort();
  };
  return { low: level("orchestrator", "high"), orchestrator: level("high"), high: level() };
}

export function podTags({ metadata, spec, status }: KubePod): Tag[] {
  const { labels = {}, annotations = {}, ownerReferences = [] } = metadata;
  const claims = ownerReferences.some(({ kind }) => kind === "StatefulSet") ? (spec.volumes ?? []) : [];
  return [
    { name: "kube_namespace", value: metadata.namespace },
    { name: "pod_name", value: metadata.name, from: "orchestrator" },
    { name: "pod_phase", value: status?.phase?.toLowerCase() },
    { name: "kube_qos", value: status?.qosClass },
    { name: "kube_priority_class", value: spec.priorityClassName },
    { name: "kube_runtime_class", value: spec.runtimeClassName },
    { name: "oshift_deployment_config", value: annotations["openshift.io/deployment-config.name"] },
    ...standardTagNames.map((name) => ({ name, value: labels[`tags.datadoghq.com/${name}`] })),
    ...appLabels.map((name) => ({
      name: `kube_app_${name.replace("-", "_")}`,
      value: labels[`app.kubernetes.io/${name}`],
    })),
    ...ownerReferences.flatMap(tagsOfOwner),
    ...claims.map((volume) => ({ name: "persistentvolumeclaim", value: volume.persistentVolumeClaim?.claimName })),
  ];
}

export interface Owner {
  readonly kind: string;
  readonly name: string;
}

/** Controllers name a ReplicaSet after its Deployment and a hash, and a Job after its CronJob and a time. */
export function rootOwnerOf({ kind, name }: Owner): Owner {
  const deployment = kind === "ReplicaSet" ? /^(.+)-([\d]{3,}|[bcdfghj-np-tv-xz24-9]{3,})$/.exec(name)?.[1] : undefined;
  if (deployment !== undefined) return { kind: "Deployment", name: deployment };
  const cronJob = kind === "Job" ? /^(.+)-\d{3,}$/.exec(name)?.[1] : undefined;
  return cronJob === undefined ? { kind, name } : { kind: "CronJob", name: cronJob };
}

function tagsOfOwner({ kind, name }: Owner): Tag[] {
  const root = rootOwnerOf({ kind, name });
  const hasRoot = root.kind !== kind;
  return [
    { name: "kube_ownerref_kind", value: kind.toLowerCase() },
    { name: "kube_ownerref_name", value: name, from: "orchestrator" },
    { name: ownerTags.get(kind) ?? "", value: name },
    { name: ownerTags.get(root.kind) ?? "", value: root.name },
    { name: "kube_job", value: kind === "Job" ? name : undefined, from: hasRoot ? "orchestrator" : "low" },
  ];
}

export function containerTags(pod: KubePod, container: KubeContainer, id: string, imageId: string | undefined): Tag[] {
  const { name: podName, labels = {} } = pod.metadata;
  const image = splitImage(container.image ?? "");
  return [
    { name: "kube_container_name", value: container.name },
    { name: "container_id", value: id.slice(id.indexOf("://") + 3), from: "high" },
    { name: "display_container_name", value: `${container.name}_${podName}`, from: "high" },
    { name: "image_name", value: image.name },
    { name: "short_image", value: image.shortName },
    { name: "image_tag", value: image.tag || (image.name && "latest") },
    { name: "image_id", value: imageId?.replace(/^docker-pullable:\/\//, "") },
    ...standardTagNames.map((name) => ({ name, value: labels[`tags.datadoghq.com/${container.name}.${name}`] })),
    ...(container.env ?? []).flatMap(({ name, value, valueFrom }): Tag | Tag[] => {
      // The usual way to set DD_ENV is from a label, through the downward API.
      const label = /^metadata\.labels\['(.+)'\]$/.exec(valueFrom?.fieldRef?.fieldPath ?? "")?.[1];
      const text = label !== undefined && Object.hasOwn(labels, label) ? labels[label] : value;
      if (text === undefined) return [];
      const own = { name: variableTags.get(name) ?? "", value: text };
      const tags = name === "OTEL_RESOURCE_ATTRIBUTES" ? text.split(",").map(otelTag) : [own];
      // Only the kubelet can expand a reference to another variable.
      return tags.filter((tag) => !tag.value?.includes("$("));
    }),
  ];
}

function otelTag(attribute: string): Tag {
  const [name = "", ...value] = attribute.split("=");
  return { name: otelTags.get(name.trim()) ?? "", value: value.join("=").trim() };
}

/** Reads `tags` or `<container>.tags`, and adds to `faults` what it cannot use. */
export function annotatedTags(annotations: Annotations, name: string, faults: Fault[]): Tag[] {
  const key = adPrefix + name;
  const text = annotations[key];
  if (text === undefined) return [];
  try {
    const json: JsonAnnotation = new JsonAnnotation(key, text);
    if (!isMapping(json.value)) json.fail([], 'It must be an object, as in {"team": "web"}.');
    const entries = Object.entries(json.value);
    const odd = entries.find(([, value]) => typeof value !== "string" && !isList(value));
    if (odd !== undefined) faults.push(json.warning([odd[0]], "This tag is left out. Put its value in quotes."));
    if (text.includes("ENC[")) faults.push(json.warning([], "A tag with ENC[...] is left out. Remove it."));
    return entries.flatMap(([written, value]) => {
      const values = isList(value) ? value.filter((item) => typeof item !== "object").map(String) : [value];
      const tag = written.startsWith("+") ? { name: written.slice(1), from: "high" as const } : { name: written };
      return values.flatMap((item) => (typeof item === "string" ? { ...tag, value: item } : []));
    });
  } catch (error) {
    if (!(error instanceof AnnotationError)) throw error;
    // The checks still run, without these tags.
    faults.push({ ...error.fault, severity: "warning" });
    return [];
  }
}
