import { describe, expect, it, onTestFinished, vi } from "vitest";
import { createDispatch } from "../../src/agent/dispatch.js";
import type { Settings } from "../../src/agent/settings/table.js";
import type { Runner } from "../../src/clusterchecks/runner.js";
import type { DispatchService } from "../../src/clusterchecks/service.js";
import { mayPullFrom, pullRunTimes } from "../../src/clusterchecks/stock/stats.js";
import { buildConfig } from "../../src/integration/config.js";
import { silentLogger } from "../../src/runtime/logger.js";
import type { DurableRecords } from "../../src/state/records.js";
import { adminCaller } from "../../src/transport/caller.js";
import { testContext } from "../support/context.js";
import { FakeClock } from "../support/fake-clock.js";
import { startStatsServer } from "../support/stock-agent.js";

function setUp(settings: Partial<Settings> = {}, store: Partial<DurableRecords> = {}) {
  const [clock, stop, logged] = [new FakeClock(), new AbortController(), vi.fn()];
  const records = { load: async () => new Map(), set() {}, delete() {}, async flush() {}, async close() {}, ...store };
  const log = { ...silentLogger, warn: logged, error: logged };
  const parts = {
    records: () => records,
    requirementOf: () => ({ options: "exact", needsResults: false, pythonRefusal: "" }) as const,
    clock,
  };
  const dispatch = createDispatch(testContext(settings, { log }), parts);
  let current = true;
  const leading = dispatch.lead({ epoch: 2, first: false, isCurrent: () => current, signal: stop.signal });
  onTestFinished(() => {
    stop.abort();
    return leading;
  });
  const call = async (name: string, id = "a") => {
    const request = {
      params: { id, node: id },
      query: new URLSearchParams(),
      headers: {},
      body: "{}",
      caller: adminCaller,
      onAbandoned() {},
    };
    const reply = Promise.allSettled([dispatch.routes.find((route) => route.name === name)!.handle(request)]);
    await clock.advance(300);
    const [outcome] = await reply;
    if (outcome.status === "rejected") return outcome.reason.message;
    const { status, body } = outcome.value;
    if (status !== 200) return status;
    return JSON.parse(typeof body === "string" ? body : [...(body as string[])].join(""));
  };
  const schedule = (...names: string[]) =>
    dispatch.scheduler.schedule(names.map((name) => buildConfig({ name, instances: [{ password: "hunter2" }] })));
  const lists = () => Promise.all([call("getCheckConfigs"), call("getEndpointsConfigs")]);
  return { dispatch, clock, call, schedule, lists, logged, lapse: () => (current = false) };
}

