import { isIPv6 } from "node:net";
import type { CheckSchema, OptionFault } from "../../integration/options.js";
import { readOptions } from "../../integration/read-options.js";
import { isMapping, type Mapping, type Value } from "../../integration/value.js";
import { bareHost } from "../../runtime/address.js";
import { UserError } from "../../runtime/errors.js";
import { proxyFaults } from "../http/proxy.js";
import { proxyInitOptions, proxyOptions } from "../http/schema.js";
import { expiryOptions, tlsOptions, tlsVersionFaults } from "../net/tls-options.js";
import { faultsIn, file, flag, seconds } from "../options.js";

export const defaultVersions = ["TLSv1.2", "TLSv1.3"];

const initConfig = {
  allowed_versions: {
    type: "list",
    default: defaultVersions,
    description: "The versions that are OK. An empty list means the default.",
  },
  fetch_intermediate_certs: flag(false, "Complete a chain from the issuer URLs in its certificates."),
} as const;

export const schema = {
  description: "Tests the certificate and the TLS version of a server, or a certificate in a file.",
  instance: {
    server: { type: "string", example: "shop.example.com", description: "A host, `host:port` or a URL." },
    port: { type: "integer", min: 1, max: 65_535, description: "By default the one in `server`, else 443." },
    local_cert_path: file("A PEM or DER file to test in place of a server."),
    server_hostname: { type: "string", description: "The name to ask for and to expect. By default `server`." },
    name: { type: "string", description: "Gives the tag `name:`." },
    transport: { type: "string", default: "TCP", oneOf: ["TCP"], unsupported: ["UDP"], description: "Only TCP." },
    timeout: seconds(10, "Seconds to wait for the connection and the handshake."),
    ...expiryOptions,
    ...initConfig,
    intermediate_cert_refresh_interval: {
      type: "number",
      default: 60,
      min: 0,
      description: "Minutes for which fetched certificates are kept.",
    },
    ...proxyOptions,
    start_tls: { type: "string", oneOf: ["postgres", "mysql"], description: "The protocol in which to ask for TLS." },
    send_cert_duration: flag(false, "Submit `tls.issued_days` and `tls.issued_seconds`."),
    ...tlsOptions,
    tls_verify: { ...tlsOptions.tls_verify, aliases: ["validate_cert"] },
    tls_validate_hostname: { ...tlsOptions.tls_validate_hostname, aliases: ["validate_hostname"] },
    tls_ca_cert: { ...tlsOptions.tls_ca_cert, aliases: ["ca_cert"] },
    tls_cert: { ...tlsOptions.tls_cert, aliases: ["cert"] },
    tls_private_key: { ...tlsOptions.tls_private_key, aliases: ["private_key"] },
  },
  initConfig: { ...initConfig, ...proxyInitOptions },
  requireOneOf: [["server", "local_cert_path"]],
} as const satisfies CheckSchema;

export function serverIn(value: Value): { host: string; port: number } {
  const text = String(value).trim();
  // Under a scheme of its own, a URL keeps a port that is HTTP's default.
  const url = `tls://${isIPv6(text) ? `[${text}]` : text.replace(/^[a-z][a-z\d+.-]*:\/\//i, "")}`;
  const { hostname = "", port = "" } = URL.canParse(url) ? new URL(url) : {};
  if (hostname === "" || !URL.canParse(`http://${hostname}`)) {
    throw new UserError('The option "server" must be a host, host:port or a URL.');
  }
  return { host: bareHost(new URL(`http://${hostname}`).hostname), port: Number(port) || 443 };
}

export function faults(instance: Mapping, initConfig: Value): OptionFault[] {
  const versions = instance.allowed_versions ?? (isMapping(initConfig) ? initConfig.allowed_versions : null);
  return [
    ...faultsIn(instance.local_cert_path ? null : instance.server, serverIn),
    ...tlsVersionFaults(versions, "allowed_versions"),
    ...proxyFaults({ instance, initConfig }),
    ...faultsIn(instance.local_cert_path, (path) => {
      const { server, server_hostname, tls_validate_hostname } = readOptions(schema.instance, instance);
      if (server || server_hostname || (path !== "" && !tls_validate_hostname)) return;
      throw new UserError('With "local_cert_path", set "server_hostname", or "tls_validate_hostname: false".');
    }),
  ];
}
