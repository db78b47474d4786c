import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import * as grpc from "@grpc/grpc-js";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import type { Settings } from "../../src/agent/settings/table.js";
import { createUpstream } from "../../src/agent/upstream.js";
import { versionRoute } from "../../src/api/routes/datadog.js";
import { serve, tokens } from "../api/serve.js";
import { makeCertificate } from "../support/certificates.js";
import { testContext } from "../support/context.js";
import { datadogVersion, startDatadogClusterAgent } from "../support/datadog-cluster-agent.js";
import { tempFolder } from "../support/folders.js";
import { agentGrpcClient, startGrpcServer } from "../support/grpc.js";
import { stockCall } from "../support/stock-agent.js";

type DatadogOptions = Partial<Parameters<typeof startDatadogClusterAgent>[0]>;

async function inFrontOf(options: DatadogOptions = {}, settings: Partial<Settings> = {}, idleMs?: number) {
  // On a busy machine, loading this could use up the first request's 2 s.
  await import("undici");
  const datadog = await startDatadogClusterAgent({ token: tokens.runner, ...options });
  onTestFinished(() => datadog.stop());
  const context = testContext({ "cluster_agent.upstream_url": datadog.url, ...settings });
  const upstream = createUpstream(context, () => tokens.runner)!;
  const stop = new AbortController();
  const running = upstream.run(stop.signal);
  onTestFinished(() => {
    stop.abort();
    return running;
  });
  // It knows of no leader, since passing a request on needs none.
  const { url, server } = await serve([versionRoute(upstream)], { upstream, idleMs, leader: () => undefined });
  const get = (path: string, token = tokens.runner) =>
    stockCall(url, "GET", path, { authorization: `Bearer ${token}` });
  const passed = () => datadog.requests.map(({ url }) => url).filter((path) => path !== "/version");
  const problem = () => upstream.problems()[0]?.message;
  return { datadog, upstream, url, server, get, passed, problem };
}

describe("a REST request", () => {
  it("reaches the upstream unchanged, and so does its reply", async () => {
    const { datadog, url } = await inFrontOf();
    const reply = '{"config_hash":18446744073709551615}';
    datadog.intercept = ({ method }, response) =>
      method === "POST" && Boolean(response.writeHead(202, { "content-type": "x/y", "x-own": "1" }).end(reply));
    const body = randomBytes(300_000);
    const headers = { authorization: `Bearer ${tokens.runner}`, "x-real-ip": "", "content-encoding": "zstd" };
    const path = "/api/v2/series/a%2Fb?filter=a&filter=b%20c";
    const answer = await stockCall(url, "POST", path, { ...headers, "x-muster-previous-token": "old" }, body);
    expect(answer).toMatchObject({ status: 202, body: reply, headers: { "content-type": "x/y", "x-own": "1" } });
    const seen = datadog.requests.find(({ method }) => method === "POST")!;
    expect([seen.url, seen.body.equals(body)]).toEqual([path, true]);
    expect(seen.headers).toMatchObject(headers);
    expect(Object.keys(seen.headers).join()).not.toMatch(/previous-token|follower-forwarded/);
  });

  it("stays with Muster without a runner's token, or if it is about checks", async () => {
    const { url, get, passed } = await inFrontOf();
    expect((await stockCall(url, "GET", "/api/v1/cluster/id", {})).status).toBe(401);
    expect((await get("/api/v1/cluster/id", "wrong")).status).toBe(403);
    expect((await get("/api/v1/cluster/id", tokens.admin)).status).toBe(404);
    for (const path of [
      "/api/v1/clusterchecks/new",
      "//api/v1/endpointschecks",
      "/api/v1/%63lusterchecks",
      "/muster/v2",
    ])
      expect((await get(path)).status).toBe(404);
    expect(passed()).toEqual([]);
  });

  it("fails at once while the upstream is down, apart from the version, and passes when it is back", async () => {
    const { datadog, get, problem } = await inFrontOf();
    expect(JSON.parse((await get("/version")).body)).toEqual(datadogVersion);
    await datadog.stop();
    expect((await get("/api/v1/cluster/id")).status).toBe(502);
    await expect.poll(problem).toMatch(/cannot be reached: .*NetworkPolicy/);
    expect(JSON.parse((await get("/version")).body)).toEqual(datadogVersion);
    await datadog.resume();
    await expect.poll(problem).toBeUndefined();
    expect((await get("/api/v1/cluster/id")).status).toBe(200);
  });

  it("waits only once for a route that hangs, and the other routes go on", async () => {
    const { datadog, get, passed } = await inFrontOf();
    datadog.intercept = ({ url }) => url.startsWith("/api/v1/tags/node/");
    expect(await get("/api/v1/tags/node/a")).toMatchObject({
      status: 504,
      body: expect.stringContaining("within 2 s"),
    });
    await expect.poll(async () => (await get("/api/v1/cluster/id")).status).toBe(200);
    expect((await get("/api/v1/tags/node/b")).status).toBe(504);
    expect(passed()).toEqual(["/api/v1/tags/node/a", "/api/v1/cluster/id"]);
  });
});

