import { once } from "node:events";
import { chmodSync, truncateSync } from "node:fs";
import { createServer as createHttpServer, type RequestListener } from "node:http";
import { type AddressInfo, createServer, type Server } from "node:net";
import { join } from "node:path";
import { Readable } from "node:stream";
import { gzipSync } from "node:zlib";
import { afterEach, describe, expect, it, onTestFinished } from "vitest";
import { effort } from "../support/effort.js";
import { tempFolder } from "../support/folders.js";
import { killAll, runMuster, startAgent } from "../support/muster.js";

afterEach(killAll);

const mib = 2 ** 20;
const nodeArgs = ["--max-old-space-size=256"];

/** What a command prints under the cap. It must end by itself, and not for lack of memory. */
async function capped(cwd: string, args: string[], input?: string | Buffer) {
  const { code, stdout, stderr } = await runMuster(args, { cwd, input, nodeArgs, env: { MUSTER_STATE_DIR: cwd } });
  expect(stderr).not.toContain("out of memory");
  expect(code).not.toBeNull();
  return stdout + stderr;
}

const check = (name: string, instance: object, files = {}) =>
  capped(tempFolder({ [`conf.d/${name}.yaml`]: JSON.stringify({ instances: [instance] }), ...files }), ["check", name]);

async function listen(server: Server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return (server.address() as AddressInfo).port;
}

const serve = async (listener: RequestListener) => `http://127.0.0.1:${await listen(createHttpServer(listener))}/`;

function* endless(first: string | Buffer, piece: string) {
  yield first;
  for (const chunk = Buffer.from(piece.repeat(20_000)); ; ) yield chunk;
}

/** Answers whatever it is sent with `first`, and then `piece` without end. */
const flood = (first: string | Buffer, piece: string) =>
  listen(
    createServer((socket) =>
      socket.on("error", () => {}).once("data", () => Readable.from(endless(first, piece)).pipe(socket)),
    ),
  );

describe("files and standard input", () => {
  it.each([
    ["muster.yaml", "limit of 1 MiB"],
    ["hosts.d/all.yaml", "limit of 8 MiB"],
  ])("refuse a gigabyte of %s", async (name, message) => {
    const root = tempFolder({ "conf.d/.keep": "", [name]: "" });
    truncateSync(join(root, name), 1024 * mib);
    expect(await capped(root, ["validate"])).toContain(message);
  });

  const aliases = Array.from({ length: 12 }, (_, n) => `k${n + 1}: &k${n + 1} [${`*k${n},`.repeat(9)}]`);
  const bombs = {
    aliases: `k0: &k0 {a: b}\n${aliases.join("\n")}`,
    nesting: `a: ${"[".repeat(mib - 10)}`,
  };
  it.each([
    ["muster.yaml", "aliases"],
    ["muster.yaml", "nesting"],
    ["hosts.d/all.yaml", "aliases"],
    ["hosts.d/all.yaml", "nesting"],
  ] as const)("refuse %s with too much of %s", async (name, kind) => {
    const root = tempFolder({ "conf.d/.keep": "", [name]: bombs[kind] });
    expect(await capped(root, ["validate"])).toMatch(kind === "aliases" ? /alias/i : /100 levels/);
  });

  it("refuse too much standard input", async () => {
    const args = ["validate", "--manifests", "-"];
    expect(await capped(tempFolder(), args, Buffer.alloc(65 * mib, "a"))).toContain("limit of 64 MiB");
  });

  it("refuse JSON that is within the limit on bytes, but would not fit once parsed", async () => {
    const text = `{"a": [${"{},".repeat(10 * mib)}{}]}`;
    expect(await capped(tempFolder(), ["validate", "--manifests", "-"], text)).toContain("million maps and lists");
  });
});

