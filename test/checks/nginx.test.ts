import { describe, expect, onTestFinished, test } from "vitest";
import { startNginx } from "../support/nginx.js";
import { findPeer, freePort } from "../support/peers.js";
import { faultsOf, harness, run, serveHttp } from "./support.js";

test("the page gives four gauges and, from the second run, three rates", async () => {
  const counters = ["100 100 200", "130 115 350"];
  const { url, port } = await serveHttp((_, response) =>
    response.end(
      `Active connections: 7 \nserver accepts handled requests\n ${counters.shift()} \nReading: 1 Writing: 2 Waiting: 4 \n`,
    ),
  );
  const check = harness("nginx", { nginx_status_url: url });
  expect((await check.run()).metrics).toHaveLength(4);
  const result = await check.run();
  const gauges = { connections: 7, reading: 1, writing: 2, waiting: 4 };
  for (const [name, value] of Object.entries({
    ...gauges,
    conn_opened_per_s: 2,
    conn_dropped_per_s: 1,
    request_per_s: 10,
  })) {
    result.assertMetric(`nginx.net.${name}`, { value, tags: ["nginx_host:127.0.0.1", `port:${port}`] });
  }
  result.assertAllMetricsCovered();
  result.assertServiceCheck("nginx.can_connect", { status: 0, tags: ["host:127.0.0.1", `port:${port}`] });
});

test("a missing part is skipped, another page warns, and JSON is an error", async () => {
  const { url } = await serveHttp(({ url }, response) => {
    if (url === "/json") response.setHeader("Content-Type", "application/json");
    response.end(url === "/part" ? "Active connections: 3" : "{}");
  });
  const part = await run("nginx", { nginx_status_url: `${url}/part` });
  part.assertOk();
  expect(part.metrics).toMatchObject([{ name: "nginx.net.connections", value: 3 }]);
  (await run("nginx", { nginx_status_url: url })).assertWarning("is not a stub_status page");
  (await run("nginx", { nginx_status_url: `${url}/json` })).assertError("answered in JSON");
});

test("a bad status or a dead server is CRITICAL, and fails the run", async () => {
  const { url, requests } = await serveHttp((_, response) => response.writeHead(403).end());
  for (const [nginx_status_url, error] of [
    [url, "status 403"],
    [`http://127.0.0.1:${await freePort()}`, "ECONNREFUSED"],
  ] as const) {
    const result = await run("nginx", { nginx_status_url, user: "me", password: "pw" });
    result.assertServiceCheck("nginx.can_connect", { status: 2, message: "" });
    result.assertError(error);
  }
  expect(requests[0]!.headers.authorization).toBe(`Basic ${btoa("me:pw")}`);
});

test("the API of NGINX Plus is a visible problem", () => {
  const nginx_status_url = "http://a.test";
  expect(faultsOf("nginx", { nginx_status_url, use_plus_api: true })).toEqual([expect.stringMatching(/^unsupported/)]);
  expect(faultsOf("nginx", { nginx_status_url, use_plus_api: false })).toEqual([]);
});

describe.skipIf(!findPeer("nginx"))("against nginx", () => {
  test("it counts the requests between two runs, and records the version", async () => {
    const nginx = await startNginx();
    onTestFinished(nginx.stop);
    const check = harness("nginx", { nginx_status_url: `${nginx.url}/nginx_status`, min_collection_interval: 1 });
    await check.run();
    for (let sent = 0; sent < 4; sent++) await (await fetch(nginx.url)).text();
    const result = await check.run();
    result.assertOk();
    result.assertMetric("nginx.net.request_per_s", { value: 5 });
    result.assertMetric("nginx.net.writing", { value: 1 });
    expect(result.metadata?.version).toMatch(/^\d+\.\d+/);
  });
});
