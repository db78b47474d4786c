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
  result.assertServiceCheck("nginx.can_connect", {
    status: 0,
    tags: ["host:127.0.0.1", "nginx_host:127.0.0.1", `port:${port}`],
  });
});

test("a missing part is skipped, another page warns, and broken JSON is an error", async () => {
  const { url } = await serveHttp(({ url }, response) => {
    if (url === "/json") response.setHeader("Content-Type", "application/json");
    response.end(url === "/part" ? "Active connections: 3" : "{");
  });
  const part = await run("nginx", { nginx_status_url: `${url}/part` });
  part.assertOk();
  expect(part.metrics).toMatchObject([{ name: "nginx.net.connections", value: 3 }]);
  (await run("nginx", { nginx_status_url: url })).assertWarning("is not a stub_status page");
  (await run("nginx", { nginx_status_url: `${url}/json` })).assertError("is not valid JSON");
});

test("a page in JSON gives a metric for each number, with zones and servers as tags", async () => {
  let accepted = 90;
  const { url, port } = await serveHttp((_, response) => {
    accepted += 10;
    const page = {
      nginx_version: "1.13.7",
      timestamp: "2024-01-01T00:00:01.500Z",
      connections: { accepted, active: 4 },
      server_zones: { shop: { responses: { codes: { 200: accepted } } } },
      upstreams: { app: { peers: [{ server: "10.0.0.1:80", backup: false, response_time: 7, state: "up" }] } },
    };
    response.writeHead(200, { "Content-Type": "application/json" }).end(JSON.stringify(page));
  });
  const check = harness("nginx", { nginx_status_url: url });
  await check.run();
  const result = await check.run();
  const tags = ["nginx_host:127.0.0.1", `port:${port}`];
  const peer = [...tags, "upstream:app", "server:10.0.0.1:80"];
  result.assertOk();
  result.assertMetric("nginx.timestamp", { value: 1_704_067_201, tags });
  result.assertMetric("nginx.connections.active", { type: "gauge", value: 4, tags });
  result.assertMetric("nginx.connections.accepted", { type: "gauge", value: 110, tags });
  result.assertMetric("nginx.connections.accepted_count", { type: "count", value: 10, tags });
  result.assertMetric("nginx.server_zone.responses.code", {
    type: "count",
    value: 10,
    tags: [...tags, "server_zone:shop", "code:200"],
  });
  result.assertMetric("nginx.upstream.peers.backup", { value: 0, tags: peer });
  result.assertMetric("nginx.upstream.peers.response_time", { value: 7, tags: peer });
  for (const part of ["max", "median", "avg", "count", "95percentile"]) {
    result.assertMetric(`nginx.upstream.peers.response_time_histogram.${part}`, { tags: peer });
  }
  result.assertAllMetricsCovered();
});

test("a generic tag comes under both of its names, unless disable_generic_tags leaves only the new one", async () => {
  const { url, port } = await serveHttp((_, response) => response.end("Active connections: 3"));
  const instance = { nginx_status_url: url, tags: ["env:prod", "team:web"] };
  const tags = ["nginx_env:prod", "team:web", "nginx_host:127.0.0.1", `port:${port}`];
  (await run("nginx", instance)).assertMetric("nginx.net.connections", { tags: [...tags, "env:prod"] });
  (await run("nginx", { ...instance, disable_generic_tags: true })).assertServiceCheck("nginx.can_connect", { tags });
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
  expect(faultsOf("nginx", { nginx_status_url, plus_api_version: 6 })).toEqual([expect.stringMatching(/^unknown/)]);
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
