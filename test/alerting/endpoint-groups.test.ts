import { describe, expect, it, vi } from "vitest";
import type { Mapping } from "../../src/integration/value.js";
import { hook, World } from "./world.js";

vi.mock("../../src/alerting/reactions/http.js");

const fieldsOf = (pod: number) => ({
  source: "kube_endpoints:kube_endpoint_uid://shop/web/",
  tenant: "shop",
  serviceId: `kube_endpoint_uid://shop/web/10.0.0.${pod}`,
});

/** A Service with three endpoints. `run` takes a status for each, or `-` for no result. */
async function service(reactions: Mapping[] = [hook], instance: Mapping = {}) {
  const world = await World.with([], reactions);
  for (const pod of [1, 2, 3]) {
    const tags = ["kube_service:web", `kube_endpoint_ip:10.0.0.${pod}`];
    const health = { name: "health", max_check_attempts: 1, flap_detection_enabled: false, tags, ...instance };
    world.configure([health], fieldsOf(pod));
  }
  const checks = world.checks();
  const run = async (statuses: string) => {
    for (const [index, status] of [...statuses].entries()) {
      if (status === "-") continue;
      await world.advance(1);
      world.deliver(checks[index]!, Number(status));
    }
    await world.advance(1);
  };
  return { world, run };
}

