import { describe, expect, it } from "vitest";
import { requirementOf } from "../../src/agent/review.js";
import { readReactions } from "../../src/alerting/reactions/spec.js";
import { builtinChecks } from "../../src/checks/builtin.js";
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
