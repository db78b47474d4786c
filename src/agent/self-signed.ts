// The certificate library needs this polyfill to be loaded first.
import "reflect-metadata";
import { KeyObject, webcrypto } from "node:crypto";
import { isIP, isIPv6 } from "node:net";
import {
  ExtendedKeyUsage,
  ExtendedKeyUsageExtension,
  SubjectAlternativeNameExtension,
  X509CertificateGenerator,
} from "@peculiar/x509";
import type { KeyPair } from "../transport/server.js";

const dayMs = 86_400_000;
const algorithm = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };

/** A ten-year certificate. Muster's clients pin it; the names are for other clients, such as curl and Prometheus. */
export async function selfSigned(names: readonly string[]): Promise<KeyPair> {
  const keys = await webcrypto.subtle.generateKey(algorithm, true, ["sign", "verify"]);
  const certificate = await X509CertificateGenerator.createSelfSigned({
    name: "CN=Muster cluster agent",
    notBefore: new Date(Date.now() - dayMs),
    notAfter: new Date(Date.now() + 3650 * dayMs),
    signingAlgorithm: algorithm,
    keys,
    extensions: [
      new SubjectAlternativeNameExtension([...new Set(names)].map(generalName)),
      new ExtendedKeyUsageExtension([ExtendedKeyUsage.serverAuth]),
    ],
  });
  const key = KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" });
  return { cert: `${certificate.toString("pem")}\n`, key: String(key) };
}

function generalName(name: string): { type: "dns" | "ip"; value: string } {
  if (!isIPv6(name)) return { type: isIP(name) ? "ip" : "dns", value: name };
  // The library takes only hex groups, with no zone as in `fe80::1%eth0`. A URL rewrites `::ffff:10.0.0.1` as such.
  return { type: "ip", value: new URL(`https://[${name.replace(/%.*/, "")}]`).hostname.slice(1, -1) };
}
