import { X509Certificate } from "node:crypto";
import { readFile, stat } from "node:fs/promises";
import { messageOf, UserError } from "../../runtime/errors.js";
import { decodeText, FileError } from "../../runtime/text.js";
import { HttpClient } from "../http/client.js";
import { dayS, expiryOf, nameFault, trustFault } from "../net/certificate.js";
import type { Handshake } from "../net/connection.js";
import { Deadline } from "../net/deadline.js";
import type { Intermediates } from "../net/intermediates.js";
import type { SharedNetwork } from "../net/network.js";
import { NetworkCheck } from "../net/network-check.js";
import { materialOf, tlsVersionsIn } from "../net/tls-options.js";
import { optionsOf } from "../options.js";
import { defaultVersions, schema, serverIn } from "./schema.js";
import { askForTls } from "./start-tls.js";

type Attempt =
  | { readonly handshake: Handshake }
  | { readonly handshake?: undefined; readonly connected: boolean; readonly fault: string };

export class TlsCheck extends NetworkCheck {
  readonly #options = optionsOf(schema, this);
  readonly #server = this.#options.server ? serverIn(this.#options.server) : { host: "", port: 0 };
  readonly #port = this.#options.port ?? this.#server.port;
  readonly #hostname = this.#options.server_hostname || this.#server.host;
  readonly #verify = this.#options.tls_verify || Boolean(this.#options.tls_ca_cert);
  readonly #tags: string[];
  readonly #intermediates: Intermediates | undefined;

  constructor(shared: SharedNetwork) {
    super(shared);
    const { name, local_cert_path, tls_validate_hostname, timeout, intermediate_cert_refresh_interval } = this.#options;
    if (this.#options.fetch_intermediate_certs && this.#verify)
      this.#intermediates = HttpClient.intermediates(this, timeout * 1000, intermediate_cert_refresh_interval * 60_000);
    this.#tags = [
      ...(name ? [`name:${name}`] : []),
      ...(local_cert_path && !tls_validate_hostname ? [] : [`server_hostname:${this.#hostname}`]),
      ...(local_cert_path ? [] : [`server:${this.#server.host}`, `port:${this.#port}`]),
    ];
  }

  protected run(signal: AbortSignal): Promise<void> {
    const path = this.#options.local_cert_path;
    if (!path) return this.#checkServer(signal);
    return readCertificate(path).then(
      (certificate) => this.#submitCertificate(certificate),
      (error) => this.verdict("tls.cert_validation", new FileError(path, error).message, this.#tags),
    );
  }

  async #checkServer(signal: AbortSignal): Promise<void> {
    const shakeHands = (intermediates: readonly string[]): Promise<Attempt> => this.#shakeHands(intermediates, signal);
    const attempt = await (this.#intermediates?.complete(shakeHands, signal) ?? shakeHands([]));
    if ("fault" in attempt) {
      this.verdict("tls.can_connect", attempt.connected ? undefined : attempt.fault, this.#tags);
      if (attempt.connected) this.verdict("tls.cert_validation", attempt.fault, this.#tags);
      return;
    }
    this.verdict("tls.can_connect", undefined, this.#tags);
    const { handshake } = attempt;
    const name = this.#options.tls_validate_hostname ? this.#hostname : undefined;
    const fault = this.#verify ? trustFault(handshake, name) : undefined;
    if (fault) {
      this.verdict("tls.cert_validation", fault, this.#tags);
      if (handshake.chainFault === "CERT_HAS_EXPIRED") this.verdict("tls.cert_expiration", fault, this.#tags);
      return;
    }
    const listed = this.#options.allowed_versions;
    const allowed = listed.length > 0 ? tlsVersionsIn(listed, "allowed_versions") : defaultVersions;
    const versionFault = `The server chose ${handshake.protocol}, but allowed_versions lists ${allowed.join(", ")}`;
    this.verdict("tls.version", allowed.includes(handshake.protocol) ? undefined : versionFault, this.#tags);
    this.#submitCertificate(handshake.certificate);
  }

  async #shakeHands(intermediates: readonly string[], signal: AbortSignal): Promise<Attempt> {
    const { start_tls, timeout } = this.#options;
    const context = await this.network.shared.tls.get({ ...materialOf(this.#options), legacy: true, intermediates });
    let connected = false;
    try {
      return await Deadline.during(signal, async (deadline) => {
        const connection = await this.network.connect(this.#server.host, this.#port, timeout * 1000, deadline);
        try {
          deadline.set(timeout * 1000, "the server to offer TLS");
          if (start_tls) await askForTls[start_tls](connection, deadline);
          connected = true;
          return { handshake: await connection.startTls(this.#hostname, context, deadline) };
        } finally {
          connection.close();
        }
      });
    } catch (error) {
      signal.throwIfAborted();
      return { connected, fault: messageOf(error) };
    }
  }

  #submitCertificate(certificate: X509Certificate): void {
    const { tls_validate_hostname, send_cert_duration } = this.#options;
    const tags = this.#tags;
    const fault = tls_validate_hostname ? nameFault(certificate, this.#hostname, true) : undefined;
    this.verdict("tls.cert_validation", fault, tags);
    const { secondsLeft, status, message } = expiryOf(certificate, this.#options);
    this.gauge("tls.days_left", secondsLeft / dayS, tags);
    this.gauge("tls.seconds_left", secondsLeft, tags);
    if (send_cert_duration) {
      const issuedS = (Date.parse(certificate.validTo) - Date.parse(certificate.validFrom)) / 1000;
      this.count("tls.issued_days", issuedS / dayS, tags);
      this.count("tls.issued_seconds", issuedS, tags);
    }
    this.serviceCheck("tls.cert_expiration", status, { tags, message });
  }
}

/** The first certificate in a PEM or DER file. */
async function readCertificate(path: string): Promise<X509Certificate> {
  const stats = await stat(path);
  if (!stats.isFile() || stats.size > 4 * 2 ** 20) throw new UserError("Name a regular file of at most 4 MiB.");
  const bytes = await readFile(path);
  const isDer = bytes[0] === 0x30 && (bytes[1] ?? 0) > 0x80;
  try {
    return new X509Certificate(isDer ? bytes : decodeText(bytes));
  } catch (error) {
    throw new UserError("It holds no certificate in PEM or DER.", { cause: error });
  }
}
