import { parseSelector } from "../integration/selector.js";
import { monitorKinds } from "../kubernetes/monitors/record.js";
import { monitorsProvider } from "../providers/monitors/provider.js";
import type { Source } from "./sources.js";

/** The row of Prometheus Operator's resources in the table of sources. */
export const monitorsSource: Source = {
  name: "monitors",
  watches: () => "ServiceMonitors, PodMonitors and Probes",
  roles: ["cluster", "validate"],
  rbac: [],
  onDemand: [...monitorKinds, "Service", "EndpointSlice", "Pod", "Ingress", "Node", "Namespace"],
  open({ kubernetes, settings, role }) {
    if (kubernetes === undefined || !settings["monitors.enabled"]) return [];
    const provider = monitorsProvider((kind, slim) => kubernetes.cache(kind, slim), {
      selector: parseSelector(settings["monitors.selector"]),
      namespaceSelector: parseSelector(settings["monitors.namespace_selector"]),
      trustedNamespaces: settings["monitors.trusted_namespaces"],
      warnsOfUnselected: role === "validate",
    });
    return [provider];
  },
  gives: ({ origin: { kind, object } }, isUnread) =>
    kind === "monitor" &&
    object !== undefined &&
    "name" in object &&
    isUnread(`${object.kind}/${object.namespace}/${object.name}`),
};
