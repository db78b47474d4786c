import { createServer } from "node:http";
import { networkInterfaces } from "node:os";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import type { Mapping } from "../../src/integration/value.js";
import { makeCertificate } from "../support/certificates.js";
import { startNginx } from "../support/nginx.js";
import { findPeer, freePort } from "../support/peers.js";
import { harness, listen, pemFile, run, serveHttp, serveTcp } from "./support.js";

const check = (instance: Mapping) => run("http_check", { name: "a", ...instance });

test("a healthy URL gives three gauges and a service check, with Datadog's tags", async () => {
  const { url } = await serveHttp();
  const result = await check({ name: "My web-app (EU)", url, tags: ["env:prod"] });
  const tags = ["env:prod", `url:${url}`, "instance:My_web_app_EU"];
  result.assertOk();
  result.assertMetric("network.http.can_connect", { value: 1, tags });
  result.assertMetric("network.http.cant_connect", { value: 0, tags });
  expect(result.assertMetric("network.http.response_time", { tags })[0]!.value).toBeGreaterThan(0);
  result.assertAllMetricsCovered();
  expect(result.serviceChecks).toMatchObject([{ name: "http.can_connect", status: 0, message: "", tags: tags.sort() }]);
});

test("a url tag of the instance replaces ours on service checks only", async () => {
  const { url } = await serveHttp();
  const result = await check({ url, tags: ["url:mine"], collect_response_time: "no" });
  result.assertServiceCheck("http.can_connect", { tags: ["url:mine", "instance:a"] });
  result.assertMetric("network.http.can_connect", { tags: ["url:mine", `url:${url}`, "instance:a"] });
  result.assertNoMetric("network.http.response_time");
});

test("without the legacy normalization, the name keeps its hyphens", async () => {
  const { url, port } = await serveHttp();
  const instance = { name: "my-shop (EU)", enable_legacy_tags_normalization: false };
  for (const result of [
    await check({ ...instance, url }),
    await run("tcp_check", { ...instance, host: "127.0.0.1", port }),
  ]) {
    result.assertOk();
    expect(result.serviceChecks[0]!.tags).toContain("instance:my-shop_EU");
  }
});

test("the response time is that of the last hop", async () => {
  const realNow = performance.now.bind(performance);
  let aheadMs = 0;
  const now = vi.spyOn(performance, "now").mockImplementation(() => realNow() + aheadMs);
  onTestFinished(() => now.mockRestore());
  const { url } = await serveHttp(({ url }, response) => {
    aheadMs += url === "/" ? 1_000_000 : 100_000;
    response.writeHead(url === "/" ? 302 : 200, { Location: "/last" }).end();
  });
  expect((await check({ url })).assertMetric("network.http.response_time")[0]!.value).toBeCloseTo(100, -2);
});

test("enable_http_outcome_tag gives the three gauges the status, or the kind of failure", async () => {
  const { url } = await serveHttp(({ url }, response) => {
    if (url === "/stall") response.write("start");
    else if (url !== "/silent") response.writeHead(Number(url!.slice(1)), { Location: "/302" }).end();
  });
  const untrusted = (await serveHttp(undefined, await makeCertificate())).url;
  for (const [instance, outcome, gauges] of [
    [{ url: `${url}/200`, content_match: "absent" }, 200, 3],
    [{ url: `${url}/500` }, 500, 3],
    [{ url: `${url}/302` }, "socket_error", 2],
    [{ url: `${url}/silent`, read_timeout: 0.05 }, "timeout", 2],
    [{ url: `${url}/stall`, read_timeout: 0.3 }, "connection_error", 2],
    [{ url: `http://127.0.0.1:${await freePort()}` }, "connection_error", 2],
    [{ url: untrusted, tls_verify: true }, "ssl_error", 2],
  ] as const) {
    const { metrics, serviceChecks } = await check({ ...instance, enable_http_outcome_tag: true });
    expect(metrics.map(({ tags }) => tags[0])).toEqual(Array(gauges).fill(`http_outcome:${outcome}`));
    expect(serviceChecks[0]!.tags).toEqual(["instance:a", `url:${instance.url}`]);
  }
});

