/** Turns the spec of each of the three kinds into the same thing: what to select, and the scrape jobs for it. */
import { type Labels, type Relabeler, type RelabelRule, relabelerOf } from "../../integration/relabel.js";
import type { Selector } from "../../integration/selector.js";
import type { Mapping } from "../../integration/value.js";
import { podMonitorRules, probeRules, serviceMonitorRules } from "./generated-rules.js";
import { endpointFaults, scrapeOptionsOf } from "./scrape-options.js";
import type {
  CommonSpec,
  Endpoint,
  NamespaceSelector,
  PodMonitorSpec,
  ProbeSpec,
  ServiceMonitorSpec,
} from "./specs.js";
import { millisecondsOf, timingFault } from "./units.js";

export interface Monitor {
  /** The kind that it selects. Undefined for a Probe that lists its targets. */
  readonly selects: "Service" | "Pod" | "Ingress" | undefined;
  readonly selector: Selector;
  /** Where it selects. `""` stands for every namespace. */
  readonly namespaces: readonly string[];
  readonly staticTargets: readonly Labels[];
  readonly usesSliceLabels: boolean;
  readonly attachesNode: boolean;
  /** For each job. 0 is no limit. */
  readonly targetLimit: number;
  readonly jobs: readonly Job[];
}

/** One endpoint of a monitor, which Prometheus would make a scrape job of. */
export interface Job {
  /** Where it is written, such as `spec.endpoints.0`. */
  readonly path: string;
  /** What a target has before relabelling, unless discovery says otherwise. */
  readonly defaults: Labels;
  readonly params: Readonly<Record<string, readonly string[]>>;
  /** Prometheus Operator's rules, which pick the port, and then the monitor's own. */
  readonly generated: Relabeler;
  readonly own: Relabeler;
  /** The label `namespace` that a tenant's series must bear. */
  readonly enforcedNamespace: string | undefined;
  readonly options: Mapping;
}

/** The monitor whose spec is being read. */
export interface Reading {
  readonly namespace: string;
  readonly name: string;
  readonly isTrusted: boolean;
  /** `fix` ends a sentence. A monitor with an error is refused as a whole. */
  report(severity: "error" | "warning", path: string, fix: string): void;
}

const maxStaticTargets = 5000;
const maxStaticLabels = 64;
const maxJobs = 100;

export function serviceMonitorOf(spec: ServiceMonitorSpec, reading: Reading): Monitor {
  const jobs = limited(spec.endpoints, "spec.endpoints", reading).map((endpoint, index) => {
    const name = `serviceMonitor/${reading.namespace}/${reading.name}/${index}`;
    const rules = serviceMonitorRules(spec, endpoint);
    return jobOf({ spec, endpoint, name, rules, path: `spec.endpoints.${index}` }, reading);
  });
  const usesSliceLabels = spec.serviceDiscoveryRole === "EndpointSlice";
  return { ...selectionOf(spec, "spec", reading), selects: "Service", usesSliceLabels, jobs };
}

export function podMonitorOf(spec: PodMonitorSpec, reading: Reading): Monitor {
  const key = `${reading.namespace}/${reading.name}`;
  const jobs = limited(spec.podMetricsEndpoints, "spec.podMetricsEndpoints", reading).map((endpoint, index) => {
    const [name, path] = [`podMonitor/${key}/${index}`, `spec.podMetricsEndpoints.${index}`];
    return jobOf({ spec, endpoint, name, rules: podMonitorRules(spec, endpoint, key), path }, reading);
  });
  return { ...selectionOf(spec, "spec", reading), selects: "Pod", jobs };
}

