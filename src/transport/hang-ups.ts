/** Notices when a client closes its own connection, as a process does when it exits. */
import { randomUUID } from "node:crypto";
import type { IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import { codeOf } from "../runtime/errors.js";

/** Names the client's connection, also to a leader that gets the request through a follower. */
export const connectionHeader = "x-muster-connection";

interface Watched {
  readonly id: string;
  onHangUp: (id: string) => void;
}

const watched = new WeakMap<Socket, Watched>();

/**
 * Gives an ID for the request's connection, or nothing if its end would say nothing about the client: a proxy may
 * carry many clients over HTTP/2, or open a connection for each request. Only a connection's last listener is called,
 * and none if this process closes it.
 */
export function watchConnection(incoming: IncomingMessage, onHangUp: (id: string) => void): string | undefined {
  const { httpVersion, headers, socket } = incoming;
  if (httpVersion !== "1.1" || /\bclose\b/i.test(headers.connection ?? "")) return undefined;
  const connection = watched.get(socket) ?? watch(socket);
  connection.onHangUp = onHangUp;
  return connection.id;
}

function watch(socket: Socket): Watched {
  const connection: Watched = { id: randomUUID(), onHangUp: () => {} };
  let byClient = false;
  // Node's own listener answers the client's end with ours.
  socket.prependOnceListener("end", () => {
    byClient = !socket.writableEnded;
  });
  socket.on("error", (error) => {
    byClient ||= codeOf(error) === "ECONNRESET";
  });
  socket.once("close", () => byClient && connection.onHangUp(connection.id));
  watched.set(socket, connection);
  return connection;
}
