import { expect, test } from "vitest";
import { CheckCatalog } from "../../src/collector/catalog.js";
import { readOptions } from "../../src/integration/read-options.js";

const specs = {
  url: { type: "string", required: true, example: "http://shop", aliases: ["address"] },
  port: { type: "integer", min: 1, max: 65535 },
  timeout: { type: "number", default: 10 },
  verify: { type: "boolean", default: true },
  method: { type: "string", oneOf: ["GET", "POST"] },
  data: { type: ["string", "map"] },
  code: { type: ["integer", "string"] },
  match: { type: ["string", "list"], role: "regex" },
  auth: { type: "string", unsupported: ["kerberos"] },
  vts: { type: "boolean", default: false, unsupported: true },
} as const;
const catalog = new CheckCatalog({
  builtins: {
    web: { schema: { instance: specs, initConfig: { timeout: specs.timeout } }, load: null },
    either: { schema: { instance: { a: { type: "string" }, b: { type: "string" } }, requireOneOf: [["a", "b"]] } },
    free: class {},
  },
  declared: { passive: { faults: () => [{ kind: "invalid", message: "own" }] } },
  extraOptions: { retries: { type: "integer" } },
});
const faults = (instance, initConfig = null) =>
  catalog.validate("web", { url: "x", ...instance }, initConfig).map(({ kind, message }) => `${kind}: ${message}`);

test("options are read by name, alias, fallback and default, in their types", () => {
  const given = { address: 7, port: " 80 ", verify: "No", method: "get", data: { a: 1 }, code: "20", timeout: null };
  expect(readOptions(specs, given, { timeout: "2.5", port: 1 })).toEqual({
    ...{ url: "7", port: 80, timeout: 2.5, verify: false, method: "GET", data: { a: 1 }, code: "20", vts: false },
  });
  expect(readOptions(specs, { url: "new", address: "old" })).toMatchObject({ url: "new", timeout: 10, verify: true });
  expect(readOptions({ constructor: { type: "string" } }, {})).toEqual({});
});

test("what Datadog accepts has no fault", () => {
  const loose = { port: "80", verify: 0, method: "post", vts: "false", timeout: null, retries: 1, match: ["a+"] };
  expect(faults({ ...loose, min_collection_interval: 0, tags: ["a"] }, { min_collection_interval: 5 })).toEqual([]);
  expect(faults({ port: "ENC[p]", verify: "ENC[v]", method: "ENC[m]", match: "ENC[(]", tags: "ENC[t]" })).toEqual([]);
});

test.each([
  [{ url: null }, 'invalid: The option "url" is required. Add it, as in url: "http://shop".'],
  [{ port: "hunter2" }, 'invalid: The option "port" must be a whole number, not this text.'],
  [{ port: 1.5 }, 'invalid: The option "port" must be a whole number, not a fraction.'],
  [{ port: "" }, /whole number/],
  [{ port: 0 }, 'invalid: The option "port" must be from 1 to 65535.'],
  [{ verify: "ture" }, /must be true or false/],
  [{ url: false }, /Put it in quotes/],
  [{ data: [] }, /must be text or a map, not a list/],
  [{ method: "PUT" }, /one of GET, POST/],
  [{ tags: "a:b" }, /"tags" must be a list/],
  [{ tags: [{ env: "prod" }] }, /^unknown: .*no space after the colon/],
  [{ match: "(" }, /^invalid: The regex in "match" is not valid/],
  [{ match: ["a", "(b)\\1"] }, /^unsupported: .*backreference/],
  [{ metric_patterns: { exclude: ["("] } }, /^invalid: The regex in "metric_patterns.exclude"/],
  [{ metric_patterns: { exlude: [] } }, /Did you mean "exclude"/],
  [{ auth: "Kerberos" }, /^unsupported: .*"auth: kerberos"/],
  [{ vts: true }, /^unsupported: .*"vts"/],
  [{ timeuot: 1 }, 'unknown: Unknown option "timeuot" is ignored. Did you mean "timeout"?'],
  [JSON.parse('{"__proto__": 1}'), /Unknown option "__proto__"/],
  [{ constructor: 1 }, /Unknown option "constructor"/],
])("%j is reported", (instance, message) => {
  expect(faults(instance)).toEqual([typeof message === "string" ? message : expect.stringMatching(message)]);
});

test("init_config, alternatives, and checks with no schema or no runner", () => {
  expect(faults({}, { timeout: "soon" })).toEqual([expect.stringContaining('"init_config.timeout" must be a number')]);
  expect(catalog.validate("either", {}, null)).toEqual([{ kind: "invalid", message: 'Set one of "a", "b".' }]);
  expect(catalog.validate("either", { b: "x" }, null)).toEqual([]);
  expect(catalog.validate("free", { any: 1, retries: "x" }, { any: 1 })).toMatchObject([{ kind: "invalid" }]);
  expect(catalog.validate("passive", {}, null)).toMatchObject([{ message: "own" }]);
  expect(catalog.validate("postgres", { tags: 1 }, null)).toEqual([]);
  expect([catalog.names(), catalog.has("passive"), catalog.has("toString")]).toEqual([
    ["either", "free", "web"],
    true,
    false,
  ]);
});
