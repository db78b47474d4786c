import type { CheckSchema, OptionFault, OptionSpecs } from "../../integration/options.js";
import { isList, type Mapping } from "../../integration/value.js";
import { flag, seconds } from "../options.js";

/** Where the Linux packages of the plugins put them. */
export const defaultPluginFolders = [
  "/usr/lib/nagios/plugins",
  "/usr/lib64/nagios/plugins",
  "/usr/local/nagios/libexec",
];

/** How a plugin's result is submitted, whether it ran here or behind NRPE. */
export const resultOptions = {
  invert: flag(false, "Swap OK and CRITICAL. A timeout or a daemon that is down stays CRITICAL."),
  metric_prefix: { type: "string", default: "nagios", description: "Goes before the names made from perfdata labels." },
} as const satisfies OptionSpecs;

export const schema = {
  description: "Runs a Nagios plugin.",
  instance: {
    command: {
      type: "list",
      required: true,
      role: "command",
      example: ["check_disk", "-w", "10%"],
      description: "A plugin in `nagios.plugin_dirs`, then its arguments. No shell is involved.",
    },
    args: { type: "list", description: "The values of `$ARG1$`, `$ARG2$` and so on in `command`." },
    timeout: seconds(60, "Seconds after which the plugin and its children are killed, with the state CRITICAL."),
    ...resultOptions,
  },
} as const satisfies CheckSchema;

export function faults(instance: Mapping): OptionFault[] {
  const empty = isList(instance.command) && instance.command.length === 0;
  const missing: OptionFault[] = empty
    ? [{ kind: "invalid", message: 'The option "command" must name a plugin.' }]
    : [];
  return [...missing, ...wordFaults(instance, "command"), ...wordFaults(instance, "args")];
}

/** YAML reads a bare `no` or `y` as a boolean, whose spelling is then lost. */
export function wordFaults(instance: Mapping, option: string): OptionFault[] {
  const words = instance[option];
  const at = isList(words) ? words.findIndex((word) => typeof word === "object" || typeof word === "boolean") : -1;
  return at < 0
    ? []
    : [{ kind: "invalid", message: `Item ${at + 1} of the option "${option}" is not text. Put it in quotes.` }];
}
