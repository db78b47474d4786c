import { X509Certificate } from "node:crypto";
import { createServer } from "node:http";
import { describe, expect, test } from "vitest";
import { builtinsOf } from "../../src/agent/builtins.js";
import { builtinChecks } from "../../src/checks/builtin.js";
import type { NetworkOptions } from "../../src/checks/net/network.js";
import type { Mapping } from "../../src/integration/value.js";
import { makeCertificate } from "../support/certificates.js";
import { testContext } from "../support/context.js";
import { instanceFor, listen, localNames, pemFile, serveDns, serveHttp, serveSocket, serveTcp } from "./support.js";

const refusal = /may not reach 127\.0\.0\.1, which is the runner's loopback.*annotations\.allowed_addresses/;
/** It stands for an address outside the runner. */
const outside = "127.0.0.2";

/** All that one run of a tenant's check had to say. */
async function said(name: string, instance: Mapping, options: NetworkOptions = {}, written = instance) {
  const checks = builtinChecks({ names: localNames(), allowedAddresses: [outside], ...options });
  const { error, warnings, serviceChecks } = await (await instanceFor("shop", checks[name]!, instance, written)).run();
  return [error ?? "", ...warnings, ...serviceChecks.map(({ message }) => message)].join("");
}

const request = (instance: Mapping, options?: NetworkOptions) =>
  said("http_check", { name: "a", ...instance }, options);

const instances: Record<string, (host: string, port: number) => Mapping> = {
  http_check: (host, port) => ({ name: "a", url: `https://${host}:${port}` }),
  openmetrics: (host, port) => ({
    openmetrics_endpoint: `http://${host}:${port}`,
    metrics: [".*"],
    ignore_connection_errors: true,
  }),
  nginx: (host, port) => ({ nginx_status_url: `http://${host}:${port}` }),
  tcp_check: (host, port) => ({ name: "a", host, port }),
  grpc_health: (host, port) => ({ name: "a", host, port }),
  tls: (server, port) => ({ server, port }),
  redisdb: (host, port) => ({ host, port }),
  nrpe: (host, port) => ({ host, port }),
};

describe.each(Object.entries(instances))("%s", (name, instanceOf) => {
  test("is refused the runner's loopback, unless a setting allows it or the check is the operator's", async () => {
    const { port, connections } = await serveTcp((socket) => socket.destroy());
    const run = async (tenant: string, allowed: string[], host: string) => {
      const check = builtinsOf(testContext({ "annotations.allowed_addresses": allowed }))[name]!;
      return JSON.stringify(await (await instanceFor(tenant, check, instanceOf(host, port))).run());
    };
    for (const host of ["127.0.0.1", "localhost"]) expect(await run("shop", [], host)).toMatch(refusal);
    expect(connections()).toBe(0);
    expect(await run("shop", ["127.0.0.0/8"], "127.0.0.1")).not.toMatch(refusal);
    expect(await run("", [], "127.0.0.1")).not.toMatch(refusal);
    await expect.poll(connections).toBeGreaterThanOrEqual(2);
  });
});

test.each(["2130706433", "0x7f.1", "[::ffff:127.0.0.1]", "0.0.0.0", "a.localhost", "inside.test"])(
  "the host %s is known for the loopback",
  async (host) => {
    const { port, connections } = await serveHttp();
    const names = localNames("", (await serveDns({ "inside.test": { A: ["127.0.0.1"] } })).resolvConf);
    expect(await request({ url: `http://${host}:${port}` }, { names })).toContain("annotations.allowed_addresses");
    expect(connections()).toBe(0);
  },
);

test("a redirect is refused, and of a name's addresses only the allowed ones are tried", async () => {
  const inside = await serveHttp();
  const redirecting = createServer((_, response) => response.writeHead(302, { Location: inside.url }).end());
  expect(await request({ url: (await listen(redirecting, outside)).url })).toMatch(refusal);
  const names = localNames(`127.0.0.1 both.test\n${outside} both.test`);
  expect(await request({ url: `http://both.test:${inside.port}` }, { names })).toContain(`ECONNREFUSED ${outside}`);
  expect(inside.connections()).toBe(0);
});

test("a name that turns to the loopback is refused when a kept connection is replaced", async () => {
  const server = await listen(
    createServer((_, response) => response.end()),
    outside,
  );
  const zone = { "shop.test": { A: [outside] } };
  const names = localNames("", (await serveDns(zone)).resolvConf);
  const { http_check } = builtinChecks({ names, allowedAddresses: [outside] });
  const url = `http://shop.test:${server.port}`;
  const check = await instanceFor("shop", http_check!, { name: "a", url, persist_connections: true });
  expect((await check.run()).serviceChecks).toMatchObject([{ status: 0 }]);
  zone["shop.test"].A = ["127.0.0.1"];
  server.hangUp();
  expect((await check.run()).serviceChecks[0]!.message).toMatch(refusal);
});

test("the operator's proxy may be on loopback, but neither the tenant's own nor a target behind one", async () => {
  const { url, requests, port } = await serveHttp();
  const operators = { proxy: { http: url, https: url } };
  expect(await request({ url: "http://shop.test/", proxy: { http: url } })).toMatch(refusal);
  for (const target of [url, `http://localhost:${port}`, `https://127.0.0.1:${port}`]) {
    expect(await request({ url: target }, operators)).toMatch(refusal);
  }
  expect(requests).toEqual([]);
  expect(await request({ url: "http://shop.test/" }, operators)).toBe("");
  expect(requests).toMatchObject([{ url: "http://shop.test/" }]);
});

test("an issuer is not fetched from the loopback", async () => {
  const root = await makeCertificate({ authority: true });
  const middle = await makeCertificate({ authority: true, issuer: root });
  const store = await serveHttp((_, response) => response.end(new X509Certificate(middle.cert).raw));
  const certificate = await makeCertificate({ issuer: middle, issuerUrl: store.url, names: [outside] });
  const { url } = await serveHttp(undefined, certificate, outside);
  const env = { SSL_CERT_FILE: pemFile(root.cert) };
  expect(await request({ url, tls_verify: true }, { env })).toMatch(refusal);
  expect(await said("tls", { server: url, fetch_intermediate_certs: true }, { env })).toMatch(refusal);
  expect(store.connections()).toBe(0);
});

test("dns_check asks the system's name server, but no other port of the loopback", async () => {
  const zone = { "shop.test": { A: ["127.0.0.1"] } };
  const [system, other] = [await serveDns(zone), await serveDns(zone)];
  const hostname = "shop.test";
  const names = localNames("", system.resolvConf);
  expect(await said("dns_check", { hostname }, { names })).toBe("");
  const aimed = { hostname, nameserver_port: other.port };
  expect(await said("dns_check", { ...aimed, nameserver: "127.0.0.1" }, { names })).toMatch(refusal);
  expect(await said("dns_check", aimed, { names: localNames("", "nameserver 127.0.0.1") })).toMatch(refusal);
  expect(other.asked).toEqual([]);
});

test("a socket that a secret names is refused, since no limit on annotations has seen it", async () => {
  const { path, requests } = await serveSocket("up 1\n");
  const instance = { openmetrics_endpoint: `unix://${path}/`, metrics: ["none"] };
  const written = { ...instance, openmetrics_endpoint: "ENC[k8s_secret@shop/a/url]" };
  expect(await said("openmetrics", instance, {}, written)).toContain("may not use both a socket and a secret");
  expect(requests).toEqual([]);
});