export function probeOf(spec: ProbeSpec, reading: Reading): Monitor {
  const { namespace, name } = reading;
  const { staticConfig, ingress } = spec.targets;
  const { url: _url, path = "/probe", ...prober } = spec.prober;
  const params = {
    ...Object.fromEntries((spec.params ?? []).map(({ name, values = [] }) => [name, values])),
    ...(spec.module && { module: [spec.module] }),
  };
  const endpoint = { ...spec, ...prober, path, params, relabelings: (staticConfig ?? ingress)?.relabelingConfigs };
  const job = jobOf(
    { spec, endpoint, name: `probe/${namespace}/${name}`, rules: probeRules(spec), path: "spec" },
    reading,
  );
  const selection = selectionOf(
    { ...(!staticConfig && ingress), targetLimit: spec.targetLimit },
    "spec.targets.ingress",
    reading,
  );
  if (staticConfig === undefined) return { ...selection, selects: "Ingress", jobs: [job] };
  if (ingress)
    reading.report("warning", "spec.targets.ingress", "remove this field, which has no effect beside staticConfig");
  const labels = Object.entries({ namespace, ...staticConfig.labels }).filter(([, value]) => value !== "");
  const targets = staticConfig.static ?? [];
  const isTooLarge = targets.length > maxStaticTargets || labels.length > maxStaticLabels;
  if (isTooLarge) {
    const fix = `write at most ${maxStaticTargets} targets and ${maxStaticLabels} labels`;
    reading.report("error", "spec.targets.staticConfig", fix);
  }
  const staticTargets = (isTooLarge ? [] : targets).map((target) => new Map(labels).set("__address__", target));
  return { ...selection, selects: undefined, staticTargets, jobs: [job] };
}

function limited(endpoints: readonly Endpoint[] = [], path: string, { report }: Reading): readonly Endpoint[] {
  if (endpoints.length === 0) report("warning", path, "add an endpoint, or nothing is scraped");
  if (endpoints.length > maxJobs) report("error", path, `write at most ${maxJobs} endpoints`);
  return endpoints.slice(0, maxJobs);
}

type Selecting = Partial<Pick<PodMonitorSpec, "selector" | "namespaceSelector" | "attachMetadata" | "targetLimit">>;

function selectionOf(spec: Selecting, path: string, reading: Reading): Omit<Monitor, "selects" | "jobs"> {
  return {
    selector: spec.selector ?? [],
    namespaces: namespacesOf(spec.namespaceSelector, `${path}.namespaceSelector`, reading),
    staticTargets: [],
    usesSliceLabels: false,
    attachesNode: spec.attachMetadata?.node ?? false,
    targetLimit: spec.targetLimit ?? 0,
  };
}

/** Another namespace's labels, annotations and metrics are not a tenant's to read. */
function namespacesOf(selector: NamespaceSelector, path: string, { namespace, isTrusted, report }: Reading): string[] {
  const wanted = selector?.any ? [""] : selector?.matchNames?.length ? [...new Set(selector.matchNames)] : [namespace];
  if (isTrusted || wanted.every((name) => name === namespace)) return wanted;
  const keepsOwn = wanted.includes("") || wanted.includes(namespace);
  const fix = `select only the namespace ${namespace}, or add it to the setting monitors.trusted_namespaces`;
  report(keepsOwn ? "warning" : "error", path, keepsOwn ? `${fix}. Until then the others are left out` : fix);
  return [namespace];
}

interface WrittenJob {
  readonly spec: CommonSpec;
  readonly endpoint: Endpoint;
  readonly name: string;
  readonly rules: readonly RelabelRule[];
  readonly path: string;
}

function jobOf({ spec, endpoint, name, rules, path }: WrittenJob, reading: Reading): Job {
  const { namespace, isTrusted, report } = reading;
  const { params = {} } = endpoint;
  const interval = endpoint.interval || "30s";
  const timeout = endpoint.scrapeTimeout || (millisecondsOf(interval) < 10_000 ? interval : "10s");
  const timing = timingFault(interval, timeout);
  if (timing) report("error", `${path}.${timingFault(interval, interval) ? "interval" : "scrapeTimeout"}`, timing);
  for (const [field, fix] of endpointFaults(endpoint, isTrusted)) report("error", `${path}.${field}`, fix);
  if (endpoint.enableHttp2) {
    report(
      "warning",
      `${path}.enableHttp2`,
      "remove this field, unless the target needs HTTP/2: Muster speaks HTTP/1.1",
    );
  }
  const defaults = Object.entries({
    job: name,
    __tmp_prometheus_job_name: name,
    __scheme__: endpoint.scheme?.toLowerCase() ?? "http",
    __metrics_path__: endpoint.path || "/metrics",
    __scrape_interval__: interval,
    __scrape_timeout__: timeout,
    ...Object.fromEntries(
      Object.entries(params).flatMap(([key, [first]]) => (first ? [[`__param_${key}`, first]] : [])),
    ),
  });
  return {
    path,
    defaults: new Map(defaults),
    params,
    generated: relabelerOf(rules),
    own: relabelerOf(endpoint.relabelings ?? []),
    enforcedNamespace: isTrusted ? undefined : namespace,
    options: scrapeOptionsOf(spec, endpoint, namespace),
  };
}
