import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { readChecks, spotOf } from "../../../src/kubernetes/annotations/checks.js";

/** Keys omit `ad.datadoghq.com/service.`, and a value that is not text is written as JSON. */
function read(written: Record<string, unknown>, hybrid = false) {
  const entries = Object.entries(written).map(([key, value]) => [
    key.replace(/^legacy:/, "service-discovery.datadoghq.com/service.").replace(/^\w+$/, "ad.datadoghq.com/service.$&"),
    typeof value === "string" ? value : JSON.stringify(value),
  ]);
  return readChecks(Object.fromEntries(entries), "service", hybrid)!;
}
const errorsOf = ({ faults }: ReturnType<typeof read>) => faults.filter(({ severity }) => severity === "error");
const v1 = { check_names: ["nginx"], init_configs: [{}], instances: [{ p: 1 }] };

describe("the three lists", () => {
  test("give a config for each name", () => {
    const { configs } = read({
      check_names: ["a", "b"],
      init_configs: [{}, [{ k: 1 }]],
      instances: [{ p: 1 }, { p: 2 }],
    });
    expect(configs).toMatchObject([
      { name: "a", initConfig: {}, instances: [{ p: 1 }] },
      { name: "b", initConfig: { k: 1 }, instances: [{ p: 2 }] },
    ]);
  });

  test("give a config for each instance of an inner list, numbered apart", () => {
    const { configs } = read({ ...v1, instances: [[], [{ p: 1 }, { p: 2 }]] });
    expect(configs.map(({ name, instances, part = 0 }) => [name, instances, part])).toEqual([
      ["nginx", [{ p: 1 }], 0],
      ["nginx", [{ p: 2 }], 1],
    ]);
  });

  test.each([
    [{ ...v1, check_names: ["a", "b"] }, "instances", /check_names has 2, init_configs 1 and instances 1 items/],
    [{ ...v1, instances: [{}, {}] }, "instances", /inner list/],
    [{ ...v1, init_configs: [{}, {}] }, "init_configs", /same length/],
    [{ ...v1, init_configs: [[{}, {}]] }, "init_configs", /one init config/],
    [{ init_configs: [{}], instances: [{}] }, "check_names", /missing.*Add it/],
    [{ check_names: ["a"], instances: [{}], init_config: [{}] }, "init_configs", /Is .*init_config meant/],
    [{ ...v1, instances: [7] }, "instances", /An object is expected/],
    [{ ...v1, instances: {} }, "instances", /must be a list/],
    [{ ...v1, instances: "" }, "instances", /It is empty/],
    [{ ...v1, check_names: "nginx" }, "check_names", /not valid JSON/],
    [{ ...v1, check_names: [5] }, "check_names", /must be text/],
  ])("%j is an error at %s", (written, suffix, reason) => {
    const checks = read(written);
    expect(checks).toMatchObject({ configs: [], broken: true });
    expect(errorsOf(checks)).toMatchObject([
      { key: `ad.datadoghq.com/service.${suffix}`, reason: expect.stringMatching(reason) },
    ]);
  });

  test("keep their names when the rest is broken", () => {
    expect(read({ ...v1, instances: "[" }).names).toEqual(["nginx"]);
    expect(read({ ...v1, check_names: "[" }).names).toBeUndefined();
  });

  test.each([[[]], [[""]]])("may name no check, as %j", (names) => {
    expect(read({ check_names: names })).toMatchObject({ configs: [], faults: [], broken: false, names });
  });

  test("take Go's booleans and a cardinality", () => {
    const flag = (text: string) => read({ ...v1, ignore_autodiscovery_tags: text }).configs[0]!.ignoreAutodiscoveryTags;
    expect(["1", "t", "TRUE", "yes", "tRue"].map(flag)).toEqual([true, true, true, false, false]);
    expect(read({ ...v1, check_tag_cardinality: "high" }).configs[0]!.checkTagCardinality).toBe("high");
  });
});

