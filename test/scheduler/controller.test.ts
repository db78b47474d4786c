import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { buildConfig, type Config } from "../../src/integration/config.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { ConfigStateStore } from "../../src/scheduler/config-state-store.js";
import { Controller } from "../../src/scheduler/controller.js";
import type { ConfigChanges } from "../../src/scheduler/scheduler.js";
import { effort } from "../support/effort.js";
import { FakeClock } from "../support/fake-clock.js";

const config = (name: string, source = "") => buildConfig({ name, source, instances: [{}] });
const [a, b, c] = [config("a"), config("b"), config("c")];

/** Logs each call as `+a,b`, `-a` or `stop`, then lets `react` fail or stall it. */
function recorder(react: (call: string) => unknown = () => {}) {
  const calls: string[] = [];
  const method =
    (sign: string) =>
    async (configs: readonly Config[] = []) => {
      calls.push(sign + configs.map(({ name }) => name).join());
      await react(calls.at(-1)!);
    };
  return { calls, schedule: method("+"), unschedule: method("-"), relabel: method("~"), stop: method("stop") };
}

const fail = () => {
  throw new Error("refused");
};

async function setUp(react?: (call: string) => unknown) {
  const clock = new FakeClock();
  const controller = new Controller({ clock });
  const scheduler = recorder(react);
  await controller.register("s", scheduler);
  return { clock, controller, calls: scheduler.calls };
}

describe("ConfigStateStore", () => {
  it("holds the latest wish, and cleans up only what is unscheduled", () => {
    const store = new ConfigStateStore();
    expect(store.updateDesiredState({ schedule: [a], unschedule: [b] })).toEqual([b.digest, a.digest]);
    expect(store.getConfigState(b.digest)).toEqual({ config: b, desiredState: "unscheduled" });
    store.cleanup(a.digest);
    store.cleanup(b.digest);
    expect(store.list()).toEqual([{ config: a, desiredState: "scheduled" }]);
    store.updateDesiredState({ unschedule: [b, c] });
    store.cleanup();
    expect(store.list()).toEqual([{ config: a, desiredState: "scheduled" }]);
  });
});

