import { once } from "node:events";
import { createServer as createHttpsServer, request as httpsRequest } from "node:https";
import { type AddressInfo, connect as connectPlain, createServer, type Server, type Socket } from "node:net";
import { text as readText } from "node:stream/consumers";
import { setTimeout as delay } from "node:timers/promises";
import { connect, createServer as createTlsServer } from "node:tls";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import WebSocket, { WebSocketServer } from "ws";
import { Latch } from "../../src/autodiscovery/feed.js";
import { UserError } from "../../src/runtime/errors.js";
import { ApiClient } from "../../src/transport/client.js";
import { json, type Reply, text } from "../../src/transport/route.js";
import { WebSocketClient } from "../../src/transport/websocket/client.js";
import { echo, otherPair, pair, route, serve, tokens } from "../api/serve.js";
import { startNginx } from "../support/nginx.js";
import { findPeer } from "../support/peers.js";

const heldEcho = { ...echo, held: true, leaderOnly: true };

function callerOf(client: ApiClient, path = "/it/a") {
  const uses = { sockets: 0, posts: 0 };
  const caller = new WebSocketClient({
    socket: () => {
      uses.sockets++;
      return client.socket(path);
    },
    post: (body, timeoutMs) => {
      uses.posts++;
      return client.call("POST", path, { body, timeoutMs });
    },
  });
  onTestFinished(() => {
    caller.close();
    client.close();
  });
  return { uses, call: (body: string, timeoutMs = 5000) => caller.call(body, timeoutMs), close: () => caller.close() };
}

/** Holds the requests whose body is "hold", and answers the others at once. */
function holder() {
  const held: ((reply: Reply) => void)[] = [];
  const abandoned = vi.fn();
  const it = route(
    ({ body, onAbandoned }) => {
      onAbandoned(abandoned);
      return body === "hold" ? new Promise<Reply>((resolve) => held.push(resolve)) : json(body);
    },
    { held: true, leaderOnly: true },
  );
  return { it, held, abandoned, until: (count: number) => vi.waitFor(() => expect(held).toHaveLength(count)) };
}

async function rawSocket(client: ApiClient) {
  const { url, options } = client.socket("/it/a");
  const peer = new WebSocket(url, options);
  onTestFinished(() => peer.terminate());
  await once(peer, "open");
  return peer;
}

