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
  response.writeHead(status, { "content-type": type, ...reply.headers });
  sendPieces(response, Symbol.asyncIterator in body ? body : gathered(body)).catch((error: unknown) => {
    response.destroy();
    onFailure(error);
  });
}

async function sendPieces(response: ServerResponse, pieces: AsyncIterable<string | Uint8Array>): Promise<void> {
  let closed = response.destroyed;
  let resume = (): void => {};
  response.on("drain", () => resume());
  response.once("close", () => {
    closed = true;
    resume();
  });
  for await (const piece of pieces) {
    if (closed) return;
    if (response.write(piece)) continue;
    await new Promise<void>((resolve) => {
      resume = resolve;
    });
  }
  response.end();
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
