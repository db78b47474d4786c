import { isIP } from "node:net";
import { type ConnectionOptions, checkServerIdentity } from "node:tls";
import { AgentCheck } from "../../collector/agent-check.js";
import type { Mapping } from "../../integration/value.js";
import { askNrpe, type NrpeQuery } from "../../nagios/nrpe/client.js";
import {
  isFull,
  nrpeCiphers,
  type Packet,
  PacketError,
  textLimit,
  usualPayloadBytes,
} from "../../nagios/nrpe/packet.js";
import { type PluginResult, statusOf, withoutCutValue } from "../../nagios/plugin.js";
import { codeOf, messageOf, UserError } from "../../runtime/errors.js";
import { submitResult } from "../nagios/submit.js";
import { bareHost } from "../net/address.js";
import { readable } from "../net/connection.js";
import { Deadline, TimeoutError } from "../net/deadline.js";
import type { Network } from "../net/network.js";
import { optionsOf, textsIn } from "../options.js";
import { schema } from "./schema.js";

export class NrpeCheck extends AgentCheck {
  readonly #network: Network;
  readonly #options = optionsOf(schema, this);

  constructor(network: Network) {
    super();
    this.#network = network;
  }

  async check(_instance: Mapping, signal: AbortSignal): Promise<void> {
    const { host, port, command = "_NRPE_CHECK", args, packet_version, payload_size, timeout } = this.#options;
    const text = [command, ...textsIn(args, "args")].join("!");
    const payloadBytes = payload_size ?? usualPayloadBytes;
    const versions: (2 | 4)[] = payload_size ? [2] : packet_version ? [packet_version] : [4, 2];
    const fitting = versions.filter((version) => Buffer.byteLength(text) <= textLimit(version, payloadBytes));
    if (fitting.length === 0) throw new UserError("The command and its arguments are too long for an NRPE packet.");
    const tls = await this.#tls();

    const daemon = `the NRPE daemon at ${host} on port ${port}`;
    let answer: Packet | undefined;
    let failure: PluginResult = {
      status: 3,
      output: `No answer from ${daemon}: it hung up. Check its allowed_hosts, that it takes arguments if there are any, and the option "tls".`,
    };
    try {
      await Deadline.during(signal, async (deadline) => {
        deadline.set(timeout * 1000, daemon);
        const addresses = await this.#network.names.resolve(bareHost(host), deadline);
        for (const version of fitting) {
          const query = { port, version, text, payloadBytes, tls };
          try {
            answer ??= await deadline.race((cut) => askFirstToListen(addresses, query, cut));
          } catch (error) {
            if (!(error instanceof PacketError) || version === fitting.at(-1)) throw error;
          }
        }
      });
    } catch (error) {
      signal.throwIfAborted();
      const status = error instanceof PacketError ? 3 : 2;
      const [cause] = messageOf(error instanceof Error ? readable(error) : error).split("\n");
      failure = { status, output: `No usable answer from ${daemon}: ${cause}.${hintFor(error, tls !== undefined)}` };
    }
    const outcome = answer
      ? {
          status: statusOf(answer.code),
          output: isFull(answer, payloadBytes) ? withoutCutValue(answer.text) : answer.text,
        }
      : { ...failure, failed: true as const };
    submitResult(this, outcome, command, this.#options);
  }

  async #tls(): Promise<ConnectionOptions | undefined> {
    const { tls, tls_ca_cert: caPath, tls_cert: certPath, tls_private_key: keyPath } = this.#options;
    if (!tls) return undefined;
    const host = bareHost(this.#options.host);
    // Without a CA the daemon is not verified anyway, so old protocols and 512-bit groups are allowed. With a CA they
    // are refused, and so are the anonymous suites, which would let a daemon skip the verification.
    const verified = caPath !== undefined;
    const lenient = verified ? {} : { ciphers: nrpeCiphers, legacy: true };
    return {
      secureContext: await this.#network.tls.get({ caPath, certPath, keyPath, ...lenient }),
      rejectUnauthorized: verified,
      minDHSize: verified ? 1024 : 512,
      servername: isIP(host) ? undefined : host,
      checkServerIdentity: (_address, certificate) => checkServerIdentity(host, certificate),
    };
  }
}

function hintFor(error: unknown, tls: boolean): string {
  if (tls && /SSL|ECONNRESET/.test(codeOf(error) ?? "")) return ' Check its allowed_hosts, and the option "tls".';
  const sizeMayDiffer = error instanceof TimeoutError || error instanceof PacketError;
  return sizeMayDiffer ? ' If its packets are not of the usual size, set "payload_size".' : "";
}

async function askFirstToListen(
  addresses: readonly string[],
  query: Omit<NrpeQuery, "address">,
  signal: AbortSignal,
): Promise<Packet | undefined> {
  const [address = "", ...others] = addresses;
  try {
    return await askNrpe({ ...query, address }, signal);
  } catch (error) {
    const unreached = /^(ECONNREFUSED|E(HOST|NET)UNREACH|EADDRNOTAVAIL)$/.test(codeOf(error) ?? "");
    if (!unreached || others.length === 0) throw error;
    return askFirstToListen(others, query, signal);
  }
}
