import { describe, expect, it, vi } from "vitest";
import type { Incident, TimelineReply } from "../../../src/alerting/history/types.js";
import { PartlySentError } from "../../../src/alerting/reactions/event.js";
import { formatIncident, formatIncidents, formatUptime } from "../../../src/cli/format/history.js";
import { buildConfig } from "../../../src/integration/config.js";
import { adminCaller, type Caller } from "../../../src/transport/caller.js";
import { hook, World } from "../world.js";

vi.mock("../../../src/alerting/reactions/http.js");

const web = { name: "web", max_check_attempts: 2, flap_detection_enabled: false, tags: ["team:shop"] };
const filter = { caller: adminCaller, check: undefined, selector: [], limit: 100 };

const listed = (world: World, check?: string) =>
  world.alerting.history.incidents({ ...filter, check }, false).incidents;
const latest = (world: World) => world.alerting.history.incident(listed(world)[0]!.id, adminCaller);
const story = ({ events }: Incident) =>
  events.map((event) => {
    if (event.kind === "state") return event.hard ? event.state : `soft ${event.state}`;
    return event.kind === "notice" ? `${event.notice} ${event.result}` : event.kind;
  });
const timelineOf = (world: World, name = "web") => world.alerting.history.timeline(name, adminCaller);
/** Each span after the time before the check's first result, as its state and its seconds. */
const spansOf = ({ spans }: TimelineReply) =>
  spans.slice(1).map(({ state, startMs, endMs }) => `${state} ${(endMs - startMs) / 1000}`);

/** One result for each digit, each followed by the 15 s of the check's interval. */
async function run(world: World, statuses: string, name = "web") {
  for (const digit of statuses) {
    world.deliver(world.check(name), Number(digit));
    await world.advance(15);
  }
}

