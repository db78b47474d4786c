import { once } from "node:events";
import { connect as connectHttp2 } from "node:http2";
import { request } from "node:https";
import { text as readText } from "node:stream/consumers";
import { connect } from "node:tls";
import { Worker } from "node:worker_threads";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { UserError } from "../../src/runtime/errors.js";

import { text } from "../../src/transport/route.js";
import { echo, otherPair, pair, route, serve, tokens } from "../api/serve.js";

describe("requests", () => {
  it("decodes the path, the query and the body, and tolerates a doubled slash", async () => {
    const { runner } = await serve([echo]);
    const reply = await runner.call("POST", "//it/a%2Fb?q=%C3%A9", { body: "größe" });
    expect(JSON.parse(reply.body)).toEqual({ id: "a/b", q: "é", body: "größe" });
  });

  it.each([
    ["POST", "/it/%zz", 404],
    ["POST", "/nothing", 404],
    ["GET", "/it/1", 405],
  ])("answers %s %s with %d", async (method, path, status) => {
    const { runner } = await serve([echo]);
    expect((await runner.call(method, path)).status).toBe(status);
  });

  it("shows a user's mistake, and hides its own", async () => {
    const { runner } = await serve([
      route(({ params }) => Promise.reject(params.id === "user" ? new UserError("Fix it.") : new Error("private"))),
    ]);
    expect(await runner.call("POST", "/it/user")).toEqual({ status: 400, body: "Fix it.\n" });
    expect(await runner.call("POST", "/it/bug")).toEqual({ status: 500, body: expect.not.stringContaining("private") });
  });

  it("refuses a long body, whether or not its length is declared", async () => {
    const handle = vi.fn(() => text("ran"));
    const { runner, url } = await serve([route(handle, { maxBodyBytes: 10 })]);
    expect((await runner.call("POST", "/it/1", { body: "x".repeat(11) })).status).toBe(413);
    const endless = request(`${url}/it/1`, {
      method: "POST",
      rejectUnauthorized: false,
      headers: { authorization: `Bearer ${tokens.runner}` },
    });
    endless.write("x".repeat(11));
    expect((await once(endless, "response"))[0].statusCode).toBe(413);
    endless.destroy();
    expect(handle).not.toHaveBeenCalled();
  });

  it("drops a client that never finishes its headers", async () => {
    const { port } = await serve([echo], { headersTimeoutMs: 500 });
    const socket = connect({ port, host: "127.0.0.1", rejectUnauthorized: false });
    socket.write("POST /it/1 HTTP/1.1\r\nHost: x\r\n");
    expect(String((await once(socket, "data"))[0])).toContain("408");
  });

  it("closes an idle connection, but not one that waits for its reply", async () => {
    const slow = route(() => new Promise((resolve) => setTimeout(resolve, 900, text("late"))));
    const { port } = await serve([slow], { idleMs: 300 });
    const socket = connect({ port, host: "127.0.0.1", rejectUnauthorized: false });
    socket.write(`POST /it/1 HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer ${tokens.runner}\r\n\r\n`);
    expect(Buffer.concat(await socket.toArray()).toString()).toMatch(/Connection: keep-alive\r\n[\s\S]*late\n$/);
  });

  it("never lets a part of a streamed reply pass for the whole", async () => {
    function* body() {
      yield "x".repeat(200_000);
      throw new Error("half-way");
    }
    const { runner } = await serve([route(() => ({ status: 200, type: "text/plain", body: body() }))]);
    await expect(runner.call("POST", "/it/1")).rejects.toThrow();
  });

  it("counts requests by handler and status", async () => {
    const { runner, client, stats } = await serve([echo]);
    await Promise.all([runner.call("POST", "/it/1"), runner.call("POST", "/it/2")]);
    await client("wrong").call("POST", "/it/1");
    expect([...stats.metrics()[0]!.samples]).toEqual([
      { labels: { handler: "it", status: "200", forwarded: "false" }, value: 2 },
      { labels: { handler: "it", status: "403", forwarded: "false" }, value: 1 },
    ]);
  });
});

