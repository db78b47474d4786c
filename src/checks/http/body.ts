import { isUtf8 } from "node:buffer";
import type { Transform } from "node:stream";
import { StringDecoder } from "node:string_decoder";
import zlib, { type Zlib } from "node:zlib";
import { messageOf } from "../../runtime/errors.js";
import { BodyBuffer, type Claim } from "./body-buffer.js";
import type { RawResponse } from "./response-reader.js";

const pieceBytes = 256 * 1024;
/** A Brotli decoder may fill this much before it gives its first byte. */
const brotliWindowBytes = 16 * 2 ** 20;
/** The encodings that change a body. Servers also put other words in the header, such as a charset or S3's `aws-chunked`. */
const realEncodings =
  /^(?:(?:x-)?(?:gzip|deflate|zlib|compress|bzip2|snappy|lz4|lzma|lzo|xz)|br|brotli|zstd|dc[bz]|sdch|exi|pack200-gzip|aes128gcm)$/;

/** Undoes the response's compression, off the main thread unless it is small, and keeps at most `maxBytes` of the result. */
export async function inflate(response: RawResponse, maxBytes: number, claim: Claim): Promise<RawResponse> {
  const { headers } = response;
  const encodings = [...(headers.get("content-encoding") ?? []), ...(headers.get("transfer-encoding") ?? [])]
    .flatMap((header) => header.toLowerCase().split(","))
    .map((written) => written.trim())
    .filter((encoding) => realEncodings.test(encoding));
  if (encodings.length > 3) throw new Error("The response is compressed more than three times over");
  let { body, truncated } = response;
  for (const encoding of encodings.reverse()) {
    if (body.length === 0) break;
    const small = encoding === "gzip" && !truncated ? gunzipSmall(body, maxBytes, claim) : undefined;
    if (small !== undefined) {
      body = small;
      continue;
    }
    const decoderBytes = encoding === "br" ? brotliWindowBytes : 0;
    claim(decoderBytes);
    const result = new BodyBuffer(maxBytes, (bytes) => claim(decoderBytes + bytes));
    // The last four bytes of gzip state the size, which is no more than a hint.
    if (encoding === "gzip" && !truncated && body.length > 4) result.expect(body.readUInt32LE(body.length - 4));
    const stream = decompressor(encoding, body, truncated);
    if (stream === undefined) return { ...response, body, truncated, unknownEncoding: encoding };
    let length = 0;
    try {
      for await (const chunk of stream.end(body) as AsyncIterable<Buffer>) {
        // This throws if the budget has dropped the body meanwhile.
        claim(0);
        result.append(chunk);
        length += chunk.length;
        if (length > maxBytes) break;
      }
      // Brotli has no signature, and takes the first byte of "503 Service Unavailable" for a whole, empty stream.
      if (length === 0 && stream.bytesWritten < body.length) throw new Error("it goes on past its end");
    } catch (error) {
      throw new Error(`The response is not valid ${encoding}: ${messageOf(error)}`, { cause: error });
    }
    truncated ||= length > maxBytes;
    body = result.bytes;
  }
  return { ...response, body, truncated };
}

/** For a small body, a stream and another thread cost more than the work. Undefined for a large or a broken one. */
function gunzipSmall(body: Buffer, maxBytes: number, claim: Claim): Buffer | undefined {
  const statedBytes = body.length > 4 ? body.readUInt32LE(body.length - 4) : Infinity;
  if (body.length > pieceBytes || statedBytes > Math.min(pieceBytes, maxBytes)) return undefined;
  claim(statedBytes);
  try {
    return zlib.gunzipSync(body, { chunkSize: statedBytes + 64, maxOutputLength: statedBytes });
  } catch {
    return undefined;
  }
}

/** For a body that is not kept, checks only gzip's first two bytes. Decompressing it would cost more than the request. */
export function requireGzipMark(response: RawResponse): RawResponse {
  const { headers, body } = response;
  if (body.length < 2 || body.readUInt16BE(0) === 0x1f8b || headers.get("content-encoding")?.join() !== "gzip")
    return response;
  throw new Error("The response is not valid gzip, although its Content-Encoding says so");
}

function decompressor(encoding: string, body: Buffer, truncated: boolean): (Transform & Zlib) | undefined {
  const { Z_SYNC_FLUSH, Z_FINISH, BROTLI_OPERATION_FLUSH, BROTLI_OPERATION_FINISH } = zlib.constants;
  const options = { chunkSize: 64 * 1024, finishFlush: truncated ? Z_SYNC_FLUSH : Z_FINISH };
  if (encoding === "gzip" || encoding === "x-gzip") return zlib.createGunzip(options);
  // Some servers leave out the zlib wrapper, whose first byte names method 8.
  if (encoding === "deflate")
    return (body.readUInt8(0) % 16 === 8 ? zlib.createInflate : zlib.createInflateRaw)(options);
  const finishFlush = truncated ? BROTLI_OPERATION_FLUSH : BROTLI_OPERATION_FINISH;
  return encoding === "br" ? zlib.createBrotliDecompress({ ...options, finishFlush }) : undefined;
}

/** The body as text, a piece at a time: decoding tens of megabytes at once would hold up every other check. */
export function* textPieces(response: RawResponse): Generator<string> {
  const { body } = response;
  const decode = decoderOf(response);
  for (let at = 0; at < body.length; at += pieceBytes) {
    yield decode(body.subarray(at, at + pieceBytes), at + pieceBytes < body.length);
  }
}

/** The byte-order mark decides, and then the declared charset. With neither, a body is UTF-8 if valid as such, else Latin-1. */
function decoderOf({ body, headers, truncated }: RawResponse): (piece: Buffer, more: boolean) => string {
  const marked = /^(?:(fffe)|(feff)|efbbbf)/.exec(body.toString("hex", 0, 3));
  const declared = /charset="?([\w.:-]+)/i.exec(headers.get("content-type")?.[0] ?? "")?.[1];
  const charset = marked ? (marked[1] ? "utf-16le" : marked[2] ? "utf-16be" : "utf-8") : declared;
  if (charset !== undefined) {
    try {
      const decoder = new TextDecoder(charset);
      // Unless it streams, Node reads Windows-1252 as Latin-1, which lacks the euro sign and the curly quotes.
      return (piece, more) => decoder.decode(piece, { stream: more || decoder.encoding === "windows-1252" });
    } catch {
      // An unknown charset counts as none.
    }
  }
  const decoder = new StringDecoder(truncated || isUtf8(body) ? "utf8" : "latin1");
  return (piece) => decoder.write(piece);
}
