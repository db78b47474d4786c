import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { onTestFinished } from "vitest";
import { makeCertificate } from "./certificates.js";
import { tempFolder } from "./folders.js";
import { findPeer, freePort, startPeer } from "./peers.js";

export interface Mail {
  /** The envelope's sender and recipients. */
  readonly from: string;
  readonly to: string[];
  readonly subject: string;
  /** By their names in lower case. */
  readonly headers: Record<string, string>;
  readonly text: string;
  readonly encrypted: boolean;
  readonly authenticated: boolean;
}

/** For `describe.skipIf(!hasSmtp)`. The server is Debian's python3-aiosmtpd. */
export const hasSmtp = findPeer("aiosmtpd") !== undefined;

/**
 * A real SMTP server that stops when the running test ends. With TLS it demands a login. It refuses the recipient
 * `unknown@...`, and puts `grey@...` off twice. A reaction that reaches it is `{ ...smtp.reaction, to: "shop@example.com" }`.
 */
export async function startSmtp(tls: "starttls" | "implicit" | "none" = "starttls") {
  const { cert, key } = await makeCertificate();
  const folder = tempFolder({ "cert.pem": cert, "key.pem": key });
  const port = await freePort();
  const login = { username: "muster", password: "mail-password" };
  const script = fileURLToPath(new URL("smtp-server.py", import.meta.url));
  const peer = await startPeer("/usr/bin/python3", [script, `${port}`, tls, folder, ...Object.values(login)], port);
  onTestFinished(peer.stop);
  const url = `${tls === "implicit" ? "smtps" : "smtp"}://127.0.0.1:${port}`;
  const security: Record<string, string> =
    tls === "none" ? { starttls: "false" } : { ...login, ca_file: join(folder, "cert.pem") };
  return {
    reaction: { type: "email", url, from: "Muster <muster@example.com>", ...security },
    /** What it has accepted so far. */
    mails: (): Mail[] => (peer.output().match(/^\{"from".*\}$/gm) ?? []).map((line) => JSON.parse(line)),
  };
}
