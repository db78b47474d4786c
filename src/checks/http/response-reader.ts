import { BodyBuffer } from "./body-buffer.js";

export interface RawResponse {
  readonly status: number;
  /** By lower-case name. */
  readonly headers: ReadonlyMap<string, readonly string[]>;
  /** Still compressed. Unless it was to be kept, it has at most the two bytes that mark its compression. */
  readonly body: Buffer;
  /** The body went on past the limit. */
  readonly truncated: boolean;
  /** What the body is still encoded in, after decompression has done what it can. */
  readonly unknownEncoding?: string;
  /** The connection can carry another request. */
  readonly reusable: boolean;
}

/** `skip` stops at the headers, and `drain` waits for the body without storing it. */
export type BodyUse = "skip" | "drain" | "keep";

type State = "status" | "headers" | "data" | "chunk-size" | "chunk-end" | "trailers" | "done";

const maxHeadBytes = 128 * 1024;

/**
 * Reads one HTTP/1 response. A check must not report a working server as down, so this reader passes over what old
 * servers and devices get wrong: a header line with no colon, a space in a header's name, a repeated `Content-Length`.
 * `node:http` refuses those even with `insecureHTTPParser`, and so does undici. It also saves about 80 µs of CPU a request
 * against `node:http`, which is a fifth to a quarter of a whole `http_check`.
 */
export class ResponseReader {
  /** When the headers had arrived, by `performance.now()`. It is 0 before that. */
  headersAtMs = 0;
  readonly #method: string;
  readonly #use: BodyUse;
  readonly #maxBodyBytes: number;
  #state: State = "status";
  #line = "";
  #status = 0;
  #headers = new Map<string, string[]>();
  #lastValues: string[] | undefined;
  #keepAlive = false;
  #chunked = false;
  /** Bytes of the body or the chunk that are still to come. Infinite when the body ends with the connection. */
  #pending = 0;
  /** Bytes that the head, and then the body with its framing, may still take. */
  #allowance = maxHeadBytes;
  readonly #body: BodyBuffer;

  constructor(method: string, use: BodyUse, maxBodyBytes: number, claim?: (bytes: number) => void) {
    this.#method = method;
    this.#use = use;
    this.#maxBodyBytes = maxBodyBytes;
    this.#body = use === "keep" ? new BodyBuffer(maxBodyBytes, claim) : new BodyBuffer(2);
  }

  /** Whether any of the response has come. */
  get started(): boolean {
    return this.#status !== 0 || this.#line !== "";
  }

  /** Takes the next bytes, or undefined at the end of the stream. Returns the response once it is whole. */
  read(chunk: Buffer | undefined): RawResponse | undefined {
    if (chunk === undefined) return this.#pending === Infinity ? this.#response(false, false) : undefined;
    for (let at = 0; at < chunk.length; ) {
      if (this.#allowance === 0) {
        if (this.headersAtMs === 0) throw new Error(`The response's headers are over ${maxHeadBytes / 1024} KiB`);
        return this.#response(true, false);
      }
      const end = Math.min(chunk.length, at + this.#allowance);
      at = this.#state === "data" ? this.#takeData(chunk, at, end) : this.#takeLine(chunk, at, end);
      if (this.#state === "done") return this.#response(false, this.#keepAlive && at === chunk.length);
    }
    return undefined;
  }

  #takeData(chunk: Buffer, start: number, limit: number): number {
    const length = Math.min(limit - start, this.#pending);
    if (this.#use === "keep" || this.#headers.has("content-encoding"))
      this.#body.append(chunk.subarray(start, start + length));
    this.#allowance -= length;
    this.#pending -= length;
    if (this.#pending === 0) this.#state = this.#chunked ? "chunk-end" : "done";
    return start + length;
  }

  #takeLine(chunk: Buffer, start: number, limit: number): number {
    const newline = chunk.indexOf(10, start);
    const whole = newline >= 0 && newline < limit;
    const end = whole ? newline + 1 : limit;
    this.#allowance -= end - start;
    this.#line += chunk.toString("latin1", start, end);
    if (whole) {
      const line = this.#line.trimEnd();
      this.#line = "";
      this.#onLine(line);
    } else if (this.#line.length > maxHeadBytes) {
      throw new Error("The response's chunked encoding is broken");
    } else if (this.#state === "status" && !"HTTP/".startsWith(this.#line.slice(0, 5).trim())) {
      throw notHttp(this.#line);
    }
    return end;
  }

  #onLine(line: string): void {
    if (this.#state === "headers") {
      if (line === "") this.#onHead();
      else this.#onHeader(line);
    } else if (this.#state === "status") {
      if (line === "") return;
      const match = /^HTTP\/1\.(\d) +([1-9]\d\d)(?: |$)/.exec(line);
      if (!match) throw notHttp(line);
      this.#status = Number(match[2]);
      this.#keepAlive = match[1] !== "0";
      this.#state = "headers";
    } else if (this.#state === "trailers") {
      if (line === "") this.#state = "done";
    } else if (this.#state === "chunk-end" && line === "") {
      this.#state = "chunk-size";
    } else if (this.#state === "chunk-size" && /^[\da-f]{1,16}[ \t]*(?:;|$)/i.test(line)) {
      this.#pending = Number.parseInt(line, 16);
      this.#state = this.#pending === 0 ? "trailers" : "data";
    } else {
      throw new Error("The response's chunked encoding is broken");
    }
  }

  #onHeader(line: string): void {
    if (line.startsWith(" ") || line.startsWith("\t")) {
      this.#lastValues?.push(`${this.#lastValues.pop()} ${line.trim()}`);
      return;
    }
    const colon = line.indexOf(":");
    if (colon <= 0) return;
    const name = line.slice(0, colon).trim().toLowerCase();
    this.#lastValues = this.#headers.get(name) ?? [];
    this.#lastValues.push(line.slice(colon + 1).trim());
    this.#headers.set(name, this.#lastValues);
  }

  #onHead(): void {
    const status = this.#status;
    if (status < 200 && status !== 101) {
      this.#headers.clear();
      this.#state = "status";
      return;
    }
    this.headersAtMs = performance.now();
    this.#allowance = this.#maxBodyBytes;
    this.#state = "done";
    if (status === 101 || this.#headers.get("connection")?.some((value) => /close/i.test(value)))
      this.#keepAlive = false;
    if (this.#method === "HEAD" || status === 101 || status === 204 || status === 304) return;
    if (this.#use === "skip") {
      this.#keepAlive = false;
    } else if (/chunked$/i.test(this.#headers.get("transfer-encoding")?.at(-1) ?? "")) {
      this.#chunked = true;
      this.#state = "chunk-size";
    } else {
      this.#pending = contentLength(this.#headers.get("content-length"));
      if (this.#pending > 0) this.#state = "data";
      if (this.#use === "keep" && this.#pending < Infinity) this.#body.expect(this.#pending);
    }
  }

  #response(truncated: boolean, reusable: boolean): RawResponse {
    return { status: this.#status, headers: this.#headers, body: this.#body.bytes, truncated, reusable };
  }
}

function contentLength(values: readonly string[] | undefined): number {
  if (values === undefined) return Infinity;
  const [first = "", ...others] = values.join().split(",");
  if (/^\d{1,15}$/.test(first) && others.every((other) => other.trim() === first)) return Number(first);
  throw new Error("The response's Content-Length is not one number");
}

function notHttp(start: string): Error {
  return new Error(`The server did not answer in HTTP/1, but with ${JSON.stringify(start.slice(0, 40))}`);
}
