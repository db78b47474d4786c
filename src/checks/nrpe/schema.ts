import type { CheckSchema, OptionFault } from "../../integration/options.js";
import { isList, type Mapping } from "../../integration/value.js";
import { resultOptions, wordFaults } from "../nagios/schema.js";
import { file, flag, requiredText, seconds } from "../options.js";

export const schema = {
  description: "Asks an NRPE daemon to run one of its commands.",
  instance: {
    host: requiredText("web1.example.com", "The daemon's name or address."),
    port: { type: "integer", default: 5666, min: 1, max: 65_535, description: "Its port." },
    command: {
      type: "string",
      role: "command",
      example: "check_load",
      description: "The command's name. Without it, the daemon is asked for its version.",
    },
    args: { type: "list", role: "command", description: "The command's arguments, if the daemon accepts any." },
    packet_version: {
      type: "integer",
      oneOf: [2, 4],
      description: "By default 4, and then 2 if the daemon does not answer in version 4.",
    },
    payload_size: {
      type: "integer",
      min: 16,
      max: 65_536,
      example: 8192,
      description: "For a daemon whose packets of version 2 do not hold 1,024 bytes: `check_nrpe -2 -P`.",
    },
    tls: { ...flag(true, "Use TLS. It must match the daemon: false is `check_nrpe -n`."), aliases: ["ssl"] },
    tls_ca_cert: file(
      "The authority of the daemon's certificate. Without it, the connection is encrypted but the daemon is not verified.",
    ),
    tls_cert: file("A client certificate."),
    tls_private_key: file("Its key."),
    timeout: seconds(10, "Seconds to wait for the answer."),
    ...resultOptions,
  },
} as const satisfies CheckSchema;

export function faults(instance: Mapping): OptionFault[] {
  if (instance.payload_size && Number(instance.packet_version) === 4)
    return [{ kind: "invalid", message: 'The option "payload_size" is for version 2. Remove "packet_version".' }];
  const split = isList(instance.args) && instance.args.some((word) => typeof word === "string" && word.includes("!"));
  const message = 'An item of the option "args" holds "!", which NRPE would take for the start of another argument.';
  return split ? [{ kind: "invalid", message }] : wordFaults(instance, "args");
}
