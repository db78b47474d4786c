import type { Socket } from "node:net";
import type { ConnectionOptions } from "node:tls";
import { askNrpe, composeQuery, nrpeTlsOptions, versionCommand } from "../../nagios/nrpe/client.js";
import { nrpeCiphers, PacketError } from "../../nagios/nrpe/packet.js";
import type { PluginOutcome } from "../../nagios/plugin.js";
import { bareHost } from "../../runtime/address.js";
import { codeOf } from "../../runtime/errors.js";
import { submitResult } from "../nagios/submit.js";
import { Connection, readable } from "../net/connection.js";
import { Deadline, TimeoutError } from "../net/deadline.js";
import { NetworkCheck } from "../net/network-check.js";
import { optionsOf, textsIn } from "../options.js";
import { schema } from "./schema.js";

export class NrpeCheck extends NetworkCheck {
  readonly #options = optionsOf(schema, this);

  protected async run(signal: AbortSignal): Promise<void> {
    const { host, port, command = versionCommand, args, packet_version, payload_size, timeout } = this.#options;
    const packets = { packetVersion: packet_version, payloadBytes: payload_size };
    const query = composeQuery({ command, args: textsIn(args, "args"), ...packets });
    const tls = await this.#tls();

    const daemon = `the NRPE daemon at ${host} on port ${port}`;
    const ask = async (deadline: Deadline): Promise<PluginOutcome> => {
      const addresses = await this.network.resolve(bareHost(host), deadline);
      const open = async (): Promise<Socket> =>
        (await Connection.openFirst(addresses, port, timeout * 1000, deadline)).detach();
      const answer = await deadline.race((cut) => askNrpe(open, { ...query, tls }, cut));
      if (answer) return answer;
      const fix = 'Check its allowed_hosts, that it takes arguments if there are any, and the option "tls".';
      return { status: 3, output: `No answer from ${daemon}: it hung up. ${fix}`, failed: true };
    };
    const outcome = await Deadline.within(signal, timeout * 1000, daemon, ask).catch((error) => {
      signal.throwIfAborted();
      const [cause] = readable(error).message.split("\n");
      const output = `No usable answer from ${daemon}: ${cause}.${hintFor(error, tls !== undefined)}`;
      return { status: error instanceof PacketError ? 3 : 2, output, failed: true } as const;
    });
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
    const secureContext = await this.network.shared.tls.get({ caPath, certPath, keyPath, ...lenient });
    return nrpeTlsOptions(host, secureContext, verified);
  }
}

function hintFor(error: unknown, tls: boolean): string {
  if (tls && /SSL|ECONNRESET/.test(codeOf(error) ?? "")) return ' Check its allowed_hosts, and the option "tls".';
  const sizeMayDiffer = error instanceof TimeoutError || error instanceof PacketError;
  return sizeMayDiffer ? ' If its packets are not of the usual size, set "payload_size".' : "";
}
