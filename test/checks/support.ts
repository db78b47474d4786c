import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer as createHttpServer, type IncomingMessage, type ServerResponse } from "node:http";
import { createServer as createHttpsServer, type ServerOptions } from "node:https";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { builtinChecks } from "../../src/checks/builtin.js";
import type { NameOptions } from "../../src/checks/net/names.js";
import type { NetworkOptions } from "../../src/checks/net/network.js";
import { type BuiltinCheck, CheckCatalog } from "../../src/collector/catalog.js";
import { CheckInstance } from "../../src/collector/instance.js";
import { memoryStore } from "../../src/collector/persistent-cache.js";
import { defaultHistogram } from "../../src/collector/samplers.js";
import { withPlainPoints } from "../../src/collector/samples.js";
import { SharedCache } from "../../src/collector/shared-cache.js";
import type { Mapping, Value } from "../../src/integration/value.js";
import { systemClock } from "../../src/runtime/clock.js";
import { CheckHarness, type HarnessOptions } from "../../src/testing.js";
import { tempFolder } from "../support/folders.js";

/** Name files of the test's own, so that no lookup leaves the machine. */
export function localNames(hosts = "", resolvConf = denier.resolvConf): NameOptions {
  const folder = tempFolder({ hosts, "resolv.conf": resolvConf });
  return { hostsPath: join(folder, "hosts"), resolvConfPath: join(folder, "resolv.conf"), lastResort: async () => [] };
}

export type RunOptions = HarnessOptions & NetworkOptions;

export function harness(name: string, instance: Mapping, options: RunOptions = {}) {
  const check = builtinChecks({ names: localNames(), ...options })[name]!;
  const { initConfig, hostname, cacheFolder, timeoutMs } = options;
  const made = new CheckHarness(check, instance, { name, initConfig, hostname, cacheFolder, timeoutMs });
  onTestFinished(() => made.close());
  return made;
}

export const run = (name: string, instance: Mapping, options?: RunOptions) => harness(name, instance, options).run();

/** An instance that belongs to a namespace, or with "" to the operator. `written` is the config with its handles. */
export async function instanceFor(tenant: string, check: BuiltinCheck, instance: Mapping, written = instance) {
  const spec = { name: "test", instance, initConfig: null, hostname: "", tags: [], histogram: defaultHistogram };
  const made = new CheckInstance(
    await check.load(),
    { ...spec, written: { digest: "", instance: written, initConfig: null, tenant } },
    { clock: systemClock, log: () => {}, store: memoryStore(), shared: new SharedCache(systemClock) },
  );
  onTestFinished(() => made.close());
  return { run: (signal = new AbortController().signal) => made.run(signal).then(withPlainPoints) };
}

export function faultsOf(name: string, instance: Mapping, initConfig: Value = null) {
  const faults = new CheckCatalog({ builtins: builtinChecks() }).validate(name, instance, initConfig);
  return faults.map(({ kind, message }) => `${kind}: ${message}`);
}

export function pemFile(text: string | Uint8Array) {
  return join(tempFolder({ "file.pem": text }), "file.pem");
}

/** Listens until the test ends. */
export async function listen(server: Server, host = "127.0.0.1") {
  const open = new Set<Socket>();
  let connections = 0;
  server.on("connection", (socket) => {
    connections++;
    open.add(socket.on("error", () => {}).on("close", () => open.delete(socket)));
  });
  const hangUp = () => {
    for (const socket of open) socket.destroy();
  };
  onTestFinished(() => {
    server.close();
    hangUp();
  });
  await once(server.listen(0, host), "listening");
  const { port } = server.address() as AddressInfo;
  const authority = `${host.includes(":") ? `[${host}]` : host}:${port}`;
  return { port, authority, url: `http://${authority}`, open, hangUp, connections: () => connections };
}

export const serveTcp = (onSocket: (socket: Socket) => void = (socket) => socket.resume()) =>
  listen(createServer(onSocket));

type Handler = (request: IncomingMessage, response: ServerResponse) => unknown;

