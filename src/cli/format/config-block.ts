import type { ConfigRow } from "../../api/config-rows.js";
import type { Value } from "../../integration/value.js";
import { toYaml } from "../../integration/yaml-writer.js";
import { oneLine } from "../terminal.js";

interface ConfigBlock extends Omit<ConfigRow, "clusterCheck" | "logs" | "instances"> {
  readonly clusterCheck?: boolean;
  readonly logs?: Value;
  /** `notes` are Muster's own lines, after Datadog's. */
  readonly instances: readonly { readonly id: string; readonly instance: Value; readonly notes?: readonly string[] }[];
  /** Replaces "dispatched to NODE". */
  readonly state?: string | undefined;
}

/** Datadog's layout for one config. It starts with an empty line. */
export function formatConfigBlock(block: ConfigBlock): string {
  const { check, provider, source, node, adIdentifiers, initConfig, logs = null, state } = block;
  const lines = [
    "",
    `=== ${oneLine(check)} ${block.clusterCheck ? "cluster " : ""}check ===`,
    `Configuration provider: ${provider || "Unknown provider"}`,
    `Configuration source: ${oneLine(source) || "Unknown configuration source"}`,
  ];
  for (const { id, instance, notes = [] } of block.instances) {
    lines.push(`Config for instance ID: ${oneLine(id)}`, toYaml(instance), "~", ...notes.map(oneLine));
  }
  if (initConfig !== null) lines.push("Init Config:", toYaml(initConfig));
  if (logs !== null) lines.push("Log Config:", toYaml(logs));
  if (adIdentifiers.length > 0) lines.push("Auto-discovery IDs:", ...adIdentifiers.map((id) => `* ${oneLine(id)}`));
  if (node !== "") lines.push(`State: ${state ?? `dispatched to ${node}`}`);
  return `${lines.join("\n")}\n===`;
}
