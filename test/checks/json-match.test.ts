import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import type { Mapping } from "../../src/integration/value.js";
import { pythonRefusal } from "../../src/python/policy.js";
import { faultsOf, run, serveHttp } from "./support.js";

const health = {
  status: "UP",
  version: "2",
  error: null,
  queue: { depth: 100, lag: "1.5" },
  "a.b": true,
  none: [],
  pods: [{ ok: true }, { ok: false }],
  components: { db: { status: "UP" }, cache: { status: "DOWN" } },
};

async function verdict(json_match: Mapping[], body: string | Buffer = JSON.stringify(health), more = {}) {
  const { status = 200, headers = {}, ...options } = more as { status?: number; headers?: Record<string, string> };
  const { port } = await serveHttp((_, response) => response.writeHead(status, headers).end(body));
  const result = await run("http_check", { name: "a", url: `http://127.0.0.1:${port}`, json_match, ...options });
  result.assertOk();
  const { status: checked, message } = result.serviceChecks[0]!;
  result.assertMetric("network.http.can_connect", { value: checked === 0 ? 1 : 0 });
  return checked === 0 ? "OK" : message;
}

test("a body that meets every condition is OK", async () => {
  const conditions: Mapping[] = [
    { path: "status", equals: "UP", not_equals: "DOWN", one_of: ["UP"], matches: "^U", exists: true },
    { path: "$.version", equals: 2 },
    { path: "queue.depth", min: 100, max: 100 },
    { path: "queue.lag", max: 2 },
    { path: "error", equals: null },
    { path: '["a.b"]', equals: true },
    { path: "pods[0].ok", equals: true },
    { path: "pods.length", equals: 2 },
    { path: "pods[*].ok", exists: true },
    { path: "constructor", exists: false },
    { path: "$", exists: true },
  ];
  expect(await verdict(conditions)).toBe("OK");
});

test.each<[Mapping, string]>([
  [{ path: "status", equals: "up" }, '$.status is "UP". It should be "up".'],
  [{ path: "queue.depth", max: 99 }, "$.queue.depth is 100. It should be at most 99."],
  [{ path: "error", max: 5 }, "$.error is null. It should be at most 5."],
  [{ path: "error", exists: false }, "$.error is null. It should not be there."],
  [{ path: "state", not_equals: "DOWN" }, '$.state is missing. It should be anything but "DOWN".'],
  [{ path: "pods[*].ok", equals: true }, "$.pods[1].ok is false. It should be true."],
  [{ path: "none[*].ok", equals: true }, "$.none[*].ok is missing. It should be true."],
  [{ path: "components.*.status", matches: "UP" }, '$.components.cache.status is "DOWN". It should match "UP".'],
])("%j fails with the place and the value", async (condition, message) => {
  expect(await verdict([condition])).toBe(`In the JSON body, ${message}`);
});

const isUp = [{ path: "status", equals: "UP" }];

test("it reads a compressed body and one with a byte-order mark, also beside other options", async () => {
  const text = JSON.stringify(health);
  expect(await verdict(isUp, gzipSync(text), { headers: { "content-encoding": "gzip" } })).toBe("OK");
  expect(await verdict(isUp, `\ufeff${text}`, { stream: true })).toBe("OK");
  expect(await verdict(isUp, '{"status": "UPSET"}', { content_match: "UP" })).toContain("UPSET");
});

test("a wrong status, or a body that cannot be tested, is CRITICAL with the cause", async () => {
  expect(await verdict(isUp, "{}", { status: 503 })).toContain("got 503");
  const many = JSON.stringify(Array(30_000).fill(0));
  expect(await verdict(Array(2).fill({ path: "[*]", exists: true }), many)).toContain("at most 50000 values");
  expect(await verdict(isUp, "<html>")).toContain("not JSON");
  expect(await verdict(isUp, `"${"x".repeat(4 * 2 ** 20)}"`)).toContain("4 MiB at most");
  expect(await verdict(isUp, `{"status":${"[".repeat(50_000)}${"]".repeat(50_000)}}`)).toContain("100 levels");
});

test.each<[Mapping | string, RegExp]>([
  ["status == UP", /list of conditions/],
  [{ path: "status" }, /needs a path and a test/],
  [{ path: "status", equal: "UP" }, /no test "equal". Did you mean "?equals/],
  [{ path: "a..b", exists: true }, /json_match\[0\].path" is no path/],
  [{ path: "a", equals: [1] }, /compares no lists or maps/],
  [{ path: "a", max: "many" }, /must be a number/],
  [{ path: "a", matches: "(" }, /regex in "json_match\[0\].matches"/],
])("validation refuses %j", (condition, message) => {
  const faults = faultsOf("http_check", { name: "a", url: "http://a", json_match: [condition] });
  expect(faults).toEqual([expect.stringMatching(new RegExp(`^invalid: .*${message.source}`))]);
});

test("Datadog's http_check, which would pass over the option, never gets the instance", () => {
  const check = { name: "http_check", instance: { json_match: isUp, loader: "python" }, initConfig: null, tenant: "" };
  expect(pythonRefusal(check, [])).toContain("json_match");
});