describe("an incident", () => {
  it("tells the whole story, through a crash of the leader", async () => {
    const world = await World.with([web], [{ ...hook, name: "pager" }]);
    world.onPost = () => Promise.reject(new Error("answered 502."));
    await run(world, "011");
    expect(listed(world)).toMatchObject([{ told: [], notTold: ["pager"], endMs: null }]);
    world.onPost = () => {};
    await run(world, "1122");
    await world.call("POST", "alerts/acknowledgement", { check: "web", author: "ada", comment: "rolling back" });
    await world.advance(1);
    await world.failOver();
    await run(world, "20");

    const incident = latest(world);
    expect(story(incident)).toEqual([
      ...["soft WARNING", "WARNING", "problem retrying", "problem done", "CRITICAL", "problem done"],
      ...["acknowledged", "OK", "recovery done"],
    ]);
    expect(incident).toMatchObject({
      state: "CRITICAL",
      output: "output 2",
      runner: "r",
      told: ["pager"],
      notTold: [],
    });
    expect(world.posts.map(({ url }) => url)).toHaveLength(3);
    expect(world.posts[0]).toMatchObject({ text: expect.stringContaining(`/#/incidents/${incident.id}|incident>`) });
    const text = formatIncident(incident);
    expect(text).toContain("2026-01-05T00:00:15Z   WARNING (soft) on r: output 1\n");
    expect(text).toContain("Failed to send problem to pager: answered 502.\n");
    expect(text).toContain("Acknowledged by ada: rolling back\n");
    expect(formatIncidents({ incidents: [incident], total: 1 })).toMatch(
      /web +CRITICAL +\S+Z +1m 49s +pager +ada +output 2$/,
    );
  });

  it("is not a problem that stays soft, and is one that a downtime hides", async () => {
    const world = await World.with([web]);
    await run(world, "20");
    expect(listed(world)).toEqual([]);
    await world.call("POST", "alerts/downtime", { check: "web", duration: "40s", author: "bo", comment: "deploy" });
    await run(world, "2220");
    expect(story(latest(world))).toEqual([
      ...["soft CRITICAL", "downtime", "CRITICAL", "downtime_ended", "problem done", "OK", "recovery done"],
    ]);
  });

  it("records a new output, but not a new number in it", async () => {
    const world = await World.with([{ ...web, max_check_attempts: 1 }], []);
    for (const message of ["took 5 s", "took 61 s", "refused"]) {
      await world.report("web", "2", { message });
      await world.advance(60);
    }
    expect(latest(world).events).toMatchObject([{ output: "took 5 s" }, { output: "refused" }]);
  });

  it("has no password from an output, and neither has its notice", async () => {
    const world = await World.with([web]);
    await world.report("web", "22", { message: "Cannot log in with user=bob password=T0PSECRET" });
    const outputs = [latest(world).output, world.posts[0]?.output];
    expect(outputs).toEqual(Array(2).fill("Cannot log in with user=bob password=********"));
  });

  it("ends with its check, and is still found by name", async () => {
    const world = await World.with([web]);
    await run(world, "22");
    world.configure([]);
    await world.advance(15);
    expect(listed(world, "web")).toMatchObject([{ endMs: expect.any(Number) }]);
    expect(story(latest(world)).slice(-2)).toEqual(["removed", "recovery done"]);
    expect(await world.alerting.history.uptime({ ...filter, check: "web" })).toEqual({ checks: [], total: 0 });
    expect(() => listed(world, "wab")).toThrow("No check is known");
  });

  it("does not stay open when its alert is lost", async () => {
    const world = await World.with([web]);
    await run(world, "22");
    await world.stop();
    world.store.stored.clear();
    await world.start();
    await run(world, "00000");
    expect([story(latest(world)).at(-1), latest(world).endMs]).toEqual(["lost", expect.any(Number)]);
  });

  it("is merged with what was stored, when the store can be read only later", async () => {
    const world = await World.with([web]);
    await run(world, "0022");
    await world.stop();
    world.historyStore.readable = false;
    await world.start();
    await run(world, "20");
    expect(world.told()).toEqual(["problem web CRITICAL", "recovery web OK"]);
    await run(world, "000");
    expect(() => listed(world)).toThrow("The history cannot be read: connection refused");
    world.historyStore.readable = true;
    await run(world, "000");
    expect(story(latest(world))).toEqual(["soft CRITICAL", "CRITICAL", "problem done", "OK", "recovery done"]);
    expect(spansOf(timelineOf(world))).toEqual(["OK 30", "CRITICAL 30", "null 2", "CRITICAL 15", "OK 105"]);
  });

  it("gets the recovery that a new leader sees before it has read the history", async () => {
    const world = await World.with([web]);
    await run(world, "22");
    await world.stop();
    world.historyStore.readable = false;
    await world.start();
    await world.report("web", "0".repeat(22));
    world.historyStore.readable = true;
    await run(world, "000");
    expect(story(latest(world))).toEqual(["soft CRITICAL", "CRITICAL", "problem done", "OK", "recovery done"]);
  });

  it("says what was checked, who confirmed it, why one reaction was skipped and why another came late", async () => {
    const reactions = [
      { ...hook, name: "chat", call_on: ["WARNING"] },
      { ...hook, name: "boss", escalate_after: "20s" },
    ];
    const world = await World.with([{ ...web, url: "http://shop/?token=T0PSECRET" }], reactions);
    const from = ["r", "other"].map((runner) => ({ runner, zone: "" }));
    await world.report("web", "22", { from } as object);
    await run(world, "22");
    expect(story(latest(world))).toEqual(["soft CRITICAL", "CRITICAL", "problem skipped", "problem done"]);
    const text = formatIncident(latest(world));
    expect(text).toMatch(/^Target +http:\/\/shop\/\?token=\*+$/m);
    expect(text).toContain("CRITICAL on r, and on other too: output 2");
    expect(text).toContain("Skipped problem to chat: The state is not in call_on.");
    expect(text).toContain("Sent problem to boss: Nobody had acknowledged it for 20s.");
  });

  it("has a notice that reached only some, which does not keep the recovery from them", async () => {
    const world = await World.with([web], [{ ...hook, name: "mail" }]);
    let tries = 0;
    world.onPost = ({ type }) => {
      const facts = { reachedSome: ++tries === 1, isTemporary: true };
      if (type === "problem") throw new PartlySentError("It refused one.", facts);
    };
    await run(world, "22");
    expect(formatIncident(latest(world))).toMatch(/^Told +mail \(in part\)$/m);
    await run(world, "000");
    expect(story(latest(world)).slice(2)).toEqual([
      ...["problem done", "problem retrying", "OK", "problem failed", "recovery done"],
    ]);
  });

  it("outlives damage to the records beside it", async () => {
    const world = await World.with([web]);
    await run(world, "220");
    await world.stop();
    const { stored } = world.historyStore;
    stored.set("incident/bad", '{"id":7}').set("timelines/00", "no timeline").set("leaderless", "[");
    await world.start();
    await run(world, "00000");
    expect([listed(world).length, stored.has("incident/bad"), timelineOf(world).day.observedMs]).toEqual([
      1,
      false,
      105_000,
    ]);
  });
});

