import { describe, expect, it } from "vitest";
import { requirementOf } from "../../src/agent/review.js";
import { readReactions } from "../../src/alerting/reactions/spec.js";
import { builtinChecks } from "../../src/checks/builtin.js";
import { placementOf } from "../../src/clusterchecks/status/describe.js";
import { CheckCatalog } from "../../src/collector/catalog.js";
import type { Mapping } from "../../src/integration/value.js";
import { SimulatedAgent } from "./simulation/stock-agent.js";
import { instances, worldWith } from "./simulation/world.js";

const catalog = new CheckCatalog({ builtins: builtinChecks() });
const url = "http://shop.internal/";

/** Who holds six copies of an instance before a stock Agent joins two Muster runners, and afterwards. */
function place(instance: Mapping, reactions: Mapping[] = []) {
  const hearing = readReactions(reactions);
  const world = worldWith(["m1", "m2"], instances(6, instance), {
    requirementOf: (check) => requirementOf(check, catalog, hearing),
  });
  const onMuster = () => world.runners.reduce((sum, { host }) => sum + host.jobs.size, 0);
  const before = onMuster();
  const agent = new SimulatedAgent(world, "stock", 0);
  world.advance(30_000);
  return { before, muster: onMuster(), stock: agent.instances.length };
}

describe("in a mixed pool", () => {
  const webhook = [{ type: "webhook", url }];

  it("an instance that gives Datadog's result goes to either kind", () => {
    expect(place({ url })).toEqual({ before: 6, muster: 4, stock: 2 });
  });

  it.each([{ option_of_next_year: true }, { timeout: "auto" }])(
    "one with %j goes to the Agent once there is one",
    (options) => {
      expect(place({ url, ...options })).toEqual({ before: 6, muster: 0, stock: 6 });
    },
  );

  it.each([{}, { option_of_next_year: true }])("one that a reaction covers stays on Muster runners: %j", (options) => {
    expect(place({ url, ...options }, webhook)).toEqual({ before: 6, muster: 6, stock: 0 });
  });

  it("one that Muster cannot run waits for the Agent, covered or not", () => {
    expect(place({ url, auth_type: "kerberos" }, webhook)).toEqual({ before: 0, muster: 0, stock: 6 });
  });

  it("a pod's check goes to its node's Agent for an option that only Datadog has", () => {
    const world = worldWith([], []);
    world.put("pods", [{ name: "plain" }, { name: "newer", newer: true }], { nodeName: "n1" });
    world.startRunner("m", { node: "n1" });
    world.advance(3000);
    expect(world.holdings()).toEqual({ m: ["newer", "plain"] });
    world.dispatcher.stock.nodeAsks("n1");
    world.advance(3000);
    expect([world.holdings(), world.check("newer").owner?.id]).toEqual([{ m: ["plain"] }, "n1"]);
  });
});

describe("while Muster runners have no way to Datadog", () => {
  function setUp({ needsResults = false, capacity = 100 } = {}) {
    const world = worldWith(["m"], instances(6), {
      requirementOf: () => ({ options: "exact", needsResults, pythonRefusal: "", needsDatadog: true }),
      capacity,
    });
    const remarks = () => {
      const checks = [...world.dispatcher.checks.values()];
      return [...new Set(checks.map((check) => placementOf(world.dispatcher, check, check.spec).remark))].sort();
    };
    return { world, remarks };
  }

  it("checks go to an Agent once there is one, and stay there", () => {
    const { world, remarks } = setUp();
    expect([world.holdings().m?.length, remarks()]).toEqual([6, [""]]);
    const agent = new SimulatedAgent(world, "stock", 0);
    world.advance(30_000);
    world.startRunner("joiner");
    world.advance(30_000);
    expect([world.holdings(), agent.instances.length]).toEqual([{ m: [], joiner: [] }, 6]);
    expect(remarks()).toEqual([expect.stringMatching(/^It stays on a Datadog Agent, since/)]);
  });

  it("those that a full Agent cannot take still run, and nothing moves back and forth", () => {
    const { world, remarks } = setUp({ capacity: 4 });
    const agent = new SimulatedAgent(world, "stock", 0);
    world.advance(30_000);
    const held = agent.instances;
    world.startRunner("joiner");
    world.advance(30_000);
    expect([Object.values(world.holdings()).flat().length, held.length, agent.instances]).toEqual([2, 4, held]);
    expect(remarks()[1]).toMatch(/does not reach Datadog: no Datadog Agent can take it now/);
  });

  it("those that a reaction covers stay on the runners", () => {
    const { world, remarks } = setUp({ needsResults: true });
    const agent = new SimulatedAgent(world, "stock", 0);
    world.advance(30_000);
    expect([agent.instances, remarks()]).toEqual([[], [expect.stringMatching(/its alerts need a Muster runner/)]]);
  });

  it("one with an option that only Muster knows waits for a runner", () => {
    const world = worldWith([], [{ name: "json", json_match: [] }], {
      requirementOf: () => ({ options: "approximate", needsResults: false, pythonRefusal: "no", needsDatadog: true }),
    });
    const agent = new SimulatedAgent(world, "stock", 0);
    world.advance(30_000);
    expect(world.dispatcher.explain(world.check("json"))).toMatch(/^Only Muster runners have the option json_match/);
    world.startRunner("m");
    world.advance(30_000);
    expect([world.holdings(), agent.instances]).toEqual([{ m: ["json"] }, []]);
  });

  it("a pod's check goes to its node's Agent", () => {
    const { world } = setUp();
    world.put("pods", [{ name: "pod" }], { nodeName: "n1" });
    world.startRunner("on-node", { node: "n1" });
    world.advance(3000);
    expect(world.check("pod").owner?.id).toBe("on-node");
    world.dispatcher.stock.nodeAsks("n1");
    world.advance(3000);
    expect(world.check("pod").owner?.id).toBe("n1");
  });
});

it("tells a runner whether a stop is a removal, an edit or a move", () => {
  const world = worldWith(["m"], [{ name: "gone" }, { name: "edited" }, { name: "stays" }]);
  const { host } = world.runners[0]!;
  const stop = host.stop.bind(host);
  const causes: string[] = [];
  host.stop = (digest, cause?: string) => {
    causes.push(`${host.jobs.get(digest)?.check.instance.name} ${cause}`);
    return stop(digest);
  };
  world.put("file", [{ name: "edited", timeout: 1 }, { name: "stays" }]);
  world.advance(20_000);
  world.startRunner("joiner");
  world.advance(20_000);
  expect(causes).toEqual(["gone removed", "edited edited", expect.stringMatching(/ moved$/)]);
});

it("leaves a Muster runner the checks that the leader does not know, while a source is unread", () => {
  let unread = false;
  const world = worldWith(["m"], [{ name: "hidden" }], { hasUnreadSource: () => unread });
  world.killLeader(100);
  world.put("file", []);
  unread = true;
  world.advance(30_000);
  expect(world.holdings()).toEqual({ m: ["hidden"] });
  unread = false;
  world.advance(5000);
  expect(world.holdings()).toEqual({ m: [] });
});