describe("what a target sends", () => {
  const overLimit = "check_max_response_bytes";

  it.each([
    ["a body", "HTTP/1.1 200 OK\r\n\r\n", "aaaa", overLimit],
    ["headers", "HTTP/1.1 200 OK\r\n", "a: b\r\n", "headers are over 128 KiB"],
  ])("is cut off when it is %s without end", async (_name, first, piece, message) => {
    const url = `http://127.0.0.1:${await flood(first, piece)}/`;
    expect(await check("openmetrics", { openmetrics_endpoint: url, metrics: ["a"] })).toContain(message);
  });

  it("is cut off when it inflates to gigabytes", async () => {
    const body = gzipSync(Buffer.concat(Array(4096).fill(gzipSync(Buffer.alloc(mib, "a")))));
    const url = await serve((_request, reply) => reply.writeHead(200, { "content-encoding": "gzip, gzip" }).end(body));
    expect(await check("http_check", { name: "a", url, content_match: "b" })).toContain(overLimit);
  });

  it.each([
    ["gauge", "a", "", {}, "limit of 2000 metrics"],
    ["histogram", "a_bucket", ',le="1"', { non_cumulative_histogram_buckets: true }, "first 50000 histogram buckets"],
    ["gauge", "a", "", { share_labels: { a: { match: ["n"] } } }, "200000 series of a share"],
  ])("stops at a limit among a flood of series of a %s (%#)", async (type, name, labels, options, message) => {
    const lines = Array.from({ length: effort(210_000, 1_000_000) }, (_, n) => `${name}{n="${n}"${labels}} 1\n`);
    const url = await serve((_request, reply) => reply.end(`# TYPE a ${type}\n${lines.join("")}`));
    const instance = { openmetrics_endpoint: url, metrics: ["a"], run_timeout: 100, ...options };
    expect(await check("openmetrics", instance)).toContain(message);
  });

  it.each([
    ["text", "$2000000000\r\n", "aaaa", overLimit],
    ["line", "+", "aaaa", overLimit],
    ["list", "*2000000000\r\n", "$1\r\na\r\n", "250000 items"],
    ["list of lists", "", "*100000\r\n", "250000 items"],
  ])("is cut off when it is a Redis %s without end", async (_name, first, piece, message) => {
    expect(await check("redisdb", { host: "127.0.0.1", port: await flood(first, piece) })).toContain(message);
  });

  it("is refused when it is an NRPE packet of two gigabytes", async () => {
    const port = await flood(Buffer.from("0004000200000000000000007fffffff", "hex"), "aaaa");
    expect(await check("nrpe", { host: "127.0.0.1", port, command: "a", ssl: false })).toContain("limit of 65536");
  });
});

describe("what a program prints", () => {
  it("is cut to the limit for a plugin", async () => {
    const command = ["sh", "-c", `echo fine; head -c ${effort(50, 500)}000000 /dev/zero`];
    const output = await check("nagios", { name: "loud", command }, { "muster.yaml": "nagios.plugin_dirs: [/bin]" });
    expect(output).toMatch(/\[OK\].*fine/s);
    expect(output.length).toBeLessThan(mib);
  });

  it("ends a secret backend that never stops", async () => {
    const root = tempFolder({
      "conf.d/tcp_check.yaml": "instances: [{name: a, host: 'ENC[a]', port: 1}]",
      "muster.yaml": "secret_backend_command: ./backend",
      backend: "#!/bin/sh\nexec cat /dev/zero\n",
    });
    chmodSync(join(root, "backend"), 0o700);
    expect(await capped(root, ["check", "tcp_check"])).toContain("secret_backend_output_max_size");
  });
});

it.each([
  ['this.gauge("a", 1, ["n:" + n])', "limit of 100000 metrics"],
  ['this.serviceCheck("a", 0, { tags: ["n:" + n] })', "at most 10000 service checks"],
])("keeps a custom check alive that calls %s far too often", async (call, message) => {
  const module = `import { AgentCheck } from "muster-agent";
    export default class Loud extends AgentCheck { check() { for (let n = 0; n < ${effort(110_000, 500_000)}; n++) ${call}; } }`;
  expect((await check("loud", { run_timeout: 55 }, { "checks.d/loud.mjs": module })).slice(-1000)).toContain(message);
});

it("refuses request bodies past their limits, and goes on serving", async () => {
  const root = tempFolder({ "conf.d/.keep": "" });
  const agent = await startAgent(join(root, "state"), [], { cwd: root, nodeArgs });
  const post = async (path: string, body: string) => (await agent.admin.call("POST", path, { body })).status;
  const poll = "/muster/v1/runners/a/poll";
  expect(await post("/muster/v1/alerts/recheck", " ".repeat(65 * 1024))).toBe(413);
  expect(await post(poll, " ".repeat(33 * mib))).toBe(413);
  expect(await post(poll, `[${"{},".repeat(10 * mib)}{}]`)).toBe(400);
  expect(await post(poll, "[".repeat(31 * mib))).toBe(400);
  expect(await agent.get("/muster/v1/problems")).toMatchObject({ total: 0 });
});
