import { homedir } from "node:os";
import type { OptionFault, OptionSpecs } from "../../integration/options.js";
import type { OptionsOf } from "../../integration/read-options.js";
import type { Value } from "../../integration/value.js";
import { faultsIn, file, flag, IgnoredError, textsIn } from "../options.js";
import type { TlsMaterial } from "./tls-contexts.js";

export const tlsOptions = {
  tls_verify: flag(true, "Refuse a certificate that no trusted authority has signed."),
  tls_validate_hostname: flag(true, "Refuse a certificate for another name."),
  tls_ca_cert: file(
    "A PEM file, or a folder of them, to trust in place of the system's authorities. It turns `tls_verify` on.",
  ),
  tls_cert: file("A client certificate in PEM. It may hold its key."),
  tls_private_key: file("The key of `tls_cert`."),
  tls_private_key_password: { type: "string", role: "secret", description: "The password of that key." },
  tls_ciphers: { type: ["list", "string"], description: "The ciphers to offer, by OpenSSL's names." },
} as const satisfies OptionSpecs;

export const expiryOptions = {
  days_warning: { type: "number", default: 14, description: "WARNING with fewer days left. 0 means the default." },
  days_critical: { type: "number", default: 7, description: "CRITICAL with fewer days left. 0 means the default." },
  seconds_warning: { type: "number", description: "Beats `days_warning`, unless it is 0." },
  seconds_critical: { type: "number", description: "Beats `days_critical`, unless it is 0." },
} as const satisfies OptionSpecs;

export function materialOf(options: OptionsOf<typeof tlsOptions>): TlsMaterial {
  const { tls_ciphers: written } = options;
  const ciphers = typeof written === "string" ? written : textsIn(written, "tls_ciphers").join(":");
  return {
    caPath: fromHome(options.tls_ca_cert),
    certPath: fromHome(options.tls_cert),
    keyPath: fromHome(options.tls_private_key),
    passphrase: options.tls_private_key_password,
    ciphers: ciphers === "" || ciphers === "ALL" ? undefined : ciphers,
  };
}

function fromHome(path: string | undefined): string | undefined {
  return path?.replace(/^~(?=\/)/, () => homedir());
}

/** Reads `1.2`, `v1.2` and `TLSv1.2` alike, and gives OpenSSL's spelling. As in Datadog, other entries are left out. */
export function tlsVersionsIn(value: Value, option: string): string[] {
  return textsIn(value, option).flatMap((text) => {
    if (/^sslv3$/i.test(text)) return "SSLv3";
    const match = /^(?:tls)?v?1(?:\.0|(\.[123]))?$/i.exec(text.trim());
    return match ? `TLSv1${match[1] ?? ""}` : [];
  });
}

export function tlsVersionFaults(value: Value | undefined, option: string): OptionFault[] {
  return faultsIn(value, (versions) => {
    if (tlsVersionsIn(versions, option).length === textsIn(versions, option).length) return;
    throw new IgnoredError(`An entry of "${option}" is ignored. List some of TLSv1, TLSv1.1, TLSv1.2 and TLSv1.3.`);
  });
}
