import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { startConsul } from "../../support/consul.js";
import { tempFolder } from "../../support/folders.js";
import { startAgent } from "../../support/muster.js";
import { findPeer } from "../../support/peers.js";
import { startTarget } from "../../support/target.js";
import { discoverIn } from "./discover.js";

describe.skipIf(!findPeer("consul"))("Consul's catalog", () => {
  let consul: Awaited<ReturnType<typeof startConsul>>;
  beforeAll(async () => {
    consul = await startConsul();
  });
  afterAll(() => consul.stop());

  const instance = { at: "%%host%%:%%port%%", env: "%%label_env|none%%" };
  const discover = (labels: string, settings = {}, server = consul) =>
    discoverIn({
      "muster.yaml": JSON.stringify({ consul: { url: server.url, token: server.token, ...settings } }),
      "conf.d/probe.yaml": JSON.stringify({ selector: { kind: "Consul", labels }, instances: [instance] }),
    });

  it("gives a service for each instance, with its tags and metadata as labels", async () => {
    await consul.register("n1", { Service: "redis", ID: "r|1", Port: 6379, Tags: ["primary", "env=prod", "env=eu"] });
    await consul.register("n2", { Service: "redis", Port: 6380, Address: "cache2", Meta: { env: "dev" } });
    await consul.register("n2", { Service: "impostor", Port: 1, Tags: ["consul_service=redis"] });
    const { checks, problems } = await discover("consul_service=redis");
    expect(checks().map(({ serviceId, instance }) => [serviceId, instance])).toMatchObject([
      ["consul://redis/n1/r%7C1", { at: "127.0.0.1:6379", env: "prod" }],
      ["consul://redis/n2/redis", { at: "cache2:6380", env: "dev" }],
    ]);
    const tags = ["consul_datacenter:dc1", "consul_node:n1", "consul_service:redis", "consul_service_id:r|1"];
    expect(checks()[0]!.instance.tags).toEqual(tags);
    expect(problems()).toEqual([]);
    expect((await discover("primary,env=eu,node_meta_rack=r1")).values("at")).toEqual(["127.0.0.1:6379"]);
    expect((await discover("consul_node=n2", { services: ["redis"] })).values("at")).toEqual(["cache2:6380"]);
  });

  it("follows instances and nodes, and restarts no other check", async () => {
    await consul.register("w1", { Service: "web", Port: 80 });
    const { calls, values } = await discover("consul_service=web");
    await consul.register("w2", { Service: "web", Port: 81 });
    await expect.poll(() => values("at")).toEqual(["127.0.0.1:80", "127.0.0.1:81"]);
    await consul.put("catalog/register", { Node: "w2", Address: "127.0.0.2" });
    await expect.poll(() => values("at")).toEqual(["127.0.0.1:80", "127.0.0.2:81"]);
    await consul.put("catalog/deregister", { Node: "w2" });
    await expect.poll(() => values("at")).toEqual(["127.0.0.1:80"]);
    expect(calls.filter((call) => call.includes("w1"))).toEqual(["+consul://web/w1/web"]);
  });

  it("keeps an instance that Consul finds unhealthy, and leaves out one with no proper address", async () => {
    const Check = { Name: "alive", Status: "critical", ServiceID: "db" };
    await consul.put("catalog/register", { Node: "d1", Address: "db1", Service: { Service: "db", Port: 1 }, Check });
    await consul.register("d2", { Service: "db", Port: 1, Address: "ENC[file@/etc/key]" });
    onTestFinished(() => consul.put("catalog/deregister", { Node: "d2" }));
    const { values, problems } = await discover("consul_service=db");
    expect(values("at")).toEqual(["db1:1"]);
    expect(problems()).toEqual([expect.stringContaining("is not an address")]);
  });

  it("reads more services than Consul allows connections", async () => {
    onTestFinished(() => consul.put("catalog/deregister", { Node: "many" }));
    for (let n = 0; n < 30; n++) await consul.register("many", { Service: `s${n}`, Port: 1 });
    expect((await discover("consul_node=many")).checks()).toHaveLength(30);
  });

  it.each([
    [{ token: "" }, "Consul lists no"],
    [{ token: "wrong" }, "HTTP 403. Check the credentials in the settings of consul"],
    [{ datacenter: "nowhere" }, "HTTP 500 No path to datacenter"],
  ])("does not take %j for an empty catalog", async (settings, message) => {
    const { autoConfig, problems } = await discover("consul_service", settings);
    expect(problems()).toEqual([expect.stringContaining(message)]);
    expect(autoConfig.feeds.at(-1)!.state).toBe("unread");
  });

  it("runs the checks, and keeps them through an outage of Consul and a restart of the agent", async () => {
    const [own, target] = [await startConsul(), await startTarget()];
    onTestFinished(() => own.stop());
    await own.register("n1", { Service: "shop", Port: target.port });
    const token = join(tempFolder({ token: own.token }), "token");
    const cwd = tempFolder({
      "muster.yaml": JSON.stringify({ consul: { url: own.url, token: `ENC[file@${token}]` } }),
      "conf.d/http_check.yaml":
        "selector: {kind: Consul, labels: consul_service=shop}\ninstances: [{name: up, url: '%%url%%'}]",
    });
    const start = () => startAgent(join(cwd, "state"), ["--runners", "1"], { cwd });
    const states = async (agent) => (await agent.get("/muster/v1/placements")).placements.map(({ state }) => state);
    const sourceState = async (agent) =>
      (await agent.get("/muster/v1/status")).sources.find(({ name }) => name === "consul").state;

    const first = await start();
    await expect.poll(() => states(first)).toEqual(["ok"]);
    await own.stop();
    await expect.poll(() => sourceState(first)).toBe("stale");
    expect(await states(first)).toEqual(["ok"]);
    await first.stop();

    const second = await start();
    onTestFinished(async () => void (await second.stop()));
    await expect
      .poll(async () => (await second.get("/muster/v1/placements")).placements)
      .toMatchObject([{ service: "consul://shop/n1/shop", runner: "local-1" }]);
    expect(await sourceState(second)).toBe("unread");
  });
});
