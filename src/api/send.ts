import type { ServerResponse } from "node:http";
import { yieldToEventLoop } from "../runtime/loops.js";
import type { Reply } from "./route.js";

/** Pieces are gathered up to this size: each write costs a TLS record and a system call. */
const writeBytes = 64 * 1024;
const sliceMs = 8;
/**
 * Node drops a TLS connection on which a large request arrives while a large write has yet to be confirmed. So a
 * longer body goes in chunks, whose closing one is written after that confirmation.
 */
const longestWholeBytes = 8 * 1024;

/** Writes a reply. A body that fails half-way ends the connection, so that no client takes a part for the whole. */
export function send(response: ServerResponse, reply: Reply, onFailure: (error: unknown) => void): void {
  const { status, type, body } = reply;
  if (typeof body === "string" || body instanceof Uint8Array) {
    const length = Buffer.byteLength(body);
    if (length > longestWholeBytes) return void send(response, { ...reply, body: [body] }, onFailure);
    response.writeHead(status, { "content-type": type, "content-length": length, ...reply.headers });
    response.end(body);
    return;
  }
  const fail = (error: unknown): void => {
    response.destroy();
    onFailure(error);
  };
  if ("ascii" in body) {
    let length = 0;
    for (const part of body.ascii) length += part.length;
    response.writeHead(status, { "content-type": type, "content-length": length, ...reply.headers });
    sendPieces(response, packed(body.ascii, length)).catch(fail);
    return;
  }
  response.writeHead(status, { "content-type": type, ...reply.headers });
  sendPieces(response, Symbol.asyncIterator in body ? body : gathered(body)).catch(fail);
}

/** It asks for a piece only when the one before has been written. */
async function sendPieces(response: ServerResponse, pieces: AsyncIterable<string | Uint8Array>): Promise<void> {
  let closed = response.destroyed;
  let resume = (): void => {};
  response.once("close", () => {
    closed = true;
    resume();
  });
  for await (const piece of pieces) {
    if (closed) return;
    await new Promise<void>((resolve) => {
      resume = resolve;
      response.write(piece, () => resolve());
    });
  }
  response.end();
}

/** The pieces share one buffer. The last part goes alone, for the same reason as a closing chunk. */
async function* packed(parts: readonly string[], length: number): AsyncIterable<Uint8Array> {
  const buffer = Buffer.allocUnsafeSlow(Math.min(length, 4 * writeBytes));
  for (let next = 0; next < parts.length; ) {
    const [end, bytes] = pack(parts, next, buffer);
    yield end === next ? Buffer.from(parts[next] as string, "latin1") : buffer.subarray(0, bytes);
    next = Math.max(end, next + 1);
    await yieldToEventLoop();
  }
}

/** Copies the parts that fit, short of the last. */
function pack(parts: readonly string[], start: number, buffer: Buffer): [end: number, bytes: number] {
  let bytes = 0;
  let end = start;
  for (; end < parts.length - 1; end++) {
    const part = parts[end] as string;
    if (bytes + part.length > buffer.length) break;
    bytes += buffer.write(part, bytes, "latin1");
  }
  return [end, bytes];
}

async function* gathered(pieces: Iterable<string | Uint8Array>): AsyncIterable<string | Uint8Array> {
  let pending = "";
  let sliceStart = performance.now();
  for (const piece of pieces) {
    if (typeof piece === "string") pending += piece;
    if (pending.length >= writeBytes || (typeof piece !== "string" && pending !== "")) {
      yield pending;
      pending = "";
    }
    if (typeof piece !== "string") yield piece;
    if (performance.now() - sliceStart < sliceMs) continue;
    await yieldToEventLoop();
    sliceStart = performance.now();
  }
  if (pending !== "") yield pending;
}
