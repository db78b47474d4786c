import type { ServerResponse } from "node:http";
import { Slices } from "../runtime/loops.js";
import type { Reply } from "./route.js";

/** Pieces are gathered up to this size: each write costs a TLS record and a system call. */
const writeBytes = 64 * 1024;
/** Just short of the size from which V8 maps fresh memory for each string. */
const packedBytes = 120 * 1024;
const sliceMs = 5;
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
  const buffer = Buffer.allocUnsafeSlow(Math.min(length, packedBytes));
  const partsPerPiece = Math.ceil((0.9 * packedBytes * parts.length) / length);
  const slices = new Slices(sliceMs);
  for (let start = 0; start < parts.length; ) {
    const end = Math.max(start + 1, Math.min(start + partsPerPiece, parts.length - 1));
    const text = parts.slice(start, end).join("");
    yield text.length > buffer.length ? Buffer.from(text, "latin1") : buffer.subarray(0, buffer.write(text, "latin1"));
    start = end;
    if (slices.isOver) await slices.next();
  }
}

async function* gathered(pieces: Iterable<string | Uint8Array>): AsyncIterable<string | Uint8Array> {
  let pending = "";
  const slices = new Slices(sliceMs);
  for (const piece of pieces) {
    if (typeof piece === "string") pending += piece;
    if (pending.length >= writeBytes || (typeof piece !== "string" && pending !== "")) {
      yield pending;
      pending = "";
    }
    if (typeof piece !== "string") yield piece;
    if (slices.isOver) await slices.next();
  }
  if (pending !== "") yield pending;
}
