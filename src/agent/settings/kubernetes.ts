import * as v from "valibot";
import { parseSelector } from "../../integration/selector.js";
import { messageOf } from "../../runtime/errors.js";
import { choice, duration, flag, list, path, type Setting, string } from "./setting.js";

/** The text of a selector. The empty one picks everything. */
function selector(doc: string): Setting<string> {
  const setting = string("", doc);
  const isSelector = v.rawCheck<string>(({ dataset, addIssue }) => {
    try {
      if (dataset.typed) parseSelector(dataset.value);
    } catch (error) {
      addIssue({ message: `write a selector. ${messageOf(error).replace(/\.$/, "")}` });
    }
  });
  return { ...setting, schema: v.pipe(setting.schema, isSelector) };
}

export const kubernetesSettings = {
  kubernetes_kubeconfig_path: path(
    "",
    "The kubeconfig whose current context to use (`--kubeconfig`). Without one, Kubernetes is used only in a pod; `KUBECONFIG` and `~/.kube` are never read.",
  ),
  kube_resources_namespace: string(
    "",
    "Where Muster keeps its Lease, ConfigMaps and Secret. By default the pod's own namespace, or that of the kubeconfig's context.",
  ),
  kubernetes_apiserver_client_timeout: duration(10, "How long the API server may stay silent during a single call.", 1),
  kubernetes_watch_idle_timeout: duration(
    60,
    "How long a list or a watch may stay silent before its connection counts as dead and is replaced.",
    2,
  ),
  kubernetes_node_annotations_as_host_aliases: list(
    ["cluster.k8s.io/machine"],
    "The node annotations that stock Agents are given when they name none.",
  ),
  "kubernetes_tokens.enabled": flag(
    false,
    "Accept [people's own Kubernetes tokens](security.md#teams-in-kubernetes), with the namespaces that RBAC gives them. The chart sets it.",
  ),
  "kubernetes_tokens.audiences": list(
    [],
    "Accept only tokens that were issued for one of these. By default, those that the API server itself accepts.",
  ),
  "kubernetes_tokens.cache_duration": duration(
    60,
    "How long Kubernetes' answer about a token is used, and so how long a right outlasts its removal.",
    1,
  ),
  "monitors.enabled": flag(
    false,
    "Scrape the targets of Prometheus Operator's [ServiceMonitors, PodMonitors and Probes](monitors.md).",
  ),
  "monitors.selector": selector("Only the monitors with these labels, as in `release=muster`. By default all."),
  "monitors.namespace_selector": selector("Only the monitors in namespaces with these labels. By default all."),
  "monitors.trusted_namespaces": list(
    [],
    "Their monitors may select in other namespaces, set the label `namespace`, and name any file on the runners. `*` trusts all.",
  ),
  leader_election: flag(
    true,
    "In a cluster, elect the leader through a Lease and keep its state in ConfigMaps. Without it, run one replica only: it keeps its state in the state folder.",
  ),
  leader_lease_name: string(
    "datadog-leader-election",
    "The Lease's name, and the prefix of the ConfigMaps that hold the state. Each Muster in a namespace needs its own.",
  ),
  leader_lease_duration: duration(
    15,
    "How long after its last renewal a leader is replaced. It steps down after two thirds of this.",
    1,
  ),
  leader_election_release_on_shutdown: flag(
    true,
    "Give the Lease up on a clean stop, so that a successor leads at once.",
  ),
  leader_election_default_resource: choice(
    ["lease", "leases", "configmap", "configmaps"],
    "Accepted for Datadog's sake. The lock is always a Lease, and `configmap` draws a warning.",
  ),
};
