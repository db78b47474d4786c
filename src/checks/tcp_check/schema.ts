import type { CheckSchema } from "../../integration/options.js";
import { flag, requiredText, seconds } from "../options.js";

export const schema = {
  description: "Opens a TCP connection.",
  instance: {
    name: requiredText("database", "Gives the tag `instance:`."),
    host: requiredText("db.example.com", "A host name or an address."),
    port: { type: "integer", required: true, min: 1, max: 65_535, example: 5432, description: "The port." },
    timeout: seconds(10, "Seconds to wait for the lookup, and for the connection."),
    collect_response_time: flag(false, "Submit `network.tcp.response_time`."),
    multiple_ips: flag(false, "Test every address of the host, not only the first."),
    ipv4_only: flag(false, "Leave out IPv6 addresses."),
    ip_cache_duration: {
      type: "number",
      min: 0,
      description: "Seconds after which the host is looked up again. It always is after a failed connection.",
    },
  },
} as const satisfies CheckSchema;
