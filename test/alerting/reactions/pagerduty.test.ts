import { describe, expect, it, vi } from "vitest";
import { eventOf, SlowDownError } from "../../../src/alerting/reactions/event.js";
import { FinalError, postJson, StatusError } from "../../../src/alerting/reactions/http.js";
import { pagerDutySender } from "../../../src/alerting/reactions/pagerduty.js";
import { readReactions } from "../../../src/alerting/reactions/spec.js";
import { startReceiver } from "../receiver.js";
import { World } from "../world.js";

vi.mock("../../../src/alerting/reactions/http.js", { spy: true });

const routing_key = "0123456789abcdef0123456789abcdef";
const reaction = { type: "pagerduty", url: "http://127.0.0.1", routing_key };

describe("a stand-in for PagerDuty", () => {
  const subject = { name: "web", check: "http_check", identity: "id", source: "file:a", service: "", tags: ["a:b"] };
  const notice = { serial: 1, type: "problem", status: 3, previous: 0, checkRemoved: false, atMs: 0 } as const;
  const link = "https://muster.example.com/#/incidents/p1";
  const event = eventOf(
    "key",
    subject,
    { ...notice, output: "x".repeat(2000), problem: { id: "p1", sinceMs: 0 } },
    link,
  );
  const send = (url: string) =>
    pagerDutySender.send([event], { url, routing_key: `${routing_key}\n` }, new AbortController().signal);

  it("gets a trigger of the Events API v2", async () => {
    vi.mocked(postJson).mockReset();
    const receiver = await startReceiver<{ payload: { summary: string } }>();
    receiver.answer = (response) => response.writeHead(202).end('{"status":"success"}');
    await send(receiver.url);
    expect(receiver.requests[0]!.url).toBe("/v2/enqueue");
    expect(receiver.bodies[0]!.payload.summary).toHaveLength(1024);
    expect(receiver.bodies).toMatchObject([
      {
        routing_key,
        event_action: "trigger",
        dedup_key: "muster-p1",
        payload: { source: "web", severity: "error", timestamp: "1970-01-01T00:00:00.000Z" },
        links: [{ href: link }],
      },
    ]);
  });

  it.each([
    [400, FinalError],
    [429, SlowDownError],
  ])("that answers %i is not asked again at once", async (status, kind) => {
    vi.mocked(postJson).mockReset();
    const receiver = await startReceiver();
    receiver.answer = (response) => response.writeHead(status).end(JSON.stringify({ errors: [routing_key] }));
    const error = await send(receiver.url).catch((failure) => failure);
    expect(error).toBeInstanceOf(kind);
    expect(error.message).not.toContain(routing_key);
  });
});

it("acknowledges once through a change of leader, and pages again when that ends", async () => {
  const world = await World.with([{ name: "web", max_check_attempts: 1 }], [reaction]);
  const posts = world.posts as unknown as { event_action: string; dedup_key: string }[];
  const keys = new Set<string>();
  const actions = () => posts.splice(0).map(({ event_action, dedup_key }) => keys.add(dedup_key) && event_action);
  await world.report("web", "1");
  await world.call("POST", "alerts/acknowledgement", { check: "web" });
  await world.failOver();
  await world.advance(40);
  expect(actions()).toEqual(["trigger", "acknowledge"]);
  // A worse state ends the acknowledgement, and must wake someone.
  await world.report("web", "2");
  expect(actions().slice(0, 2)).toEqual(["resolve", "trigger"]);
  await world.call("POST", "alerts/downtime", { check: "web", duration: "10s" });
  expect(actions()).toEqual(["acknowledge"]);
  await world.advance(10);
  expect(actions()).toEqual(["resolve", "trigger"]);
  await world.call("POST", "alerts/downtime", { check: "web", duration: "1h" });
  await world.report("web", "0");
  expect([actions(), keys.size]).toEqual([["acknowledge", "resolve"], 1]);
  await world.report("web", "2");
  expect(actions()).toEqual([]);
});

/** A world with one check, and what PagerDuty has got since the last call. */
async function paged(options: object = {}) {
  const world = await World.with([{ name: "web", max_check_attempts: 1 }], [{ ...reaction, ...options }]);
  const posts = world.posts as unknown as { event_action: string; dedup_key: string }[];
  const actions = () =>
    posts.splice(0).map((it) => it.event_action + (it.dedup_key.includes("flap") ? " flapping" : ""));
  return { world, actions };
}

it("does not page again when an acknowledged problem eases to a state that is not in call_on", async () => {
  const { world, actions } = await paged({ call_on: ["CRITICAL"] });
  await world.report("web", "2");
  await world.call("POST", "alerts/acknowledgement", { check: "web" });
  await world.report("web", "1");
  expect(actions()).toEqual(["trigger", "acknowledge"]);
  await world.report("web", "2");
  expect(actions().slice(0, 2)).toEqual(["resolve", "trigger"]);
});

it("acknowledges the alert about flapping too", async () => {
  const { world, actions } = await paged();
  await world.report("web", "2020202020");
  expect(actions()).toContain("trigger flapping");
  await world.call("POST", "alerts/downtime", { check: "web", duration: "1h" });
  await world.failOver();
  await world.report("web", "0".repeat(21));
  expect(actions().filter((it) => it.endsWith("flapping"))).toEqual(["acknowledge flapping", "resolve flapping"]);
});

it("keeps a resolve behind its trigger while PagerDuty limits the rate", async () => {
  const { world, actions } = await paged();
  world.onPost = () => Promise.reject(new StatusError("answered 429.", 429));
  await world.report("web", "20");
  world.onPost = () => {};
  await world.advance(25);
  expect(actions()).toEqual([]);
  await world.advance(5);
  expect(actions()).toEqual(["trigger", "resolve"]);
});

it("needs a routing key, unless a module of that name takes its place", () => {
  const written = [{ type: "pagerduty", service: "P123" }];
  expect(() => readReactions([{ type: "pagerduty" }])).toThrow("routing_key: Write the integration key");
  expect(() => readReactions(written)).toThrow('There is no key "service"');
  expect(readReactions(written, () => true)).toMatchObject([{ isModule: true, mirrors: false, hearsSilences: false }]);
});
