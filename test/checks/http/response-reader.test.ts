import { get } from "node:http";
import { Duplex } from "node:stream";
import fc from "fast-check";
import { expect, test } from "vitest";
import { type BodyUse, ResponseReader } from "../../../src/checks/http/response-reader.js";

function read(wire: string, { step = Infinity, method = "GET", use = "keep" as BodyUse, limit = 10_000 } = {}) {
  const reader = new ResponseReader(method, use, limit);
  const bytes = Buffer.from(wire, "latin1");
  for (let at = 0; at < bytes.length; at += step) {
    const response = reader.read(bytes.subarray(at, at + step));
    if (response) return response;
  }
  return reader.read(undefined);
}

function readWithNode(wire: string) {
  const socket = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  return new Promise<{ status?: number; note: unknown; body: Buffer }>((resolve, reject) => {
    get({ createConnection: () => socket as never }, async (response) => {
      const body = Buffer.concat(await response.toArray());
      resolve({ status: response.statusCode, note: response.headersDistinct["x-note"], body });
    }).on("error", reject);
    socket.push(Buffer.from(wire, "latin1"));
    socket.push(null);
  });
}

const bytes = fc.uint8Array({ minLength: 1, maxLength: 40 }).map((array) => Buffer.from(array).toString("latin1"));
const wires = fc
  .record({
    early: fc.constantFrom("", "HTTP/1.1 100 Continue\r\n\r\n", "HTTP/1.1 103 Early Hints\r\nX-Note: no\r\n\r\n"),
    status: fc.constantFrom("200 OK", "200", "404 Not Found", "503 ", "301 Moved Permanently"),
    notes: fc.array(fc.string({ unit: "grapheme-ascii" }), { maxLength: 3 }),
    parts: fc.array(bytes, { maxLength: 5 }),
    framing: fc.constantFrom("length", "chunks", "close"),
    extras: fc.boolean(),
  })
  .map(({ early, status, notes, parts, framing, extras }) => {
    const head = `${early}HTTP/1.1 ${status}\r\n${notes.map((note) => `X-NOTE: ${note}\r\n`).join("")}`;
    const body = parts.join("");
    if (framing === "close") return `${head}\r\n${body}`;
    if (framing === "length") return `${head}content-length: ${body.length}\r\n\r\n${body}`;
    const chunks = parts.map((part) => `${part.length.toString(16)}${extras ? ";a=b" : ""}\r\n${part}\r\n`);
    return `${head}Transfer-Encoding: chunked\r\n\r\n${chunks.join("")}0\r\n${extras ? "Sum: 1\r\n" : ""}\r\n`;
  });

test("it reads what Node's parser reads, however the bytes are cut", () =>
  fc.assert(
    fc.asyncProperty(wires, fc.integer({ min: 1, max: 80 }), async (wire, step) => {
      const { status, headers, body } = read(wire, { step })!;
      expect({ status, note: headers.get("x-note"), body }).toEqual(await readWithNode(wire));
    }),
    { seed: 1, numRuns: 300 },
  ));

test("a response that breaks off is never taken for a whole one", () => {
  for (const rest of ["Content-Length: 5\r\n\r\nhello", "Transfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n"]) {
    const wire = `HTTP/1.1 200 OK\r\n${rest}`;
    for (let length = 0; length < wire.length; length++) expect(read(wire.slice(0, length))).toBeUndefined();
    expect(read(wire)).toMatchObject({ reusable: true, truncated: false });
  }
});

test("it bears with old servers: bare newlines, folded and broken headers", () => {
  const response = read("\r\nHTTP/1.0 200 OK\nA: one\n  two\nno colon\n\nbody")!;
  expect([...response.headers]).toEqual([["a", ["one two"]]]);
  expect([String(response.body), response.reusable]).toEqual(["body", false]);
});

test("no body is awaited after HEAD, 204 or 304, or when it is not wanted", () => {
  const wire = (status: number) => `HTTP/1.1 ${status} X\r\nContent-Length: 5\r\n\r\n`;
  expect(read(wire(200), { method: "HEAD" })?.reusable).toBe(true);
  expect([read(wire(204))?.status, read(wire(304))?.status]).toEqual([204, 304]);
  expect(read(wire(200), { use: "skip" })?.reusable).toBe(false);
});

test("a body of exactly the limit is whole, and one byte more is cut", () => {
  expect(read("HTTP/1.1 200 OK\r\n\r\n12345", { limit: 5 })?.truncated).toBe(false);
  const cut = read("HTTP/1.1 200 OK\r\n\r\n123456", { limit: 5 })!;
  expect([String(cut.body), cut.truncated]).toEqual(["12345", true]);
});

test.each([
  ["SSH-2.0-OpenSSH", 'did not answer in HTTP/1, but with "SSH-2.0-OpenSSH"'],
  ["HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\n", "Content-Length is not one number"],
  ["HTTP/1.1 200 OK\r\nContent-Length: -1\r\n\r\n", "Content-Length is not one number"],
  ["HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nab\r\n", "chunked encoding is broken"],
  [`HTTP/1.1 200 OK\r\n${"A: b\r\n".repeat(30_000)}`, "headers are over 128 KiB"],
  ["HTTP/1.1 100 Continue\r\n\r\n".repeat(10_000), "headers are over 128 KiB"],
])("a broken response is named (%#)", (wire, message) => {
  expect(() => read(wire)).toThrow(message);
});