test("a refused connection is CRITICAL, and the run itself is sound", async () => {
  const result = await check({ url: `http://127.0.0.1:${await freePort()}` });
  result.assertOk();
  result.assertServiceCheck("http.can_connect", {
    status: 2,
    message: /ECONNREFUSED.*Connection failed after \d+ ms$/,
  });
  result.assertMetric("network.http.can_connect", { value: 0 });
  result.assertMetric("network.http.cant_connect", { value: 1 });
  result.assertAllMetricsCovered();
});

test("a silent server meets the timeout of init_config, or the run's abort, and keeps no socket", async () => {
  const { url, open } = await serveTcp();
  const timedOut = await run("http_check", { name: "a", url }, { initConfig: { timeout: 0.05 } });
  timedOut.assertServiceCheck("http.can_connect", { status: 2, message: /^Timed out after 0.05 s/ });
  (await run("http_check", { name: "a", url, timeout: 600 }, { timeoutMs: 50 })).assertError("timed out");
  await expect.poll(() => open.size).toBe(0);
});

test("an answer that came while the runner was stalled is no timeout", async () => {
  const { url } = await serveTcp((socket) =>
    socket.once("data", () => {
      socket.end("HTTP/1.1 204 No Content\r\n\r\n");
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 600);
    }),
  );
  (await check({ url, read_timeout: 0.5 })).assertServiceCheck("http.can_connect", 0);
});

test.each([
  [undefined, 304, ""],
  [undefined, 404, "Expected 1xx or 2xx or 3xx, got 404."],
  ["20", 204, ""],
  [404, 404, ""],
  ["04", 404, "Expected 04, got 404."],
  ["200|5\\d\\d", 503, ""],
])("the status pattern %s meets %i", async (pattern, status, complaint) => {
  const { url } = await serveHttp((_, response) => response.writeHead(status).end());
  const result = await check({ url, http_response_status_code: pattern ?? null });
  result.assertServiceCheck("http.can_connect", {
    status: complaint ? 2 : 0,
    message: complaint && `Incorrect HTTP return code for url ${url}. ${complaint}`,
  });
  result.assertMetric("network.http.response_time");
});

test("the verdict follows the server from run to run, each on a new connection", async () => {
  const statuses = [200, 500, 500, 200];
  const server = await serveHttp((_, response) => response.writeHead(statuses[server.requests.length - 1]!).end());
  const instance = harness("http_check", { name: "a", url: server.url });
  const verdicts = [];
  for (const _ of statuses) verdicts.push((await instance.run()).serviceChecks[0]!.status);
  expect([verdicts, server.connections()]).toEqual([[0, 2, 2, 0], 4]);
});

test.each([
  [{ content_match: "(?i)ALL \\w+" }, ""],
  [{ content_match: "error" }, 'Content "error" not found in response.'],
  [{ content_match: "error", reverse_content_match: true }, ""],
  [
    { content_match: "well", reverse_content_match: true },
    'Content "well" found in response with the reverse_content_match',
  ],
  [{ content_match: "error", include_content: true }, 'Content "error" not found in response.\nContent: all is well'],
])("%j judges the body", async (options, message) => {
  const { url } = await serveHttp((_, response) => response.end("all is well"));
  (await check({ url, ...options })).assertServiceCheck("http.can_connect", { status: message ? 2 : 0, message });
});

test("a message with content is cut at 2,500 characters", async () => {
  const { url } = await serveHttp((_, response) => response.writeHead(500).end("x".repeat(9000)));
  expect((await check({ url, include_content: true })).serviceChecks[0]!.message).toHaveLength(2500);
});

test("a regex that backtracking engines choke on is answered", async () => {
  const { url } = await serveHttp((_, response) => response.end(`${"a".repeat(5000)}!`));
  (await check({ url, content_match: "^(a+)+$" })).assertServiceCheck("http.can_connect", 2);
});

test.each([
  ["start", true],
  ["^start", true],
  ["(?i)END$", true],
  ["x{5}middle", true],
  ["^x", false],
  ["x$", false],
  ["(?x) \\b x \\b # alone", false],
])("in a text of several windows, %s is found: %s", async (pattern, found) => {
  const text = `start${"x".repeat(2 ** 20 - 7)}middle${"x".repeat(1000)}end`;
  const { url } = await serveHttp((_, response) => response.end(text));
  (await check({ url, content_match: pattern })).assertServiceCheck("http.can_connect", found ? 0 : 2);
});

