import { PythonChecks } from "../python/python-checks.js";
import type { AgentContext } from "./context.js";

/** Muster's settings, among them its tokens and keys, and those of Datadog's variables that hold credentials. */
const hiddenVariable = /^(MUSTER_|DD_(.*(TOKEN|_KEY|_HEADERS)|REACTIONS|ETCD_PASSWORD)$)/i;

export function createPythonChecks(
  { settings, env, system, log }: AgentContext,
  folder: string,
  { isTaken, showsLogs }: { isTaken(name: string): boolean; showsLogs: boolean },
): PythonChecks {
  const { "python.command": command, "proxy.http": http, "proxy.https": https, "proxy.no_proxy": no_proxy } = settings;
  const visible = Object.entries(env).filter(([name]) => !hiddenVariable.test(name));
  return new PythonChecks({
    interpreter: { command: command || "python3", env: Object.fromEntries(visible), kill: system.kill },
    isChosen: command !== "",
    folder,
    isTaken,
    sharedWorkers: settings["python.workers"],
    memoryLimitBytes: settings["python.memory_limit_mb"] * 2 ** 20,
    allowedForTenants: settings["annotations.allowed_python_checks"],
    agentConfig: {
      hostname: settings.hostname,
      cluster_name: settings.cluster_name,
      tags: [...settings.tags, ...settings.extra_tags],
      log_level: settings.log_level === "off" ? "critical" : settings.log_level,
      enable_metadata_collection: true,
      logs_enabled: showsLogs || settings["outputs.json_lines.path"] !== "",
      kubernetes_kubeconfig_path: settings.kubernetes_kubeconfig_path,
      proxy: http + https === "" ? null : { ...(http && { http }), ...(https && { https }), no_proxy },
    },
    log,
  });
}
