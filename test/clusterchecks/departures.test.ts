import { describe, expect, it } from "vitest";
import type { StockPod } from "../../src/clusterchecks/options.js";
import { effort } from "../support/effort.js";
import { SimulatedAgent } from "./simulation/stock-agent.js";
import { instances, World, type WorldOptions } from "./simulation/world.js";

function pool(ids = ["a", "b", "c", "d"], options: WorldOptions = {}) {
  const pods = new Map(ids.map((id) => [id, { state: "running" as StockPod["state"] }]));
  const findStockPod = (id: string) => (pods.get(id)?.state === "gone" ? undefined : pods.get(id));
  const world = new World({ findStockPod, ...options });
  world.put("file", instances(12));
  world.elect();
  const agents = ids.map((id, index) => new SimulatedAgent(world, id, 2000 * index));
  world.advance(41_000);
  const sizes = () =>
    Object.fromEntries(Array.from(world.dispatcher.membership.runners, ([id, { checks }]) => [id, checks.size]));
  return { world, agents: agents as [SimulatedAgent, SimulatedAgent, ...SimulatedAgent[]], pods, sizes };
}

describe("a stock Agent that closes its connection", () => {
  it("loses its checks 12 s later, and nothing else moves", () => {
    const { world, agents, sizes } = pool();
    const [gone, ...rest] = agents;
    const before = rest.map(({ names }) => expect.arrayContaining(names));
    gone.exit();
    world.advance(11_900);
    expect(sizes()).toEqual({ a: 3, b: 3, c: 3, d: 3 });
    world.advance(400);
    expect(sizes()).toEqual({ b: 4, c: 4, d: 4 });
    world.advance(10_000);
    expect(rest.map(({ names }) => names)).toEqual(before);
  });

  it("is not saved by a second one that dies with it", () => {
    const { world, agents, sizes } = pool();
    for (const agent of agents.slice(0, 2)) agent.exit();
    world.advance(12_300);
    expect(sizes()).toEqual({ c: 6, d: 6 });
  });

  it("keeps them through any reconnections and changes of leader", () => {
    for (let seed = 1; seed <= effort(10, 200); seed++) {
      const { world, agents } = pool(undefined, { seed });
      const { time } = world;
      const before = agents.map(({ replies }) => replies.length);
      for (let step = 0; step < 40; step++) {
        if (world.leader && time.between(0, 9) === 0) time.between(0, 1) ? world.killLeader() : world.stopLeader();
        for (const agent of agents) if (time.between(0, 2) === 0) agent.hangUp();
        world.advance(time.between(0, 9000));
      }
      world.advance(60_000);
      expect(
        agents.map(({ replies }) => replies.length),
        `seed ${seed}`,
      ).toEqual(before);
    }
  });

  it("keeps them when a proxy drops every connection, and is down for a poll", () => {
    const { world, agents, sizes } = pool();
    for (const agent of agents) agent.exit();
    world.advance(18_000);
    expect(sizes()).toEqual({ a: 3, b: 3, c: 3, d: 3 });
  });

  it("keeps them when the report is about an earlier connection, or the setting is 0", () => {
    const [late, off] = [pool(), pool(undefined, { stockDisconnectMs: 0 })];
    late.agents[0].alive = false;
    late.world.dispatcher.stock.hungUp("a", "earlier");
    off.agents[0].exit();
    for (const { world, sizes } of [late, off]) {
      world.advance(25_000);
      expect(sizes().a).toBe(3);
    }
  });
});

describe("a stock Agent's pod", () => {
  it("takes the Agent with it at once, and a process that outlives it is told to run nothing", () => {
    const { world, agents, pods, sizes } = pool();
    pods.get("a")!.state = "gone";
    world.advance(250);
    expect(sizes()).toEqual({ b: 4, c: 4, d: 4 });
    world.advance(20_000);
    expect([agents[0].names, sizes()]).toEqual([[], { b: 4, c: 4, d: 4 }]);
  });

  it("may be replaced under the same name", () => {
    const { world, agents, pods, sizes } = pool();
    agents[0].exit();
    pods.get("a")!.state = "gone";
    world.advance(1000);
    pods.set("a", { state: "running" });
    new SimulatedAgent(world, "a");
    world.advance(1000);
    expect(sizes()).toEqual({ a: 3, b: 3, c: 3, d: 3 });
  });

  it("gives its checks up as soon as it is stopping, and gets no more", () => {
    const { world, agents, pods, sizes } = pool();
    pods.get("a")!.state = "stopping";
    world.advance(250);
    expect(sizes()).toEqual({ a: 0, b: 4, c: 4, d: 4 });
    world.put("more", instances(3, {}, "m"));
    world.advance(20_000);
    expect([agents[0].names, sizes()]).toEqual([[], { a: 0, b: 5, c: 5, d: 5 }]);
  });

  it("keeps the checks that nobody else can take, until the Agent exits", () => {
    const { world, agents, pods, sizes } = pool(["a"]);
    pods.get("a")!.state = "stopping";
    world.advance(15_000);
    expect(agents[0].names).toHaveLength(12);
    agents[0].exit();
    world.advance(250);
    expect(sizes()).toEqual({});
  });

  it("is known to a new leader before the Agent's first poll", () => {
    const { world, agents, pods, sizes } = pool();
    agents[0].alive = false;
    world.stopLeader();
    world.advance(1000);
    pods.get("a")!.state = "gone";
    world.advance(250);
    expect(sizes()).toEqual({ b: 4, c: 4, d: 4 });
  });
});