describe("checks", () => {
  test("holds all instances in one config, with fields in any letter case", () => {
    const checks = {
      x: { Name: "a", INSTANCES: [{ p: 1 }, { p: 2 }], init_config: [1], other: 1 },
      a: { instances: [{}] },
    };
    const { configs, names, faults } = read({ checks });
    expect(configs).toMatchObject([
      { name: "a", initConfig: [1], instances: [{ p: 1 }, { p: 2 }] },
      { name: "a", initConfig: {}, part: 1 },
    ]);
    expect(names).toEqual(["a", "a"]);
    expect(faults).toMatchObject([{ severity: "warning", reason: expect.stringContaining('no field "other"') }]);
  });

  test("wins over the lists, which win over the legacy prefix, broken or not", () => {
    const legacy = { "legacy:check_names": ["c"], "legacy:init_configs": [{}], "legacy:instances": [{}] };
    const names = (written: Record<string, unknown>) => read(written).configs.map(({ name }) => name);
    expect(names({ checks: { a: { instances: [{}] } }, ...v1, ...legacy })).toEqual(["a"]);
    expect(names({ ...v1, ...legacy })).toEqual(["nginx"]);
    expect(names({ ...legacy, instances: [{ stray: 1 }] })).toEqual(["c"]);
    expect(names({ checks: "{", ...v1 })).toEqual([]);
    expect(names({ check_names: ["b"], ...legacy })).toEqual([]);
  });

  test("takes the separate ignore flag only under the hybrid setting", () => {
    const written = { checks: { a: { instances: [{}] } }, ignore_autodiscovery_tags: "true" };
    expect(read(written)).toMatchObject({
      configs: [{ ignoreAutodiscoveryTags: false }],
      faults: [{ severity: "warning" }],
    });
    expect(read(written, true)).toMatchObject({ configs: [{ ignoreAutodiscoveryTags: true }], faults: [] });
  });

  test.each([
    [{ good: { instances: [{}] }, bad: { instances: [[{}]] } }, /An object is expected/, 48],
    [{ a: { instances: {} } }, /A list is expected/, 7],
    [{ a: { instance: [{}] } }, /Did you mean "instances"/, 7],
    [{ a: { url: "http://x" } }, /Options go inside "instances"/, 7],
    [{ a: { instances: [{}], ignore_autodiscovery_tags: "true" } }, /without quotes/, 24],
    [{ instances: [{}] }, /under the check's name/, 2],
    [[{ a: {} }], /must be an object/, 1],
  ])("%j loses every entry", (checks, reason, column) => {
    const fault = { severity: "error", reason: expect.stringMatching(reason), position: { line: 1, column } };
    expect(read({ checks })).toMatchObject({ configs: [], broken: true, faults: [fault] });
  });

  test("takes __proto__ and constructor as plain names", () => {
    const { configs } = read({
      checks: '{"__proto__":{"instances":[{"__proto__":{"x":1}}]},"constructor":{"instances":[{}]}}',
    });
    expect(configs.map(({ name }) => name)).toEqual(["__proto__", "constructor"]);
    expect(Object.keys(configs[0]!.instances![0]!)).toEqual(["__proto__"]);
  });

  test("remembers where a variable stands", () => {
    const checks = read({ checks: '{"a": {"instances": [\n {"pw": "a%%b", "u": "%%host%%:%%port_grpc%%"}]}}' });
    expect(spotOf(checks, "port_grpc").position).toEqual({ line: 2, column: 32 });
  });
});

describe("logs", () => {
  test("become a config named after the first check", () => {
    expect(read({ ...v1, logs: [{ source: "x" }] }).configs[1]).toEqual({
      name: "nginx",
      logs: [{ source: "x" }],
      part: 1,
    });
    expect(read({ "legacy:logs": [{}] }).configs).toEqual([{ name: "", logs: [{}], part: 0 }]);
  });

  test("and checks fail apart", () => {
    const badLogs = read({ ...v1, logs: { source: "x" } });
    expect(badLogs).toMatchObject({ configs: [{ name: "nginx" }], broken: false, faults: [{ severity: "error" }] });
    const badChecks = read({ check_names: ["a"], instances: [{}], logs: [{}] });
    expect(badChecks).toMatchObject({ configs: [{ name: "", logs: [{}] }], faults: [{ severity: "error" }] });
  });
});

describe("bad JSON", () => {
  test.each([
    ['{"a": {"instances": [\n  {"port": %%port%%}]}}', 2, 12, /Write "%%port%%"/],
    ['{"a": {"instances": [{"p": 1},]}}', 1, 31, /Remove the comma/],
    ['{"a": {"instances": [{"p": 1,}]}}', 1, 30, /Remove the comma/],
    ["{'a': {}}", 1, 2, /double quotes/],
    ["{“a”: {}}", 1, 2, /straight double quotes/],
    ['{a: {"instances": []}}', 1, 2, /double quotes/],
    ['{"a": {"instances": [{"p": 1}]}', 1, 32, /ends too early/],
    ['{"a": {} "b": {}}', 1, 10, /comma/],
    ['{"a": {}}}', 1, 10, /more text/],
    ['{"a": {"instances": [{"v": True}]}}', 1, 28, /lower case/],
    ['{"a": {"instances": [{"m": "\\d+"}]}}', 1, 28, /backslash/],
    ['{\n# note\n"a": {}}', 2, 1, /no comments/],
    ['{"a":\u00a0{}}', 1, 6, /invisible/],
    ["a:\n  instances: []", 1, 1, /not YAML/],
  ])("%j is placed at %i:%i", (checks, line, column, reason) => {
    expect(read({ checks }).faults).toMatchObject([
      { position: { line, column }, reason: expect.stringMatching(reason) },
    ]);
  });

  test("is never quoted, as it may hold a password", () => {
    expect(JSON.stringify(read({ checks: '{"a": {"instances": [{"password": hunter2}]}}' }).faults)).not.toContain(
      "hunter2",
    );
  });

  test.each([
    ["larger than the limit", `{"a":{"instances":[{"p":"${"x".repeat(2 ** 20)}"}]}}`],
    ["deeper than the limit", `{"a":{"instances":[{"p":${"[".repeat(100_000)}${"]".repeat(100_000)}}]}}`],
    ["nest too deeply", "[".repeat(200_000)],
    ["the limit is 20000", JSON.stringify({ a: { instances: Array(20_001).fill({}) } })],
    ["16 MiB", JSON.stringify({ a: { init_config: { p: "x".repeat(100_000) }, instances: Array(1000).fill({}) } })],
    ["too large", '{"a":{"instances":[{"p":1e999}]}}'],
  ])("or JSON past a limit says: %s", (reason, checks) => {
    expect(read({ checks })).toMatchObject({ configs: [], faults: [{ reason: expect.stringContaining(reason) }] });
  });

  test("never throws, and is broken only with an error", () => {
    const value = fc.oneof(
      fc.json(),
      fc.string(),
      fc.json().map((json) => `{"a":{"instances":${json}}}`),
    );
    const keys = fc.constantFrom("checks", "check_names", "init_configs", "instances", "logs");
    const property = fc.property(fc.dictionary(keys, value, { minKeys: 1 }), (written) => {
      const checks = read(written);
      return !checks.broken || errorsOf(checks).length > 0;
    });
    fc.assert(property, { seed: 4, numRuns: 500 });
  });
});

test.each([
  ["misspelt instances", { mysql: { instance: [{}] } }, 'Did you mean "instances"?'],
  ["no name", { "": { instances: [{}] } }, "has no name"],
])("a check with %s is an error that leaves its sibling, as Datadog does", (_fault, entry, reason) => {
  const checks = read({ checks: { ...entry, postgres: { instances: [{ p: 1 }] } } });
  expect(checks).toMatchObject({ broken: true, configs: [{ name: "postgres", instances: [{ p: 1 }] }] });
  expect(errorsOf(checks)).toMatchObject([{ reason: expect.stringContaining(reason) }]);
});
