import { describe, expect, it, vi } from "vitest";
import { SlowDownError } from "../../../src/alerting/reactions/event.js";
import { FinalError, postJson } from "../../../src/alerting/reactions/http.js";
import { hook, World } from "../world.js";

vi.mock("../../../src/alerting/reactions/http.js");

const web = { name: "web", max_check_attempts: 1, flap_detection_enabled: false };
const many = (length: number) => Array.from({ length }, (_, n) => ({ ...web, name: `c${n}` }));

/** Refuses posts until `up` is set, and notes the second of each try. */
function outage(world: World, error = new Error("It is down.")) {
  const state = { up: false, tries: [] as number[] };
  world.onPost = () => state.tries.push(world.clock.now() / 1000) && !state.up && Promise.reject(error);
  return state;
}

describe("a reaction that fails", () => {
  it("is shown, retried with backoff, and delivers in order", async () => {
    const world = await World.with([web]);
    const destination = outage(world);
    await world.report("web", "20");
    await world.advance(600);
    const gaps = destination.tries.slice(1).map((at, index) => at - destination.tries[index]!);
    expect(gaps[0]).toBeLessThanOrEqual(1);
    expect(gaps.slice(6).every((gap) => gap >= 30 && gap <= 60)).toBe(true);
    expect(world.state("web")).toMatchObject({ notes: "webhook failed", reactions: [{ pending: 2 }] });
    expect(world.alerting.problems()[0]!.message).toBe('The reaction "webhook" failed. It is down.');
    destination.up = true;
    await world.advance(60);
    expect(world.told()).toEqual(["problem web CRITICAL", "recovery web OK"]);
    expect(world.alerting.problems()).toEqual([]);
  });

  it("is given up after retry_for", async () => {
    const world = await World.with([web], [{ ...hook, retry_for: 10 }]);
    outage(world);
    await world.report("web", "2");
    await world.advance(60);
    expect(world.state("web")!.reactions).toMatchObject([{ pending: 0, last: { result: "failed" } }]);
  });

  it("is given up at once on a final answer, and stays a problem", async () => {
    const world = await World.with([web]);
    const destination = outage(world, new FinalError("404"));
    await world.report("web", "2");
    await world.advance(600);
    expect([destination.tries.length, world.alerting.problems().length]).toEqual([1, 1]);
    expect(world.state("web")!.reactions).toMatchObject([{ pending: 0, last: { result: "failed" } }]);
  });

  it("keeps a few notices for a check, and ends on the truth", async () => {
    const world = await World.with([web]);
    const destination = outage(world);
    await world.report("web", `${"20".repeat(50)}1`);
    destination.up = true;
    await world.advance(60);
    expect(world.posts.map(({ state }) => state)).toEqual(["CRITICAL", "OK", "CRITICAL", "OK", "WARNING"]);
  });

  it("waits as long as Retry-After asks", async () => {
    const world = await World.with([web]);
    const destination = outage(world, new SlowDownError("429", 30_000));
    await world.report("web", "2");
    await world.advance(31);
    expect(destination.tries).toEqual([1, 31]);
  });

  it("is cut off at its timeout, and delays no other reaction", async () => {
    const world = await World.with([web], [{ ...hook, timeout: 3 }, hook]);
    vi.mocked(postJson).mockImplementationOnce(
      (_url, _body, _options, signal) => new Promise((_resolve, reject) => signal.addEventListener("abort", reject)),
    );
    await world.report("web", "2");
    expect(world.told()).toHaveLength(1);
    await world.advance(3);
    expect(world.alerting.problems()[0]!.message).toContain("did not finish within 3s");
  });

  it("for some checks does not starve the others", async () => {
    const world = await World.with([...many(100), web]);
    world.onPost = ({ name }) => name !== "web" && Promise.reject(new Error("400"));
    for (const check of world.checks().slice(0, 100)) world.deliver(check, 2);
    await world.advance(300);
    await world.report("web", "2");
    await world.advance(10);
    expect(world.told()).toEqual(["problem web CRITICAL"]);
  });

  it("shows no more of a URL than its origin", async () => {
    const world = await World.with([web]);
    outage(world, new Error("curl https://me:pw@example.test:8443/T0/B0?k=v failed"));
    await world.report("web", "2");
    expect(world.alerting.problems()[0]!.message).toContain("curl https://example.test:8443/… failed");
  });

  it("masks the secrets that it revealed, and reports one that is missing", async () => {
    const world = await World.with(
      [web],
      ["key", "lost"].map((name) => ({ ...hook, name, url: `${hook.url}/ENC[${name}]` })),
    );
    world.onPost = (_body, url) => Promise.reject(new Error(url.pathname));
    await world.report("web", "2");
    expect(world.alerting.problems().map(({ message }) => message)).toEqual([
      'The reaction "key" failed. /hook/********',
      'The reaction "lost" failed. The secret lost does not exist.',
    ]);
  });
});

