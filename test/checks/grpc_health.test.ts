import { createServer } from "node:http2";
import { join } from "node:path";
import { promisify } from "node:util";
import type { ServerUnaryCall } from "@grpc/grpc-js";
import { type MethodDefinition, Server, ServerCredentials, type sendUnaryData, status } from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { expect, onTestFinished, test } from "vitest";
import type { Mapping } from "../../src/integration/value.js";
import { makeCertificate } from "../support/certificates.js";
import { tempFolder } from "../support/folders.js";
import { freePort } from "../support/peers.js";
import { faultsOf, listen, localNames, pemFile, run, serveHttp } from "./support.js";

const proto = `syntax = "proto3"; package grpc.health.v1;
  message Request { string service = 1; }
  message Response { int32 status = 1; string added_later = 2; }
  service Health { rpc Check(Request) returns (Response); }`;
const statuses: Record<string, number> = { "": 1, "shop.Cart": 1, "shop.Pay": 2, "shop.New": 0 };

async function serveGrpc(credentials = ServerCredentials.createInsecure(), hasHealth = true) {
  const definitions = loadSync(join(tempFolder({ "health.proto": proto }), "health.proto"), { defaults: true });
  const calls: ServerUnaryCall<{ service: string }, object>[] = [];
  const server = new Server();
  const Check = (call: (typeof calls)[0], answer: sendUnaryData<object>) => {
    const { service } = call.request;
    calls.push(call);
    if (service in statuses) answer(null, { status: statuses[service], addedLater: "x" });
    else if (service !== "slow") answer({ code: status.NOT_FOUND, details: "no such sérvice" });
  };
  const health = definitions["grpc.health.v1.Health"] as Record<string, MethodDefinition<object, object>>;
  if (hasHealth) server.addService(health, { Check });
  onTestFinished(() => server.forceShutdown());
  return { port: await promisify(server.bindAsync).call(server, "127.0.0.1:0", credentials), calls };
}

const check = (port: number, options: Mapping = {}) =>
  run("grpc_health", { name: "a", host: "127.0.0.1", port, ...options }, { names: localNames("127.0.0.1 cart.test") });

async function verdict(port: number, options?: Mapping) {
  const result = await check(port, options);
  result.assertOk();
  const { status: checked, message } = result.serviceChecks[0]!;
  result.assertMetric("grpc.health.serving", { value: checked === 0 ? 1 : 0 });
  return checked === 0 ? "OK" : message;
}

test("a serving service is OK, and gets the metadata", async () => {
  const { port, calls } = await serveGrpc();
  const result = await check(port, { grpc_service: "shop.Cart", headers: { Authorization: "Bearer abc" } });
  const tags = ["instance:a", "target_host:127.0.0.1", `port:${port}`, "grpc_service:shop.Cart"];
  result.assertServiceCheck("grpc.health", { status: 0, tags });
  result.assertMetric("grpc.health.serving", { value: 1, tags });
  result.assertMetric("grpc.health.response_time", { tags });
  expect(calls.map(({ metadata }) => metadata.get("authorization"))).toEqual([["Bearer abc"]]);
  expect(await verdict(port)).toBe("OK");
});

test.each([
  ["shop.Pay", /^shop.Pay reports NOT_SERVING$/],
  ["shop.New", /reports UNKNOWN/],
  ["shop.Typo", /NOT_FOUND \(no such sérvice\).*grpc_service/],
])("%s is CRITICAL with the server's answer", async (grpc_service, message) => {
  expect(await verdict((await serveGrpc()).port, { grpc_service })).toMatch(message);
});

test("a call that gets no answer ends at the timeout", async () => {
  const { port, calls } = await serveGrpc();
  expect(await verdict(port, { grpc_service: "slow", timeout: 1 })).toMatch(/Timed out after 1 s/);
  await expect.poll(() => calls[0]?.cancelled).toBe(true);
});

test("what is no health service is named", async () => {
  expect(await verdict((await serveGrpc(undefined, false)).port)).toMatch(/UNIMPLEMENTED.*no health service/);
  expect(await verdict(await freePort())).toMatch(/ECONNREFUSED/);
  expect(await verdict((await serveHttp()).port)).toMatch(/Check the port/);
  const web = await listen(createServer((_, response) => response.writeHead(404).end()));
  expect(await verdict(web.port)).toMatch(/HTTP status 404, and not in gRPC/);
  const endless = await listen(createServer((_, response) => response.write(Buffer.alloc(100_000))));
  expect(await verdict(endless.port)).toMatch(/too long/);
});

test("with TLS it verifies the server before it sends anything, and shows its own certificate", async () => {
  const [own, client] = [await makeCertificate({ names: ["cart.test"] }), await makeCertificate()];
  const pair = { private_key: Buffer.from(own.key), cert_chain: Buffer.from(own.cert) };
  const { port, calls } = await serveGrpc(ServerCredentials.createSsl(Buffer.from(client.cert), [pair], true));
  const tls_cert = pemFile(client.cert + client.key);
  const trusting = { tls_ca_cert: pemFile(own.cert), tls_cert };
  expect(await verdict(port)).toMatch(/the option tls/);
  expect(await verdict(port, { tls_cert })).toMatch(/self-signed/);
  expect(await verdict(port, trusting)).toMatch(/Hostname mismatch/);
  expect(await verdict(port, { tls: true, tls_verify: false })).not.toBe("OK");
  expect(calls).toEqual([]);
  expect(await verdict(port, { ...trusting, host: "cart.test" })).toBe("OK");
  expect(await verdict(port, { ...trusting, authority: "cart.test" })).toBe("OK");
  expect(await verdict((await serveGrpc()).port, { tls: true })).toMatch(/TLS/);
});

test("validation refuses a header that belongs to the protocol", () => {
  const instance = { name: "a", host: "a", port: 1, headers: { Host: "b" } };
  expect(faultsOf("grpc_health", instance)).toEqual([expect.stringMatching(/^invalid: .*"authority"/)]);
});
