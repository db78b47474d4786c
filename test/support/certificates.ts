import "reflect-metadata";
import { KeyObject, webcrypto } from "node:crypto";
import { isIP } from "node:net";
import * as x509 from "@peculiar/x509";

export interface TestCertificate {
  /** PEM. */
  readonly cert: string;
  /** PEM. */
  readonly key: string;
  readonly subject: string;
  readonly signingKey: webcrypto.CryptoKey;
}

export interface CertificateOptions {
  /** Host names and addresses. By default `localhost` and 127.0.0.1. With none, it has no subjectAltName. */
  readonly names?: readonly string[];
  readonly subject?: string;
  /** Negative for one that has expired. It was issued 100 days ago. */
  readonly daysLeft?: number;
  /** Without one it signs itself. */
  readonly issuer?: TestCertificate;
  readonly authority?: boolean;
  /** Where it says that its issuer's certificate is. */
  readonly issuerUrl?: string;
}

const algorithm = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const dayMs = 86_400_000;
let serial = 0;

export async function makeCertificate(options: CertificateOptions = {}): Promise<TestCertificate> {
  const { names = ["localhost", "127.0.0.1"], daysLeft = 90, issuer, authority = false, issuerUrl } = options;
  const keys = await webcrypto.subtle.generateKey(algorithm, true, ["sign", "verify"]);
  const subject = options.subject ?? `CN=Test ${authority ? "authority" : "server"} ${++serial}`;
  const now = Date.now();
  const certificate = await x509.X509CertificateGenerator.create({
    subject,
    issuer: issuer?.subject ?? subject,
    notBefore: new Date(now - 100 * dayMs),
    notAfter: new Date(now + daysLeft * dayMs),
    signingAlgorithm: algorithm,
    publicKey: keys.publicKey,
    signingKey: issuer?.signingKey ?? keys.privateKey,
    extensions: [
      ...(authority ? [new x509.BasicConstraintsExtension(true, undefined, true)] : []),
      ...(authority || names.length === 0
        ? []
        : [
            new x509.SubjectAlternativeNameExtension(
              names.map((value) => ({ type: isIP(value) ? "ip" : "dns", value })),
            ),
          ]),
      ...(issuerUrl ? [new x509.AuthorityInfoAccessExtension({ caIssuers: [issuerUrl] })] : []),
    ],
  });
  return {
    cert: `${certificate.toString("pem")}\n`,
    key: String(KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" })),
    subject,
    signingKey: keys.privateKey,
  };
}