export async function serveHttp(
  handler: Handler = (_, response) => response.end("ok"),
  tls?: ServerOptions,
  host?: string,
) {
  const requests: { method?: string; url?: string; headers: IncomingMessage["headers"]; body: string }[] = [];
  const record: Handler = (request, response) => {
    let body = "";
    request.on("data", (chunk) => (body += chunk));
    request.on("end", () => {
      requests.push({ method: request.method, url: request.url, headers: request.headers, body });
      handler(request, response);
    });
  };
  const server = await listen(tls ? createHttpsServer(tls, record) : createHttpServer(record), host);
  return { ...server, requests, url: `${tls ? "https" : "http"}://${server.authority}` };
}

/** Serves one page on a Unix socket. The path `/old` redirects to it. */
export async function serveSocket(page: string) {
  const path = join(tempFolder({}), "app.sock");
  const requests: string[] = [];
  const server = createHttpServer(({ url = "" }, response) => {
    requests.push(url);
    response.writeHead(url === "/old" ? 302 : 200, { Location: "/new" }).end(page);
  });
  onTestFinished(() => void server.close());
  await once(server.listen(path), "listening");
  return { path, requests };
}

/** Writes `chunk` for as long as the client reads. */
export function flood(stream: ServerResponse | Socket, chunk: string) {
  const write = () => {
    while (!stream.destroyed && stream.write(chunk));
  };
  stream.on("drain", write);
  write();
}

const typeCodes = { A: 1, CNAME: 5, MX: 15, AAAA: 28 };
type Records = Partial<Record<keyof typeof typeCodes, string[] | "silent">> | "silent" | "servfail";

const encodeName = (name: string) =>
  Buffer.concat([...name.split("."), ""].map((label) => Buffer.from([label.length, ...Buffer.from(label)])));

function encodeData(type: string, text: string) {
  if (type === "A") return Buffer.from(text.split(".").map(Number));
  if (type === "AAAA") return Buffer.from(text.replace("::", "").padStart(32, "0"), "hex");
  if (type === "CNAME") return encodeName(text);
  const [preference, exchange] = text.split(" ");
  return Buffer.concat([Buffer.from([0, Number(preference)]), encodeName(exchange!)]);
}

/** A name server that denies every name outside `zone`. An IPv6 address must begin with `::`. */
export async function serveDns(zone: Record<string, Records>, ipv4DelayMs = 0) {
  const server = await startDns(zone, ipv4DelayMs);
  onTestFinished(() => void server.socket.close());
  return server;
}

async function startDns(zone: Record<string, Records>, ipv4DelayMs = 0) {
  const socket = createSocket("udp4").unref();
  const asked: string[] = [];
  socket.on("message", (query, peer) => {
    const labels: string[] = [];
    let at = 12;
    for (; query[at]; at += query[at]! + 1) labels.push(query.toString("latin1", at + 1, at + 1 + query[at]!));
    const name = labels.join(".").toLowerCase();
    const code = query.readUInt16BE(at + 1);
    const type = Object.entries(typeCodes).find(([, known]) => known === code)?.[0] as keyof typeof typeCodes;
    if (type === "A") asked.push(name);
    const records = zone[name];
    const texts = typeof records === "object" ? (records[type] ?? []) : [];
    if (records === "silent" || texts === "silent") return;
    const answers = texts.map((text) => {
      const data = encodeData(type, text);
      return Buffer.from([0xc0, 12, 0, code, 0, 1, 0, 0, 0, 0, 0, data.length, ...data]);
    });
    const result = records === undefined ? 3 : records === "servfail" ? 2 : 0;
    const head = Buffer.from([query[0]!, query[1]!, 0x81, 0x80 | result, 0, 1, 0, answers.length, 0, 0, 0, 0]);
    const send = () =>
      socket.send(Buffer.concat([head, query.subarray(12, at + 5), ...answers]), peer.port, peer.address);
    if (type === "A" && ipv4DelayMs > 0) setTimeout(send, ipv4DelayMs);
    else send();
  });
  await once(socket.bind(0, "127.0.0.1"), "listening");
  const { port } = socket.address();
  return { socket, port, asked, resolvConf: `nameserver 127.0.0.1:${port}\n` };
}

const denier = await startDns({});
