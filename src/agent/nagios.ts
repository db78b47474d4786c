import { resolve } from "node:path";
import type { AutoConfig } from "../autodiscovery/auto-config.js";
import type { Mapping } from "../integration/value.js";
import { parseVariables, type Variables } from "../listeners/hosts/host.js";
import { HostsListener } from "../listeners/hosts/listener.js";
import type { PluginHost } from "../nagios/plugin.js";
import { messageOf, UserError } from "../runtime/errors.js";
import type { AgentContext } from "./context.js";

export function pluginHostOf({ settings, env }: AgentContext): PluginHost {
  const inherited = Object.fromEntries(settings["nagios.plugin_env"].map((name) => [name, env[name]]));
  return { folders: settings["nagios.plugin_dirs"], env: inherited };
}

export function hostsFolderOf(settings: AgentContext["settings"]): string {
  return settings.hosts_path || resolve(settings.confd_path || "conf.d", "..", "hosts.d");
}

export function addHosts(autoConfig: AutoConfig, { settings }: AgentContext): void {
  let variables: Variables;
  try {
    variables = parseVariables(settings["nagios.variables"] as Mapping);
  } catch (error) {
    throw new UserError(`Bad value for nagios.variables: ${messageOf(error)}`, { cause: error });
  }
  autoConfig.addListener(
    new HostsListener({
      folder: hostsFolderOf(settings),
      variables,
      expected: settings.hosts_path !== "",
      whenChecksRead: () => autoConfig.loadAndRun(),
    }),
  );
}
