import { once } from "node:events";
import { isIP, type Socket } from "node:net";
import { addAbortSignal } from "node:stream";
import { type ConnectionOptions, checkServerIdentity, connect, type SecureContext } from "node:tls";
import { codeOf, UserError } from "../../runtime/errors.js";
import { type PluginResult, statusOf, withoutCutValue } from "../plugin.js";
import { encodePacket, isFull, PacketError, readPacket, textLimit, usualPayloadBytes } from "./packet.js";

interface Request {
  readonly command?: string | undefined;
  readonly args: readonly string[];
  readonly packetVersion?: 2 | 4 | undefined;
  readonly payloadBytes?: number | undefined;
}

interface Query {
  /** In the order in which they are tried. */
  readonly versions: readonly (2 | 4)[];
  readonly text: string;
  readonly payloadBytes: number;
  /** Undefined for plain TCP. */
  readonly tls: ConnectionOptions | undefined;
}

/** The command that asks a daemon for its version. */
export const versionCommand = "_NRPE_CHECK";

export function composeQuery(request: Request): Omit<Query, "tls"> {
  const { command = versionCommand, args, packetVersion, payloadBytes = usualPayloadBytes } = request;
  const text = [command, ...args].join("!");
  const allowed: (2 | 4)[] = request.payloadBytes ? [2] : packetVersion ? [packetVersion] : [4, 2];
  const versions = allowed.filter((version) => Buffer.byteLength(text) <= textLimit(version, payloadBytes));
  if (versions.length === 0) throw new UserError("The command and its arguments are too long for an NRPE packet.");
  return { versions, text, payloadBytes };
}

/** A daemon that is not verified anyway may use a 512-bit group, as old ones do. */
export function nrpeTlsOptions(host: string, secureContext: SecureContext, verified: boolean): ConnectionOptions {
  return {
    secureContext,
    rejectUnauthorized: verified,
    minDHSize: verified ? 1024 : 512,
    servername: isIP(host) ? undefined : host,
    checkServerIdentity: (_address, certificate) => checkServerIdentity(host, certificate),
  };
}

/** Tries each version on a new connection. Undefined when the daemon hangs up on all of them, which is how it refuses. */
export async function askNrpe(
  open: () => Promise<Socket>,
  query: Query,
  signal: AbortSignal,
): Promise<PluginResult | undefined> {
  for (const version of query.versions) {
    signal.throwIfAborted();
    const socket = await open();
    try {
      const answer = await askOnce(socket, version, query, signal);
      if (answer) return answer;
    } catch (error) {
      if (!(error instanceof PacketError) || version === query.versions.at(-1)) throw error;
    } finally {
      socket.destroy();
    }
  }
  return undefined;
}

async function askOnce(
  plain: Socket,
  version: 2 | 4,
  query: Query,
  signal: AbortSignal,
): Promise<PluginResult | undefined> {
  const { text, payloadBytes, tls } = query;
  const socket = addAbortSignal(signal, tls ? connect({ ...tls, socket: plain }) : plain);
  if (tls) await once(socket, "secureConnect");
  // In one write: over TLS the daemon drops a query that comes in two records.
  socket.write(encodePacket({ version, type: "query", code: 0, text }, payloadBytes));
  const packet = await readPacket(socket, payloadBytes).catch((error: unknown) => {
    if (codeOf(error) !== "ECONNRESET" && codeOf(error) !== "EPIPE") throw error;
  });
  if (!packet) return undefined;
  if (packet.type === "query") throw new PacketError("it is a query");
  // Such an answer is a complaint about the query, and says nothing of the command.
  if (packet.version !== version)
    throw new PacketError(`it is of version ${packet.version}, and the query of version ${version}`);
  const output = isFull(packet, payloadBytes) ? withoutCutValue(packet.text) : packet.text;
  return { status: statusOf(packet.code), output };
}