describe("uptime", () => {
  it("leaves out the time without results or without a leader", async () => {
    const world = await World.with([web]);
    await world.advance(30);
    expect(timelineOf(world).day).toEqual({ ratio: null, observedMs: 0, windowMs: 86_400_000 });
    await run(world, "0001");
    await world.advance(120);
    expect(spansOf(timelineOf(world))).toEqual(["OK 45", "WARNING 15", "null 120"]);
    await run(world, "2300");
    await world.stop();
    await world.advance(3598);
    await world.start();
    await run(world, "00");
    const timeline = timelineOf(world);
    expect(spansOf(timeline).slice(3)).toEqual(["CRITICAL 15", "UNKNOWN 15", "OK 30", "null 3600", "OK 30"]);
    expect(timeline.day).toMatchObject({ ratio: 0.8, observedMs: 150_000 });
    expect(formatUptime({ checks: [timeline], total: 1 })).toContain("80% of 2m 30s");
    world.clock.wallOffsetMs += 2 * 86_400_000;
    expect(timelineOf(world)).toMatchObject({ day: { ratio: null }, week: { ratio: 0.8 }, month: { ratio: 0.8 } });
  });

  it("claims nothing for a check that a new leader never hears from", async () => {
    const world = await World.with([web]);
    await run(world, "00000");
    await world.crash();
    await world.start();
    await world.advance(130);
    expect(spansOf(timelineOf(world))).toEqual(["OK 60", "null 147"]);
  });

  it("claims nothing for a leader that never learns its checks, or hears of one late", async () => {
    const world = await World.with([web]);
    await run(world, "00");
    await world.stop();
    world.phase = "starting";
    await world.start();
    await world.advance(600);
    await world.stop();
    world.phase = "leading";
    world.historyStore.readable = false;
    await world.start();
    await world.advance(600);
    world.historyStore.readable = true;
    await run(world, "000");
    expect(timelineOf(world).day.observedMs).toBe(75_000);
  });

  it("holds a passive result until it is stale, also if a crash came before it was stored", async () => {
    const world = new World([]);
    world.configure([{ name: "backup", freshness_threshold: "200s" }], { name: "passive" });
    await world.start();
    await world.call("POST", "passive/backup", { state: "OK" });
    await world.failOver();
    await world.advance(227);
    expect(spansOf(timelineOf(world, "backup"))).toEqual(["OK 137", "CRITICAL 30"]);
  });

  it("stays with an unnamed instance when another is inserted above it", async () => {
    const [first, second] = [{ url: "http://a", max_check_attempts: 1 }, { url: "http://b" }];
    const world = await World.with([first]);
    await run(world, "20", "http://a");
    world.configure([second, first]);
    const known = [first, second].map(({ url }) => world.check(url).identity);
    expect(known.map((each) => [timelineOf(world, each).day.ratio, listed(world, each).length])).toEqual([
      [0.5, 1],
      [null, 0],
    ]);
  });
});

it("shows a caller only the history of its namespaces, also once a check is gone", async () => {
  const world = new World();
  for (const tenant of ["shop", "bank"]) {
    const serviceId = `kube_service://${tenant}/api`;
    world.configure([{ ...web, name: tenant }], { tenant, serviceId, source: `kube_services:${serviceId}` });
  }
  await world.start();
  for (const name of ["shop", "bank"]) await run(world, "22", name);
  const caller: Caller = { ...adminCaller, kind: "person", reads: new Set(["shop"]), changes: new Set() };
  const { history } = world.alerting;
  const [{ id }] = listed(world, "bank") as [Incident];
  expect(history.incidents({ ...filter, caller }, false)).toMatchObject({ total: 1, incidents: [{ name: "shop" }] });
  expect(await history.uptime({ ...filter, caller })).toMatchObject({ total: 1, checks: [{ name: "shop" }] });
  expect(() => history.timeline("bank", caller)).toThrow("No check is known");
  const serviceId = "kube_service://bank/api";
  world.configure([], { tenant: "bank", serviceId, source: `kube_services:${serviceId}` });
  expect(() => history.incident(id, caller)).toThrow("No incident is known");
  expect(() => history.incidents({ ...filter, caller, check: "bank" }, false)).toThrow("No check is known");
});

it("gives each endpoint of a Service its incident, with their shared notices and the Service's downtime", async () => {
  const world = await World.with([], [{ type: "pagerduty", url: "http://127.0.0.1", routing_key: "key" }]);
  const fields = { source: "kube_endpoints:kube_endpoint_uid://shop/web/", tenant: "shop" };
  const instances = [{ name: "health", max_check_attempts: 1 }];
  const templates = [buildConfig({ name: "http_check", instances, ...fields })];
  world.services = [{ key: "shop/web", tags: [], templates, ready: 2, isChecked: true, isExcluded: false }];
  for (const pod of [1, 2])
    world.configure(instances, { ...fields, serviceId: `kube_endpoint_uid://shop/web/10.0.0.${pod}` });
  await world.advance(2);
  for (const check of world.checks()) world.deliver(check, 2);
  await world.advance(6);
  await world.call("POST", "alerts/downtime", { check: "ready endpoints", duration: "1h" });
  await world.advance(3);

  expect(world.posts).toMatchObject([{ event_action: "trigger" }, { event_action: "acknowledge" }]);
  const incidents = listed(world, "shop/web/health");
  const first = incidents.find(({ toldWith }) => toldWith === null)!;
  const other = incidents.find(({ toldWith }) => toldWith === first.id)!;
  expect([first.told, other.told]).toEqual([["pagerduty"], ["pagerduty"]]);
  expect(story(world.alerting.history.incident(other.id, adminCaller))).toEqual([
    "CRITICAL",
    "problem done",
    "downtime",
    "silence_start done",
  ]);
  const shown = formatIncident(world.alerting.history.incident(first.id, adminCaller));
  expect(shown).toMatch(new RegExp(`^With +${other.id} of ${other.service}, open$`, "m"));
});
