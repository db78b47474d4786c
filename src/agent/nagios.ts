import type { PluginHost } from "../nagios/plugin.js";
import type { AgentContext } from "./context.js";

export function pluginHostOf({ settings, env }: AgentContext): PluginHost {
  const inherited = Object.fromEntries(settings["nagios.plugin_env"].map((name) => [name, env[name]]));
  return { folders: settings["nagios.plugin_dirs"], env: inherited };
}
