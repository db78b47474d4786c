import type { ServerResponse } from "node:http";
import { Slices } from "../runtime/loops.js";
import type { Reply } from "./route.js";

/** Pieces are gathered up to this size: each write costs a TLS record and a system call. */
const writeBytes = 64 * 1024;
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
    // Without an error, HTTP/2 would end the stream as if the reply were complete.
    response.destroy(new Error("The reply failed half-way"));
    onFailure(error);
  };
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

async function* gathered(pieces: Iterable<string | Uint8Array>): AsyncIterable<string | Uint8Array> {
  const pending: (string | Uint8Array)[] = [];
  let length = 0;
  const slices = new Slices(sliceMs);
  for (const piece of pieces) {
    if (piece.length > 0) pending.push(piece);
    length += piece.length;
    if (length >= writeBytes) {
      const whole = joined(pending.splice(0));
      length = 0;
      const resume = slices.pause();
      yield whole;
      resume();
    }
    if (slices.isOver) await slices.next();
  }
  if (length > 0) yield joined(pending);
}

function joined(pieces: readonly (string | Uint8Array)[]): string | Buffer {
  if (pieces.every((piece) => typeof piece === "string")) return pieces.join("");
  return Buffer.concat(pieces.map((piece) => (typeof piece === "string" ? Buffer.from(piece) : piece)));
}
