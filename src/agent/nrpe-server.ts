import { judgeSingleRun } from "../alerting/single-run.js";
import type { CheckCatalog } from "../collector/catalog.js";
import type { CheckHost } from "../collector/host.js";
import { type Check, checksOf } from "../integration/check.js";
import { buildConfig } from "../integration/config.js";
import { type Mapping, mapStrings } from "../integration/value.js";
import { argumentMacro, expandMacros } from "../nagios/macros.js";
import { type NrpeHandler, NrpeServer, type NrpeServerOptions } from "../nagios/nrpe/server.js";
import { type PluginHost, runPlugin } from "../nagios/plugin.js";
import { asPluginResult } from "../outputs/plugin-result.js";
import { messageOf, UserError } from "../runtime/errors.js";
import { didYouMean } from "../runtime/suggest.js";
import { pluginHostOf } from "./builtins.js";
import { readSettingFile } from "./connection.js";
import type { AgentContext } from "./context.js";
import type { Settings } from "./settings/table.js";

/** Starts the NRPE server of the settings. Its commands run plugins, or checks on `host`. */
export async function startNrpeServer(
  context: AgentContext,
  host: Pick<CheckHost, "tryOnce">,
  catalog: CheckCatalog,
): Promise<NrpeServer> {
  const { settings, log: logger } = context;
  const commandTimeoutMs = settings["nrpe_server.command_timeout"];
  const plugins = pluginHostOf(context);
  const commands = Object.entries(settings["nrpe_server.commands"]).map(([name, bound]): [string, NrpeHandler] => {
    if (Array.isArray(bound)) return [name, pluginHandler(plugins, name, bound, commandTimeoutMs)];
    if (catalog.find(bound.check) === undefined && !catalog.python?.checks.has(bound.check)) {
      throw new UserError(
        `nrpe_server.commands.${name} names the check "${bound.check}", which does not exist.${didYouMean(bound.check, catalog.names())}`,
      );
    }
    const handler: NrpeHandler = async (args) => {
      const instance = mapStrings(bound.instance as Mapping, (text) => withArguments(text, args)) as Mapping;
      const config = buildConfig({
        name: bound.check,
        instances: [instance],
        initConfig: bound.init_config as Mapping,
        source: `nrpe:${name}`,
      });
      const check = checksOf(config)[0] as Check;
      const report = await host.tryOnce(check);
      return asPluginResult(bound.check, report, judgeSingleRun(check, report));
    };
    return [name, handler];
  });
  const port = settings["nrpe_server.port"];
  try {
    const server = new NrpeServer({
      commands: Object.fromEntries(commands),
      port,
      host: settings["nrpe_server.bind_host"],
      allowedHosts: settings["nrpe_server.allowed_hosts"],
      allowArguments: settings["nrpe_server.allow_arguments"],
      tls: tlsOf(settings),
      commandTimeoutMs,
      logger,
    });
    logger.info({ port: await server.listen() }, "The NRPE server is listening");
    return server;
  } catch (error) {
    throw new UserError(
      `Cannot start the NRPE server on port ${port}: ${messageOf(error).replace(/\.$/, "")}. Mend the nrpe_server settings.`,
    );
  }
}

function pluginHandler(
  host: PluginHost,
  name: string,
  [plugin = "", ...words]: readonly string[],
  timeoutMs: number,
): NrpeHandler {
  if (/\$ARG\d+\$|ENC\[/.test(plugin) || words.some((word) => word.includes("ENC["))) {
    throw new UserError(
      `nrpe_server.commands.${name} needs a fixed plugin name and no secret. For a secret, write {check: nagios, instance: {command: [...]}}.`,
    );
  }
  return (args, signal) =>
    runPlugin(host, [plugin, ...words.map((word) => withArguments(word, args))], timeoutMs, signal);
}

function withArguments(text: string, args: readonly string[]): string {
  return expandMacros(text, { macro: (name) => argumentMacro(name, args) });
}

function tlsOf(settings: Settings): NrpeServerOptions["tls"] {
  const [cert, key, ca] = (["cert", "key", "ca"] as const).map((part) => {
    const path = settings[`nrpe_server.tls_${part}_file`];
    return path === "" ? undefined : readSettingFile(`nrpe_server.tls_${part}_file`, path);
  });
  if ((cert ?? key ?? ca) === undefined) return settings["nrpe_server.tls"];
  if (cert !== undefined && key !== undefined && settings["nrpe_server.tls"]) return { cert, key, ca };
  throw new UserError("a certificate needs tls on, and both tls_cert_file and tls_key_file");
}