describe("Controller", () => {
  it("delivers net changes, unschedules first", async () => {
    const { controller, calls } = await setUp();
    for (const changes of [{ schedule: [a, c] }, { unschedule: [a, c] }, { schedule: [a, a] }])
      controller.applyChanges(changes);
    await controller.onIdle();
    controller.applyChanges({ schedule: [a], unschedule: [a, c] });
    await controller.onIdle();
    controller.applyChanges({ schedule: [b] });
    controller.applyChanges({ unschedule: [a] });
    await controller.onIdle();
    expect(calls).toEqual(["+a", "-a", "+b"]);
  });

  it("relabels a config whose source alone has changed", async () => {
    const { controller, calls } = await setUp();
    for (const source of ["one", "two"]) {
      controller.applyChanges({ schedule: [config("a", source)] });
      await controller.onIdle();
    }
    expect(calls).toEqual(["+a", "~a"]);
  });

  describe("with a scheduler that has applyChanges", () => {
    const version = (edit: number, source = "file:a.yaml") => buildConfig({ name: "a", source, instances: [{ edit }] });

    async function setUpTogether(react: (call: string) => unknown = () => {}) {
      const clock = new FakeClock();
      const controller = new Controller({ clock });
      const scheduler = recorder();
      const label = ({ name, instances }: Config) => name + (instances[0]!.edit ?? "");
      await controller.register("s", {
        ...scheduler,
        applyChanges({ unschedule, schedule }) {
          scheduler.calls.push(`-${unschedule.map(label)} +${schedule.map(label)}`);
          react(scheduler.calls.at(-1)!);
        },
      });
      const apply = async (changes: ConfigChanges, waitMs = 0) => {
        controller.applyChanges(changes);
        await clock.advance(waitMs);
        return scheduler.calls.splice(0);
      };
      await apply({ schedule: [version(1)] });
      return apply;
    }

    it("delivers an edit in one call, and a new source as a schedule", async () => {
      const apply = await setUpTogether();
      expect(await apply({ unschedule: [version(1)], schedule: [version(2), b] })).toEqual(["-a1 +a2,b"]);
      expect(await apply({ schedule: [version(2, "file:b.yaml"), b] })).toEqual(["- +a2"]);
    });

    it("retries a failed edit whole, and lets no later version overtake it", async () => {
      let isStuck = true;
      const apply = await setUpTogether((call) => isStuck && call.startsWith("-a1") && fail());
      expect(await apply({ unschedule: [version(1)], schedule: [version(2)] }, 100)).toEqual(["-a1 +a2", "-a1 +a2"]);
      expect(await apply({ unschedule: [version(2)], schedule: [version(3), b] })).toEqual(["-a2 +b"]);
      isStuck = false;
      expect(await apply({}, 60_000)).toEqual(["-a1 +a3"]);
    });

    it("gets a batch past a config that always fails, and still delivers later edits whole", async () => {
      const apply = await setUpTogether((call) => call.includes("b") && fail());
      expect((await apply({ schedule: [b, c] }, 60_000)).filter((call) => !call.includes("b"))).toEqual(["- +c"]);
      expect(await apply({ unschedule: [version(1)], schedule: [version(2)] })).toEqual(["-a1 +a2"]);
    });
  });

  it("waits for the call under way of a scheduler that is registered again, but not for another's", async () => {
    const clock = new FakeClock();
    const controller = new Controller({ clock });
    const [slow, other] = [recorder(() => new Promise<void>((resolve) => clock.after(1000, resolve))), recorder()];
    await controller.register("s", slow);
    controller.applyChanges({ schedule: [a] });
    await clock.advance(0);
    await controller.register("s", other);
    void controller.register("s", slow);
    await clock.advance(999);
    expect([slow.calls, other.calls]).toEqual([["+a"], ["+a"]]);
    await clock.advance(1);
    expect(slow.calls).toEqual(["+a", "+a"]);
  });

  it("gives a scheduler only what passes its filter, and no call for the rest", async () => {
    const errors: unknown[] = [];
    const logger = { ...silentLogger, error: (fields: object) => void errors.push(fields) };
    const controller = new Controller({ logger });
    controller.applyChanges({ schedule: [a, b] });
    const scheduler = recorder();
    const filter = ({ name, source }: Config) => (name === "c" ? fail() : name === "a" && source === "");
    await controller.register("s", scheduler, { filter });
    for (const changes of [{ schedule: [c], unschedule: [b] }, { schedule: [config("a", "elsewhere")] }]) {
      controller.applyChanges(changes);
      await controller.onIdle();
    }
    expect(scheduler.calls).toEqual(["+a", "-a"]);
    expect(errors).toEqual([{ scheduler: "s", check: "c", error: "refused" }]);
    await expect(controller.register("t", scheduler, { filter: "a" as never })).rejects.toThrow("must be a function");
  });

  it("does not take an async filter's promise for a yes", async () => {
    const errors: unknown[] = [];
    const controller = new Controller({ logger: { ...silentLogger, error: ({ error }) => void errors.push(error) } });
    controller.applyChanges({ schedule: [a, b] });
    const scheduler = recorder();
    const filter = async ({ name }: Config) => name === "a" && fail();
    await controller.register("s", scheduler, { filter: filter as never });
    expect(scheduler.calls).toEqual([]);
    expect(errors).toEqual(Array(2).fill(expect.stringContaining("returned a promise")));
  });

  it("replays before register resolves, and otherwise never mentions older configs", async () => {
    const controller = new Controller();
    const [late, blind] = [recorder(), recorder()];
    controller.applyChanges({ schedule: [a, b] });
    await controller.register("late", late, { replay: true });
    expect(late.calls).toEqual(["+a,b"]);
    await controller.register("blind", blind, { replay: false });
    controller.applyChanges({ schedule: [c], unschedule: [a] });
    await controller.onIdle();
    expect(blind.calls).toEqual(["+c"]);
  });

  it("serves others while one scheduler hangs, and stops it after a grace", async () => {
    const { clock, controller, calls } = await setUp((call) => call === "+a" && new Promise(() => {}));
    const other = recorder();
    await controller.register("other", other);
    for (const next of [a, b]) {
      controller.applyChanges({ schedule: [next] });
      await clock.advance(0);
    }
    const stopped = Promise.all([controller.stop(), controller.stop(), controller.onIdle()]);
    await clock.advance(0);
    expect([calls, other.calls]).toEqual([["+a"], ["+a", "+b", "stop"]]);
    await clock.advance(2000);
    await stopped;
    expect(calls).toEqual(["+a", "stop"]);
    await expect(controller.register("again", other)).rejects.toThrow("has stopped");
  });

  it("backs off, and leaves no timer once deregistered", async () => {
    const { clock, controller, calls } = await setUp(fail);
    controller.applyChanges({ schedule: [a] });
    await clock.advance(10_000);
    expect(calls.length).toBeGreaterThanOrEqual(7);
    expect(calls.length).toBeLessThanOrEqual(8);
    const idle = controller.onIdle();
    controller.deregister("s");
    await idle;
    expect(clock.pendingTimers).toBe(0);
  });

  it.each(["", "file:a.yaml"])(
    "holds back only a config's own edits behind its failed unschedule (%j)",
    async (source) => {
      const version = (edit: number) => buildConfig({ name: "a", source, instances: [{ edit }] });
      let isStuck = true;
      const { clock, controller, calls } = await setUp((call) => call === "-a" && isStuck && fail());
      for (const changes of [
        { schedule: [version(1)] },
        { unschedule: [version(1)], schedule: [version(2), b] },
        { unschedule: [version(2), b], schedule: [version(3), c] },
      ]) {
        controller.applyChanges(changes);
        await clock.advance(0);
      }
      expect(calls).toEqual(["+a", "-a", "+b", "-b", "+c"]);
      await clock.advance(60_000);
      expect(new Set(calls.splice(0).slice(5))).toEqual(new Set(["-a"]));
      isStuck = false;
      await clock.advance(60_000);
      expect(calls).toEqual(["-a", "+a"]);
    },
  );

  it("takes a later config without a source for no edit of one that is stuck", async () => {
    const { clock, controller, calls } = await setUp((call) => call === "-a" && fail());
    for (const changes of [
      { schedule: [a] },
      { unschedule: [a] },
      { schedule: [buildConfig({ name: "a", instances: [{ other: 1 }] })] },
    ]) {
      controller.applyChanges(changes);
      await clock.advance(0);
    }
    expect(calls).toEqual(["+a", "-a", "+a"]);
  });

  it("gets the rest of a batch past a config that always fails", async () => {
    const { clock, controller, calls } = await setUp((call) => call.includes("b") && fail());
    controller.applyChanges({ schedule: [a, b, c] });
    await clock.advance(60_000);
    expect(calls.filter((call) => !call.includes("b"))).toEqual(["+a", "+c"]);
  });

  it("takes changes from inside schedule", async () => {
    const { controller, calls } = await setUp(
      (call) => call === "+a" && controller.applyChanges({ schedule: [b], unschedule: [a] }),
    );
    controller.applyChanges({ schedule: [a] });
    await controller.onIdle();
    expect(calls).toEqual(["+a", "-a", "+b"]);
  });

  it("refuses what is not a config or a scheduler", async () => {
    const controller = new Controller();
    expect(() => controller.applyChanges({ schedule: [{ name: "a" } as Config] })).toThrow("createConfig");
    await expect(controller.register("s", {} as never)).rejects.toThrow("needs the methods");
  });

  it("brings slow, throwing, reentrant and late schedulers to the model's state", async () => {
    const pool = [..."abcdef"].map((name) => config(name));
    const some = fc.subarray(pool);
    const changes = fc.record({ schedule: some, unschedule: some });
    const behaviour = fc.record({
      delayMs: fc.constantFrom(0, 0, 30, 400),
      failAfter: fc.option(fc.nat(3), { freq: 2 }),
      changes: fc.option(changes, { freq: 2 }),
    });
    const step = fc.oneof(
      { weight: 3, arbitrary: fc.record({ changes }) },
      { weight: 2, arbitrary: fc.record({ waitMs: fc.nat(300) }) },
      { weight: 1, arbitrary: fc.record({ script: fc.array(behaviour, { maxLength: 8 }) }) },
    );
    const property = fc.asyncProperty(fc.array(step, { maxLength: 30, size: "max" }), async (steps) => {
      const clock = new FakeClock();
      const controller = new Controller({ clock });
      const model = new Set<Config>();
      const sets: Set<Config>[] = [];
      const faults: string[] = [];
      const apply = (change: { schedule: Config[]; unschedule: Config[] }) => {
        for (const item of change.unschedule) model.delete(item);
        for (const item of change.schedule) model.add(item);
        controller.applyChanges(change);
      };
      for (const next of steps) {
        if ("changes" in next) apply(next.changes);
        else if ("waitMs" in next) await clock.advance(next.waitMs);
        else {
          const script = [...next.script];
          const [held, doubtful] = [new Set<Config>(), new Set<Config>()];
          let busy = false;
          const method = (adds: boolean) => async (configs: readonly Config[]) => {
            if (busy || configs.length === 0) faults.push("an overlapping or empty call");
            if (configs.some((item) => model.has(item) !== adds)) faults.push("a stale call");
            if (configs.some((item) => held.has(item) === adds && !doubtful.has(item))) faults.push("a repeat");
            const { delayMs = 0, failAfter = null, changes: nested = null } = script.shift() ?? {};
            busy = true;
            if (nested) apply(nested);
            if (delayMs > 0) await new Promise<void>((resolve) => clock.after(delayMs, resolve));
            busy = false;
            for (const item of configs.slice(0, failAfter ?? undefined)) held[adds ? "add" : "delete"](item);
            for (const item of configs) doubtful[failAfter === null ? "delete" : "add"](item);
            if (failAfter !== null) fail();
          };
          void controller.register(`s${sets.push(held)}`, {
            schedule: method(true),
            unschedule: method(false),
            stop() {},
          });
        }
      }
      const atIdle = controller.onIdle().then(() => sets.map((held) => new Set(held)));
      await clock.advance(600_000);
      expect(await atIdle).toEqual(sets.map(() => model));
      expect(faults).toEqual([]);
      expect(clock.pendingTimers).toBe(0);
    });
    await fc.assert(property, { seed: 4, numRuns: effort(100, 300) });
  });
});
