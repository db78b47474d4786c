import * as v from "valibot";
import { isMapping, type Mapping } from "../../integration/value.js";
import { addressRanges, choice, duration, flag, integer, list, paths, string, structure } from "./setting.js";

const named = v.optional(
  v.array(v.object({ name: v.string("write a name") }, "write {name: ...}"), "write a list of {name: ...}"),
);

const annotationValue = v.pipe(v.union([v.string(), v.boolean(), v.number()], "write text"), v.transform(String));
const annotationPairs = v.nullish(v.record(v.string(), annotationValue, "write a map from annotation to value"));
const scrapeRule = v.strictObject(
  {
    configurations: v.nullish(v.array(v.custom<Mapping>(isMapping, "write a map of options"), "write a list")),
    autodiscovery: v.nullish(
      v.strictObject(
        {
          kubernetes_annotations: v.nullish(
            v.strictObject({ include: annotationPairs, exclude: annotationPairs }, "write include or exclude"),
          ),
          kubernetes_container_names: v.nullish(v.array(v.string("write a regular expression"), "write a list")),
        },
        "write kubernetes_annotations or kubernetes_container_names",
      ),
    ),
  },
  "write configurations or autodiscovery",
);

export const discoverySettings = {
  manifests: paths(
    [],
    "Files or folders of Kubernetes manifests to discover checks in, or `-` for standard input (`--manifests`).",
  ),
  manifests_namespace: string("default", "The namespace of an object whose manifest names none."),
  config_providers: structure(
    named,
    undefined,
    "Replaces the default Kubernetes providers: `kube_services` and `kube_endpoints` on a cluster agent, `kubelet` on a runner that knows its node. Each item is `{name: ...}`.",
  ),
  listeners: structure(named, undefined, "Replaces the default Kubernetes listeners, which have the same names."),
  extra_config_providers: list([], "Providers to add to those of `config_providers`."),
  extra_listeners: list([], "Listeners to add to those of `listeners`."),
  kube_namespaces_include: list(
    [],
    "The only namespaces to discover in. Each gets its own watch, so a Role in each is enough. By default all.",
  ),
  kube_namespaces_exclude: list([], "Namespaces to leave out. It beats `kube_namespaces_include`."),
  "check_resources.enabled": flag(
    true,
    "Read [`Check` resources](selectors.md#the-check-resource), and write their status.",
  ),
  container_include: list([], "Containers that `container_exclude` does not apply to."),
  container_exclude: list(
    [],
    "Containers that get no checks, as `image:`, `name:` or `kube_namespace:` and a regular expression.",
  ),
  container_include_metrics: list([], "What `container_exclude_metrics` does not apply to."),
  container_exclude_metrics: list([], "Containers, Services and endpoints whose checks are listed but do not run."),
  container_include_logs: list([], "Containers that `container_exclude_logs` does not apply to."),
  container_exclude_logs: list([], "Containers whose configs are marked `logs_excluded`."),
  checks_tag_cardinality: choice(
    ["low", "orchestrator", "high"],
    "The tags that a container's checks get: `orchestrator` adds `pod_name`, and `high` adds `container_id`.",
  ),
  kubernetes_ad_tags_disabled: list(
    [],
    "With `kube_service`, a container's checks lose that tag, and a runner does not ask for Services.",
  ),
  "cluster_checks.support_hybrid_ignore_ad_tags": flag(
    false,
    "Let a Service's `ignore_autodiscovery_tags` annotation apply to its `checks` annotation too.",
  ),
  "prometheus_scrape.enabled": flag(false, "Make `openmetrics` checks from `prometheus.io/*` annotations."),
  "prometheus_scrape.service_endpoints": flag(false, "Scrape each endpoint of an annotated Service, not the Service."),
  "prometheus_scrape.version": integer(1, "1 writes `prometheus_url`, and 2 `openmetrics_endpoint`.", 1, 2),
  "prometheus_scrape.checks": structure(
    v.array(scrapeRule, "write a list of rules"),
    [],
    "Rules that replace the default one, each with `configurations` and `autodiscovery`.",
  ),
  ad_disable_env_var_resolution: flag(false, "Refuse `%%env_NAME%%` in every template."),
  ad_allowed_env_vars: list([], "When not empty, the only variables that any template may read, in any letter case."),
  "annotations.allowed_env_vars": list(
    [],
    "Variables that annotations may read with `%%env_NAME%%`. A final `*` matches any ending.",
  ),
  "annotations.allowed_paths": list(
    [],
    "Files, sockets and folders on the runners that annotations may name. `*` allows all.",
  ),
  "annotations.allowed_commands": list([], "Programs that annotations may run, as they write them. `*` allows all."),
  "annotations.allowed_python_checks": list(
    [],
    "Checks that annotations may run [in Python](python.md#annotations), where no limit on files or addresses is enforced. `*` allows all.",
  ),
  "annotations.allowed_secrets": list(
    [],
    "`ENC[...]` handles that annotations may use beside `k8s_secret@` in their own namespace. `{namespace}` stands for theirs, and a final `*` matches any ending.",
  ),
  "annotations.allowed_addresses": addressRanges(
    "Loopback and link-local addresses, or CIDR ranges of them, that annotations' checks may reach. `*` allows all. Set it on the cluster agents and the runners.",
  ),
  "annotations.max_checks_per_namespace": integer(10_000, "The most checks that one namespace's annotations make.", 1),
  "annotations.min_notification_interval": duration(
    300,
    "The least time between the reminders that an annotation's check asks for.",
  ),
  "annotations.min_collection_interval": duration(1, "The shortest interval that an annotation's check may have.", 1),
};
