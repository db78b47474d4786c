import type { CheckSchema, OptionFault } from "../../integration/options.js";
import type { Mapping, Value } from "../../integration/value.js";
import { UserError } from "../../runtime/errors.js";
import { type Header, headersIn } from "../http/nested-options.js";
import { tlsOptions } from "../net/tls-options.js";
import { faultsIn, flag, map, requiredText, seconds } from "../options.js";

export const schema = {
  description: "Asks a gRPC server for its health, by the standard protocol `grpc.health.v1`.",
  instance: {
    name: requiredText("cart", "Gives the tag `instance:`."),
    host: requiredText("cart.example.com", "A host name or an address."),
    port: { type: "integer", required: true, min: 1, max: 65_535, example: 50_051, description: "The port." },
    grpc_service: { type: "string", default: "", description: "The service to ask about. Empty means the server." },
    timeout: seconds(10, "Seconds to wait for the connection and the answer together."),
    headers: map("Metadata to send, such as `authorization`."),
    authority: { type: "string", description: "The host name to send, and to verify, in place of `host`." },
    tls: flag(false, "Use TLS. `tls_ca_cert` and `tls_cert` turn it on too."),
    ...tlsOptions,
  },
} as const satisfies CheckSchema;

export function metadataIn(value: Value | undefined): Header[] {
  return headersIn(value, "headers").map(([written, text]) => {
    const name = written.toLowerCase();
    if (!/^(grpc-.*|content-type|te|host|connection|keep-alive|transfer-encoding|upgrade)$/.test(name)) {
      return [name, text];
    }
    const fix = name === "host" ? 'Use the option "authority".' : "Remove it.";
    throw new UserError(`The header ${name} of "headers" belongs to the protocol. ${fix}`);
  });
}

export function faults(instance: Mapping): OptionFault[] {
  return faultsIn(instance.headers, metadataIn);
}
