/** What Muster needs to know of a Datadog installation, whether Helm or the operator made it. */
import { isMapping, type Mapping, type Value } from "../../integration/value.js";
import { parseYaml, YamlError } from "../../integration/yaml.js";
import type { Input } from "./input.js";

export interface SecretKey {
  readonly name: string;
  readonly key: string;
}

/** Datadog's chart and operator turn nearly every value into a variable, so each is known by that variable's name. */
export interface Variable {
  /** Where the input has it. */
  readonly path: string;
  readonly name: string;
  readonly value?: Value | undefined;
  readonly valueFrom?: Value | undefined;
}

export interface Workload {
  /** Where the input has its pod's fields, such as `volumes`. */
  readonly path: string;
  /** As kubectl names it, such as `deployment/datadog-cluster-agent`. */
  readonly resource: string;
  readonly container: string;
  /** Of two with one name, the later one counts. */
  readonly variables: readonly Variable[];
  readonly mountsPath: string;
}

export interface CheckFile {
  readonly path: string;
  /** Below `conf.d`. */
  readonly name: string;
  readonly content: Value;
}

/** A file for the user to apply, and the command that applies it. */
export interface Step {
  readonly file: string;
  readonly text: string;
  readonly command: string;
}

export interface Installation {
  readonly namespace: string;
  /** The Service of its Cluster Agent. */
  readonly service: string;
  readonly token: SecretKey;
  readonly apiKey: SecretKey;
  readonly clusterAgent: Workload;
  /** The Agents that run cluster checks: the cluster check runners, or else the node Agents. */
  readonly agents: Workload;
  readonly hasRunners: boolean;
  readonly envFrom: readonly Mapping[];
  readonly checkFiles: readonly CheckFile[];
  /** The Secrets that its backend may read, as `{namespace, secrets}`. */
  readonly secretRoles: readonly Mapping[];
  readonly readsAllSecrets: boolean;
  /** The labels of the Cluster Agent's pods, if a network policy shuts Muster out of them. */
  readonly guardedPods: Mapping | undefined;
  /** Points the Agents at Muster. */
  readonly switchOver: Step;
  readonly goBack: Step | Pick<Step, "command">;
}

/** The Secret that `prepare.sh` makes. It is not Helm's, so it outlives both releases. */
export const sharedSecret = "muster-datadog";

export const urlVariable = "DD_CLUSTER_AGENT_URL";

export function serviceUrl(service: string, namespace: string): string {
  return `https://${service}.${namespace}.svc:5005`;
}

/** Reads a list in the form of a container's `env`. */
export function variablesAt(input: Input, path: string): Variable[] {
  return input.mappings(path).map(({ name, value, valueFrom }, index) => {
    if (typeof name !== "string") return input.refuse(`${path}.${index}`, 'needs a "name"');
    return { path: `${path}.${name}`, name, value: value ?? undefined, valueFrom: valueFrom ?? undefined };
  });
}

/** Datadog's chart and its operator have the same names for these. */
export const labelTagVariables = {
  nodeLabelsAsTags: "DD_KUBERNETES_NODE_LABELS_AS_TAGS",
  namespaceLabelsAsTags: "DD_KUBERNETES_NAMESPACE_LABELS_AS_TAGS",
  namespaceAnnotationsAsTags: "DD_KUBERNETES_NAMESPACE_ANNOTATIONS_AS_TAGS",
  podLabelsAsTags: "DD_KUBERNETES_POD_LABELS_AS_TAGS",
  podAnnotationsAsTags: "DD_KUBERNETES_POD_ANNOTATIONS_AS_TAGS",
  kubernetesResourcesLabelsAsTags: "DD_KUBERNETES_RESOURCES_LABELS_AS_TAGS",
  kubernetesResourcesAnnotationsAsTags: "DD_KUBERNETES_RESOURCES_ANNOTATIONS_AS_TAGS",
};

/** Takes the variable of each path below `parent` that is set. */
export function variablesFor(input: Input, parent: string, names: Readonly<Record<string, string>>): Variable[] {
  return Object.entries(names).flatMap(([key, name]) => {
    const path = `${parent}.${key}`;
    const value = input.value(path);
    return value === undefined ? [] : { path, name, value };
  });
}

/** The settings of a `datadog-cluster.yaml`, which every variable overrides. */
export function variablesInFile(settings: Value | undefined, path: string, prefix = "DD"): Variable[] {
  return Object.entries(isMapping(settings) ? settings : {}).flatMap(([key, value]) => {
    const name = `${prefix}_${key.toUpperCase().replaceAll(".", "_")}`;
    const isGroup = isMapping(value) && name !== "DD_ADDITIONAL_ENDPOINTS" && !name.endsWith("_AS_TAGS");
    if (isGroup) return variablesInFile(value, `${path}.${key}`, name);
    return value === null ? [] : { path: `${path}.${key}`, name, value };
  });
}

/** Parses YAML that the input holds as text. */
export function parseInner(input: Input, path: string, text: Value | undefined): Value | undefined {
  try {
    return typeof text === "string" ? parseYaml(text) : text;
  } catch (error) {
    if (error instanceof YamlError) input.refuse(path, `is not valid YAML. ${error.message.replace(/\.$/, "")}`);
    throw error;
  }
}

export const notCarried = {
  fips: "Muster's runners send to Datadog without FIPS. Keep runners.replicas at 0 if you need it.",
  cel: "Muster has no CEL. Exclude Services with the settings container_exclude_metrics or kube_namespaces_exclude.",
  checksd:
    "Datadog's Agents go on running these. To run them on Muster's runners too, see docs/deploy.md#python-checks.",
  noClusterChecks: "Datadog's Agents ask for no checks while this is off, so only Muster's runners would run them.",
};
