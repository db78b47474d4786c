import { describe, expect, it, vi } from "vitest";
import { hook, World } from "./world.js";

vi.mock("../../src/alerting/reactions/http.js");

const web = { name: "web", max_check_attempts: 1 };

describe("a problem", () => {
  it("pages once when it turns hard, and recovers once under the same id", async () => {
    const world = await World.with([{ name: "web" }]);
    await world.report("web", "022");
    const soft = world.state("web")!;
    expect(soft).toMatchObject({ state: "CRITICAL", type: "soft", notes: "soft 2/3" });
    expect(world.told()).toEqual([]);
    await world.report("web", "22200");
    expect(world.told()).toEqual(["problem web CRITICAL", "recovery web OK"]);
    expect(world.posts.map((post) => post.problem_id)).toEqual([soft.problemId, soft.problemId]);
    await world.report("web", "222");
    expect(world.posts[2]!.problem_id).not.toBe(soft.problemId);
  });

  it("says nothing of a soft recovery, and tells of each change of a hard state", async () => {
    const world = await World.with([{ name: "web" }]);
    await world.report("web", "220" + "11122");
    expect(world.told()).toEqual(["problem web WARNING", "problem web CRITICAL"]);
  });

  it("is retried at retry_interval until it is hard", async () => {
    const world = await World.with([{ name: "web", retry_interval: 2, max_check_attempts: 2 }]);
    await world.report("web", "2");
    await world.advance(1.9);
    expect(world.asked).toEqual([]);
    await world.advance(0.1);
    expect(world.asked).toEqual(["web"]);
    await world.report("web", "2");
    await world.advance(60);
    expect(world.asked).toEqual(["web"]);
  });

  it("honours a retry_interval that is longer than the check's own", async () => {
    const world = await World.with([{ name: "web", retry_interval: 5, min_collection_interval: 1 }]);
    await world.report("web", "2".repeat(10));
    expect(world.state("web")).toMatchObject({ type: "soft", attempt: 2 });
    await world.report("web", "2");
    expect(world.told()).toEqual(["problem web CRITICAL"]);
  });

  it("is not retried outside the check period", async () => {
    const world = await World.with([{ name: "web", retry_interval: 1, check_period: "Sun" }]);
    await world.report("web", "2");
    await world.advance(10);
    expect(world.asked).toEqual([]);
  });
});

describe("the cost", () => {
  it("is no state, timer or write of their own for healthy checks", async () => {
    const world = await World.with([{ name: "plain" }, { name: "tuned", max_check_attempts: 5 }], []);
    await world.report("plain", "000");
    await world.report("tuned", "000");
    expect([world.state("plain"), world.state("tuned")]).toEqual([undefined, undefined]);
    // One timer looks for checks that have stopped reporting, and one stores the timelines.
    expect([world.clock.pendingTimers, world.store.writes]).toEqual([2, 0]);
  });

  it("is no write for a lasting problem, and nothing at all a while after it", async () => {
    const world = await World.with([web]);
    await world.report("web", "2".repeat(25));
    const { writes } = world.store;
    await world.report("web", "2".repeat(25));
    expect(world.store.writes).toBe(writes);
    await world.report("web", "0".repeat(23));
    expect([world.state("web"), world.store.stored.size]).toEqual([undefined, 0]);
  });
});

describe("flapping", () => {
  it("is announced once at each end, and the open problem is then closed", async () => {
    const world = await World.with([web]);
    await world.report("web", "20202");
    world.told();
    await world.report("web", "020202020");
    expect(world.told()).toEqual(["flapping_start web OK"]);
    await world.report("web", "0".repeat(20));
    expect(world.told()).toEqual(["flapping_stop web OK", "recovery web OK"]);
    expect(world.posts.at(-1)!.problem_id).toBe(world.posts[4]!.problem_id);
  });

  it("pages for a problem that outlasts it", async () => {
    const world = await World.with([web]);
    await world.report("web", "202020");
    world.told();
    await world.report("web", "2".repeat(21));
    expect(world.told()).toEqual(["flapping_stop web CRITICAL", "problem web CRITICAL"]);
  });

  it("can be turned off", async () => {
    const world = await World.with([{ ...web, flap_detection_enabled: false }]);
    await world.report("web", "20".repeat(6));
    expect(world.told()).toHaveLength(12);
  });
});

describe("the notification period", () => {
  it("holds a problem and a recovery until it opens", async () => {
    const world = await World.with([{ ...web, notification_period: "Mon 00:10-00:20, 00:30-00:40" }]);
    await world.report("web", "20" + "2");
    await world.advance(590);
    expect(world.told()).toEqual([]);
    await world.advance(10);
    expect(world.told()).toEqual(["problem web CRITICAL"]);
    await world.advance(600);
    await world.report("web", "0");
    expect(world.told()).toEqual([]);
    await world.advance(600);
    expect(world.told()).toEqual(["recovery web OK"]);
  });
});

