import type { CheckSchema, OptionFault } from "../../integration/options.js";
import type { Mapping } from "../../integration/value.js";
import { faultsIn, file, flag, seconds, textsIn, unsupported } from "../options.js";

export const schema = {
  description: "Reads the state of a Redis or Valkey server.",
  instance: {
    host: { type: "string", example: "redis.example.com", description: "A host name or an address." },
    port: { type: "integer", min: 1, max: 65_535, example: 6379, description: "The port." },
    unix_socket_path: file("A socket, in place of `host` and `port`."),
    db: { type: "integer", min: 0, description: "The one database in which `keys` are looked for. By default all." },
    username: { type: "string", description: "An ACL user." },
    password: { type: "string", role: "secret", description: "The password." },
    client_name: { type: "string", description: "The connection's name in `CLIENT LIST`." },
    socket_timeout: seconds(5, "Seconds to wait for the connection, and for each answer."),
    ssl: flag(false, "Speak TLS."),
    ssl_certfile: file("A client certificate in PEM."),
    ssl_keyfile: file("Its key."),
    ssl_ca_certs: file("The authorities to trust, in place of the system's."),
    ssl_cert_reqs: {
      type: "string",
      default: "2",
      oneOf: ["0", "1", "2", "none", "optional", "required"],
      description: "With `0` or `none`, the server's certificate is not verified.",
    },
    ssl_check_hostname: flag(true, "Refuse a certificate for another name."),
    disable_connection_cache: flag(false, "Close the connection after each run."),
    keys: { type: "list", example: ["jobs", "queue:*"], description: "Keys or globs whose lengths are submitted." },
    warn_on_missing_keys: flag(true, "Warn of a key that is in no database."),
    command_stats: flag(false, "Submit `redis.command.*`."),
    collect_client_metrics: flag(false, "Submit `redis.net.connections`."),
    "slowlog-max-len": {
      type: "integer",
      min: -1,
      description: "How many slow log entries are read. By default as many as the server keeps, up to 128.",
    },
    managed_authentication: unsupported("map", "A cloud provider's identities."),
    gcp: unsupported("map", "Google Cloud's identities."),
  },
  requireOneOf: [
    ["host", "unix_socket_path"],
    ["port", "unix_socket_path"],
  ],
} as const satisfies CheckSchema;

export function faults({ keys }: Mapping): OptionFault[] {
  return faultsIn(keys, (list) => textsIn(list, "keys"));
}