test.each([
  ["text/plain", "utf8"],
  ["text/plain; charset=utf-8", "utf8"],
  ["text/plain; charset=utf-16le", "utf16le"],
] as const)("a long body of %s is decoded in pieces, with no character cut", async (type, encoding) => {
  const body = Buffer.from(`${"€😀".repeat(400_000)}end`, encoding);
  const { url } = await serveHttp((_, response) => response.writeHead(200, { "Content-Type": type }).end(body));
  const decode = vi.spyOn(TextDecoder.prototype, "decode");
  onTestFinished(() => decode.mockRestore());
  (await check({ url, content_match: "😀end$" })).assertServiceCheck("http.can_connect", 0);
  const result = await check({ url, content_match: "€€|😀😀|€[^😀]|😀[^€e]", include_content: true });
  result.assertServiceCheck("http.can_connect", { status: 2, message: /not found in response.\nContent: €😀/ });
  expect(Math.max(...decode.mock.calls.map(([bytes]) => bytes?.byteLength ?? 0))).toBeLessThan(2 ** 20);
});

test("data goes with the methods that take it, and a map as JSON", async () => {
  const { url, requests } = await serveHttp();
  await check({ url, data: "ignored" });
  await check({ url, method: "put", data: "é=1" });
  await check({ url, method: "POST", data: { a: [1] }, extra_headers: { "content-type": "application/json" } });
  await check({ url, method: "post" });
  await check({ url, method: "post", data: "" });
  (await check({ url, method: "head" })).assertServiceCheck("http.can_connect", 0);
  expect(requests.map(({ method, body, headers }) => [method, body, headers["content-type"]])).toEqual([
    ["GET", "", undefined],
    ["PUT", "é=1", "application/x-www-form-urlencoded"],
    ["POST", '{"a":[1]}', "application/json"],
    ["POST", "{}", "application/x-www-form-urlencoded"],
    ["POST", "", "application/x-www-form-urlencoded"],
    ["HEAD", "", undefined],
  ]);
});

const hasIpv6 = Object.values(networkInterfaces()).some((list) => list?.some(({ address }) => address === "::1"));

test.skipIf(!hasIpv6)("an IPv6 address works", async () => {
  const { url } = await listen(
    createServer((_, response) => response.end()),
    "::1",
  );
  (await check({ url })).assertServiceCheck("http.can_connect", 0);
});