describe("a reaction's conditions", () => {
  it("call_on picks states, and a recovery goes only where the problem went", async () => {
    const world = await World.with([web], [{ ...hook, call_on: ["critical", "OK"] }]);
    await world.report("web", "110");
    expect(world.told()).toEqual([]);
    expect(world.state("web")!.reactions[0]!.last).toMatchObject({ result: "skipped" });
    await world.report("web", "210");
    expect(world.told()).toEqual(["problem web CRITICAL", "recovery web OK"]);
  });

  it.each([
    ["CRITICAL", ["problem web CRITICAL", "problem web CRITICAL"]],
    ["OK", ["recovery web OK", "recovery web OK"]],
  ])("call_on %s alone", async (state, expected) => {
    const world = await World.with([web], [{ ...hook, call_on: state }]);
    await world.report("web", "0200220");
    expect(world.told()).toEqual(expected);
  });

  it("trigger waits for that many failures in a row, and for a hard state", async () => {
    const world = await World.with([web, { name: "slow", max_check_attempts: 5 }], [{ ...hook, trigger: 3 }]);
    await world.report("web", "22022");
    await world.report("slow", "2222");
    expect(world.told()).toEqual([]);
    await world.report("web", "222");
    expect(world.told()).toEqual(["problem web CRITICAL"]);
  });

  it("frequency skips problems that come too soon, but not one that lasts", async () => {
    const world = await World.with([{ ...web, flap_detection_enabled: false }], [{ ...hook, frequency: "5m" }]);
    await world.report("web", `2${"0".repeat(30)}220`);
    expect(world.told()).toEqual(["problem web CRITICAL", "recovery web OK"]);
    await world.report("web", "22");
    expect((await world.call("GET", "alerts")).body.reactions[0]).toMatchObject({ done: 2, skipped: 2 });
    await world.advance(300);
    expect(world.told()).toEqual(["problem web CRITICAL"]);
  });

  it("reminds at the instance's interval, else the reaction's, and never below the floor", async () => {
    const instances = [
      web,
      { ...web, name: "fast", notification_interval: 1 },
      { ...web, name: "off", notification_interval: 0 },
    ];
    const world = await World.with(instances, [{ ...hook, notification_interval: 60, frequency: 20 }]);
    for (const { name } of instances) await world.report(name, "2");
    world.told();
    await world.advance(60);
    expect(world.told().sort()).toEqual([...Array(3).fill("reminder fast CRITICAL"), "reminder web CRITICAL"]);
  });

  it("an instance narrows reactions by name, and one that it paged still recovers", async () => {
    const world = await World.with(
      [{ ...web, reactions: ["pager"] }],
      [hook, { ...hook, name: "pager", url: "http://127.0.0.1/p" }],
    );
    await world.report("web", "2");
    world.configure([{ ...web, reactions: [] }]);
    await world.report("web", "02");
    expect(world.posts.map(({ type, url }) => type + url.slice(-2))).toEqual(["problem/p", "recovery/p"]);
  });

  it("every reaction hears a check whose names all miss, and only the named one when one is right", async () => {
    const world = await World.with(
      [
        { ...web, reactions: ["pagr"] },
        { ...web, name: "db", reactions: ["pagr", "pager"] },
      ],
      [hook, { ...hook, name: "pager", url: "http://127.0.0.1/p" }],
    );
    await world.report("web", "2");
    await world.report("db", "2");
    expect(world.posts.map(({ name, url }) => name + url.slice(-2)).sort()).toEqual(["db/p", "web/p", "webok"]);
    expect(world.alerting.problems()[0]).toMatchObject({
      severity: "error",
      message: expect.stringContaining('Did you mean "pager"?'),
    });
  });
});

describe("a check that changes", () => {
  it("keeps its problem through an edit", async () => {
    const world = await World.with([web]);
    await world.report("web", "2");
    world.configure([{ ...web, timeout: 5 }]);
    await world.report("web", "20");
    expect(world.told()).toEqual(["problem web CRITICAL", "recovery web OK"]);
  });

  it("keeps it when unnamed instances chain or swap their positions", async () => {
    const [a, b, c] = ["a", "b", "c"].map((url) => ({ url, max_check_attempts: 1 }));
    const world = await World.with([a!, b!]);
    await world.report("a", "2");
    await world.report("b", "1");
    for (const order of [
      [b!, a!],
      [c!, b!, a!],
      [a!, b!, c!],
    ]) {
      world.configure(order);
      expect(["a", "b", "c"].map((url) => world.state(url)?.state)).toEqual(["CRITICAL", "WARNING", undefined]);
    }
    world.configure([b!, c!]);
    await world.advance(11);
    expect(world.state("b")!.state).toBe("WARNING");
    expect(world.posts.slice(2)).toMatchObject([{ check_removed: true, problem_id: world.posts[0]!.problem_id }]);
  });

  it("is warned of when it takes its problem to a stock Agent, until that is closed by hand", async () => {
    const world = await World.with([web]);
    await world.report("web", "2");
    expect(world.alerting.problems()).toEqual([]);
    world.runnerKind = "stock";
    await world.advance(2);
    const messages = () => world.alerting.problems().map(({ message }) => message);
    const unheard = expect.stringContaining('No reaction hears of "web"');
    expect(messages()).toEqual([expect.stringContaining("its problem cannot end"), unheard]);
    await world.call("POST", "alerts/state", { check: "web", state: "ok" });
    await world.advance(2);
    expect([messages(), world.told()]).toEqual([[unheard], ["problem web CRITICAL", "recovery web OK"]]);
  });

  it("closes the problem of a removed check, unless it comes straight back", async () => {
    const world = await World.with([web]);
    await world.report("web", "2");
    world.configure([]);
    await world.advance(5);
    world.configure([{ ...web, timeout: 5 }]);
    await world.report("web", "2");
    await world.advance(60);
    expect(world.told()).toEqual(["problem web CRITICAL"]);
    world.configure([]);
    await world.advance(12);
    expect(world.told()).toEqual(["recovery web OK"]);
    expect(world.posts[1]!.output).toBe("The check was removed while it was CRITICAL.");
    expect(world.store.stored.size).toBe(0);
  });
});
