import { builtinChecks } from "../checks/builtin.js";
import type { BuiltinCheck } from "../collector/catalog.js";
import type { AgentContext } from "./context.js";
import { nagiosChecks } from "./nagios.js";
import { networkOptions } from "./settings/checks.js";

export function builtinsOf(context: AgentContext): Record<string, BuiltinCheck> {
  return { ...builtinChecks(networkOptions(context)), ...nagiosChecks(context) };
}