describe("the dispatch service", () => {
  it("tells nobody anything before the first full sync, or once its lease may have ended", async () => {
    const { dispatch, clock, call, schedule, lists, lapse } = setUp();
    await schedule("one");
    await clock.advance(60_000);
    expect([await call("postCheckStatus"), await lists()]).toEqual([503, [503, 503]]);
    expect(await call("getState")).toEqual({
      not_running: "Startup in progress",
      warmup: false,
      nodes: null,
      dangling: null,
    });
    dispatch.synced();
    await clock.advance(2200);
    expect(await call("getState")).toMatchObject({ nodes: null, dangling: [{ check_name: "one" }] });
    await call("postCheckStatus");
    expect(await lists()).toMatchObject([{ configs: [{ check_name: "one" }] }, { last_change: 0, configs: [] }]);
    lapse();
    expect([await call("postCheckStatus"), await lists()]).toEqual([503, [503, 503]]);
  });

  it("leaves out excluded checks, masks the state route, and warns of checks that wait long", async () => {
    const { dispatch, clock, call, schedule, logged } = setUp({ "cluster_checks.exclude_checks": ["two"] });
    await schedule("one", "two");
    dispatch.synced();
    await clock.advance(61_000);
    const { dangling } = await call("getState");
    expect(dangling.map(({ instances }: { instances: string[] }) => JSON.parse(atob(instances[0]!)))).toEqual([
      { empty_default_hostname: true, password: "********" },
    ]);
    expect(logged.mock.calls).toEqual([[{ waiting: 1 }, expect.stringContaining("Some checks have no runner")]]);
  });

  it("dispatches without records that it cannot read, after waiting for any runner that may be out there", async () => {
    const { dispatch, clock, call, schedule, logged } = setUp(
      {},
      { load: () => Promise.reject(new Error("No access.")) },
    );
    await schedule("one");
    dispatch.synced();
    await clock.advance(14_000);
    await call("postCheckStatus");
    expect(await call("getCheckConfigs")).toBe(503);
    // The retries of the read take up to 4.1 s, and the wait 15 s.
    await clock.advance(5500);
    expect((await call("getCheckConfigs")).configs).toHaveLength(1);
    expect(logged).toHaveBeenCalledWith({}, expect.stringMatching(/^Cannot read the dispatch records.*No access\.$/));
  });

  it("stores what it has changed once the records can be read again", async () => {
    const load = vi.fn<DurableRecords["load"]>().mockRejectedValue(new Error("No access."));
    const set = vi.fn();
    const { dispatch, clock, call } = setUp({}, { load, set });
    dispatch.synced();
    await clock.advance(20_000);
    await call("postCheckStatus");
    expect(await call("postDrain")).toMatch(/not stored yet.*No access\.$/);
    load.mockResolvedValue(new Map());
    await clock.advance(10_000);
    expect(set).toHaveBeenCalledWith("drained/a", "1");
    expect(await call("postDrain")).toMatchObject({ left: 0 });
    const reads = load.mock.calls.length;
    await clock.advance(60_000);
    expect(load).toHaveBeenCalledTimes(reads);
  });

  it("leaves the next leader no stock Agent's list from before the records could be read", async () => {
    const stored = new Map(["list/0/a", "list/1/a", "list/0/gone"].map((key) => [key, "x".repeat(12)]));
    stored.set("drained/b", "1");
    const load = vi.fn<DurableRecords["load"]>().mockRejectedValue(new Error("No access."));
    const { dispatch, clock, call } = setUp(
      {},
      { load, set: (key, value) => void stored.set(key, value), delete: (key) => void stored.delete(key) },
    );
    dispatch.synced();
    await clock.advance(20_000);
    await call("postCheckStatus");
    load.mockResolvedValue(new Map(stored));
    await clock.advance(10_000);
    expect(Object.fromEntries(stored)).toEqual({ "list/0/a": "", "no-role/a": "1", "drained/b": "1" });
  });

  it("says so when a drain is in effect but could not be stored", async () => {
    const { dispatch, clock, call } = setUp({}, { flush: () => Promise.reject(new Error("No space.")) });
    dispatch.synced();
    await clock.advance(2200);
    await call("postCheckStatus");
    expect(await call("postDrain")).toMatch(/^It is in effect, but not stored yet.*No space\.$/);
    expect(dispatch.view.runners()).toMatchObject([{ id: "a", state: "draining" }]);
  });

  it("tells observers no result of a check that they know to be gone, while the dispatcher lags", async () => {
    const { dispatch, clock } = setUp();
    const instances = Array.from({ length: 5000 }, (_, n) => ({ name: `n${n}` }));
    const [many, kept] = [buildConfig({ name: "many", instances }), buildConfig({ name: "kept", instances: [{}] })];
    await dispatch.scheduler.schedule([many, kept]);
    dispatch.synced();
    await clock.advance(2200);
    const told: string[] = [];
    dispatch.view.observe({ checksChanged() {}, result: ({ digest }) => void told.push(digest) });
    const { dispatcher } = (dispatch.view as DispatchService).leading!;
    const [last, other] = [many.instanceDigests.at(-1)!, kept.instanceDigests[0]!];
    const report = (atMs: number) => {
      for (const digest of [last, other])
        dispatcher.muster.results.receive([digest, atMs, atMs, 1, 0, "", false], { id: "r" } as Runner);
    };
    report(1);
    await dispatch.scheduler.unschedule([many]);
    await dispatch.scheduler.schedule([]);
    expect(dispatcher.checks.has(last)).toBe(true);
    report(2);
    expect(told).toEqual([last, other, other]);
  });

  it("serves only /version when cluster checks are off", () => {
    expect(setUp({ "cluster_checks.enabled": false }).dispatch.routes.map(({ path }) => path)).toEqual(["/version"]);
  });
});

describe("a pull of stats", () => {
  it.each<[string, Parameters<typeof startStatsServer>[0]]>([
    ["it answered 403", (_, response) => response.writeHead(403).end("{}")],
    ["no answer within 2 s", (_, response) => response.write("{")],
    ["its reply is too long", (_, response) => response.end(Buffer.alloc(17 * 2 ** 20))],
  ])("fails with: %s", async (cause, handle) => {
    const { port, stop } = await startStatsServer(handle);
    onTestFinished(stop);
    // On a busy machine the deadline may come first.
    await expect
      .poll(() => pullRunTimes("127.0.0.1", port, "token", new AbortController().signal).catch(String))
      .toContain(cause);
  });

  it("is not made from a link-local or multicast address", () => {
    const addresses = ["10.244.0.5", "fd00::5", "169.254.7.7", "::ffff:169.254.7.7", "fe80::7", "224.0.0.7"];
    expect(addresses.filter(mayPullFrom)).toEqual(["10.244.0.5", "fd00::5"]);
  });
});
