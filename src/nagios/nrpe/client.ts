import { once } from "node:events";
import type { Socket } from "node:net";
import { addAbortSignal } from "node:stream";
import { type ConnectionOptions, connect } from "node:tls";
import { codeOf } from "../../runtime/errors.js";
import { type PluginResult, statusOf, withoutCutValue } from "../plugin.js";
import { encodePacket, isFull, PacketError, readPacket } from "./packet.js";

interface Query {
  readonly version: 2 | 4;
  readonly text: string;
  readonly payloadBytes: number;
  /** Undefined for plain TCP. */
  readonly tls: ConnectionOptions | undefined;
}

/** One query on a new connection. Undefined when the daemon hangs up instead of answering, which is how it refuses. */
export async function askNrpe(plain: Socket, query: Query, signal: AbortSignal): Promise<PluginResult | undefined> {
  const { version, text, payloadBytes, tls } = query;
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
