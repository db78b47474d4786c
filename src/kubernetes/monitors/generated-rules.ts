/** The relabelling that Prometheus Operator puts before a monitor's own, and that gives a target its usual labels. */
import { type RelabelRule, sanitizeLabelName } from "../../integration/relabel.js";
import { meta } from "./candidates.js";
import type { Endpoint, PodMonitorSpec, ProbeSpec, ServiceMonitorSpec } from "./specs.js";

function set(targetLabel: string, value: string | undefined): RelabelRule[] {
  return value ? [{ targetLabel, replacement: value }] : [];
}

function copy(source: string, targetLabel: string): RelabelRule {
  return { sourceLabels: [source], targetLabel };
}

/** Copies a Kubernetes label of the Service or the pod, unless it is missing or empty. */
function copyLabel(kind: "service" | "pod", key: string | undefined, targetLabel?: string): RelabelRule[] {
  const name = sanitizeLabelName(key ?? "");
  return key ? [{ ...copy(`${meta}${kind}_label_${name}`, targetLabel ?? name), regex: "(.+)" }] : [];
}

/** `portLabel` is what `port` is held against. The first of the three fields that is set counts. */
function portFilter({ port, portNumber, targetPort }: Endpoint, portLabel: string): RelabelRule[] {
  const wanted = port || portNumber || targetPort;
  const label = port ? portLabel : `pod_container_port_${typeof wanted === "string" ? "name" : "number"}`;
  return wanted ? [{ action: "keep", sourceLabels: [meta + label], regex: String(wanted) }] : [];
}

function podRules({ filterRunning = true }: Endpoint): RelabelRule[] {
  const ended: RelabelRule = { action: "drop", sourceLabels: [`${meta}pod_phase`], regex: "Failed|Succeeded" };
  return [
    ...(filterRunning ? [ended] : []),
    copy(`${meta}namespace`, "namespace"),
    copy(`${meta}pod_name`, "pod"),
    copy(`${meta}pod_container_name`, "container"),
  ];
}

export function serviceMonitorRules(spec: ServiceMonitorSpec, endpoint: Endpoint): RelabelRule[] {
  const role = spec.serviceDiscoveryRole === "EndpointSlice" ? "endpointslice" : "endpoint";
  const sourceLabels = [`${meta}${role}_address_target_kind`, `${meta}${role}_address_target_name`];
  return [
    ...portFilter(endpoint, `${role}_port_name`),
    { sourceLabels, regex: "Node;(.*)", targetLabel: "node" },
    copy(`${meta}service_name`, "service"),
    ...podRules(endpoint),
    ...(spec.targetLabels ?? []).flatMap((key) => copyLabel("service", key)),
    ...(spec.podTargetLabels ?? []).flatMap((key) => copyLabel("pod", key)),
    copy(`${meta}service_name`, "job"),
    ...copyLabel("service", spec.jobLabel, "job"),
    ...set("endpoint", String(endpoint.port || endpoint.targetPort || "")),
  ];
}

/** `key` is the monitor's namespace and name. */
export function podMonitorRules(spec: PodMonitorSpec, endpoint: Endpoint, key: string): RelabelRule[] {
  const { port, portNumber, targetPort } = endpoint;
  return [
    ...portFilter(endpoint, "pod_container_port_name"),
    ...podRules(endpoint),
    ...(spec.podTargetLabels ?? []).flatMap((label) => copyLabel("pod", label)),
    ...set("job", key),
    ...copyLabel("pod", spec.jobLabel, "job"),
    ...set("endpoint", port || (portNumber ? "" : String(targetPort || ""))),
  ];
}

export function probeRules({ jobName, prober, targets }: ProbeSpec): RelabelRule[] {
  const ofIngress: RelabelRule[] = [
    {
      sourceLabels: [`${meta}ingress_scheme`, "__address__", `${meta}ingress_path`],
      regex: "(.+);(.+);(.+)",
      targetLabel: "__param_target",
      replacement: "$1://$2$3",
    },
    copy(`${meta}namespace`, "namespace"),
    copy(`${meta}ingress_name`, "ingress"),
    copy("__address__", "__tmp_ingress_address"),
  ];
  return [
    ...set("job", jobName),
    ...(targets.staticConfig ? [copy("__address__", "__param_target")] : ofIngress),
    copy("__param_target", "instance"),
    ...set("__address__", prober.url),
  ];
}
