import { describe, expect, it } from "vitest";
import { type ConfigInput, createConfig } from "../../src/integration/create-config.js";

const digestOf = (fields: Partial<ConfigInput>) =>
  createConfig({ name: "a", instances: [{ p: 1, tags: ["x", "y"] }], ...fields }).digest;

describe("createConfig", () => {
  it("copies and freezes its input", () => {
    const instance = { tags: ["x"], absent: undefined };
    const config = createConfig({ name: "a", instances: [instance] });
    instance.tags.push("y");
    expect(config.instances).toStrictEqual([{ tags: ["x"] }]);
    expect(() => (config.instances[0]!.tags as string[]).push("z")).toThrow(TypeError);
    expect(createConfig({ ...config })).toEqual(config);
  });

  it("leaves key order, tag order and origin out of the digest (row 12)", () => {
    expect(digestOf({ instances: [{ tags: ["y", "x"], p: 1 }], source: "s", provider: "p" })).toBe(digestOf({}));
  });

  it("counts everything else, cluster_check and odd tags too", () => {
    const variants: Partial<ConfigInput>[] = [
      {},
      { name: "b" },
      { serviceId: "s" },
      { nodeName: "s" },
      { ignoreAutodiscoveryTags: true },
      { clusterCheck: true },
      { adIdentifiers: ["a", "b"] },
      { adIdentifiers: ["b", "a"] },
      { initConfig: {} },
      { logs: {} },
      ...[null, "x", "1", 1, 2n ** 60n, 2n ** 60n + 1n].map((tags) => ({ instances: [{ tags }] })),
      { instances: [JSON.parse('{"__proto__": 1}')] },
      { instances: [{}] },
    ];
    expect(new Set(variants.map(digestOf)).size).toBe(variants.length);
  });

  const loop: Record<string, unknown> = {};
  loop.self = loop;
  it.each<[unknown, string]>([
    [undefined, "name must be a string"],
    [{ name: "a", init_config: {} }, 'Did you mean "initConfig"?'],
    [{ name: "a", instances: ["host: a"] }, "instances must be a list of plain objects"],
    [{ name: "a", adIdentifiers: "redis" }, "adIdentifiers must be a list of strings"],
    [{ name: "a", instances: [{ at: [new Date()] }] }, "instances.0.at.0 is a Date"],
    [{ name: "a", initConfig: loop }, "initConfig contains itself"],
  ])("refuses bad input (%#)", (input, message) => {
    expect(() => createConfig(input as ConfigInput)).toThrow(message);
  });
});
