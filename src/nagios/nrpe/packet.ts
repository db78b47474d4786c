// NRPE's packets, in versions 2, 3 and 4.

import { on } from "node:events";
import type { Socket } from "node:net";
import { crc32 } from "node:zlib";

export interface Packet {
  readonly version: 2 | 3 | 4;
  readonly type: "query" | "response";
  readonly code: number;
  readonly text: string;
}

export class PacketError extends Error {
  override readonly name = "PacketError";
}

const v2TextAt = 10;
/** What a packet of version 2 has beside its payload. */
const v2FrameBytes = 12;
/** A packet of version 2 does not say how long it is, so both ends must be given any other size. */
export const usualPayloadBytes = 1024;
const headerBytes = 16;
const maxBufferBytes = 65_536;
/** Where NRPE 4.1 cuts the text of an answer in version 4. */
const daemonTextLimit = 65_504;
/** Version 3 counts the padding of a C struct. */
const paddingOf = (version: number): number => (version === 3 ? 3 : 0);

/** The longest text, in bytes, that a packet of this version carries. */
export function textLimit(version: Packet["version"], payloadBytes = usualPayloadBytes): number {
  return (version === 2 ? payloadBytes : maxBufferBytes) - 1;
}

/** Whether the sender may have cut the text. One that keeps characters whole stops a little short of the limit. */
export function isFull({ version, text }: Packet, payloadBytes: number): boolean {
  return Buffer.byteLength(text) > (version === 2 ? textLimit(version, payloadBytes) : daemonTextLimit) - 4;
}

/** Text that does not fit is cut, between characters. */
export function encodePacket({ version, type, code, text }: Packet, payloadBytes = usualPayloadBytes): Buffer {
  const size = Math.min(Buffer.byteLength(text), textLimit(version, payloadBytes));
  const v2Bytes = v2FrameBytes + payloadBytes;
  // A daemon that knows only version 2 waits for that many bytes before it refuses a query of another version.
  const bufferBytes = Math.max(size + 1, type === "query" ? v2Bytes - headerBytes - paddingOf(version) : 0);
  const packet = Buffer.alloc(version === 2 ? v2Bytes : headerBytes + bufferBytes + paddingOf(version));
  packet.writeUInt16BE(version, 0);
  packet.writeUInt16BE(type === "query" ? 1 : 2, 2);
  packet.writeUInt16BE(code, 8);
  if (version !== 2) packet.writeUInt32BE(bufferBytes, 12);
  packet.write(text, version === 2 ? v2TextAt : headerBytes, size);
  packet.writeUInt32BE(crc32(packet), 4);
  return packet;
}

/** Undefined while more bytes are needed. Throws a `PacketError` as soon as the bytes cannot be a packet. */
export function decodePacket(bytes: Buffer, payloadBytes = usualPayloadBytes): Packet | undefined {
  if (bytes.length < 4) return undefined;
  const [version, type] = [bytes.readUInt16BE(0), bytes.readUInt16BE(2)];
  if ((version !== 2 && version !== 3 && version !== 4) || (type !== 1 && type !== 2)) {
    throw new PacketError("it is not an NRPE packet; check that both ends agree on TLS");
  }
  if (bytes.length < headerBytes) return undefined;
  const bufferBytes = version === 2 ? payloadBytes : bytes.readUInt32BE(12);
  if (bufferBytes > maxBufferBytes) throw new PacketError(`its length is over the limit of ${maxBufferBytes} bytes`);
  const size = (version === 2 ? v2FrameBytes : headerBytes) + bufferBytes;
  if (bytes.length < size) return undefined;

  const summed = Buffer.concat([bytes.subarray(0, size), Buffer.alloc(paddingOf(version))]).fill(0, 4, 8);
  if (crc32(summed) !== bytes.readUInt32BE(4)) throw new PacketError("its checksum is wrong");
  const textAt = version === 2 ? v2TextAt : headerBytes;
  const [text = ""] = bytes.toString("utf8", textAt, textAt + bufferBytes).split("\0", 1);
  return { version, type: type === 1 ? "query" : "response", code: bytes.readUInt16BE(8), text };
}

/** Resolves to undefined when the peer closes before a whole packet has come. */
export async function readPacket(socket: Socket, payloadBytes?: number): Promise<Packet | undefined> {
  // An error after the packet is of no interest, and must not end the process.
  socket.on("error", () => {}).resume();
  let bytes = Buffer.alloc(0);
  for await (const [chunk] of on(socket, "data", { close: ["close"] })) {
    bytes = Buffer.concat([bytes, chunk]);
    const packet = decodePacket(bytes, payloadBytes);
    if (packet !== undefined) return packet;
  }
  return undefined;
}

/** NRPE's own default. It admits the anonymous suites that a daemon without a certificate needs, but no null cipher. */
export const nrpeCiphers = "ALL:!MD5:@STRENGTH:@SECLEVEL=0";
