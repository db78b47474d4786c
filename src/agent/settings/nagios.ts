import * as v from "valibot";
import { defaultPluginFolders } from "../../checks/nagios/schema.js";
import { isList, isMapping, type Value } from "../../integration/value.js";
import { duration, flag, type InFile, list, path, paths, port, string, structure, texts } from "./setting.js";

const mapping = v.record(v.string(), v.unknown(), "write a map");
const words = v.array(v.pipe(v.union([v.string(), v.number()], "write text, in quotes"), v.transform(String)));
const nrpeCommand = v.union(
  [
    v.pipe(words, v.nonEmpty()),
    v.strictObject({ check: v.string(), instance: v.optional(mapping, {}), init_config: v.optional(mapping, {}) }),
  ],
  "write a plugin and its arguments as a list, or {check: NAME, instance: {...}}",
);

/** A plugin's arguments are text, and a check's options are typed as in a check file. */
function commandsInFile({ typed, text }: InFile): Value {
  if (!isMapping(typed) || !isMapping(text)) return typed;
  return { ...typed, ...Object.fromEntries(Object.entries(text).filter(([, command]) => isList(command))) };
}

export const nagiosSettings = {
  hosts_path: path("", "The folder of host files. By default `hosts.d` beside the folder of check files."),
  "nagios.plugin_dirs": paths(defaultPluginFolders, "The only folders from which the `nagios` check runs plugins."),
  "nagios.plugin_env": list(["PATH", "HOME", "TZ"], "The variables of the runner's environment that plugins inherit."),
  "nagios.cache_manager": flag(true, "Serve [plugnpy's cache](nagios.md#plugnpy) on loopback while a plugin runs."),
  "nagios.variables": texts(mapping, {}, "The global defaults of hosts' variables, written as in a host file."),
  "nrpe_server.enabled": flag(false, "Answer `check_nrpe`."),
  "nrpe_server.port": port(5666, "The NRPE server's port."),
  "nrpe_server.bind_host": string("127.0.0.1", "The address that it listens on. `::` is every address."),
  "nrpe_server.allowed_hosts": list(["127.0.0.1", "::1"], "The addresses, CIDR ranges and names that may connect."),
  "nrpe_server.allow_arguments": flag(false, "Let clients give the values of `$ARG1$` to `$ARG16$`."),
  "nrpe_server.commands": {
    ...structure(
      v.record(v.string(), nrpeCommand),
      {},
      "By name: a plugin and its arguments as a list, or `{check, instance, init_config}`.",
    ),
    fromFile: commandsInFile,
  },
  "nrpe_server.command_timeout": duration(60, "How long a command may take.", 1),
  "nrpe_server.tls": flag(true, "Use TLS. Without a certificate it is anonymous, as `check_nrpe` expects by default."),
  "nrpe_server.tls_cert_file": path("", "The NRPE server's certificate."),
  "nrpe_server.tls_key_file": path("", "Its key."),
  "nrpe_server.tls_ca_file": path("", "Clients must show a certificate from this authority."),
};
