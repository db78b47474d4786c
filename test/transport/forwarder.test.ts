import { once } from "node:events";
import http2, { connect as connectHttp2 } from "node:http2";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { text as readText } from "node:stream/consumers";
import { setTimeout as delay } from "node:timers/promises";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { silentLogger } from "../../src/runtime/logger.js";
import type { LeaderAddress } from "../../src/state/leadership.js";
import { adminCaller } from "../../src/transport/caller.js";

import { Forwarder } from "../../src/transport/forwarder.js";
import { type Reply, text } from "../../src/transport/route.js";
import { echo, otherPair, pair, route, serve, tokens } from "../api/serve.js";
import { FakeClock } from "../support/fake-clock.js";

describe.each([false, true])("a follower, with held: %s,", (held) => {
  const onLeader = { ...echo, leaderOnly: true, held, maxBodyBytes: 2e7 };

  it("passes a request to the leader, and marks the reply", async () => {
    const leader = await serve([onLeader]);
    const follower = await serve([route(() => text("local"), { leaderOnly: true, held })], {
      leader: () => leader.address,
    });
    const response = await follower.runner.open("POST", "/it/1?q=2", { body: "3" });
    expect(response.headers["x-dca-forwarded"]).toBe("true");
    expect(JSON.parse(await readText(response.body))).toEqual({ id: "1", q: "2", body: "3" });
  });

  it("forwards at most once", async () => {
    const leader = await serve([onLeader]);
    const second = await serve([onLeader], { leader: () => leader.address });
    const first = await serve([onLeader], { leader: () => second.address });
    expect((await first.runner.call("POST", "/it/1")).status).toBe(508);
  });

  it("answers 503 without a leader, or by itself where the route allows", async () => {
    const { runner } = await serve(
      [onLeader, route(() => text("local"), { path: "/status", leaderOnly: "if-known" })],
      { leader: () => undefined },
    );
    expect((await runner.call("POST", "/it/1")).status).toBe(503);
    expect((await runner.call("POST", "/status")).body).toBe("local\n");
  });

  it("sends nothing to a server with another certificate than the Lease names", async () => {
    const handle = vi.fn(() => text("ran"));
    const leader = await serve([route(handle)]);
    leader.server.rotate(otherPair);
    const follower = await serve([onLeader], { leader: () => leader.address });
    expect((await follower.runner.call("POST", "/it/1")).status).toBe(502);
    expect(handle).not.toHaveBeenCalled();
  });

  it("logs why it cannot reach the leader, though not for each request, and gets through when it can", async () => {
    const warn = vi.fn();
    const leader = await serve([echo]);
    leader.server.rotate(otherPair);
    const { runner } = await serve([onLeader], {
      leader: () => leader.address,
      log: { ...silentLogger, warn },
    });
    for (const _ of [1, 2, 3]) await runner.call("POST", "/it/1");
    const fields = { leader: leader.url, error: "its certificate is not the one that its Lease names", requests: 1 };
    expect(warn.mock.calls).toEqual([[fields, "Cannot pass requests on to the leader"]]);
    leader.server.rotate(pair);
    expect((await runner.call("POST", "/it/1")).status).toBe(200);
  });

  it("tells the leader when a waiting client goes, and fails waiting requests when the leader changes", async () => {
    const events: string[] = [];
    const hold = route(({ params, onAbandoned }) => {
      events.push(`held ${params.id}`);
      onAbandoned(() => events.push(`gone ${params.id}`));
      return new Promise(() => {});
    });
    const leader = await serve([hold]);
    const warn = vi.fn();
    const follower = await serve([onLeader], { leader: () => leader.address, log: { ...silentLogger, warn } });
    const giveUp = new AbortController();
    follower.runner.call("POST", "/it/1", { signal: giveUp.signal }).catch(() => {});
    await expect.poll(() => events).toEqual(["held 1"]);
    giveUp.abort();
    await expect.poll(() => events).toContain("gone 1");
    const waiting = follower.runner.call("POST", "/it/2");
    await expect.poll(() => events).toContain("held 2");
    follower.forwarder.follow(undefined);
    expect((await waiting).status).toBe(502);
    expect(warn).not.toHaveBeenCalled();
  });

  it("passes a large request and a large reply whole, and a refusal of one that is too large", async () => {
    const leader = await serve([{ ...onLeader, maxBodyBytes: 15e6 }]);
    const { runner } = await serve([onLeader], { leader: () => leader.address });
    const body = "é".repeat(7e6);
    expect(JSON.parse((await runner.call("POST", "/it/1", { body })).body).body === body).toBe(true);
    expect((await runner.call("POST", "/it/1", { body: `${body}${body}`.slice(0, 8e6) })).status).toBe(413);
    expect((await runner.call("POST", "/it/1")).status).toBe(200);
  });

  it("shares a few connections between a burst of requests, and keeps them for the next", async () => {
    const waiting: (() => void)[] = [];
    const together = route(async ({ params }) => {
      await new Promise<void>((resolve) => {
        if (waiting.push(resolve) === 270) for (const release of waiting.splice(0)) release();
      });
      return text(params.id!);
    });
    const relay = await relayTo(await serve([together]));
    const follower = new Forwarder();
    onTestFinished(() => follower.follow(undefined));
    const request = { params: {}, query: new URLSearchParams(), body: "", caller: adminCaller, onAbandoned() {} };
    const headers = { authorization: `Bearer ${tokens.runner}` };
    const ask = async (n: number) => {
      const { body } = await follower.forward(relay.address, onLeader, `/it/${n}`, { ...request, headers });
      return held ? String(body) : readText(body as AsyncIterable<Buffer>);
    };
    const numbers = Array.from({ length: 270 }, (_, n) => n);
    for (let burst = 0; burst < 2; burst++) {
      expect(await Promise.all(numbers.map(ask))).toEqual(numbers.map((n) => `${n}\n`));
      await delay(50);
    }
    expect(relay.sockets).toHaveLength(3);
  }, 60_000);

  it.each(["the leader's connection is cut", "the leader changes"])(
    "passes on no part of a reply when %s",
    async (how) => {
      async function* endless() {
        yield "x".repeat(50_000);
        await new Promise(() => {});
      }
      const relay = await relayTo(await serve([route(() => ({ ...text(""), body: endless() }))]));
      const follower = await serve([onLeader], { leader: () => relay.address });
      const outcome = follower.runner.call("POST", "/it/1").then(
        ({ status }) => status,
        () => "cut short",
      );
      await expect.poll(() => relay.sockets[0]?.bytesWritten).toBeGreaterThan(50_000);
      await delay(50);
      if (how === "the leader changes") follower.forwarder.follow(undefined);
      else relay.sockets[0]!.end();
      expect(await outcome).toBe(held ? 502 : "cut short");
    },
  );

  it("passes on no part of a reply that fails in the leader", async () => {
    function* failing() {
      yield "x".repeat(70_000);
      throw new Error("half-way");
    }
    const leader = await serve([route(() => ({ ...text(""), body: failing() }))]);
    const { runner } = await serve([onLeader], { leader: () => leader.address });
    const outcome = await runner.call("POST", "/it/1").then(
      ({ status }) => status,
      () => "cut short",
    );
    expect(outcome).toBe(held ? 502 : "cut short");
  });

  it("lets a leader that stops finish a reply, and does not keep it waiting afterwards", async () => {
    let answer: ((reply: Reply) => void) | undefined;
    const leader = await serve([route(() => new Promise((resolve) => (answer = resolve)))]);
    const { runner } = await serve([onLeader], { leader: () => leader.address });
    const reply = runner.call("POST", "/it/1");
    await expect.poll(() => answer).toBeDefined();
    // So the deadline after which it cuts every connection never comes.
    vi.useFakeTimers({ toFake: ["setTimeout"] });
    const closed = leader.server.close();
    vi.useRealTimers();
    answer!(text("done"));
    expect((await reply).body).toBe("done\n");
    await closed;
  });

  it.each([
    ["localhost", true],
    ["127.0.0.1", false],
  ])("names the leader %s in its handshake, for a proxy that routes by name: %s", async (host, isNamed) => {
    const relay = await relayTo(await serve([echo]));
    const address = { ...relay.address, url: relay.address.url.replace("127.0.0.1", host) };
    const { runner } = await serve([onLeader], { leader: () => address });
    expect((await runner.call("POST", "/it/1")).status).toBe(200);
    expect(relay.greetings.map((bytes) => bytes.includes(host))).toEqual([isNamed]);
  });

  it("does not wait for a handshake with a replica that no longer leads", async () => {
    const relay = await relayTo(await serve([echo]));
    const { runner, forwarder } = await serve([onLeader], { leader: () => relay.address });
    relay.mute = true;
    const reply = runner.call("POST", "/it/1");
    await expect.poll(() => relay.sockets).toHaveLength(1);
    forwarder.follow(undefined);
    expect(await reply).toEqual({ status: 502, body: expect.stringContaining("no longer leads") });
  });

  it.runIf(held)(
    "gives up on a leader that does not finish the handshake, and connects anew for the next request",
    async () => {
      const relay = await relayTo(await serve([echo]));
      const { runner } = await serve([onLeader], { leader: () => relay.address });
      relay.mute = true;
      expect(await runner.call("POST", "/it/1")).toEqual({ status: 502, body: expect.stringContaining("timed out") });
      relay.mute = false;
      expect((await runner.call("POST", "/it/1")).status).toBe(200);
    },
  );

  it("does not take a stall of its own for the leader's silence", async () => {
    const relay = await relayTo(await serve([echo]), () =>
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1200),
    );
    const { runner } = await serve([onLeader], { leader: () => relay.address });
    expect((await runner.call("POST", "/it/1")).status).toBe(200);
  });
});

