/** Finds the options of a check that reach into the machine which runs it. */

import { isIP } from "node:net";
import { memoized } from "../integration/memoized.js";
import type { OptionSpecs } from "../integration/options.js";
import { isList, isMapping, type Mapping, type Value } from "../integration/value.js";

export interface LocalAccess {
  /** Dotted, as in `auth_token.reader.path`. */
  readonly option: string;
  readonly kind: "file" | "command" | "address";
  /** The path, the program or the IP address. */
  readonly target: string;
}

/**
 * What a name alone says, for the checks and options that only a stock Agent has.
 * - `file`, `command`: Datadog's integrations use it for nothing else.
 * - `likely-file`: it counts when its value looks like a path.
 * - `address`: it counts when its value is a local URL; `host`, also when it is a path, which drivers take for a socket.
 * - `data`: it holds the user's own names and text, and is not looked into.
 */
type Meaning = "file" | "command" | "likely-file" | "address" | "host" | "data" | "none";

const namesByMeaning: Readonly<Record<Exclude<Meaning, "none">, RegExp>> = {
  data: /^(tags|(extra_)?headers|data|body|(extra_|exclude_|ignore_)?metrics|conf|(global_)?custom_(queries|metrics)|queries|query|keys|content_match|\w*labels?(_mapper|_joins)?|\w+_(regexe?s?|patterns?)|name|password|username)$/,
  command:
    /^(java_bin_path|java_options|tools_jar_path|custom_jar_paths|ceph_cmd|nodetool|nfsiostat_path|varnishstat|varnishadm|gstatus_path|gunicorn|sacct_path|sinfo_path|squeue_path|sshare_path|sdiag_path|scontrol_path|lctl_path|lnetctl_path|lfs_path)$/,
  file: /^((tls|ssl)_?(ca_?certs?|ca|root_cert|cert|private_key|key|crl)(_?(file|path))?|ca_certs?|ca_?file|cert_?file|key_?file|client_(cert|key)(_file)?|(private|tls_certificate)_key_(file|path)|(bearer_token|local_cert|unix_socket|key_store|trust_store|procfs)_path|\w*keytab|kerberos_cache|sock|defaults_file|bearer_token_auth|nagios_conf|directory|pid_file)$/,
  "likely-file":
    /(^|_)((ca|cert|key|crl|log|pid|secret)?files?|file_?name|dirs?|director(y|ies)|folder|sock(et)?|certs?|certificate|ca|(private|client|ssh)_key|(key|trust)_?store|kube_?config|(file|cert|ca|key|token|socket|store|jar|bin|binary|executable|conf|config|log|db)_paths?)$/,
  host: /^(hosts?|server|nameserver|ip_address)$/,
  address: /(^|_)(urls?|uris?|endpoints?|hosts?|servers?|address|addr|target|dsn|proxy|connection_string)$/,
};

const serviceAccountToken = "/var/run/secrets/kubernetes.io/serviceaccount/token";
const pathLike = /^\s*(\/|\.\.?[\\/]|~\/|[a-z]:\\|\\\\)/i;
/** `file:8080` is a host and a port. */
const localUrl = /^(?:file|unix|npipe|\w+\+unix|unix\+\w+):(?!\d+(?:\/|$))(?:\/\/)?(.*)$/is;

/** `specs` are those of the check's schema, if Muster has one. Well-known names count with or without it. */
export function findLocalAccess(options: Mapping, specs: OptionSpecs | undefined): LocalAccess[] {
  const found: LocalAccess[] = [];
  for (const name in options) {
    const [value, meaning] = [options[name] as Value, meaningIn(specs, name)];
    if (meaning === "data" || (meaning === "none" && typeof value !== "object")) continue;
    // Arguments are allowed or refused with their command.
    if (name === "args" && meaning === "command" && options.command) continue;
    if (name === "auth_token" && isMapping(value)) visitTokenReader(value, found);
    else if (name === "bearer_token_auth") {
      const isOff = value === null || (typeof value !== "object" && /^(false|no?|off|0|)$/i.test(String(value)));
      const hasPath = typeof options.bearer_token_path === "string" && options.bearer_token_path !== "";
      if (!isOff && !hasPath) found.push({ option: name, kind: "file", target: serviceAccountToken });
    } else visit(name, meaning, value, found);
  }
  return found;
}

