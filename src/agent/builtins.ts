import { builtinChecks } from "../checks/builtin.js";
import type { BuiltinCheck } from "../collector/catalog.js";
import type { AgentContext } from "./context.js";
import { pluginHostOf } from "./nagios.js";
import { networkOptions } from "./settings/checks.js";

export function builtinsOf(context: AgentContext): Record<string, BuiltinCheck> {
  // Discovery has already held each tenant's check against `annotations.allowed_commands`.
  const plugins = { ...pluginHostOf(context), allowTenants: true };
  return builtinChecks({ ...networkOptions(context), plugins });
}
