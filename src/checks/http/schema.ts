import type { OptionSpecs } from "../../integration/options.js";
import { tlsOptions } from "../net/tls-options.js";
import { flag, ignored, map, seconds, unsupported } from "../options.js";

const proxy = {
  type: "map",
  description: "`http` and `https` proxy URLs and a `no_proxy` list, in place of the `proxy.*` settings.",
  example: { https: "http://proxy.internal:3128", no_proxy: [".internal", "10.0.0.0/8"] },
} as const;
const skipProxy = flag(false, "Use no proxy.");

export const proxyOptions = {
  proxy,
  skip_proxy: skipProxy,
  no_proxy: { type: ["boolean", "list", "string"], description: "The older name of `skip_proxy`." },
} as const satisfies OptionSpecs;

export const proxyInitOptions = {
  proxy,
  skip_proxy: skipProxy,
  use_agent_proxy: flag(true, "Use the `proxy.*` settings when no `proxy` is given."),
} as const satisfies OptionSpecs;

/** Those that an instance and `init_config` may both hold. */
const inBoth = {
  timeout: seconds(10, "Seconds to wait for the connection, and then for each further part of the response."),
  log_requests: flag(false, "Log each request at the debug level."),
  tls_ignore_warning: flag(false, "Do not log that `tls_verify` has been turned off."),
} as const satisfies OptionSpecs;

export const httpInitOptions = { ...inBoth, ...proxyInitOptions } as const satisfies OptionSpecs;

/** The options of every check that speaks HTTP. */
export const httpOptions = {
  ...inBoth,
  ...proxyOptions,
  connect_timeout: { type: "number", min: 0.001, description: "Replaces `timeout` for the connection." },
  read_timeout: { type: "number", min: 0.001, description: "Replaces `timeout` for the response." },
  allow_redirects: flag(true, "Follow up to 30 redirects."),
  persist_connections: flag(false, "Keep the connection open between runs."),
  headers: map("Headers in place of the default `Accept` and `Accept-Encoding`."),
  extra_headers: { type: "map", description: "Further headers.", example: { Host: "shop.example.com" } },
  username: { type: "string", description: "For basic or digest authentication. It counts only with `password`." },
  password: { type: "string", role: "secret", description: "The password of `username`." },
  auth_type: {
    type: "string",
    default: "basic",
    unsupported: ["ntlm", "kerberos", "aws"],
    description: "How `username` and `password` are sent: `basic` or `digest`.",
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
  request_size: { ...ignored("number", "The size of each read."), default: 16 },
  ntlm_domain: unsupported("string", "NTLM."),
  kerberos: { ...unsupported("boolean", "Kerberos."), default: false },
  kerberos_auth: { ...unsupported("string", "Kerberos."), default: "disabled" },
  // The rest have no effect unless `auth_type`, or one of the two above, asks for Kerberos or AWS.
  kerberos_cache: { ...ignored("string", "Kerberos."), role: "file" },
  kerberos_delegate: { ...ignored("boolean", "Kerberos."), default: false },
  kerberos_force_initiate: { ...ignored("boolean", "Kerberos."), default: false },
  kerberos_hostname: ignored("string", "Kerberos."),
  kerberos_keytab: { ...ignored("string", "Kerberos."), role: "file" },
  kerberos_principal: ignored("string", "Kerberos."),
  aws_host: ignored("string", "AWS request signing."),
  aws_region: ignored("string", "AWS request signing."),
  aws_service: ignored("string", "AWS request signing."),
} as const satisfies OptionSpecs;