it("warns of failures every ten seconds, with their count", async () => {
  const [clock, warn] = [new FakeClock(), vi.fn()];
  const forwarder = new Forwarder({ ...silentLogger, warn }, clock);
  const address = { ...(await serve([])).address, fingerprint: "not its own" };
  const request = {
    params: {},
    query: new URLSearchParams(),
    headers: {},
    body: "",
    caller: adminCaller,
    onAbandoned() {},
  };
  for (let count = 0; count < 5; count++) {
    await forwarder.forward(address, echo, "/it/1", request);
    await clock.advance(5000);
  }
  expect(warn.mock.calls.map(([{ requests }]) => requests)).toEqual([1, 2, 2]);
});

it("does not run a request whose HTTP/2 upload was cut off", async () => {
  const bodies: string[] = [];
  const { url } = await serve([route(({ body }) => text(String(bodies.push(body))))]);
  const session = connectHttp2(url, { ca: pair.cert, servername: "muster.test" });
  onTestFinished(() => session.destroy());
  const headers = { ":method": "POST", ":path": "/it/1", authorization: `Bearer ${tokens.runner}` };
  const cut = session.request(headers).on("error", () => {});
  await new Promise((resolve) => cut.write("a part", resolve));
  await delay(50);
  cut.destroy(new Error("gone"));
  await delay(50);
  await once(session.request(headers).end("whole"), "response");
  expect(bodies).toEqual(["whole"]);
});

