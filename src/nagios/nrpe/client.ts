import { once } from "node:events";
import { connect as connectPlain } from "node:net";
import { type ConnectionOptions, connect as connectTls } from "node:tls";
import { codeOf } from "../../runtime/errors.js";
import { encodePacket, type Packet, PacketError, readPacket } from "./packet.js";

export interface NrpeQuery {
  readonly address: string;
  readonly port: number;
  readonly version: 2 | 4;
  readonly text: string;
  readonly payloadBytes: number;
  /** Undefined for plain TCP. */
  readonly tls: ConnectionOptions | undefined;
}

/** One query on a new connection. Undefined when the daemon hangs up instead of answering, which is how it refuses. */
export async function askNrpe(
  { address: host, port, version, text, payloadBytes, tls }: NrpeQuery,
  signal: AbortSignal,
): Promise<Packet | undefined> {
  const socket = tls === undefined ? connectPlain({ host, port }) : connectTls({ ...tls, host, port });
  const abort = (): void => void socket.destroy();
  signal.addEventListener("abort", abort);
  try {
    await once(socket, tls === undefined ? "connect" : "secureConnect", { signal });
    // In one write: over TLS the daemon drops a query that comes in two records.
    socket.write(encodePacket({ version, type: "query", code: 0, text }, payloadBytes));
    const packet = await readPacket(socket, payloadBytes).catch((error: unknown) => {
      if (codeOf(error) === "ECONNRESET" || codeOf(error) === "EPIPE") return undefined;
      throw error;
    });
    signal.throwIfAborted();
    if (packet?.type === "query") throw new PacketError("it is a query");
    // Such an answer is a complaint about the query, and says nothing of the command.
    if (packet && packet.version !== version)
      throw new PacketError(`it is of version ${packet.version}, and the query of version ${version}`);
    return packet;
  } finally {
    signal.removeEventListener("abort", abort);
    socket.destroy();
  }
}