describe("http.ssl_cert", () => {
  async function serveTls(daysLeft: number, names?: string[]) {
    const issuer = await makeCertificate({ authority: true });
    const server = await serveHttp(undefined, await makeCertificate({ issuer, daysLeft, names }));
    return { ...server, tls_ca_cert: pemFile(issuer.cert) };
  }

  test.each([
    [30.5, {}, 0],
    [10.5, {}, 1],
    [3.5, {}, 2],
    [30.5, { days_warning: 60 }, 1],
    [3.5, { days_warning: 0, days_critical: 0 }, 2],
    [10.5, { days_warning: 0, seconds_warning: 0 }, 1],
    [3.5, { seconds_warning: 60, seconds_critical: 30 }, 0],
  ] as const)("with %d days left and %j it is %i, from one handshake", async (daysLeft, limits, status) => {
    const { url, tls_ca_cert, connections } = await serveTls(daysLeft);
    const result = await check({ url, tls_ca_cert, ...limits });
    result.assertServiceCheck("http.ssl_cert", { status, tags: ["instance:a", `url:${url}`] });
    result.assertMetric("http.ssl.days_left", { value: Math.floor(daysLeft) });
    expect(result.assertMetric("http.ssl.seconds_left")[0]!.value / 86_400).toBeCloseTo(daysLeft, 2);
    expect(connections()).toBe(1);
  });

  test("an expired certificate is CRITICAL with both gauges at 0, although the request failed", async () => {
    const { url, tls_ca_cert } = await serveTls(-2);
    const result = await check({ url, tls_ca_cert });
    result.assertServiceCheck("http.can_connect", 2);
    result.assertServiceCheck("http.ssl_cert", { status: 2, message: /expired/ });
    result.assertMetric("http.ssl.days_left", { value: 0 });
    result.assertMetric("http.ssl.seconds_left", { value: 0 });
  });

  test.each([
    [{}, 3],
    [{ tls_verify: false }, 3],
    [{ tls_verify: false, tls_retrieve_non_validated_cert: true }, 0],
    [{ use_cert_from_response: true, tls_verify: false }, 0],
    [{ use_cert_from_response: true, disable_ssl_validation: true }, 0],
  ] as const)("an untrusted certificate with %j is %i", async (options, status) => {
    const { url } = await serveTls(90);
    const result = await check({ url, ...options });
    result.assertServiceCheck("http.can_connect", 0);
    result.assertServiceCheck("http.ssl_cert", status);
    result.assertMetric("http.ssl.days_left", { count: status === 0 ? 1 : 0 });
  });

  test("use_cert_from_response verifies by default, and does not wait for the body", async () => {
    const certificate = await makeCertificate();
    const { url } = await serveHttp((_, response) => response.write("start"), certificate);
    const instance = { url, use_cert_from_response: true };
    expect((await check(instance)).serviceChecks).toMatchObject([{ status: 2 }, { status: 3 }]);
    const trusting = await check({ ...instance, tls_ca_cert: pemFile(certificate.cert) });
    expect(trusting.serviceChecks).toMatchObject([{ status: 0 }, { status: 0 }]);
  });

  test("the authorities of init_config count beside the system's", async () => {
    const { url, tls_ca_cert } = await serveTls(90);
    const initConfig = { ca_certs: pemFile((await makeCertificate()).cert) };
    const result = await run("http_check", { name: "a", url }, { initConfig, env: { SSL_CERT_FILE: tls_ca_cert } });
    result.assertServiceCheck("http.ssl_cert", 0);
  });

  test("ssl_server_name and the authorities of init_config apply to it alone", async () => {
    const { url, tls_ca_cert } = await serveTls(90, ["shop.test"]);
    const options = { initConfig: { ca_certs: tls_ca_cert } };
    expect((await run("http_check", { name: "a", url }, options)).serviceChecks).toMatchObject([
      { name: "http.can_connect", status: 0 },
      { name: "http.ssl_cert", status: 3, message: expect.stringContaining("mismatch") },
    ]);
    (await run("http_check", { name: "a", url, ssl_server_name: "shop.test" }, options)).assertServiceCheck(
      "http.ssl_cert",
      0,
    );
  });

  test("it is UNKNOWN for a dead server, and absent when turned off", async () => {
    const url = `https://127.0.0.1:${await freePort()}`;
    (await check({ url })).assertServiceCheck("http.ssl_cert", { status: 3, message: /ECONNREFUSED/ });
    (await check({ url, check_certificate_expiration: false })).assertServiceCheck("http.ssl_cert", { count: 0 });
  });
});

describe.skipIf(!findPeer("nginx"))("against nginx", () => {
  test("TLS, a redirect, basic credentials and gzip work together", async () => {
    const tls = await makeCertificate({ daysLeft: 10.5 });
    const users = pemFile("me:{PLAIN}pw\n");
    const page = pemFile(`${"filler ".repeat(5000)}needle`);
    const nginx = await startNginx({
      tls,
      directives: `gzip on; gzip_types *; location = /old { return 301 /page; }
        location = /page { auth_basic x; auth_basic_user_file ${users}; alias ${page}; }`,
    });
    onTestFinished(nginx.stop);
    const instance = { url: `${nginx.url}/old`, tls_ca_cert: pemFile(tls.cert), content_match: "needle$" };
    (await check(instance)).assertServiceCheck("http.can_connect", { status: 2, message: /got 401/ });
    const result = await check({ ...instance, username: "me", password: "pw" });
    result.assertServiceCheck("http.can_connect", 0);
    result.assertServiceCheck("http.ssl_cert", { status: 1, message: /expires in 10 days/ });
    await expect.poll(() => nginx.requests().map(({ status }) => status)).toEqual([301, 401, 301, 200]);
    expect(nginx.requests()[0]!.userAgent).toMatch(/^Muster\/\d/);
  });
});