it("replaces a shared connection that has gone silent, and keeps one on which the leader only holds a request", async () => {
  const slow = route(() => delay(8000, text("at last")), { leaderOnly: true, held: true });
  const [healthy, broken] = [await relayTo(await serve([slow])), await relayTo(await serve([echo]))];
  const patient = (await serve([slow], { leader: () => healthy.address })).runner.call("POST", "/it/1");
  const { runner } = await serve([slow], { leader: () => broken.address });
  expect((await runner.call("POST", "/it/1")).status).toBe(200);
  broken.sockets[0]!.unpipe();
  expect(await runner.call("POST", "/it/2")).toEqual({ status: 502, body: expect.stringContaining("went silent") });
  expect((await runner.call("POST", "/it/3")).status).toBe(200);
  expect((await patient).body).toBe("at last\n");
}, 30_000);

it("replaces a shared connection before its stream IDs run out, and closes it after its last reply", async () => {
  let release: ((reply: Reply) => void) | undefined;
  const polled = route(({ body }) => (body === "hold" ? new Promise((resolve) => (release = resolve)) : text("ok")), {
    leaderOnly: true,
    held: true,
  });
  const relay = await relayTo(await serve([polled]));
  const { runner } = await serve([polled], { leader: () => relay.address });
  const opened = vi.spyOn(http2, "connect");
  onTestFinished(() => opened.mockRestore());
  const held = runner.call("POST", "/it/1", { body: "hold" });
  await expect.poll(() => release).toBeDefined();
  opened.mock.results[0]!.value.setNextStreamID(2 ** 31 - 7);
  for (let n = 0; n < 8; n++) expect((await runner.call("POST", "/it/2")).status).toBe(200);
  release!(text("at last"));
  expect((await held).body).toBe("at last\n");
  await expect.poll(() => relay.sockets.map(({ destroyed }) => destroyed)).toEqual([true, false]);
});

/** Stands between a follower and this leader. `sockets` are the follower's connections. */
async function relayTo(leader: { port: number; address: LeaderAddress }, onConnection = () => {}) {
  const server = createServer((socket) => {
    relay.sockets.push(socket.on("error", () => {}));
    onConnection();
    if (relay.mute) return;
    socket.once("data", (bytes: Buffer) => relay.greetings.push(bytes));
    const onward = connect(leader.port, "127.0.0.1").on("error", () => {});
    socket
      .on("close", () => onward.destroy())
      .pipe(onward)
      .pipe(socket);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const address = { ...leader.address, url: `https://127.0.0.1:${(server.address() as AddressInfo).port}` };
  const relay = { address, sockets: [] as Socket[], greetings: [] as Buffer[], mute: false };
  onTestFinished(() => {
    server.close();
    for (const socket of relay.sockets) socket.destroy();
  });
  return relay;
}
