import { isIPv4 } from "node:net";
import { bareHost } from "../../runtime/address.js";
import { messageOf, UserError } from "../../runtime/errors.js";
import { childController } from "../../runtime/loops.js";
import { Deadline } from "../net/deadline.js";
import { NetworkCheck } from "../net/network-check.js";
import { optionsOf } from "../options.js";
import { schema } from "./schema.js";

const maxAddresses = 256;

export class TcpCheck extends NetworkCheck {
  readonly #options = optionsOf(schema, this);
  #addresses: readonly string[] = [];
  #lookUpAtMs = 0;

  protected async run(signal: AbortSignal): Promise<void> {
    if (performance.now() >= this.#lookUpAtMs) {
      this.#addresses = await this.#lookUp(signal);
      this.#lookUpAtMs = performance.now() + 1000 * (this.#options.ip_cache_duration ?? Infinity);
    }
    // Node warns of a signal with more than ten listeners.
    const shared = this.#addresses.length > 5 ? childController(signal) : undefined;
    await Promise.all(this.#addresses.map((address) => this.#probe(address, shared?.signal ?? signal)));
    shared?.abort();
  }

  async #lookUp(signal: AbortSignal): Promise<readonly string[]> {
    const { host, timeout, ipv4_only, multiple_ips } = this.#options;
    const found = await Deadline.within(signal, timeout * 1000, `the address of ${host}`, (deadline) =>
      this.network.resolve(bareHost(host), deadline),
    );
    const usable = ipv4_only ? found.filter(isIPv4) : found;
    if (usable.length === 0) throw new UserError(`${host} has no IPv4 address. Remove ipv4_only.`);
    if (multiple_ips && usable.length > maxAddresses)
      this.warning(`Only ${maxAddresses} addresses of ${host} are tested.`);
    return usable.slice(0, multiple_ips ? maxAddresses : 1);
  }

  async #probe(address: string, signal: AbortSignal): Promise<void> {
    const { name, host, port, timeout, collect_response_time } = this.#options;
    const startMs = performance.now();
    let message: string | undefined;
    try {
      const connection = await Deadline.during(signal, (deadline) =>
        this.network.connect(address, port, timeout * 1000, deadline),
      );
      const seconds = (performance.now() - startMs) / 1000;
      connection.close();
      const timeTags = [`url:${host}:${port}`, `instance:${name}`, `address:${address}`];
      if (collect_response_time) this.gauge("network.tcp.response_time", seconds, timeTags);
    } catch (error) {
      signal.throwIfAborted();
      message = `${messageOf(error)}. Connection failed after ${Math.round(performance.now() - startMs)} ms`;
      this.#lookUpAtMs = 0;
    }
    const tags = [`target_host:${host}`, `port:${port}`, `instance:${this.normalizeTag(name)}`, `address:${address}`];
    this.gauge("network.tcp.can_connect", message ? 0 : 1, tags);
    this.verdict("tcp.can_connect", message, tags);
  }
}
