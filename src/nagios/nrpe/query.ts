import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { type ConnectionOptions, createSecureContext } from "node:tls";
import { timerMs } from "../../runtime/clock.js";
import { messageOf } from "../../runtime/errors.js";
import { childController } from "../../runtime/loops.js";
import { checkOptionNames } from "../../runtime/option-names.js";
import type { PluginResult } from "../plugin.js";
import { askNrpe, composeQuery, nrpeTlsOptions } from "./client.js";
import { nrpeCiphers } from "./packet.js";

export interface NrpeQueryOptions {
  readonly host: string;
  /** Default 5666. */
  readonly port?: number;
  /** Without one, the daemon is asked for its version. */
  readonly command?: string;
  readonly args?: readonly string[];
  /**
   * Default true: encrypted, but the daemon is not verified. With `ca` it is, and `cert` and `key` are the client's. All
   * three are PEM. False is plain TCP, as `check_nrpe -n`.
   */
  readonly tls?: boolean | { readonly ca?: string; readonly cert?: string; readonly key?: string };
  /** By default 4, and then 2 if the daemon does not answer in version 4. */
  readonly packetVersion?: 2 | 4;
  /** For a daemon whose packets of version 2 do not hold 1,024 bytes. */
  readonly payloadBytes?: number;
  /** Default 10,000. */
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
}

const optionNames = ["host", "port", "command", "args", "tls", "packetVersion", "payloadBytes", "timeoutMs", "signal"];

/**
 * Asks an NRPE daemon to run a command, as `check_nrpe` does. It resolves to the command's own state and output, and
 * rejects when there is no answer.
 *
 * ```js
 * const { status, output } = await queryNrpe({ host: "web1", command: "check_load" });
 * ```
 */
export async function queryNrpe(options: NrpeQueryOptions): Promise<PluginResult> {
  checkOptionNames("queryNrpe", options, optionNames);
  const { host, port = 5666, command, args = [], timeoutMs = 10_000, signal = new AbortController().signal } = options;
  if (!host) throw new TypeError("queryNrpe needs the daemon's host.");
  if ([command, ...args].some((word) => /[!\0]/.test(word ?? ""))) {
    throw new TypeError('A command or an argument cannot hold "!" or a NUL, at which NRPE would split it.');
  }
  const query = { ...composeQuery({ ...options, args }), tls: tlsOf(options) };

  const call = childController(signal);
  const timer = setTimeout(() => call.abort(new Error(`no answer within ${timeoutMs} ms`)), timerMs(timeoutMs));
  const open = async (): Promise<Socket> => {
    const socket = connect({ host, port, signal: call.signal });
    await once(socket, "connect");
    return socket;
  };
  try {
    const answer = await askNrpe(open, query, call.signal);
    if (answer !== undefined) return answer;
    throw new Error('it hung up. Check its allowed_hosts, that it takes arguments if there are any, and "tls"');
  } catch (error) {
    signal.throwIfAborted();
    const cause: unknown = call.signal.reason ?? error;
    const [why] = messageOf(cause).split("\n");
    throw new Error(`No usable answer from the NRPE daemon at ${host} on port ${port}: ${why}.`, { cause });
  } finally {
    clearTimeout(timer);
    call.abort();
  }
}

function tlsOf({ host, tls = true }: NrpeQueryOptions): ConnectionOptions | undefined {
  if (tls === false) return undefined;
  const material = tls === true ? {} : tls;
  checkOptionNames("tls", material, ["ca", "cert", "key"]);
  const verified = material.ca !== undefined;
  const lenient = verified ? {} : ({ ciphers: nrpeCiphers, minVersion: "TLSv1" } as const);
  return nrpeTlsOptions(host, createSecureContext({ ...material, ...lenient }), verified);
}
