import type { OptionSpecs } from "../../integration/options.js";
import { tlsOptions } from "../net/tls-options.js";
import { flag, seconds, unsupported } from "../options.js";

/** Those that `init_config` may hold too. */
export const httpInitOptions = {
  timeout: seconds(10, "Seconds to wait for the connection, and then again for the whole response."),
  proxy: {
    type: "map",
    description: "`http` and `https` proxy URLs and a `no_proxy` list, in place of the `proxy.*` settings.",
    example: { https: "http://proxy.internal:3128", no_proxy: [".internal", "10.0.0.0/8"] },
  },
  skip_proxy: flag(false, "Use no proxy."),
  log_requests: flag(false, "Log each request at the debug level."),
  tls_ignore_warning: flag(false, "Do not log that `tls_verify` has been turned off."),
} as const satisfies OptionSpecs;

/** The options of every check that speaks HTTP. */
export const httpOptions = {
  ...httpInitOptions,
  connect_timeout: { type: "number", min: 0.001, max: 3600, description: "Replaces `timeout` for the connection." },
  read_timeout: { type: "number", min: 0.001, max: 3600, description: "Replaces `timeout` for the response." },
  allow_redirects: flag(true, "Follow up to 30 redirects."),
  persist_connections: flag(false, "Keep the connection open between runs."),
  headers: { type: "map", description: "Headers in place of `User-Agent`, `Accept` and `Accept-Encoding`." },
  extra_headers: { type: "map", description: "Further headers.", example: { Host: "shop.example.com" } },
  username: { type: "string", description: "For basic or digest authentication." },
  password: { type: "string", role: "secret", description: "The password of `username`." },
  auth_type: {
    type: "string",
    default: "basic",
    oneOf: ["basic", "digest"],
    unsupported: ["ntlm", "kerberos", "aws"],
    description: "How `username` and `password` are sent.",
  },
  use_legacy_auth_encoding: flag(true, "Encode basic credentials as Latin-1, not UTF-8."),
  auth_token: {
    type: "map",
    role: "file",
    description:
      "A header from a file that is read on every run. `reader` has `type: file`, `path` and perhaps a `pattern` " +
      "with one group. `writer` has `type: header`, `name` and perhaps `value` and `placeholder` (both `<TOKEN>`).",
    example: {
      reader: { type: "file", path: "/run/secrets/token" },
      writer: { type: "header", name: "Authorization", value: "Bearer <TOKEN>" },
    },
  },
  ...tlsOptions,
  tls_use_host_header: flag(false, "Ask for, and expect, the certificate of the name in the `Host` header."),
  tls_protocols_allowed: { type: "list", description: "Warn of any other TLS version.", example: ["TLSv1.3"] },
  request_size: unsupported("number", "The size of each read."),
  ntlm_domain: unsupported("string", "NTLM."),
  kerberos_auth: { ...unsupported("string", "Kerberos."), default: "disabled" },
  kerberos_cache: { ...unsupported("string", "Kerberos."), role: "file" },
  kerberos_delegate: { ...unsupported("boolean", "Kerberos."), default: false },
  kerberos_force_initiate: { ...unsupported("boolean", "Kerberos."), default: false },
  kerberos_hostname: unsupported("string", "Kerberos."),
  kerberos_keytab: { ...unsupported("string", "Kerberos."), role: "file" },
  kerberos_principal: unsupported("string", "Kerberos."),
  aws_host: unsupported("string", "AWS request signing."),
  aws_region: unsupported("string", "AWS request signing."),
  aws_service: unsupported("string", "AWS request signing."),
} as const satisfies OptionSpecs;
