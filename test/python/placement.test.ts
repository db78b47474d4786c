import { describe, expect, it } from "vitest";
import { fitOf, type Offer, type Requirement, usesPython } from "../../src/clusterchecks/placement/eligibility.js";
import { noSelector } from "../../src/integration/runner-selector.js";
import type { Mapping } from "../../src/integration/value.js";
import { pythonRefusal } from "../../src/python/policy.js";

const anywhere = { node: "", ownNodeOnly: false };
const plain: Offer = { ...anywhere, reportsResults: true, checkNames: new Set(["redisdb"]) };
const withPython: Offer = { ...plain, pythonNames: new Set(["redisdb", "postgres"]) };
const stock: Offer = { ...anywhere, reportsResults: false };
const usual = {
  selector: noSelector,
  options: "exact",
  needsResults: false,
  pythonRefusal: "",
  node: "",
  onlyOnNode: false,
} as const;

describe("beside a runner with Python", () => {
  it.each<[Partial<Requirement> & { checkName: string }, string[], boolean]>([
    [{ checkName: "postgres" }, ["missing-check", "good", "missing-check"], true],
    [{ checkName: "postgres", pythonRefusal: "no" }, ["missing-check", "missing-check", "good"], false],
    [{ checkName: "mysql" }, ["missing-check", "missing-check", "good"], false],
    [{ checkName: "redisdb" }, ["good", "good", "good"], false],
    [{ checkName: "redisdb", options: "approximate" }, ["approximate", "good", "good"], true],
    [{ checkName: "redisdb", options: "approximate", needsResults: true }, ["approximate", "good", "unreported"], true],
    [
      { checkName: "redisdb", options: "unsupported", needsResults: true },
      ["unsupported-options", "good", "unreported"],
      true,
    ],
    [
      { checkName: "redisdb", options: "unsupported", pythonRefusal: "no" },
      ["unsupported-options", "unsupported-options", "good"],
      false,
    ],
  ])("%j fits a plain runner, that runner and a stock Agent so: %j", (given, fits, inPython) => {
    const [requirement, all] = [{ ...usual, ...given }, [plain, withPython, stock]];
    expect(all.map((offer) => fitOf(offer, requirement, all))).toEqual(fits);
    expect(usesPython(withPython, requirement)).toBe(inPython);
  });
});

it.each<[Mapping, Mapping | null, string, RegExp]>([
  [{ dbm: false, loader: "python" }, null, "", /^$/],
  [{ dbm: "yes" }, null, "", /Database Monitoring/],
  [{ data_observability: { enabled: true } }, null, "", /Data Observability/],
  [{}, { is_jmx: true }, "", /JMX/],
  [{}, { loader: "core" }, "", /"loader"/],
  [{ needs_datadog_agent: true }, null, "", /needs_datadog_agent/],
  [{}, null, "shop", /annotations\.allowed_python_checks/],
])("Python's refusal of %j with %j for the tenant %j is %s", (instance, initConfig, tenant, reason) => {
  expect(pythonRefusal({ name: "postgres", instance, initConfig, tenant }, ["mysql"])).toMatch(reason);
});

describe("a check whose data must reach Datadog", () => {
  const agent = { ...stock, reachesDatadog: true };
  const delivering = { ...withPython, reachesDatadog: true };
  const withModule = { ...plain, checkNames: new Set(["queue", "nagios"]) };

  it.each<[string, Partial<Requirement> & { checkName: string }, Offer[], string[]]>([
    ["built in", { checkName: "redisdb" }, [plain, delivering, agent], ["off-datadog", "good", "good"]],
    ["in Python", { checkName: "postgres" }, [withPython, agent], ["off-datadog", "good"]],
    [
      "in Python, with a runner that delivers",
      { checkName: "postgres" },
      [withPython, delivering, agent],
      ["off-datadog", "good", "missing-check"],
    ],
    ["with a reaction", { checkName: "postgres", needsResults: true }, [withPython, agent], ["good", "missing-check"]],
    ["set free", { checkName: "postgres", needsDatadog: false }, [withPython, agent], ["good", "missing-check"]],
    ["with no Agent", { checkName: "postgres" }, [withPython], ["good"]],
    [
      "beside node Agents",
      { checkName: "redisdb" },
      [plain, { ...agent, ownNodeOnly: true, node: "n" }],
      ["good", "other-node"],
    ],
    ["a module", { checkName: "queue" }, [withModule, agent], ["good", "missing-check"]],
    ["a plugin", { checkName: "nagios" }, [withModule, agent], ["good", "missing-check"]],
  ])("%s", (_case, given, all, fits) => {
    expect(all.map((offer) => fitOf(offer, { ...usual, needsDatadog: true, ...given }, all))).toEqual(fits);
  });
});
