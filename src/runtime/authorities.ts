import { readdirSync, readFileSync, statSync } from "node:fs";

import { delimiter, join } from "node:path";
import { createSecureContext, rootCertificates, type SecureContext, type SecureContextOptions } from "node:tls";

/** Of the environment, only `SSL_CERT_FILE`, `SSL_CERT_DIR` and `NODE_EXTRA_CA_CERTS` count. */
export type TrustEnvironment = Readonly<Record<string, string | undefined>>;

/** Where Debian, Red Hat, SUSE, and Alpine or macOS keep their authorities. */
const systemBundles = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];

const readOnce = new WeakMap<TrustEnvironment, string>();

/**
 * A TLS context that trusts the system's authorities, those that the environment names, and Node's own, which an
 * image without any still has. Like OpenSSL, it passes over files that cannot be read, and reads the others once.
 * Without `env` it is Node's default, since adding to that would lose what `NODE_EXTRA_CA_CERTS` names.
 */
export function systemTrust(env: TrustEnvironment | undefined, options?: SecureContextOptions): SecureContext {
  const context = createSecureContext(options);
  if (env === undefined) return context;
  const authorities = readOnce.get(env) ?? authoritiesBeyondNode(env);
  readOnce.set(env, authorities);
  // The option `ca` would replace Node's list. To parse that again takes a megabyte and 25 ms for each context.
  if (authorities !== "") context.context.addCACert(authorities);
  return context;
}

export function certificatesIn(pem: string): string[] {
  return pem.match(/-----BEGIN (?:TRUSTED )?CERTIFICATE-----[^-]+-----END (?:TRUSTED )?CERTIFICATE-----/g) ?? [];
}

function authoritiesBeyondNode({ SSL_CERT_FILE, SSL_CERT_DIR, NODE_EXTRA_CA_CERTS }: TrustEnvironment): string {
  const paths = [
    // As in OpenSSL, the system has a file and a folder, and each variable replaces only one of them.
    ...(SSL_CERT_FILE && SSL_CERT_DIR ? [] : systemBundles),
    ...[SSL_CERT_FILE, NODE_EXTRA_CA_CERTS, SSL_CERT_DIR?.split(delimiter)].flatMap((path) => path || []),
  ];
  const keyOf = (pem: string): string => pem.replace(/\s/g, "");
  const found = new Map(paths.flatMap((path) => readCertificates(path)).map((pem) => [keyOf(pem), pem]));
  for (const pem of rootCertificates) found.delete(keyOf(pem));
  return [...found.values()].join("\n");
}

function readCertificates(path: string, mayBeFolder = true): string[] {
  try {
    const stats = statSync(path);
    if (stats.isFile()) return certificatesIn(readFileSync(path, "latin1"));
    return mayBeFolder ? readdirSync(path).flatMap((name) => readCertificates(join(path, name), false)) : [];
  } catch {
    return [];
  }
}