describe("a mistake in the settings", () => {
  it("shows when the upstream has another token, and Agents still get a version", async () => {
    const { get, problem } = await inFrontOf({ token: "another" });
    await expect.poll(problem).toContain("refuses the runners' token");
    expect(JSON.parse((await get("/version")).body)).toMatchObject({ Major: 7, Minor: 57 });
  });

  it("shows when the upstream is Muster", async () => {
    const { url } = await inFrontOf();
    const { problem, get } = await inFrontOf({}, { "cluster_agent.upstream_url": url });
    await expect.poll(problem).toContain("is Muster itself");
    expect((await get("/api/v1/cluster/id")).status).toBe(508);
  });

  it.each<[Partial<Settings>, string]>([
    [{ "cluster_agent.upstream_url": "http://127.0.0.1:5005" }, "write it as https://HOST:PORT"],
    [{ "cluster_agent.upstream_url": "https://127.0.0.1:5005/api" }, "with no path"],
    [{ "cluster_agent.upstream_ca_file": "/no/such/file" }, "Cannot read the file that cluster_agent.upstream_ca_file"],
    [{ "cluster_agent.upstream_ca_file": import.meta.filename }, "holds no PEM certificate"],
    [{ "cluster_agent.upstream_server_name": "dca" }, "has no effect without an authority"],
    [{ "cluster_trust_chain.enable_tls_verification": true }, "needs an authority"],
  ])("stops the start: %j", (settings, message) => {
    const context = testContext({ "cluster_agent.upstream_url": "127.0.0.1:5005", ...settings });
    expect(() => createUpstream(context, () => "")).toThrow(message);
  });
});

it.each([
  ["its authority and its name", true, "10.96.0.7", true],
  ["another authority", false, "10.96.0.7", false],
  ["another name", true, "", false],
])("the upstream's certificate is verified, given %s", async (_, isItsOwn, serverName, isTrusted) => {
  const [issuer, other] = [await makeCertificate({ authority: true }), await makeCertificate({ authority: true })];
  const file = join(tempFolder(), "ca.crt");
  writeFileSync(file, (isItsOwn ? issuer : other).cert);
  const server = await startGrpcServer({
    StreamKubeMetadata: (call: grpc.ServerWritableStream<object, object>) => call.end(),
  });
  const { datadog, url, get, problem } = await inFrontOf(
    { tls: await makeCertificate({ issuer, names: ["10.96.0.7"] }), grpcPort: server.port },
    { "cluster_agent.upstream_ca_file": file, "cluster_agent.upstream_server_name": serverName },
  );
  expect((await get("/api/v1/cluster/id")).status).toBe(isTrusted ? 200 : 502);
  const { code } = await agentGrpcClient(url, tokens.runner).stream("StreamKubeMetadata").status;
  expect(code).toBe(isTrusted ? grpc.status.OK : grpc.status.UNAVAILABLE);
  if (isTrusted) return;
  await expect.poll(problem).toMatch(/is not trusted: .*upstream_server_name/);
  expect(datadog.requests).toEqual([]);
});