describe("TLS", () => {
  it("is refused by a client that trusts another certificate, until that one is served", async () => {
    const { client, server } = await serve([echo]);
    await expect(client(tokens.runner, otherPair.cert).call("POST", "/it/1")).rejects.toThrow(/certificate/);
    server.rotate(otherPair);
    expect((await client(tokens.runner, otherPair.cert).call("POST", "/it/1")).status).toBe(200);
  });

  it("needs version 1.3", async () => {
    const { port } = await serve([echo]);
    const socket = connect({ port, host: "127.0.0.1", rejectUnauthorized: false, maxVersion: "TLSv1.2" });
    await expect(once(socket, "secureConnect")).rejects.toThrow(/protocol version/);
  });

  it("serves routes over HTTP/2", async () => {
    const { url } = await serve([echo]);
    const session = connectHttp2(url, { rejectUnauthorized: false });
    const rest = session
      .request({ ":method": "POST", ":path": "/it/7", authorization: `Bearer ${tokens.runner}` })
      .end("b");
    expect(JSON.parse(await readText(rest as never))).toEqual({ id: "7", q: null, body: "b" });
    session.destroy();
  });
});

it.each([
  ["a leader", false, `${"x".repeat(199_999)}\n`],
  ["a follower", true, `${"x".repeat(199_999)}\n`],
  ["a follower, for a held request,", "held", `${"x".repeat(199_999)}\n`],
  ["a leader, in parts,", false, [...Array(199).fill("x".repeat(1000)), "x".repeat(998), "]}"]],
])(
  "keeps the connection when a large request follows the large reply of %s that is busy",
  async (_, forwards, body) => {
    const large = route(
      async () => {
        await new Promise(setImmediate);
        // The client has a thread of its own, and goes on meanwhile.
        const block = (ms: number) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
        const stall = (turns: number) => {
          block(30);
          if (turns > 0) setImmediate(stall, turns - 1);
        };
        setTimeout(stall, 0, 5);
        block(2);
        return { ...text(""), body };
      },
      { maxBodyBytes: 1e6, leaderOnly: true, held: forwards === "held" },
    );
    const leader = await serve([large]);
    const { address } = forwards ? await serve([large], { leader: () => leader.address }) : leader;
    const client = `
    const { Agent, request } = require("node:https");
    const { parentPort, workerData: { url, ca, token } } = require("node:worker_threads");
    const agent = new Agent({ keepAlive: true, maxSockets: 1, ca, servername: "muster.test" });
    const call = () => new Promise((resolve) => {
      request(url, { method: "POST", agent, headers: { authorization: "Bearer " + token } }, (response) =>
        response.toArray().then((chunks) => resolve(Buffer.concat(chunks).length)))
        .on("error", (error) => resolve(error.message))
        .end("y".repeat(200000));
    });
    Promise.all([call(), call(), call(), call()]).then((lengths) => parentPort.postMessage(lengths));`;
    const workerData = { url: `${address.url}/it/1`, ca: pair.cert, token: tokens.runner };
    const worker = new Worker(client, { eval: true, workerData });
    onTestFinished(async () => void (await worker.terminate()));
    expect((await once(worker, "message"))[0]).toEqual(Array(4).fill(200_000));
  },
);

it.each([
  ["short parts", Array.from({ length: 200_000 }, (_, n) => `${n},`.repeat(1 + (n % 20)))],
  ["a huge part among short ones", ["[", "a".repeat(3_000_000), ...Array(5000).fill("b"), "]"]],
  ["text and bytes", ["é", Buffer.from("ü"), "", "x".repeat(70_000), Buffer.from("y"), Buffer.from("z")]],
  ["one part", ["{}"]],
])("sends %s whole to a client that reads slowly", async (_, body) => {
  const { address } = await serve([route(() => ({ ...text(""), body }))]);
  const headers = { authorization: `Bearer ${tokens.runner}` };
  const call = request(`${address.url}/it/1`, { method: "POST", headers, ca: pair.cert, servername: "muster.test" });
  const [response] = await once(call.end(), "response");
  await new Promise((resolve) => setTimeout(resolve, 200));
  const received = Buffer.concat(await response.toArray());
  expect(received.equals(Buffer.from(body.join("")))).toBe(true);
});
