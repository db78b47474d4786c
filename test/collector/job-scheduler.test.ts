import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { AgentCheck } from "../../src/collector/agent-check.js";
import { CheckCatalog } from "../../src/collector/catalog.js";
import { cadenceOf, latestSlot } from "../../src/collector/slots.js";
import { buildConfig } from "../../src/integration/config.js";
import { FakeClock } from "../support/fake-clock.js";
import { gaps, probe, setUp } from "./probe.js";
import { checkOf } from "./support.js";

describe("slots", () => {
  test("a new check runs at once, and then at each slot", async () => {
    const { collector, clock, results, advance } = setUp();
    const [check, beganMs] = [probe(), clock.wall()];
    collector.start(check);
    collector.start(check);
    await advance(60_000);
    const slots = results.map(({ slotMs }) => slotMs);
    expect(results[0]!.startedAtMs).toBe(beganMs);
    expect(Math.abs(slots[0]! - beganMs)).toBeLessThanOrEqual(7500);
    expect(new Set(gaps(slots))).toEqual(new Set([15_000]));
    expect(results.slice(1).map(({ startedAtMs }) => startedAtMs)).toEqual(slots.slice(1));
    expect(collector.stop(check.digest)).toBe(slots.at(-1));
    await advance(60_000);
    expect(results).toHaveLength(slots.length);
  });

  test.each([1e12, 1e306, "1e306"])("an interval of %s runs once, and holds up no other check", async (seconds) => {
    const { collector, results, life, advance } = setUp();
    const rare = probe({ name: "rare", min_collection_interval: seconds });
    expect(cadenceOf(rare).intervalMs).toBe(36_525 * 86_400_000);
    for (const check of [probe({ name: "a" }), rare, probe({ name: "b" })]) collector.start(check);
    await advance(60_000);
    const runs = (name: string) => life.starts.filter((start) => start.name === name).length;
    expect([runs("rare"), runs("a") >= 4, runs("b") >= 4]).toEqual([1, true, true]);
    expect(results.every(({ slotMs }) => Number.isSafeInteger(slotMs))).toBe(true);
  });

  test("many checks are spread over their interval", async () => {
    const { collector, clock, life, advance } = setUp();
    for (let index = 0; index < 1500; index++) collector.start(probe({ name: `c${index}` }), clock.wall());
    await advance(15_000);
    const perSecond = new Array(15).fill(0);
    for (const { atMs } of life.starts) perSecond[Math.floor(atMs / 1000) % 15]++;
    expect(life.starts).toHaveLength(1500);
    expect(Math.max(...perSecond)).toBeLessThan(140);
  });

  test("a check that is handed over at any moments misses no slot and repeats none", async () => {
    const waits = fc.array(fc.tuple(fc.nat(3000), fc.nat(900)), { minLength: 1, maxLength: 6 });
    const property = fc.asyncProperty(waits, async (steps) => {
      const clock = new FakeClock();
      const runners = [setUp({}, clock), setUp({}, clock)];
      const check = probe({ min_collection_interval: 1 });
      let lastSlotMs: number | undefined;
      for (const [index, [heldMs, ownerlessMs]] of steps.entries()) {
        const { collector, advance } = runners[index % 2]!;
        collector.start(check, lastSlotMs);
        await advance(heldMs);
        lastSlotMs = collector.stop(check.digest);
        await advance(ownerlessMs);
      }
      const slots = runners.flatMap(({ results }) => results.map(({ slotMs }) => slotMs)).sort();
      expect(gaps(slots).filter((gap) => gap !== 1000)).toEqual([]);
      expect(slots.at(-1)).toBe(lastSlotMs);
    });
    await fc.assert(property, { seed: 6, numRuns: 30 });
  });

  test("a refused check waits for wake, and then runs only its latest slot", async () => {
    const { collector, clock, link, results, life, advance, meter } = setUp();
    const check = probe();
    link.allowed = false;
    collector.start(check, clock.wall());
    collector.scheduler.schedule([buildConfig({ name: "probe", instances: [{ name: "local" }] })]);
    await advance(100_000);
    expect(new Set(life.starts.map(({ name }) => name))).toEqual(new Set(["local"]));
    expect(meter("muster_checks_overdue")).toBe(1);
    expect(collector.stats().map(({ overdue }) => overdue)).toEqual([true, false]);
    link.allowed = true;
    collector.wake();
    await advance(0);
    expect(results.map(({ slotMs }) => slotMs)).toEqual([latestSlot(cadenceOf(check), clock.wall())]);
    expect(meter("muster_checks_overdue")).toBe(0);
  });

  test("a run on request repeats the last slot, and leaves the schedule alone", async () => {
    const { collector, results, advance } = setUp();
    const check = probe({ takes_ms: 100 });
    collector.start(check);
    await advance(50);
    collector.runNow(check.digest);
    await advance(1000);
    collector.runNow(check.digest);
    await advance(45_000);
    expect(gaps(results.map(({ slotMs }) => slotMs)).slice(0, 3)).toEqual([0, 15_000, 15_000]);
  });

  test("slots outside the period are skipped, which is not being overdue", async () => {
    const clock = new FakeClock();
    const opensAtMs = clock.wall() + 60_000;
    const policy = { period: () => (wallMs) => wallMs >= opensAtMs, watchedMetrics: () => new Set(["object"]) };
    const { collector, results, advance } = setUp({ policy }, clock);
    collector.start(probe());
    await advance(59_000);
    expect([results, collector.stats()[0]!.overdue]).toEqual([[], false]);
    await advance(16_000);
    expect(results[0]!.metrics).toEqual([{ name: "object", tags: [], value: 1 }]);
  });

  test.each([3_600_000, -3_600_000, 86_400_000])(
    "a clock jump of %i ms gives no burst and no stall",
    async (jumpMs) => {
      const { collector, clock, life, advance } = setUp();
      for (let index = 0; index < 200; index++) {
        collector.start(probe({ name: `c${index}`, min_collection_interval: index % 2 ? 15 : 60 }));
      }
      await advance(30_000);
      life.starts.length = 0;
      clock.wallOffsetMs += jumpMs;
      await advance(1000);
      expect(life.starts.length).toBeLessThan(25);
      await advance(60_000);
      expect(new Set(life.starts.map(({ name }) => name)).size).toBe(200);
      expect(life.starts.length).toBeLessThan(540);
    },
  );

  test("a clock that is set back while runs are being started stalls no check", async () => {
    const { collector, clock, life, advance } = setUp();
    for (const name of ["a", "b", "c"]) collector.start(probe({ name }));
    await advance(30_000);
    let stepMs = 3_600_000;
    const mayRun = () => {
      clock.wallOffsetMs -= stepMs;
      stepMs = 0;
      return true;
    };
    collector.attach({ mayRun, onResult() {} });
    await advance(15_000);
    life.starts.length = 0;
    await advance(15_000);
    expect(life.starts.map(({ name }) => name).sort()).toEqual(["a", "b", "c"]);
  });

  test("a frozen process blames no check, and makes up a rare check within a minute", async () => {
    const clock = new FakeClock();
    let frozenMs = 0;
    const { now, wall, after } = clock;
    const timers = new Set<() => void>();
    Object.assign(clock, {
      now: () => now() + frozenMs,
      wall: () => wall() + frozenMs,
      after(ms: number, action: () => void) {
        const fire = () => timers.delete(fire) && action();
        timers.add(fire);
        after(ms, fire);
        return () => void timers.delete(fire);
      },
    });
    const { collector, results, advance } = setUp({}, clock);
    collector.start(probe({ min_collection_interval: 86_400 }));
    collector.start(probe({ name: "b", takes_ms: 5000, min_collection_interval: 86_400 }));
    await advance(1000);
    frozenMs = 2 * 86_400_000;
    // Every timer is overdue when the process wakes.
    for (const fire of [...timers]) fire();
    await advance(70_000);
    expect(results.filter(({ check }) => check.instance.name === "a")).toHaveLength(2);
    expect(results.filter(({ failed }) => failed)).toEqual([]);
  });
});

