/** Chooses the check files to copy. Datadog's values keep them all, and Muster runs a copied one in its place. */
import type { Config } from "../../integration/config.js";
import { toYaml } from "../../integration/yaml-writer.js";
import { parseCheckFile } from "../../providers/files/check-file.js";
import { UserError } from "../../runtime/errors.js";
import { hasHandles } from "../../secrets/handles.js";
import type { Input } from "./input.js";
import type { CheckFile } from "./installation.js";
import { hasPlainSecret } from "./needs.js";

interface CopyOptions {
  readonly withSecrets: boolean;
  /** Whether Muster can resolve the handles that Datadog's backend does. */
  readonly hasBackend: boolean;
}

/** Go checks that need the permissions of Datadog's own pods. Muster takes them from its upstream. */
const datadogsOwn = ["kubernetes_state_core", "orchestrator", "helm", "kubernetes_apiserver"];
const fileName = /^(?:([\w-]+)\.d\/[\w.-]+|([\w.-]+))\.ya?ml(?:\.default)?$/;

/** The text of each, by its name. */
export async function copyCheckFiles(
  input: Input,
  files: readonly CheckFile[],
  { withSecrets, hasBackend }: CopyOptions,
): Promise<Record<string, string>> {
  const copied: Record<string, string> = {};
  for (const { path, name, content } of files.filter((file) => file.content !== null)) {
    const skip = (message: string): void => void input.notCarried.push({ path, message });
    const text = typeof content === "string" ? content : toYaml(content);
    const [, folder, stem] = fileName.exec(name) ?? [];
    const check = folder ?? stem;
    if (check === undefined) {
      skip("No check is read from a file of this name. Name it <check>.yaml.");
      continue;
    }
    const file = await parseCheckFile(text, check, name).catch((error: unknown) => {
      if (!(error instanceof UserError)) throw error;
      skip(`Muster cannot read it. ${error.message}`);
    });
    if (file === undefined) continue;
    const { configs, jmxMetrics } = file;
    // Datadog's Cluster Agent runs the other files itself, so a copy would run twice.
    const isDispatched = jmxMetrics !== undefined || configs.some(({ clusterCheck }) => clusterCheck);
    if (!isDispatched || datadogsOwn.includes(check)) input.leave(path);
    else if (!withSecrets && hasPlainSecret(text)) {
      skip(`It holds a secret in plain text. Write that as ENC[...], or add --with-secrets. ${fateOf(configs)}`);
    } else if (!hasBackend && configs.some(({ instances, initConfig }) => hasHandles([instances, initConfig]))) {
      skip(`Its secrets need Datadog's backend. ${fateOf(configs)}`);
    } else copied[name] = text;
  }
  return copied;
}

function fateOf(configs: readonly Config[]): string {
  const identifiers = configs.flatMap(({ advancedAdIdentifiers }) => advancedAdIdentifiers);
  return identifiers.some(({ kubeEndpoints }) => kubeEndpoints?.resolve === "auto")
    ? "Unless it is in Muster's confd, its endpoints checks stop at the switch."
    : "Meanwhile Muster takes its checks from Datadog, and gives them to Datadog's Agents.";
}
