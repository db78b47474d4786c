// Renders deploy/manifests/ from the Helm chart. With --check it changes nothing, and fails if a file is out of step.
// Helm is taken from KUBEBUILDER_ASSETS (see test/cluster/programs), else from the PATH.
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const helm = join(process.env.KUBEBUILDER_ASSETS ?? "", "helm");
const files = {
  "muster.yaml": ["--include-crds"],
  "node-runners.yaml": ["--set=nodeRunners.enabled=true", "--show-only=templates/node-runners.yaml"],
  "network-policy.yaml": ["--set=networkPolicy.enabled=true", "--show-only=templates/network-policy.yaml"],
};

for (const [name, flags] of Object.entries(files)) {
  const path = `deploy/manifests/${name}`;
  const rendered = execFileSync(helm, ["template", "muster", "deploy/helm", "--namespace=muster", ...flags]);
  const body = String(rendered).replace(/^(# Source: .*)?\n/gm, "");
  const text = `# Rendered from deploy/helm by scripts/render-manifests.mjs. Change the chart, or patch this with kustomize.\n${body}`;
  if (!process.argv.includes("--check")) writeFileSync(path, text);
  else if (readFileSync(path, "utf8") !== text) {
    console.error(`${path} differs from the chart. Run: node scripts/render-manifests.mjs`);
    process.exitCode = 1;
  }
}