describe("overlap and timeouts", () => {
  test("a run that outlasts its interval skips slots", async () => {
    const { collector, life, results, advance, meter } = setUp();
    collector.start(probe({ takes_ms: 2500, min_collection_interval: 1 }));
    await advance(20_000);
    expect(life.mostRunning).toBe(1);
    expect(new Set(gaps(results.slice(1).map(({ startedAtMs }) => startedAtMs)))).toEqual(new Set([3000]));
    expect(meter("muster_check_skipped_slots_total")).toBeGreaterThan(8);
  });

  test("an edit waits for the old run, whose result is reported but whose series stay gone", async () => {
    const { collector, life, results, shown, advance } = setUp();
    const [old, next, last] = [10_000, 1, 2].map((takes_ms) => probe({ takes_ms, min_collection_interval: 1 }));
    collector.start(old!);
    await advance(3000);
    collector.start(next!, collector.stop(old!.digest));
    await advance(1000);
    collector.start(last!, collector.stop(next!.digest));
    let drained = false;
    void collector.drain().then(() => (drained = true));
    await advance(5999);
    expect([results, drained, life.closed]).toEqual([[], false, 0]);
    await advance(1);
    await advance(2);
    expect(results.map(({ check }) => check)).toEqual([old, last]);
    expect([life.mostRunning, drained, life.closed, [...shown]]).toEqual([1, true, 1, [last]]);
  });

  test("a timeout aborts the signal, and keeps what was submitted", async () => {
    const { collector, written, results, advance, meter } = setUp();
    collector.start(probe({ takes_ms: 1e9, run_timeout: 2 }));
    await advance(2300);
    expect(results).toMatchObject([
      { failed: true, status: 3, message: expect.stringContaining("timed out after 2 s") },
    ]);
    expect(written[0]!.report.metrics).toHaveLength(1);
    expect(meter("muster_check_timeouts_total")).toBe(1);
  });

  test("a check that ignores its signal is reported and replaced, but not overlapped", async () => {
    const { collector, life, results, advance } = setUp();
    collector.start(probe({ takes_ms: 10_000, deaf: true, run_timeout: 1, min_collection_interval: 1 }));
    await advance(3000);
    expect([results.length, life.closed]).toEqual([1, 1]);
    await advance(8000);
    expect([life.mostRunning, life.made, results.length]).toEqual([1, 2, 1]);
  });

  test("a built-in check's own timeout lengthens the default", async () => {
    const { collector, results, advance } = setUp();
    collector.start(checkOf("typed", { takes_ms: 1e9 }));
    collector.start(checkOf("typed", { takes_ms: 1e9, timeout: "40" }));
    await advance(86_000);
    expect(new Set(results.map(({ message }) => /after (\d+) s/.exec(message)![1]))).toEqual(new Set(["30", "85"]));
  });

  test("dead targets beyond the bound queue behind each other, and delay no healthy check", async () => {
    const { collector, life, results, advance } = setUp({ maxConcurrentRuns: 100 });
    const healthy = probe({ min_collection_interval: 1 });
    collector.start(healthy);
    for (let index = 0; index < 500; index++) collector.start(probe({ name: `dead${index}`, takes_ms: 10_000 }));
    await advance(90_000);
    const own = results.filter(({ check }) => check === healthy).slice(1);
    expect(own.length).toBeGreaterThanOrEqual(89);
    expect(own.filter(({ slotMs, startedAtMs }) => startedAtMs !== slotMs)).toEqual([]);
    expect(life.mostRunning).toBeLessThanOrEqual(100);
    expect(new Set(life.starts.map(({ name }) => name)).size).toBe(501);
  });

  test("four check runners still start five hundred runs that never answer", async () => {
    const { collector, life } = setUp({ startsPerTurn: 4 });
    for (let index = 0; index < 500; index++) collector.start(probe({ name: `dead${index}`, takes_ms: 1e9 }));
    await expect.poll(() => life.running).toBe(500);
  });

  test("costly starts come one to a turn of the event loop, and cheap ones in bursts again", async () => {
    const clock = new FakeClock();
    const state = { blockedMs: 0, costMs: 30, started: 0 };
    const { now } = clock;
    Object.assign(clock, { now: () => now() + state.blockedMs });
    class Blocking extends AgentCheck {
      async check() {
        state.started++;
        state.blockedMs += state.costMs;
      }
    }
    const { collector } = setUp(
      { startsPerTurn: 16, catalog: new CheckCatalog({ builtins: { probe: Blocking } }) },
      clock,
    );
    for (let index = 0; index < 1000; index++) collector.start(probe({ name: `c${index}` }));
    const startsInTurn = async (turns: number) => {
      for (let turn = 1; turn < turns; turn++) await new Promise(setImmediate);
      const before = state.started;
      await new Promise(setImmediate);
      return state.started - before;
    };
    expect(await startsInTurn(10)).toBe(1);
    state.costMs = 0;
    expect(await startsInTurn(20)).toBe(16);
  });

  test("shutdown lets quick runs finish, reports nothing of the rest, and closes every object", async () => {
    const { collector, clock, life, results, advance, stop } = setUp();
    for (const takes_ms of [1000, 20_000]) collector.start(probe({ name: takes_ms, takes_ms }));
    await advance(0);
    await stop();
    expect(results).toMatchObject([{ failed: false }]);
    expect([life.closed, life.running, clock.pendingTimers]).toEqual([2, 0, 0]);
  });
});
