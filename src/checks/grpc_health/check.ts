import { isIPv6 } from "node:net";
import { bareHost } from "../../runtime/address.js";
import { messageOf } from "../../runtime/errors.js";
import { trustFault } from "../net/certificate.js";
import { Deadline } from "../net/deadline.js";
import { NetworkCheck } from "../net/network-check.js";
import { materialOf } from "../net/tls-options.js";
import { optionsOf } from "../options.js";
import { askForHealth } from "./call.js";
import { metadataIn, schema } from "./schema.js";

export class GrpcHealthCheck extends NetworkCheck {
  readonly #options = optionsOf(schema, this);
  readonly #metadata = metadataIn(this.#options.headers);

  protected async run(signal: AbortSignal): Promise<void> {
    const { name, host, port, grpc_service: service } = this.#options;
    const tags = [`instance:${this.normalizeTag(name)}`, `target_host:${host}`, `port:${port}`];
    if (service !== "") tags.push(`grpc_service:${service}`);
    const startMs = performance.now();
    let fault: string | undefined;
    try {
      const status = await Deadline.during(signal, (deadline) => this.#ask(deadline));
      this.gauge("grpc.health.response_time", (performance.now() - startMs) / 1000, tags);
      if (status !== "SERVING") fault = `${service || "The server"} reports ${status}`;
    } catch (error) {
      signal.throwIfAborted();
      fault = messageOf(error);
    }
    this.gauge("grpc.health.serving", fault === undefined ? 1 : 0, tags);
    this.verdict("grpc.health", fault, tags);
  }

  /** Each run has a new connection, as a new client would. */
  async #ask(deadline: Deadline): Promise<string> {
    const options = this.#options;
    const host = bareHost(options.host);
    const name = bareHost(options.authority || host);
    const usesTls = options.tls || Boolean(options.tls_ca_cert || options.tls_cert);
    const context = usesTls ? await this.network.shared.tls.get(materialOf(options)) : undefined;
    const connection = await this.network.connect(host, options.port, options.timeout * 1000, deadline);
    try {
      const handshake = context && (await connection.startTls(name, context, deadline, ["h2"]));
      const verifies = options.tls_verify || Boolean(options.tls_ca_cert);
      const fault = handshake && verifies && trustFault(handshake, options.tls_validate_hostname ? name : undefined);
      if (fault) throw new Error(fault);
      const origin = `${usesTls ? "https" : "http"}://${isIPv6(name) ? `[${name}]` : name}:${options.port}`;
      const request = { origin, service: options.grpc_service, metadata: this.#metadata };
      return await askForHealth(connection.detach(), request, deadline);
    } finally {
      connection.close();
    }
  }
}