it("tells of a result that no runner has masked without the secrets in its URLs", async () => {
  const world = await World.with([web]);
  await world.call("POST", "alerts/state", { check: "web", state: "CRITICAL", output: "http://h/?token=abc is down" });
  await world.advance(0);
  expect(world.posts).toMatchObject([{ output: "http://h/?token=******** is down" }]);
});

describe("a storm", () => {
  it("of 10,000 problems spares a destination that is down, and then reaches it once each, a few at a time", async () => {
    const world = await World.with(many(10_000));
    const destination = outage(world);
    for (const check of world.checks()) world.deliver(check, 2);
    await world.advance(60);
    expect(destination.tries.length).toBeLessThan(200);
    expect(world.clock.pendingTimers).toBeLessThan(50);
    let [active, most] = [0, 0];
    world.onPost = async () => {
      most = Math.max(most, ++active);
      await undefined;
      active--;
    };
    await world.advance(70);
    expect([world.posts.length, new Set(world.posts.map(({ name }) => name)).size]).toEqual([10_000, 10_000]);
    expect(most).toBeLessThanOrEqual(8);
    expect((await world.call("GET", "alerts")).body).toMatchObject({ total: 10_000, checks: { length: 1000 } });
  });

  it("shares messages in Slack", async () => {
    const world = await World.with(many(100), [{ ...hook, type: "slack" }]);
    for (const check of world.checks()) world.deliver(check, 2);
    await world.advance(0);
    expect(world.posts.length).toBeLessThanOrEqual(5);
    expect(JSON.stringify(world.posts).match(/is CRITICAL/g)).toHaveLength(100);
  });

  it("fills no Slack message past 4,000 characters, and tells of each check once though a post fails", async () => {
    const checks = many(40).map((check) => ({ ...check, name: `${check.name}-${"<".repeat(60)}` }));
    const world = await World.with(checks, [{ ...hook, type: "slack" }]);
    let posts = 0;
    world.onPost = () => ++posts === 2 && Promise.reject(new Error("500"));
    for (const check of world.checks()) world.deliver(check, 2);
    await world.advance(5);
    const texts = world.posts.map((post) => (post as never as { text: string }).text);
    expect(Math.max(...texts.map(({ length }) => length))).toBeLessThanOrEqual(4000);
    expect(texts.join("\n").match(/^c\d+/gm)!.sort()).toEqual(
      many(40)
        .map(({ name }) => name)
        .sort(),
    );
  });
});

describe("Alertmanager", () => {
  it("hears again of what is firing, with the same labels, through an edit, silence and a new leader", async () => {
    const world = await World.with([{ ...web, tags: ["team:a"] }], [{ ...hook, type: "alertmanager" }]);
    const posted: { labels: object; endsAt: string }[] = [];
    world.onPost = (body) => posted.push(...(body as never as typeof posted));
    await world.report("web", "2");
    world.configure([{ ...web, tags: ["team:b"] }]);
    await world.call("POST", "alerts/acknowledgement", { check: "web" });
    await world.call("POST", "alerts/downtime", { check: "web", duration: "1h" });
    await world.advance(60);
    await world.failOver();
    await world.report("web", "0");
    await world.advance(120);
    expect(posted.map(({ endsAt }) => Date.parse(endsAt) > world.clock.wall())).toEqual([
      true,
      true,
      true,
      true,
      false,
    ]);
    for (const { labels } of posted) expect(labels).toEqual({ ...posted[0]!.labels, team: "a" });
  });
});
