// The certificate library needs this polyfill to be loaded first.
import "reflect-metadata";
import { createPrivateKey, KeyObject, webcrypto } from "node:crypto";
import { isIP, isIPv6 } from "node:net";
import {
  ExtendedKeyUsage,
  ExtendedKeyUsageExtension,
  SubjectAlternativeNameExtension,
  X509Certificate,
  X509CertificateGenerator,
} from "@peculiar/x509";
import type { KeyPair } from "../transport/server.js";

const dayMs = 86_400_000;
const algorithm = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };

const subject = "CN=Muster cluster agent";
const curves: Readonly<Record<string, string>> = { prime256v1: "P-256", secp384r1: "P-384", secp521r1: "P-521" };

interface Issuer {
  readonly issuer: X509Certificate["subjectName"] | string;
  readonly signingKey: webcrypto.CryptoKey;
  readonly notAfter: Date;
}

/** A ten-year certificate. Muster's clients pin it; the names are for other clients, such as curl and Prometheus. */
export function selfSigned(names: readonly string[]): Promise<KeyPair> {
  const notAfter = new Date(Date.now() + 3650 * dayMs);
  return issue(names, (signingKey) => ({ issuer: subject, signingKey, notAfter }));
}

/** A certificate that lasts as long as its authority. The authority's own follows it, as it may be an intermediate. */
export async function signedBy(authority: KeyPair, names: readonly string[]): Promise<KeyPair> {
  const key = createPrivateKey(authority.key);
  const namedCurve = curves[key.asymmetricKeyDetails?.namedCurve ?? ""];
  const kind =
    namedCurve === undefined ? { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" } : { name: "ECDSA", namedCurve };
  const der = key.export({ type: "pkcs8", format: "der" });
  const signingKey = await webcrypto.subtle.importKey("pkcs8", der, kind, false, ["sign"]);
  const { subjectName: issuer, notAfter } = new X509Certificate(authority.cert);
  const pair = await issue(names, () => ({ issuer, signingKey, notAfter }));
  return { ...pair, cert: pair.cert + authority.cert };
}

async function issue(names: readonly string[], issuerOf: (ownKey: webcrypto.CryptoKey) => Issuer): Promise<KeyPair> {
  const { publicKey, privateKey } = await webcrypto.subtle.generateKey(algorithm, true, ["sign", "verify"]);
  const certificate = await X509CertificateGenerator.create({
    ...issuerOf(privateKey),
    subject,
    publicKey,
    notBefore: new Date(Date.now() - dayMs),
    extensions: [
      new SubjectAlternativeNameExtension([...new Set(names)].map(generalName)),
      new ExtendedKeyUsageExtension([ExtendedKeyUsage.serverAuth]),
    ],
  });
  const key = KeyObject.from(privateKey).export({ type: "pkcs8", format: "pem" });
  return { cert: `${certificate.toString("pem")}\n`, key: String(key) };
}

function generalName(name: string): { type: "dns" | "ip"; value: string } {
  if (!isIPv6(name)) return { type: isIP(name) ? "ip" : "dns", value: name };
  // The library takes only hex groups, with no zone as in `fe80::1%eth0`. A URL rewrites `::ffff:10.0.0.1` as such.
  return { type: "ip", value: new URL(`https://[${name.replace(/%.*/, "")}]`).hostname.slice(1, -1) };
}