/** Lets the server listen until the test ends. */
async function clientOf(server: Server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  const url = `https://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return new ApiClient({ url: () => url, token: () => tokens.runner, ca: () => pair.cert });
}

/** A server that gives the first bytes of each connection to `greet`. */
async function clientOfFake(greet: (head: string, socket: import("node:tls").TLSSocket) => void) {
  const server = createTlsServer(pair, (socket) =>
    socket.on("error", () => {}).once("data", (head) => greet(String(head), socket)),
  );
  return clientOf(server);
}

/** Passes connections on, once its gate is open. */
async function relayTo(port: number) {
  const server = createServer(async (socket) => {
    socket.on("error", () => {});
    await relay.gate?.opened;
    const upstream = connectPlain(port, "127.0.0.1").on("error", () => {});
    socket.on("end", () => socket.destroy()).on("close", () => upstream.destroy());
    socket.pipe(upstream).pipe(socket);
    relay.links.push({ socket, upstream });
  });
  const relay = {
    client: await clientOf(server),
    gate: undefined as Latch | undefined,
    links: [] as { socket: Socket; upstream: Socket }[],
  };
  return relay;
}

describe.each(["the leader", "a follower"])("calls on a WebSocket to %s", (whom) => {
  async function start(...args: Parameters<typeof serve>) {
    const leader = await serve(...args);
    return whom === "the leader" ? leader : serve(args[0], { ...args[1], leader: () => leader.address });
  }

  it("get what a plain request gets, and are counted like one", async () => {
    const { runner, stats } = await start([heldEcho]);
    const { call, uses } = callerOf(runner, "/it/a%20b");
    const body = "1 200 é\n😀";
    expect(await call(body)).toEqual(await runner.call("POST", "/it/a%20b", { body }));
    expect(JSON.parse((await call("")).body)).toEqual({ id: "a b", q: null, body: "" });
    expect(uses).toEqual({ sockets: 1, posts: 0 });
    const labels = { handler: "it", status: "200", forwarded: String(whom === "a follower") };
    expect(stats.metrics()[0]?.samples).toEqual([{ labels, value: 3 }]);
  });

  it("are answered in any order", async () => {
    const { it, held, until, abandoned } = holder();
    const { call, uses, close } = callerOf((await start([it])).runner);
    const first = call("hold");
    await until(1);
    expect(await call("second")).toEqual({ status: 200, body: '"second"' });
    held[0]!(text("at last", 503));
    expect(await first).toEqual({ status: 503, body: "at last\n" });
    expect(uses.sockets).toBe(1);
    close();
    await delay(50);
    expect(abandoned).not.toHaveBeenCalled();
  });

  it("that time out are abandoned, and the next one opens another connection", async () => {
    const { it, abandoned } = holder();
    const { call, uses } = callerOf((await start([it])).runner);
    await call("open");
    await expect(call("hold", 500)).rejects.toThrow("no answer within 0.5 s");
    await vi.waitFor(() => expect(abandoned).toHaveBeenCalledOnce());
    expect((await call("next")).status).toBe(200);
    expect(uses).toEqual({ sockets: 2, posts: 0 });
  });

  it("are abandoned when the connection closes, and the next one opens another", async () => {
    const { it, until, abandoned } = holder();
    const { call, uses, close } = callerOf((await start([it])).runner);
    const calls = Promise.allSettled([call("hold"), call("hold")]);
    await until(2);
    close();
    expect((await calls).map(({ status }) => status)).toEqual(["rejected", "rejected"]);
    await vi.waitFor(() => expect(abandoned).toHaveBeenCalledTimes(2));
    expect((await call("again")).status).toBe(200);
    expect(uses).toEqual({ sockets: 2, posts: 0 });
  });

  it("carry large bodies both ways at once", async () => {
    const { runner } = await start([{ ...heldEcho, maxBodyBytes: 2 ** 23 }]);
    const { call } = callerOf(runner);
    const bodies = Array.from({ length: 6 }, (_, n) => String(n).repeat(2 ** 22));
    const replies = await Promise.all(bodies.map((body) => call(body, 20_000)));
    expect(replies.map(({ body }, n) => JSON.parse(body).body === bodies[n])).toEqual(bodies.map(() => true));
  });

  it("outlive a request that fails", async () => {
    const failing = route(({ body }) => Promise.reject(body === "user" ? new UserError("Mend it.") : new Error("x")));
    const { call, uses } = callerOf((await start([{ ...failing, held: true, leaderOnly: true }])).runner);
    expect(await call("user")).toEqual({ status: 400, body: "Mend it.\n" });
    expect((await call("bug")).status).toBe(500);
    expect(uses).toEqual({ sockets: 1, posts: 0 });
  });
});

describe("the server", () => {
  it("opens a WebSocket only for a held route and its token", async () => {
    const handle = vi.fn(() => text("ok"));
    const { client } = await serve([
      route(handle, { held: true, access: "admin" }),
      route(handle, { path: "/plain" }),
      route(() => text("page"), { path: "/page", method: "GET" }),
    ]);
    const statusOf = (token: string, path: string) =>
      new Promise((resolve) => {
        const { url, options } = client(token).socket(path);
        const peer = new WebSocket(url, token === "" ? { ...options, headers: {} } : options).on("error", () => {});
        onTestFinished(() => peer.terminate());
        peer.on("open", () => resolve(101)).on("unexpected-response", (_, { statusCode }) => resolve(statusCode));
      });
    expect(await statusOf("", "/it/a")).toBe(401);
    expect(await statusOf(tokens.runner, "/it/a")).toBe(403);
    expect(await statusOf(tokens.admin, "/plain")).toBe(405);
    expect(await statusOf(tokens.admin, "/none")).toBe(404);
    expect(await statusOf(tokens.admin, "/page")).toBe(200);
    expect(await statusOf(tokens.admin, "/it/a")).toBe(101);
    expect(handle).not.toHaveBeenCalled();
  });

  it("answers a request for another protocol as usual, unless its body would be lost", async () => {
    const { url } = await serve([echo, route(() => text("page"), { path: "/page", method: "GET" })]);
    const ask = async (method: string, path: string, body?: string) => {
      const headers = { authorization: `Bearer ${tokens.runner}`, connection: "upgrade", upgrade: "h2c" };
      const call = httpsRequest(url + path, { method, headers, ca: pair.cert, servername: "muster.test" });
      const [response] = await once(call.end(body), "response");
      return [response.statusCode, await readText(response)];
    };
    expect(await ask("GET", "/page")).toEqual([200, "page\n"]);
    expect(await ask("POST", "/it/a")).toEqual([200, '{"id":"a","q":null,"body":""}']);
    expect(await ask("POST", "/it/a", "body")).toEqual([400, expect.stringContaining("Remove its Upgrade header")]);
  });

  it("closes the connection of a refused upgrade, whatever the client does", async () => {
    const { port } = await serve([heldEcho]);
    const socket = connect({ port, host: "127.0.0.1", ca: pair.cert, servername: "muster.test" });
    socket.write("GET /it/a HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n");
    expect((await socket.toArray()).join("")).toMatch(/^HTTP\/1.1 401/);
  });

  it("outlives an upgrade that overtakes a reply on its connection", async () => {
    const { port, runner } = await serve([heldEcho]);
    const socket = connect({ port, host: "127.0.0.1", ca: pair.cert, servername: "muster.test" });
    const head = "GET /it/a HTTP/1.1\r\nHost: a\r\n";
    socket.on("error", () => {}).write(`${head}\r\n${head}Connection: upgrade\r\nUpgrade: websocket\r\n\r\n`);
    await new Promise((resolve) => socket.resume().on("close", resolve));
    expect((await callerOf(runner).call("")).status).toBe(200);
  });

  it.each([
    ["has no number", ["{}"], 1008, "Begin each request with a number and a space."],
    ["has too long a number", [`${"1".repeat(16)} {}`], 1008, "Begin each request with a number and a space."],
    ["is over the limit", [`1 ${"x".repeat(70_000)}`], 1009, ""],
    [
      "is one too many",
      Array.from({ length: 101 }, (_, n) => `${n} hold`),
      1008,
      "At most 100 requests may be under way.",
    ],
  ])("closes a WebSocket on which a request %s", async (_what, messages, code, reason) => {
    const { it, held } = holder();
    const peer = await rawSocket((await serve([it])).runner);
    for (const message of [...messages, "7 hold"]) peer.send(message);
    expect((await once(peer, "close")).map(String)).toEqual([String(code), reason]);
    expect(held).toHaveLength(messages.length - 1);
  });

  it("closes an idle WebSocket, and keeps one with a held request", async () => {
    const { it, held } = holder();
    const { runner } = await serve([it], { idleMs: 100 });
    const reply = callerOf(runner).call("hold");
    await once(await rawSocket(runner), "close");
    await delay(250);
    held[0]!(text("late"));
    expect((await reply).body).toBe("late\n");
  });

  it("sends the replies under way before it closes", async () => {
    const { it, held, until } = holder();
    const { runner, server } = await serve([it]);
    const peer = await rawSocket(runner);
    peer.send("7 hold");
    await until(1);
    const closed = server.close();
    await delay(100);
    held[0]!(text("last"));
    expect(String((await once(peer, "message"))[0])).toBe("7 200 last\n");
    expect((await once(peer, "close"))[0]).toBe(1001);
    await closed;
  });
});

describe("a replica with no leader", () => {
  it("closes connections after its reply, so that their clients may reach another replica", async () => {
    const own = route(() => text("own", 503), { path: "/own" });
    const { runner } = await serve([heldEcho, own], { leader: () => undefined });
    const { call, uses } = callerOf(runner);
    for (const _ of [1, 2, 3]) {
      expect((await call("")).status).toBe(503);
      await delay(50);
    }
    expect(uses).toEqual({ sockets: 3, posts: 0 });
    expect((await runner.open("POST", "/it/a")).headers.connection).toBe("close");
    expect((await runner.open("POST", "/own")).headers.connection).toBe("keep-alive");
  });

  it("closes at most one connection every 4 ms", async () => {
    const { runner } = await serve([heldEcho], { leader: () => undefined });
    const now = vi.spyOn(performance, "now");
    const connections = [];
    for (const ms of [0, 3, 4]) {
      now.mockReturnValue(ms);
      connections.push((await runner.open("POST", "/it/a")).headers.connection);
    }
    expect(connections).toEqual(["close", "keep-alive", "close"]);
  });
});

describe("the client", () => {
  it("leaves no connection and no timer behind when it closes", async () => {
    const { it, until } = holder();
    const relay = await relayTo((await serve([it])).port);
    const { call, close } = callerOf(relay.client);
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    onTestFinished(() => void vi.useRealTimers());
    const calls = Promise.allSettled([1, 2, 3].map(() => call("hold", 60_000)));
    await until(3);
    close();
    await calls;
    await vi.waitFor(() => expect(relay.links.map(({ socket }) => socket.destroyed)).toEqual([true, true]));
    await vi.waitFor(() => expect(vi.getTimerCount()).toBe(0));
  });

  it.each(["ping", "pong"] as const)(
    "does not take a proxy's %s for the server's answer",
    async (kind) => {
      const proxy = createHttpsServer(pair);
      new WebSocketServer({ server: proxy }).on("connection", (peer) => {
        const timer = setInterval(() => peer[kind]("still here"), 10);
        peer.on("error", () => {}).on("close", () => clearInterval(timer));
        peer.once("message", () => peer.send("1 200 ok"));
      });
      const { call } = callerOf(await clientOf(proxy));
      await call("open");
      await expect(call("lost", 200)).rejects.toThrow("no answer within 0.2 s");
    },
    5000,
  );

  it("waits for a reply that keeps arriving, however long the whole takes", async () => {
    const server = createHttpsServer(pair);
    const opened = once(new WebSocketServer({ server }), "connection");
    const { call } = callerOf(await clientOf(server));
    const first = call("open");
    const [peer, { socket }] = await opened;
    peer.send("1 200 ok");
    await first;
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "performance"] });
    onTestFinished(() => void vi.useRealTimers());
    const reply = call("slow", 1000);
    const piece = "x".repeat(200);
    socket.write(Buffer.of(0x81, 126, 2006 >> 8, 2006 & 255, ...Buffer.from("2 200 ")));
    for (let count = 0; count < 10; count++) {
      socket.write(piece);
      await delay(20);
      vi.advanceTimersByTime(200);
    }
    expect(await reply).toEqual({ status: 200, body: piece.repeat(10) });
  });

  it("lets a patient call outlast an impatient one on a slow connection, and sends only the patient one", async () => {
    const handle = vi.fn(({ body }) => json(body));
    const relay = await relayTo((await serve([route(handle, { held: true })])).port);
    const { call } = callerOf(relay.client);
    relay.gate = new Latch();
    const patient = call("patient");
    await expect(call("hasty", 50)).rejects.toThrow("no answer");
    relay.gate.open();
    expect(await patient).toEqual({ status: 200, body: '"patient"' });
    expect(handle).toHaveBeenCalledOnce();
  });

  it("opens another connection when two calls have no answer, and closes the first once they end", async () => {
    const relay = await relayTo((await serve([heldEcho])).port);
    const { call, uses } = callerOf(relay.client);
    await call("first");
    const [first] = relay.links;
    first!.upstream.unpipe();
    const lost = Promise.allSettled([call("a", 300), call("b", 300)]);
    expect((await call("leaving")).status).toBe(200);
    expect((await lost).map(({ status }) => status)).toEqual(["rejected", "rejected"]);
    await vi.waitFor(() => expect(first!.socket.destroyed).toBe(true));
    expect((await call("last")).status).toBe(200);
    expect(uses).toEqual({ sockets: 2, posts: 0 });
  });

  it("gives up on a handshake that never ends", async () => {
    const server = createServer((socket) => socket.resume());
    const { call, uses } = callerOf(await clientOf(server));
    await expect(call("", 100)).rejects.toThrow("no answer within 0.1 s");
    expect(uses.posts).toBe(0);
  });

  it("sends nothing to a server that it does not trust", async () => {
    const { client, stats } = await serve([heldEcho]);
    const { call } = callerOf(client(tokens.runner, otherPair.cert));
    await expect(call("")).rejects.toMatchObject({ code: "DEPTH_ZERO_SELF_SIGNED_CERT" });
    expect(stats.metrics()[0]?.samples).toEqual([]);
  });

  it("reports a wrong token as a plain request would, and tries a WebSocket again", async () => {
    const { call, uses } = callerOf((await serve([heldEcho])).client("wrong"));
    for (const _ of [1, 2]) expect(await call("")).toEqual({ status: 403, body: "invalid session token\n" });
    expect(uses.sockets).toBe(2);
  });

  it.each([
    ["drops the Upgrade header", "405 Method Not Allowed", 1],
    ["forbids it", "403 Forbidden", 1],
    ["is not ready", "503 Service Unavailable", 3],
    ["finds no replica", "502 Bad Gateway", 3],
    ["hangs up", undefined, 3],
  ])("makes plain requests where a proxy %s", async (_what, refusal, sockets) => {
    const client = await clientOfFake((head, socket) => {
      const status = head.startsWith("POST") ? "200 OK" : refusal;
      if (status === undefined) socket.destroy();
      else socket.end(`HTTP/1.1 ${status}\r\nConnection: close\r\nContent-Length: 2\r\n\r\nok`);
    });
    const { call, uses } = callerOf(client);
    for (const _ of [1, 2, 3]) expect(await call("")).toEqual({ status: 200, body: "ok" });
    expect(uses).toEqual({ sockets, posts: 3 });
  });
});

describe.skipIf(!findPeer("nginx"))("through nginx", () => {
  it.each([
    ["passes WebSockets", 'proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection "upgrade";', 0],
    ["does not", "", 3],
  ])("calls arrive when it %s", async (_what, directives, posts) => {
    const { it, held, until, abandoned } = holder();
    const { url } = await serve([it]);
    const proxy = `location /it/ { proxy_pass ${url}; proxy_ssl_protocols TLSv1.3; proxy_http_version 1.1; ${directives} }`;
    const nginx = await startNginx({ tls: pair, directives: proxy });
    onTestFinished(() => nginx.stop());
    const client = new ApiClient({ url: () => nginx.url, token: () => tokens.runner, ca: () => pair.cert });
    const { call, uses, close } = callerOf(client);
    expect(await call("first")).toEqual({ status: 200, body: '"first"' });
    const waiting = call("hold").catch(() => "failed");
    await until(1);
    expect(await call("third")).toEqual({ status: 200, body: '"third"' });
    expect([uses, held.length]).toEqual([{ sockets: 1, posts }, 1]);
    close();
    client.close();
    expect(await waiting).toBe("failed");
    await vi.waitFor(() => expect(abandoned).toHaveBeenCalledOnce());
  });
});