function visit(option: string, meaning: Meaning, value: Value, found: LocalAccess[]): void {
  if (meaning === "data" || value === null || value === false || value === "") return;
  if (meaning === "command") {
    const program = isList(value) && !option.endsWith("_paths") ? value[0] : value;
    found.push({ option, kind: "command", target: typeof program === "string" ? program : "" });
  } else if (isList(value)) for (const item of value) visit(option, meaning, item, found);
  else if (isMapping(value)) {
    for (const [name, item] of Object.entries(value)) {
      const own = /(^|\.)(ssl|tls)$/.test(option) && /^(ca|capath|cert|key)$/.test(name) ? "file" : meaningOf(name);
      visit(`${option}.${name}`, own === "none" && meaning !== "likely-file" ? meaning : own, item, found);
    }
  } else {
    const target = fileNamedBy(meaning, value);
    if (target !== undefined) found.push({ option, kind: "file", target });
    const isDialled = (meaning === "address" || meaning === "host") && !option.includes("no_proxy");
    const address = isDialled && typeof value === "string" ? addressIn(value) : undefined;
    if (address !== undefined) found.push({ option, kind: "address", target: address });
  }
}

/** The IP address that a URL or a host spells, in any of the forms that URLs allow, such as `0x7f.1`. */
function addressIn(text: string): string | undefined {
  // Nearly every address is in a private range, and to parse and test each would add a fifth to a large start.
  if (/^(https?:\/\/)?(10|172|192)\.[\d.]+(:\d+)?(\/|$)/.test(text)) return undefined;
  if (isIP(text) !== 0) return text;
  const url = `http://${text.trim().replace(/^[\w+.:-]+:\/\//, "")}`;
  const host = URL.canParse(url) ? new URL(url).hostname.replace(/^\[|]$|\.$/g, "") : "";
  return /(^|\.)localhost$/.test(host) ? "127.0.0.1" : isIP(host) === 0 ? undefined : host;
}

function fileNamedBy(meaning: Meaning, value: Value): string | undefined {
  if (typeof value !== "string") return meaning === "file" ? String(value) : undefined;
  // Some integrations take the certificate itself.
  if (meaning === "file")
    return /^\s*-----BEGIN [A-Z ]+-----\r?\n/.test(value) && !value.includes("..") ? undefined : value;
  if (meaning === "none" || value.startsWith("http:") || value.startsWith("https:")) return undefined;
  if (meaning !== "address" && pathLike.test(value)) return value;
  // URL parsers skip these characters, and decode the path.
  const path = localUrl.exec(value.replace(/^[\0- ]+|[\t\r\n]/g, ""))?.[1];
  return path?.replace(/%(2[ef]|5c)/gi, decodeURIComponent);
}

/** Only a `file` reader is local, but any reader that has a path is taken for one. */
function visitTokenReader({ reader }: Mapping, found: LocalAccess[]): void {
  if (!isMapping(reader)) return;
  visit("auth_token.reader.path", "file", reader.path ?? null, found);
  visit("auth_token.reader", "none", reader, found);
}

/** The first meaning that fits. Every option of every instance is asked about, and few names differ. */
const guessMeaning = memoized(10_000, (name: string): Meaning => {
  const snake = name.replace(/(?<=[a-z])(?=[A-Z])|-/g, "_").toLowerCase();
  return (Object.entries(namesByMeaning).find(([, names]) => names.test(snake))?.[0] ?? "none") as Meaning;
});

function meaningOf(name: string): Meaning {
  return name.length > 64 ? "none" : guessMeaning(name);
}

const noSpecs: OptionSpecs = {};
/** The present name for each older one. */
const aliasesIn = memoized(1000, (specs: OptionSpecs) => {
  return new Map(Object.entries(specs).flatMap(([name, { aliases = [] }]) => aliases.map((alias) => [alias, name])));
});

/** A schema that gives an option no role knows better than its name, except about where an address leads. */
function meaningIn(specs: OptionSpecs = noSpecs, name: string): Meaning {
  const canonical = Object.hasOwn(specs, name) ? name : aliasesIn(specs).get(name);
  if (canonical === undefined) return meaningOf(name);
  const [role, guess] = [specs[canonical]?.role, meaningOf(canonical)];
  if (role === "file" || role === "command") return role;
  return role !== undefined || guess === "likely-file" ? "data" : guess;
}
