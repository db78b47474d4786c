/** One call of `grpc.health.v1.Health/Check`, over a connection that is already open. */
import { connect, type IncomingHttpHeaders } from "node:http2";
import type { Socket } from "node:net";
import { unescape as percentDecode } from "node:querystring";
import { PbfReader, PbfWriter } from "pbf";
import type { Header } from "../http/nested-options.js";
import { readable } from "../net/connection.js";
import type { Deadline } from "../net/deadline.js";

export interface HealthRequest {
  /** The scheme and the authority, as in `https://cart:50051`. */
  readonly origin: string;
  readonly service: string;
  readonly metadata: readonly Header[];
}

/** Each list is in the order of the protocol's numbers. */
const servingStatuses = ["UNKNOWN", "SERVING", "NOT_SERVING", "SERVICE_UNKNOWN"];
const callStatuses = (
  "OK CANCELLED UNKNOWN INVALID_ARGUMENT DEADLINE_EXCEEDED NOT_FOUND ALREADY_EXISTS PERMISSION_DENIED " +
  "RESOURCE_EXHAUSTED FAILED_PRECONDITION ABORTED OUT_OF_RANGE UNIMPLEMENTED INTERNAL UNAVAILABLE DATA_LOSS " +
  "UNAUTHENTICATED"
).split(" ");
const hints: Readonly<Record<string, string>> = {
  NOT_FOUND: ". It does not know the service in grpc_service",
  UNIMPLEMENTED: ". It has no health service",
};
/** A flag for compression and a length come before each message. */
const prefixBytes = 5;
const maxAnswerBytes = 64 * 1024;

/** Resolves to the status that the server reports, such as `SERVING`. It closes the socket. */
export async function askForHealth(socket: Socket, request: HealthRequest, deadline: Deadline): Promise<string> {
  const session = connect(request.origin, { createConnection: () => socket, settings: { enablePush: false } });
  const headers: IncomingHttpHeaders = {};
  let body = Buffer.alloc(0);
  try {
    await deadline.wait<void>((resolve, reject) => {
      const fail = (error: NodeJS.ErrnoException): void => reject(explained(error, request.origin));
      session.on("error", fail);
      const stream = session.request({
        ...Object.fromEntries(request.metadata),
        ":method": "POST",
        ":path": "/grpc.health.v1.Health/Check",
        "content-type": "application/grpc",
        te: "trailers",
      });
      for (const event of ["response", "trailers"]) stream.on(event, (part) => Object.assign(headers, part));
      stream.on("data", (chunk: Buffer) => {
        body = Buffer.concat([body, chunk]);
        if (body.length > maxAnswerBytes) stream.destroy(new Error("The answer is too long for a health status"));
      });
      stream.on("error", fail).on("close", resolve).end(messageFor(request.service));
      return () => stream.destroy();
    }, "the server's answer");
  } finally {
    session.destroy();
    socket.destroy();
  }
  return statusIn(headers, body);
}

function messageFor(service: string): Buffer {
  const writer = new PbfWriter();
  writer.writeStringField(1, service);
  const message = Buffer.concat([Buffer.alloc(prefixBytes), writer.finish()]);
  message.writeUInt32BE(message.length - prefixBytes, 1);
  return message;
}

function statusIn(headers: IncomingHttpHeaders, body: Buffer): string {
  const { ":status": httpStatus, "grpc-status": code, "grpc-message": details = "" } = headers;
  if (httpStatus === undefined) throw new Error("The server closed the connection. Check the port, and the option tls");
  if (code === undefined) throw new Error(`The server answered with HTTP status ${httpStatus}, and not in gRPC`);
  if (code !== "0") {
    const name = callStatuses[Number(code)] ?? "an unknown status";
    const quoted = details && ` (${percentDecode(String(details)).slice(0, 500)})`;
    throw new Error(`The server answered ${name}${quoted}${hints[name] ?? ""}`);
  }
  if (body.length < prefixBytes || body[0] !== 0 || body.readUInt32BE(1) !== body.length - prefixBytes) {
    throw new Error("The server's answer is no health status");
  }
  const reader = new PbfReader(body.subarray(prefixBytes));
  let status = 0;
  for (let field = reader.nextField(); field; field = reader.nextField()) if (field === 1) status = reader.readVarint();
  return servingStatuses[status] ?? "UNKNOWN";
}

/** Node says only "Protocol error" of a peer that speaks something else. */
function explained(error: NodeJS.ErrnoException, origin: string): Error {
  if (!/ERR_HTTP2_(ERROR|SESSION_ERROR)|ECONNRESET|EPIPE/.test(error.code ?? "")) return readable(error);
  const fix = origin.startsWith("https:") ? "Check the port" : "Check the port, and the option tls";
  return new Error(`The server does not answer in HTTP/2: ${error.message}. ${fix}`);
}
