import { describe, expect, onTestFinished, test } from "vitest";
import { startNginx } from "../support/nginx.js";
import { findPeer, freePort } from "../support/peers.js";
import { faultsOf, harness, localNames, run, serveDns, serveTcp } from "./support.js";

test("an open port is OK, and the response time has tags of its own", async () => {
  const { port, open } = await serveTcp();
  const instance = { name: "my db", host: "db.test", port: String(port), collect_response_time: true, tags: ["a:b"] };
  const result = await run("tcp_check", instance, { names: localNames("127.0.0.1 db.test") });
  const tags = ["a:b", "target_host:db.test", `port:${port}`, "instance:my_db", "address:127.0.0.1"];
  result.assertServiceCheck("tcp.can_connect", { status: 0, tags });
  result.assertMetric("network.tcp.can_connect", { value: 1, tags });
  result.assertMetric("network.tcp.response_time", {
    tags: ["a:b", `url:db.test:${port}`, "instance:my db", "address:127.0.0.1"],
  });
  await expect.poll(() => open.size).toBe(0);
});

test("a closed port is CRITICAL, with no response time", async () => {
  const result = await run("tcp_check", {
    name: "a",
    host: "127.0.0.1",
    port: await freePort(),
    collect_response_time: true,
  });
  result.assertOk();
  result.assertServiceCheck("tcp.can_connect", { status: 2, message: /ECONNREFUSED.* \d+ ms$/ });
  result.assertMetric("network.tcp.can_connect", { value: 0 });
  result.assertAllMetricsCovered();
});

test.each([
  [{}, ["127.0.0.1 1"]],
  [{ multiple_ips: true }, ["127.0.0.1 1", "::1 0"]],
  [{ multiple_ips: true, ipv4_only: true }, ["127.0.0.1 1"]],
])("%j chooses the addresses", async (options, expected) => {
  const { port } = await serveTcp();
  const names = localNames("::1 db.test\n127.0.0.1 db.test");
  const { metrics } = await run("tcp_check", { name: "a", host: "db.test", port, ...options }, { names });
  expect(metrics.map(({ tags, value }) => `${tags[0]!.slice("address:".length)} ${value}`).sort()).toEqual(expected);
});

test("the host is looked up once, again after a failure, or as ip_cache_duration says", async () => {
  const [{ port }, closed] = [await serveTcp(), await freePort()];
  const lookups = async (options: object) => {
    const dns = await serveDns({ "db.test": { A: ["127.0.0.1"] } });
    const check = harness(
      "tcp_check",
      { name: "a", host: "db.test", port, ...options },
      { names: localNames("", dns.resolvConf) },
    );
    for (let runs = 0; runs < 3; runs++) await check.run();
    return dns.asked.length;
  };
  expect([await lookups({}), await lookups({ port: closed }), await lookups({ ip_cache_duration: 0 })]).toEqual([
    1, 3, 3,
  ]);
  expect(await lookups({ port: closed, ip_cache_duration: 600 })).toBe(3);
});

test("a host that does not resolve fails the run, and nothing is submitted", async () => {
  const result = await run("tcp_check", { name: "a", host: "nowhere.test", port: 1 });
  result.assertError("Could not resolve nowhere.test");
  expect([result.metrics, result.serviceChecks]).toEqual([[], []]);
});

test("a port must be one", () => {
  expect(faultsOf("tcp_check", { name: "a", host: "a", port: 70_000 })).toEqual([
    expect.stringContaining("1 to 65535"),
  ]);
});

describe.skipIf(!findPeer("nginx"))("against nginx", () => {
  test("it follows the server down", async () => {
    const nginx = await startNginx();
    onTestFinished(nginx.stop);
    const check = harness("tcp_check", { name: "a", host: nginx.host, port: nginx.port });
    (await check.run()).assertServiceCheck("tcp.can_connect", 0);
    await nginx.stop();
    (await check.run()).assertServiceCheck("tcp.can_connect", 2);
  });
});
