import type { X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import type { Status } from "../../collector/report.js";
import type { OptionsOf } from "../../integration/read-options.js";
import type { Handshake } from "./connection.js";
import { expiryOptions } from "./tls-options.js";

export const dayS = 86_400;

interface Expiry {
  /** Negative once it has expired. */
  readonly secondsLeft: number;
  readonly status: Status;
  /** Empty when all is well. */
  readonly message: string;
}

export function expiryOf(certificate: X509Certificate, limits: OptionsOf<typeof expiryOptions>): Expiry {
  const endMs = Date.parse(certificate.validTo);
  const secondsLeft = Math.floor((endMs - Date.now()) / 1000);
  // As in Datadog, a limit of 0 stands for the default.
  const criticalS = limits.seconds_critical || (limits.days_critical || expiryOptions.days_critical.default) * dayS;
  const warningS = limits.seconds_warning || (limits.days_warning || expiryOptions.days_warning.default) * dayS;
  const critical = secondsLeft < Math.max(criticalS, 0);
  const warning = secondsLeft < warningS;
  if (!critical && !warning) return { secondsLeft, status: 0, message: "" };
  const end = new Date(endMs).toISOString().replace(".000", "");
  const days = Math.floor(secondsLeft / dayS);
  const expires = secondsLeft < 0 ? "expired" : `expires in ${days} ${days === 1 ? "day" : "days"},`;
  return { secondsLeft, status: critical ? 2 : 1, message: `The certificate ${expires} at ${end}` };
}

/**
 * Why the certificate does not serve for this host name or address, if it does not. A handshake also accepts the
 * common name of a certificate that has no other; `strict` does not, like browsers and Datadog's tls check.
 */
export function nameFault(certificate: X509Certificate, name: string, strict = false): string | undefined {
  const rules = { partialWildcards: false, subject: strict ? "never" : "default" } as const;
  const match = isIP(name) ? certificate.checkIP(name) : certificate.checkHost(name.replace(/\.$/, ""), rules);
  if (match !== undefined) return undefined;
  const names = certificate.subjectAltName?.slice(0, 300);
  const instead = names ? `but for ${names}` : "and has no subjectAltName. Issue it again with one";
  return `Hostname mismatch: the certificate is not valid for ${name}, ${instead}`;
}

const trustIt = "in tls_ca_cert, or for all checks in the runner's SSL_CERT_FILE";
const unknownIssuer = `its issuer is not trusted; name the authority ${trustIt}`;
const chainFaults = new Map([
  ["CERT_HAS_EXPIRED", "the certificate has expired"],
  ["CERT_NOT_YET_VALID", "the certificate is not valid yet"],
  ["DEPTH_ZERO_SELF_SIGNED_CERT", `the certificate is self-signed; name it ${trustIt}`],
  ["SELF_SIGNED_CERT_IN_CHAIN", unknownIssuer],
  ["UNABLE_TO_GET_ISSUER_CERT", "its chain ends at an intermediate; add the root authority to tls_ca_cert"],
  ["UNABLE_TO_GET_ISSUER_CERT_LOCALLY", unknownIssuer],
  ["UNABLE_TO_VERIFY_LEAF_SIGNATURE", `the server sent no intermediate certificate, or ${unknownIssuer}`],
]);

/** Why a client that verifies would refuse this server. Without `name`, only the chain counts. */
export function trustFault({ certificate, chainFault }: Handshake, name: string | undefined): string | undefined {
  if (chainFault === "CERT_HAS_EXPIRED" && Date.parse(certificate.validTo) > Date.now())
    return "Certificate verify failed: the certificate of an authority in its chain has expired; replace that one";
  if (chainFault !== undefined) return `Certificate verify failed: ${chainFaults.get(chainFault) ?? chainFault}`;
  return name === undefined ? undefined : nameFault(certificate, name);
}
