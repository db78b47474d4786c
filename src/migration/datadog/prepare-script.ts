import type { Mapping } from "../../integration/value.js";
import { toYaml } from "../../integration/yaml-writer.js";
import { type Installation, sharedSecret } from "./installation.js";
import type { CopiedVariable } from "./settings.js";

/** A shell script that makes what Muster's values refer to. Secrets go from the cluster to the cluster, unseen. */
export function prepareScript(
  { namespace, token, guardedPods }: Installation,
  copied: readonly CopiedVariable[],
): string {
  const kubectl = `kubectl -n ${namespace}`;
  const tokenTemplate = `{{index .data "${token.key}" | base64decode}}`;
  const reads = new Map([["token", `secret ${token.name} -o go-template='${tokenTemplate}'`]]);
  for (const { name, from } of copied) {
    const path = `{.spec.template.spec.containers[?(@.name=="${from.container}")].env[?(@.name=="${name}")].value}`;
    reads.set(name, `${from.resource} -o jsonpath='${path}'`);
  }
  return [
    "set -eu",
    "keys=$(mktemp -d)",
    `trap 'rm -r "$keys"' EXIT`,
    ...Array.from(reads, ([key, read]) => `${kubectl} get ${read} > "$keys/${key}"`),
    'for key in "$keys"/*; do [ -s "$key" ] || { echo "Datadog has no $(basename "$key")." >&2; exit 1; }; done',
    // A second run must keep the keys that Muster has added since.
    `${kubectl} create secret generic ${sharedSecret} --from-file "$keys" --dry-run=client -o yaml |`,
    `  ${kubectl} apply --server-side --force-conflicts -f -`,
    ...(guardedPods ? [`${kubectl} apply -f - <<'END'`, `${toYaml(admitMuster(guardedPods))}END`] : []),
    "",
  ].join("\n");
}

/** Policies add up, so this opens the Cluster Agent's port to Muster beside those that Datadog's own admits. */
function admitMuster(pods: Mapping): Mapping {
  const muster = { "app.kubernetes.io/name": "muster", "app.kubernetes.io/component": "cluster-agent" };
  return {
    apiVersion: "networking.k8s.io/v1",
    kind: "NetworkPolicy",
    metadata: { name: sharedSecret },
    spec: {
      podSelector: { matchLabels: pods },
      policyTypes: ["Ingress"],
      ingress: [{ from: [{ podSelector: { matchLabels: muster } }], ports: [{ port: 5005 }] }],
    },
  };
}
