import { builtinChecks } from "../checks/builtin.js";
import type { BuiltinCheck } from "../collector/catalog.js";
import { CacheManager } from "../nagios/cache-manager.js";
import type { PluginHost } from "../nagios/plugin.js";
import type { AgentContext } from "./context.js";

export function builtinsOf(context: AgentContext): Record<string, BuiltinCheck> {
  const { settings, env } = context;
  return builtinChecks({
    proxy: { http: settings["proxy.http"], https: settings["proxy.https"], noProxy: settings["proxy.no_proxy"] },
    maxResponseBytes: settings.check_max_response_bytes,
    allowedAddresses: settings["annotations.allowed_addresses"],
    env,
    // Discovery has already held each tenant's check against `annotations.allowed_commands`.
    plugins: { ...pluginHostOf(context), allowTenants: true },
  });
}

export function pluginHostOf({ settings, env, log }: AgentContext): PluginHost {
  const inherited = Object.fromEntries(settings["nagios.plugin_env"].map((name) => [name, env[name]]));
  const cacheManager = settings["nagios.cache_manager"] ? new CacheManager(log) : undefined;
  return { folders: settings["nagios.plugin_dirs"], env: inherited, cacheManager };
}
