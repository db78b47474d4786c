import { readdir, stat } from "node:fs/promises";
import { join } from "node:path";
import { createSecureContext, type SecureContext, type SecureContextOptions, type SecureVersion } from "node:tls";
import { systemTrust, type TrustEnvironment } from "../../runtime/authorities.js";
import { messageOf, UserError } from "../../runtime/errors.js";
import { FileError, readTextFile } from "../../runtime/text.js";

export interface TlsMaterial {
  /** A PEM file, or a folder of them. Without it, the system's authorities are trusted. */
  readonly caPath?: string | undefined;
  /** A PEM file, or a folder of them, to trust in addition to `caPath` or the system's authorities. */
  readonly extraCaPath?: string | undefined;
  readonly certPath?: string | undefined;
  /** By default the key is in the certificate's file. */
  readonly keyPath?: string | undefined;
  /** PEM text, in place of the file of the same name. */
  readonly ca?: string | undefined;
  readonly cert?: string | undefined;
  readonly key?: string | undefined;
  readonly minVersion?: SecureVersion | undefined;
  readonly maxVersion?: SecureVersion | undefined;
  readonly passphrase?: string | undefined;
  /** In OpenSSL's notation. */
  readonly ciphers?: string | undefined;
  /** Also speak TLS 1.0 and 1.1. */
  readonly legacy?: boolean;
  /** PEM certificates that may complete a chain. They are never trusted on their own. */
  readonly intermediates?: readonly string[];
}

const maxPemBytes = 4 * 2 ** 20;
const maxContexts = 500;

/** A context with a bundle of authorities costs about a megabyte, so instances with equal settings share one. */
export class TlsContexts {
  readonly #cache = new Map<string, { readonly stamp: string; readonly context: Promise<SecureContext> }>();
  readonly #env: TrustEnvironment | undefined;

  constructor(env: TrustEnvironment | undefined) {
    this.#env = env;
  }

  /** A file that has changed is read again. */
  async get(material: TlsMaterial): Promise<SecureContext> {
    const key = JSON.stringify(material);
    const { caPath, extraCaPath, certPath, keyPath } = material;
    const stamp = (await Promise.all([caPath, extraCaPath, certPath, keyPath].map(stampOf))).join();
    let entry = this.#cache.get(key);
    if (entry?.stamp !== stamp) {
      entry = { stamp, context: createContext(material, this.#env) };
      entry.context.catch(() => this.#cache.delete(key));
      if (this.#cache.size >= maxContexts) this.#cache.clear();
      this.#cache.set(key, entry);
    }
    return entry.context;
  }
}

async function stampOf(path: string | undefined): Promise<string> {
  if (!path) return "";
  const { ino, size, ctimeMs } = await stat(path).catch((error: unknown) => Promise.reject(new FileError(path, error)));
  return `${ino}:${size}:${ctimeMs}`;
}

async function createContext(material: TlsMaterial, env: TrustEnvironment | undefined): Promise<SecureContext> {
  const { caPath, extraCaPath, certPath, keyPath, passphrase, ciphers, legacy, intermediates = [] } = material;

  const roots = caPath ? await readAuthorities(caPath) : material.ca;
  const extras = extraCaPath ? await readAuthorities(extraCaPath) : [];
  const cert = certPath ? await readTextFile(certPath, maxPemBytes) : material.cert;
  const key = keyPath ? await readTextFile(keyPath, maxPemBytes) : (material.key ?? cert);
  try {
    const options: SecureContextOptions = {
      ca: roots,
      cert,
      key,
      passphrase,
      ciphers: ciphers ?? (legacy ? "ALL:!aNULL:@SECLEVEL=0" : undefined),
      minVersion: legacy ? "TLSv1" : material.minVersion,
      maxVersion: material.maxVersion,
    };
    const context = roots ? createSecureContext(options) : systemTrust(env, options);
    for (const pem of [...extras, ...intermediates]) context.context.addCACert(pem);
    return context;
  } catch (error) {
    const holder = certPath ?? "the client certificate";
    const fix =
      /cipher/i.test(messageOf(error)) || cert === undefined
        ? "Write tls_ciphers with OpenSSL's names."
        : `Check that ${keyPath ? `${holder} and ${keyPath} hold` : `${holder} holds`} a PEM certificate and its key, and the key's password.`;
    throw new UserError(`The TLS settings cannot be used: ${messageOf(error)}. ${fix}`, { cause: error });
  }
}

async function readAuthorities(path: string): Promise<string[]> {
  // A folder also holds subfolders, dangling links and key stores.
  const readEntry = (name: string): Promise<string> => readTextFile(join(path, name), maxPemBytes).catch(() => "");
  const texts = new Set<string>();
  if ((await stat(path)).isDirectory()) for (const name of await readdir(path)) texts.add(await readEntry(name));
  else texts.add(await readTextFile(path, maxPemBytes));
  const bundles = [...texts].filter((text) => /-----BEGIN (TRUSTED )?CERTIFICATE-----/.test(text));
  if (bundles.length === 0)
    throw new UserError(`${path}: It holds no certificate. Name a PEM file, or a folder of them.`);
  return bundles;
}
