import { describe, expect, it } from "vitest";
import { checksOf } from "../../src/integration/check.js";
import { buildConfig } from "../../src/integration/config.js";
import type { Mapping } from "../../src/integration/value.js";
import { patchCheck } from "../../src/runner/patch.js";
import { instances, worldWith } from "../clusterchecks/simulation/world.js";

const checkOf = (instance: Mapping, fields = {}) =>
  checksOf(buildConfig({ name: "c", instances: [Object.freeze(instance)], ...fields }))[0]!;

describe("patching", () => {
  it.each<[string, Mapping, string[], Mapping]>([
    ["overrides empty_default_hostname", { empty_default_hostname: false }, [], {}],
    ["merges tags as sorted strings, once each", { tags: ["b", 1, "a"] }, ["a", "c"], { tags: ["1", "a", "b", "c"] }],
    ["replaces tags that are no list", { tags: "a" }, ["b"], { tags: ["b"] }],
    ["leaves them when there is nothing to add", { tags: "a" }, [], { tags: "a" }],
    ["copes with tags that are mappings", { tags: [{ toString: 1 }, "a"] }, [], { tags: ["a", { toString: 1 }] }],
  ])("%s", (_, instance, tags, expected) => {
    const check = checkOf(instance, { adIdentifiers: ["id"], serviceId: "s" });
    expect(patchCheck(check, tags, "n1")).toEqual({
      ...check,
      adIdentifiers: [],
      instance: { ...expected, empty_default_hostname: true },
    });
  });

  it("gives a pod-backed check on its own node only the tags", () => {
    const check = checkOf({}, { adIdentifiers: ["id"], serviceId: "s", nodeName: "n1" });
    expect(patchCheck(check, ["a"], "n1")).toEqual({ ...check, instance: { tags: ["a"] } });
    expect(patchCheck(check, [], "n2")).toMatchObject({ nodeName: "", instance: { empty_default_hostname: true } });
  });

  it("follows a new leader's tags, with no move and no repeated run", () => {
    const world = worldWith(["a", "b"], instances(4), { tags: ["env:old"] });
    const before = world.holdings();
    world.options.tags = ["env:new"];
    world.stopLeader();
    world.advance(5000);
    expect(world.holdings()).toEqual(before);
    const tags = world.runners.flatMap(({ host }) => host.checks.map(({ instance }) => instance.tags));
    expect(tags).toEqual(Array(4).fill(["env:new"]));
    expect(new Set(world.runs.map(({ check, slotMs }) => `${check.digest} ${slotMs}`)).size).toBe(world.runs.length);
  });
});
