import type { AgentCheck } from "../../collector/agent-check.js";
import type { Status } from "../../collector/report.js";
import type { OptionsOf } from "../../integration/read-options.js";
import { messageOf } from "../../runtime/errors.js";
import type { HttpClient } from "../http/client.js";
import { dayS, expiryOf, trustFault } from "../net/certificate.js";
import type { Handshake } from "../net/connection.js";
import { Deadline } from "../net/deadline.js";
import type { Network } from "../net/network.js";
import type { TlsMaterial } from "../net/tls-contexts.js";
import type { schema } from "./schema.js";

interface Finding {
  readonly status: Status;
  readonly message: string;
  readonly secondsLeft?: number;
}

/** The `http.ssl_cert` half of http_check. */
export class CertificateWatch {
  readonly #network: Network;
  readonly #client: HttpClient;
  readonly #options: OptionsOf<typeof schema.instance>;
  /** The TLS settings for looking at the certificate, if they differ from the request's. */
  readonly #material: TlsMaterial | undefined;

  constructor(network: Network, client: HttpClient, options: OptionsOf<typeof schema.instance>, extraCaPath?: string) {
    this.#network = network;
    this.#client = client;
    this.#options = options;
    this.#material = extraCaPath && !options.tls_ca_cert ? { ...client.plan.tls, extraCaPath } : undefined;
  }

  /**
   * `unreachable` is the request's timeout, if it had one. It is reported at once, in place of waiting a second time.
   */
  async submit(
    check: AgentCheck,
    tags: { readonly metrics: readonly string[]; readonly serviceChecks: readonly string[] },
    unreachable: Error | undefined,
    signal: AbortSignal,
  ): Promise<void> {
    const { status, message, secondsLeft } = await this.#find(unreachable, signal).catch((error): Finding => {
      signal.throwIfAborted();
      return { status: 3, message: messageOf(error) };
    });
    if (secondsLeft !== undefined) {
      check.gauge("http.ssl.days_left", Math.floor(secondsLeft / dayS), tags.metrics);
      check.gauge("http.ssl.seconds_left", secondsLeft, tags.metrics);
    }
    check.serviceCheck("http.ssl_cert", status, { tags: tags.serviceChecks, message });
  }

  async #find(unreachable: Error | undefined, signal: AbortSignal): Promise<Finding> {
    const options = this.#options;
    const { first, plan, firstHandshake, lastHandshake } = this.#client;
    if (options.use_cert_from_response && lastHandshake) return expiryOf(lastHandshake.certificate, options);

    const verify = options.tls_verify !== false || Boolean(options.tls_ca_cert);
    if (!verify && !options.tls_retrieve_non_validated_cert) {
      const fix = "Set tls_retrieve_non_validated_cert, or turn off check_certificate_expiration";
      return { status: 3, message: `With tls_verify off, the certificate is not looked at. ${fix}` };
    }
    const name = options.ssl_server_name || (first.tlsName ?? first.host);
    if (unreachable && !firstHandshake) throw unreachable;
    // The request's own handshake tells the same as a second one would, at half the cost.
    const alike = name === first.tlsName && this.#material === undefined;
    const handshake = (alike ? firstHandshake : undefined) ?? (await this.#handshake(name, signal));
    const fault = verify ? trustFault(handshake, plan.validateName ? name : undefined) : undefined;
    if (fault === undefined) return expiryOf(handshake.certificate, options);
    return handshake.chainFault === "CERT_HAS_EXPIRED"
      ? { status: 2, message: fault, secondsLeft: 0 }
      : { status: 3, message: fault };
  }

  async #handshake(name: string, signal: AbortSignal): Promise<Handshake> {
    const { first, plan } = this.#client;
    const context = await this.#network.tls.get(this.#material ?? plan.tls);
    return Deadline.during(signal, async (deadline) => {
      const connection = await this.#network.connect(first.host, first.port, plan.connectMs, deadline);
      return connection.startTls(name, context, deadline).finally(() => connection.close());
    });
  }
}