describe("a gRPC call", () => {
  type Stream = grpc.ServerWritableStream<{ text: string }, { text: string }>;

  async function relayed(idleMs?: number, options?: grpc.ChannelOptions) {
    const calls: Stream[] = [];
    const keep = (call: Stream) => void calls.push(call);
    const handlers = {
      TaggerStreamEntities: keep,
      StreamKubeMetadata: keep,
      TaggerFetchEntity: ({ request }: Stream, reply: grpc.sendUnaryData<object>) => reply(null, request),
    };
    const front = await inFrontOf({ grpcPort: (await startGrpcServer(handlers, options)).port }, {}, idleMs);
    const client = agentGrpcClient(front.url, tokens.runner);
    const open = async (method = "StreamKubeMetadata") => {
      const count = calls.length;
      const stream = client.stream(method, { text: "node-1" });
      await expect.poll(() => calls.length, { interval: 5 }).toBe(count + 1);
      return { ...stream, served: calls.at(-1)! };
    };
    return { ...front, calls, client, open };
  }

  it("carries its request, metadata, messages and status", async () => {
    const { open, client } = await relayed();
    const { served, received, status } = await open("TaggerStreamEntities");
    expect([served.request, served.metadata.get("authorization")]).toEqual([
      { text: "node-1" },
      [`Bearer ${tokens.runner}`],
    ]);
    served.write({ text: "first" });
    await expect.poll(() => received).toEqual(["first"]);
    const metadata = new grpc.Metadata();
    metadata.set("reason-bin", Buffer.from([0, 255]));
    served.write({ text: "last" });
    served.emit("error", { code: grpc.status.ABORTED, details: "naïve 100%", metadata });
    const end = await status;
    expect([end.code, end.details, end.metadata.get("reason-bin")]).toEqual([
      10,
      "naïve 100%",
      [Buffer.from([0, 255])],
    ]);
    expect(received).toEqual(["first", "last"]);
    const text = "x".repeat(3_000_000);
    expect((await client.unary("TaggerFetchEntity", { text })).text).toHaveLength(text.length);
  });

  it("gets a refusal that the upstream sends with no message", async () => {
    const { port } = await startGrpcServer({});
    const { url } = await inFrontOf({ grpcPort: port });
    const { code, details } = await agentGrpcClient(url, tokens.runner).stream("StreamKubeMetadata").status;
    expect([code, details]).toEqual([grpc.status.UNIMPLEMENTED, expect.stringContaining("server does not implement")]);
  });

  it("is cancelled at the upstream when the Agent cancels it", async () => {
    const { served, call } = await (await relayed()).open();
    call.cancel();
    await once(served, "cancelled");
  });

  it("holds the upstream back while the Agent does not read", async () => {
    const { served, call, received, status } = await (await relayed()).open();
    call.pause();
    let written = 0;
    const writing = (async () => {
      for (; written < 400; written++) if (!served.write({ text: "x".repeat(100_000) })) await once(served, "drain");
      served.end();
    })();
    await delay(500);
    expect(written).toBeLessThan(200);
    call.resume();
    await writing;
    expect((await status).code).toBe(grpc.status.OK);
    await expect.poll(() => received.length).toBe(400);
  });

  it("outlasts the idle limit in silence, and ends as unavailable when Muster stops", async () => {
    const { open, server } = await relayed(300);
    const { served, received, status } = await open();
    await delay(1000);
    served.write({ text: "late" });
    await expect.poll(() => received).toEqual(["late"]);
    await server.close();
    expect(await status).toMatchObject({ code: grpc.status.UNAVAILABLE, details: "Muster is stopping" });
  });

  it("is one of more than the upstream takes on a connection", async () => {
    const { client, calls } = await relayed(undefined, { "grpc.max_concurrent_streams": 4 });
    for (let count = 0; count < 30; count++) client.stream("StreamKubeMetadata");
    await expect.poll(() => calls.length).toBe(30);
  });

  it("is unavailable and never unimplemented while the upstream is down, and passes when it is back", async () => {
    const { datadog, open, client } = await relayed();
    const { served, received, status } = await open();
    served.write({ text: "first" });
    await expect.poll(() => received).toEqual(["first"]);
    await datadog.stop();
    expect((await status).code).toBe(grpc.status.UNAVAILABLE);
    expect((await client.stream("StreamKubeMetadata").status).code).toBe(grpc.status.UNAVAILABLE);
    await datadog.resume();
    await open();
  });

  it("is unavailable when a proxy in the upstream's place answers 404", async () => {
    const { datadog, url } = await inFrontOf();
    datadog.intercept = (_request, response) => Boolean(response.writeHead(404).end("no route"));
    const { code } = await agentGrpcClient(url, tokens.runner).stream("StreamKubeMetadata").status;
    expect(code).toBe(grpc.status.UNAVAILABLE);
  });

  it.each([
    ["is down", grpc.status.UNAVAILABLE],
    ["refuses it", grpc.status.UNIMPLEMENTED],
  ])("for the tagger is refused only after a pause while the upstream %s", async (how, code) => {
    const { datadog, url } = await inFrontOf({ grpcPort: (await startGrpcServer({})).port });
    const client = agentGrpcClient(url, tokens.runner);
    if (how === "is down") await datadog.stop();
    await client.stream("StreamKubeMetadata").status;
    const ended = vi.fn();
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    onTestFinished(() => void vi.useRealTimers());
    const status = client.stream("TaggerStreamEntities").status.finally(ended);
    // These come later on the same connection, so the first call has failed upstream by their end.
    for (let count = 0; count < 2; count++) await client.stream("StreamKubeMetadata").status;
    expect(ended).not.toHaveBeenCalled();
    vi.advanceTimersByTime(5000);
    expect((await status).code).toBe(code);
  });

  it.each(["wrong", tokens.admin])("does not reach the upstream with the token %s", async (token) => {
    const { url, calls } = await relayed();
    const { code } = await agentGrpcClient(url, token).stream("StreamKubeMetadata").status;
    expect([code, calls]).toEqual([grpc.status.UNAUTHENTICATED, []]);
  });
});
