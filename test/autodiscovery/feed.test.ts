import { describe, expect, it } from "vitest";
import { AutoConfig } from "../../src/autodiscovery/auto-config.js";
import type { ConfigSink } from "../../src/autodiscovery/provider.js";
import type { Config } from "../../src/integration/config.js";
import { untilAborted } from "../../src/runtime/loops.js";
import { FakeClock } from "../support/fake-clock.js";
import { driven, recorded, service, template } from "./harness.js";

const plain = (name: string) => template({ value: 1 }, { name, adIdentifiers: [] });

describe("collecting providers", () => {
  it("polls only those that ask, from startPolling on, and keeps configs through a failure (row 50)", async () => {
    const clock = new FakeClock();
    const { discovery, calls } = await recorded({ clock });
    let [names, upToDate, once] = [["a", "b"] as string[] | undefined, false, 0];
    const collect = async () => names?.map(plain) ?? Promise.reject(new Error("It is down"));
    discovery.addProvider({ name: "polled", collect, isUpToDate: () => upToDate }, { pollIntervalMs: 1000 });
    discovery.addProvider({ name: "once", collect: () => [plain(`once${++once}`)] });
    await discovery.loadAndRun();
    expect((await calls()).sort()).toEqual(["+a@=1", "+b@=1", "+once1@=1"]);
    names = undefined;
    await clock.advance(5000);
    expect(discovery.getProblems()).toEqual([]);

    discovery.startPolling();
    await clock.advance(2000);
    expect(await calls()).toEqual([]);
    expect(discovery.getConfigErrors()).toMatchObject([
      { source: "polled", message: expect.stringContaining("It is down.") },
    ]);
    [names, upToDate] = [["b", "c"], true];
    await clock.advance(1000);
    expect([await calls(), discovery.getProblems()]).toEqual([["-a@=1", "+c@=1"], []]);
    names = [];
    await clock.advance(20_000);
    expect(await calls()).toEqual([]);
    await discovery.stop();
    expect(clock.pendingTimers).toBe(0);
  });

  it("is not synced until a failing first read has worked", async () => {
    const clock = new FakeClock();
    const { discovery } = await recorded({ clock });
    let configs = [{ name: "raw" } as Config];
    let synced = false;
    discovery.addProvider({ name: "p", collect: () => configs });
    void discovery.whenSynced().then(() => (synced = true));
    await discovery.loadAndRun();
    await clock.advance(60_000);
    expect([synced, discovery.getConfigErrors()[0]!.message]).toEqual([false, expect.stringContaining("createConfig")]);
    configs = [plain("a")];
    await clock.advance(10_000);
    expect([synced, discovery.getLoadedConfigs().length]).toEqual([true, 1]);
  });
});

describe("streams and listeners", () => {
  it("keep what they gave through a failure, and lose what the next full read lacks", async () => {
    const clock = new FakeClock();
    const { discovery, calls } = await recorded({ clock });
    const runs = { stream: 0, listen: 0 };
    discovery.addProvider({
      name: "p",
      async stream(sink, signal) {
        sink.update({ key: "kept", configs: [template({ value: 1 })] });
        if (runs.stream++ === 0) sink.update({ key: "gone", configs: [plain("gone")] });
        sink.synced();
        await (runs.stream === 1 ? Promise.reject(new Error("lost")) : untilAborted(signal));
      },
    });
    discovery.addListener({
      name: "l",
      listen(sink) {
        sink.set(service("kept"));
        if (runs.listen++ > 0) return;
        sink.set(service("gone"));
        throw new Error("lost");
      },
    });
    await discovery.loadAndRun();
    expect((await calls()).sort()).toEqual(["+gone@=1", "+http@gone=1", "+http@kept=1"]);
    expect(discovery.getConfigErrors().map(({ source }) => source)).toEqual(["l", "p"]);
    await clock.advance(250);
    expect([(await calls()).sort(), discovery.getProblems()]).toEqual([["-gone@=1", "-http@gone=1"], []]);
  });

  it("do not look synced or empty when they wind down", async () => {
    const { discovery, calls } = await recorded();
    const stream = async (sink: ConfigSink, signal: AbortSignal) => {
      sink.update({ key: "a", configs: [plain("a")] });
      await untilAborted(signal);
      sink.update({ key: "a", configs: [] });
    };
    discovery.addProvider({ name: "p", stream });
    const stop = new AbortController();
    const [synced, running] = [discovery.whenSynced(), discovery.run(stop.signal)];
    expect(await calls()).toEqual(["+a@=1"]);
    stop.abort();
    await running;
    expect(await Promise.race([synced, new Promise((resolve) => setImmediate(resolve, "pending"))])).toBe("pending");
    expect([await calls(), discovery.getLoadedConfigs().length]).toEqual([[], 1]);
  });

  it("may be added late, and may reuse a service's object", async () => {
    const { discovery, calls, services } = await driven();
    const mutable = { id: "s", adIdentifiers: ["app"] };
    discovery.addProvider({ name: "late", collect: () => [template({ value: 1 })] });
    services.set(mutable);
    await discovery.whenSynced();
    expect(await calls()).toEqual(["+http@s=1"]);
    mutable.adIdentifiers[0] = "other";
    services.set(mutable);
    expect(await calls()).toEqual(["-http@s=1"]);
  });
});

it("names the fix for each misuse", async () => {
  const { discovery, services, configs } = await driven();
  expect(() => discovery.addProvider({ name: "p" } as never)).toThrow("collect(signal) or stream(sink, signal)");
  expect(() => discovery.addProvider({ name: "p", collect: () => [] }, { pollIntervalMs: 0 })).toThrow("above 0");
  expect(() => discovery.addListener({ name: "l" } as never)).toThrow("listen(sink, signal)");
  expect(() => services.set({ id: "s" } as never)).toThrow("adIdentifiers");
  expect(() => configs.update([] as never)).toThrow("needs a key");
  expect(() => new AutoConfig({ maxChecksPerTenant: Number.NaN })).toThrow("maxChecksPerTenant");
  await discovery.stop();
  expect(() => discovery.addListener({ name: "l", listen() {} })).toThrow("has stopped");
});

it("takes thousands of updates as one batch, so that a config which moves meanwhile never stops", async () => {
  const { calls, put } = await driven();
  put("old", plain("moving"));
  await calls();
  put("old");
  for (let n = 0; n < 2000; n++) put(`empty${n}`);
  put("new", plain("moving"), plain("other"));
  expect(await calls()).toEqual(["+other@=1"]);
});

it("tells a listener that starts in the middle of a batch what is in demand after it", async () => {
  const { discovery, calls, put } = await driven();
  put("a", template({ value: 1 }));
  await calls();
  put("a");
  for (let n = 0; n < 2000; n++) put(`empty${n}`);
  put("b", template({ value: 2 }));
  await new Promise(setImmediate);
  const heard: unknown[] = [];
  discovery.addListener({ name: "late", listen: (sink) => sink.watchDemand((...change) => heard.push(change)) });
  await calls();
  expect(heard).toEqual([["app", true]]);
});
