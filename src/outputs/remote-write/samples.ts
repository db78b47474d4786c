// The protobuf of remote write 1.0. A `WriteRequest` is a list of `TimeSeries`, so encoded ones can simply be joined.
import { snappyCompressor } from "hysnappy";

/** A series' labels as the fields of a `TimeSeries`, with one character for each byte. Equal labels give equal text. */
export function encodeLabels(labels: ReadonlyMap<string, string>): string {
  const names = [...labels.keys()].sort();
  return names.map((name) => field(1, field(1, utf8(name)) + field(2, utf8(labels.get(name) ?? "")))).join("");
}

function field(number: number, bytes: string): string {
  let [head, rest] = [String.fromCharCode(number * 8 + 2), bytes.length];
  for (; rest >= 128; rest >>>= 7) head += String.fromCharCode((rest & 127) | 128);
  return head + String.fromCharCode(rest) + bytes;
}

function utf8(text: string): string {
  return /^[ -~]*$/.test(text) ? text : Buffer.from(text).toString("latin1");
}

/** Encoded samples, in order. They are compressed at once, so that they take less memory while they wait. */
export interface Chunk {
  /** A Snappy block without the length that it starts with. */
  readonly compressed: Uint8Array;
  readonly plainBytes: number;
  readonly samples: number;
}

/** The body of a request. Snappy's elements refer only backwards, so those of several blocks can be joined too. */
export function joinChunks(chunks: readonly Chunk[]): Buffer {
  const plainBytes = chunks.reduce((sum, chunk) => sum + chunk.plainBytes, 0);
  const length = Buffer.alloc(varintBytes(plainBytes));
  writeVarint(length, 0, plainBytes);
  return Buffer.concat([length, ...chunks.map(({ compressed }) => compressed)]);
}

/** The NaN that ends a series. It is kept as bytes, since JavaScript need not preserve the bits of a NaN. */
const staleMarker = Buffer.from("020000000000f07f", "hex");
const chunkBytes = 256 * 1024;
/** More than a `TimeSeries` with one sample takes beside its labels. */
const framingBytes = 32;

/** Gathers samples into chunks. This is the one piece of work for each sample, so it is written out by hand. */
export class SampleWriter {
  readonly #maxSamples: number;
  readonly #compress = snappyCompressor();
  #chunks: Chunk[] = [];
  #buffer = Buffer.allocUnsafeSlow(chunkBytes);
  #at = 0;
  #samples = 0;

  constructor(maxSamples: number) {
    this.#maxSamples = maxSamples;
  }

  /** `timeMs` is whole and positive. */
  add(labels: string, timeMs: number, value: number | "stale"): void {
    const room = labels.length + framingBytes;
    if (this.#samples === this.#maxSamples || this.#at + room > chunkBytes) this.#endChunk();
    if (room > this.#buffer.length) this.#buffer = Buffer.allocUnsafeSlow(room);
    const buffer = this.#buffer;
    const sampleBytes = 10 + varintBytes(timeMs);
    let at = this.#at;
    buffer[at++] = 0x0a; // WriteRequest.timeseries
    at = writeVarint(buffer, at, labels.length + 2 + sampleBytes);
    at += buffer.write(labels, at, "latin1");
    buffer[at++] = 0x12; // TimeSeries.samples
    buffer[at++] = sampleBytes;
    buffer[at++] = 0x09; // Sample.value
    at = value === "stale" ? at + staleMarker.copy(buffer, at) : buffer.writeDoubleLE(value, at);
    buffer[at++] = 0x10; // Sample.timestamp
    this.#at = writeVarint(buffer, at, timeMs);
    this.#samples++;
  }

  /** The samples since the last call. */
  take(): Chunk[] {
    this.#endChunk();
    const chunks = this.#chunks;
    this.#chunks = [];
    return chunks;
  }

  #endChunk(): void {
    if (this.#samples === 0) return;
    const compressed = this.#compress(this.#buffer.subarray(0, this.#at)).subarray(varintBytes(this.#at));
    this.#chunks.push({ compressed, plainBytes: this.#at, samples: this.#samples });
    this.#at = this.#samples = 0;
  }
}

function varintBytes(value: number): number {
  let bytes = 1;
  for (let limit = 128; value >= limit; limit *= 128) bytes++;
  return bytes;
}

function writeVarint(buffer: Buffer, start: number, value: number): number {
  let [at, rest] = [start, value];
  for (; rest >= 128; rest = Math.floor(rest / 128)) buffer[at++] = (rest & 127) | 128;
  buffer[at++] = rest;
  return at;
}