describe("endpoints of one Service that fail together", () => {
  it("make one problem, and one recovery when the last is OK, under a new leader too", async () => {
    const { world, run } = await service();
    await run("222");
    expect(world.asked).toEqual(["health", "health"]);
    await run("0--");
    await world.failOver();
    await run("-0-");
    expect(world.told()).toEqual(["problem health CRITICAL"]);
    await run("--0");
    expect(world.told()).toEqual(["recovery health OK"]);
    const [problem, recovery] = world.posts;
    expect(problem).toMatchObject({
      summary: "health on 3 endpoints of shop/web is CRITICAL",
      service: "shop/web",
      endpoints: ["10.0.0.1", "10.0.0.2", "10.0.0.3"],
      tags: ["kube_namespace:shop", "kube_service:web"],
    });
    expect(recovery).toMatchObject({ problem_id: problem!.problem_id, identity: problem!.identity });

    await run("222");
    expect(world.told()).toEqual(["problem health CRITICAL"]);
    expect(world.posts[2]!.problem_id).not.toBe(problem!.problem_id);
  });

  it("delay no notice when the others are failing softly already", async () => {
    const { world, run } = await service([hook], { max_check_attempts: 2 });
    await run("222");
    world.deliver(world.checks()[0]!, 2);
    await world.advance(0);
    expect(world.posts).toMatchObject([{ endpoint_count: 3 }]);
  });

  it("name one that fails alone, and do not hide a later failure behind it", async () => {
    const { world, run } = await service();
    await run("2--");
    await world.advance(5);
    expect(world.posts).toMatchObject([{ summary: "health on shop/web/10.0.0.1 is CRITICAL" }]);
    await world.advance(600);
    await run("-22");
    expect(world.posts.slice(1)).toMatchObject([{ summary: "health on 2 endpoints of shop/web is CRITICAL" }]);
  });

  it("tell of the worst state among them, with one reminder for all and no id twice", async () => {
    const { world, run } = await service([{ ...hook, notification_interval: 100 }]);
    await run("111");
    await run("-2-");
    await run("-0-");
    await world.advance(150);
    await run("0--");
    await world.advance(100);
    await run("--0");
    expect(world.posts.map(({ type, previous_state, state }) => `${type} ${previous_state} ${state}`)).toEqual([
      "problem OK WARNING",
      "problem WARNING CRITICAL",
      "problem CRITICAL WARNING",
      "reminder WARNING WARNING",
      "reminder WARNING WARNING",
      "recovery WARNING OK",
    ]);
    expect(new Set(world.posts.map(({ id }) => id)).size).toBe(6);
  });

  it("are named as they are at each later notice", async () => {
    const { world, run } = await service([{ ...hook, notification_interval: 100 }]);
    await run("200");
    await run("-22");
    await world.advance(100);
    await run("00-");
    await world.failOver();
    await world.advance(100);
    expect(world.posts.map(({ type, service, endpoint_count }) => [type, service, endpoint_count])).toEqual([
      ["problem", "shop/web/10.0.0.1", undefined],
      ["reminder", "shop/web", 3],
      ["reminder", "shop/web/10.0.0.3", undefined],
    ]);
    expect(world.posts[2]).toMatchObject({
      identity: world.posts[0]!.identity,
      tags: ["kube_namespace:shop", "kube_service:web"],
    });
  });

  it("page again, with a new id, for one whose downtime outlasts the others' problem", async () => {
    const { world, run } = await service();
    await world.call("POST", "alerts/downtime", { check: "shop/web/10.0.0.2/health", duration: 60 });
    await run("220");
    await run("0--");
    await world.advance(60);
    expect(world.posts.map(({ type }) => type)).toEqual(["problem", "recovery", "problem"]);
    expect(world.posts[2]).toMatchObject({ service: "shop/web/10.0.0.2" });
    expect(new Set(world.posts.map(({ id }) => id)).size).toBe(3);
  });

  it("stay one problem while a rollout replaces them and the leader changes, and leave no new pod untold", async () => {
    const { world, run } = await service();
    await run("222");
    await world.advance(600);
    for (const pod of [1, 2]) world.configure([], fieldsOf(pod));
    await world.failOver();
    await world.advance(20);
    expect(world.told()).toEqual(["problem health CRITICAL"]);
    world.configure([{ name: "health", max_check_attempts: 1 }], fieldsOf(4));
    world.configure([], fieldsOf(3));
    await world.report("health", "2");
    await world.advance(20);
    expect(world.posts.slice(1)).toMatchObject([
      { type: "problem", service: "shop/web/10.0.0.4" },
      { type: "recovery", problem_id: world.posts[0]!.problem_id, check_removed: true },
    ]);
  });

  it("include the scrapes of a ServiceMonitor, which go by its name", async () => {
    const world = await World.with([]);
    const fields = { name: "scrape", provider: "monitors", source: "monitors:ServiceMonitor/shop/mon", tenant: "shop" };
    const scrapes = [1, 2].map((pod) => ({ name: `mon/0/10.0.0.${pod}:80`, url: `http://10.0.0.${pod}:80/metrics` }));
    world.configure(scrapes, { ...fields, serviceId: "kube_service://shop/web" });
    for (const statuses of ["22", "2", "0"]) for (const { name } of scrapes) await world.report(name, statuses);
    expect(world.posts).toMatchObject([
      { summary: "mon on 2 endpoints of shop/web is CRITICAL", endpoints: scrapes.map(({ url }) => url) },
      { type: "recovery" },
    ]);
  });

  it("never send the recovery ahead of a problem that is being retried", async () => {
    const { world, run } = await service();
    world.onPost = ({ type }) => (type === "problem" ? Promise.reject(new Error("down")) : undefined);
    await run("222");
    await run("000");
    world.onPost = () => {};
    await world.advance(60);
    expect(world.told()).toEqual(["problem health CRITICAL", "recovery health OK"]);
  });

  it("are acknowledged as one, and so escalate as one", async () => {
    const { world, run } = await service([hook, { ...hook, name: "manager", escalate_after: 60 }]);
    await run("220");
    expect((await world.call("POST", "alerts/acknowledgement", { check: "shop/web/health" })).body.total).toBe(2);
    await run("--2");
    await world.advance(100);
    expect(world.told()).toEqual(["problem health CRITICAL"]);
    await world.call("DELETE", "alerts/acknowledgement?check=shop/web/10.0.0.2/health");
    await world.advance(100);
    expect(world.told()).toEqual(["problem health CRITICAL"]);
    expect(world.posts[1]!.problem_id).toBe(world.posts[0]!.problem_id);
  });

  it("close once when their pods are removed", async () => {
    const { world, run } = await service();
    await run("222");
    for (const pod of [1, 2, 3]) world.configure([], fieldsOf(pod));
    await world.advance(20);
    expect(world.posts).toMatchObject([{ type: "problem" }, { type: "recovery", check_removed: true }]);
  });

  it("are one alert in PagerDuty", async () => {
    const { world, run } = await service([{ type: "pagerduty", routing_key: "k", url: "http://127.0.0.1/" }]);
    await run("222");
    await world.call("POST", "alerts/acknowledgement", { check: "shop/web/health" });
    await run("000");
    await world.advance(2);
    const events = world.posts as unknown as { event_action: string; dedup_key: string }[];
    expect(events.map(({ event_action }) => event_action)).toEqual(["trigger", "acknowledge", "resolve"]);
    expect(new Set(events.map(({ dedup_key }) => dedup_key)).size).toBe(1);
  });

  it("stay apart for a reaction with group_endpoints: false", async () => {
    const { world, run } = await service([
      hook,
      { ...hook, name: "each", url: `${hook.url}s`, group_endpoints: false },
    ]);
    await run("222");
    const services = world.posts.filter(({ url }) => url.endsWith("hooks")).map(({ service }) => service);
    expect(services).toEqual([1, 2, 3].map((pod) => `shop/web/10.0.0.${pod}`));
  });
});
