import { describe, expect, test } from "vitest";
import { AgentCheck } from "../../src/collector/agent-check.js";
import { CheckCatalog } from "../../src/collector/catalog.js";
import { Collector } from "../../src/collector/collector.js";
import { buildConfig } from "../../src/integration/config.js";
import { FakeClock } from "../support/fake-clock.js";
import { gaps, probe, setUp } from "./probe.js";
import { checkOf } from "./support.js";

describe("results", () => {
  test.each([
    [{}, 0, ""],
    [
      {
        statuses: [
          [0, ""],
          [0, "fine"],
        ],
      },
      0,
      "fine",
    ],
    [
      {
        statuses: [
          [3, "u"],
          [2, "c"],
          [1, "w"],
        ],
      },
      2,
      "c",
    ],
    [
      {
        statuses: [
          [3, "u"],
          [1, "w"],
        ],
      },
      1,
      "w",
    ],
    [{ statuses: [[0, "fine"]], throws: "boom" }, 3, "boom"],
    [{ statuses: [[2, ""]], throws: "boom" }, 2, "boom"],
    [{ throws: "x".repeat(5000) }, 3, `${"x".repeat(999)}…`],
  ])("case %#", async (instance, status, message) => {
    const { collector, results, advance } = setUp();
    collector.start(probe(instance));
    await advance(0);
    expect(results).toMatchObject([{ status, message, failed: "throws" in instance }]);
  });

  test("a check that cannot run says why in each slot, and is logged once", async () => {
    const { collector, life, logs, reportsOf, advance } = setUp();
    const checks = [checkOf("typed", { port: "x" }), checkOf("prob"), probe({ echo: "ENC[x]" })];
    for (const check of checks) collector.start(check);
    await advance(40_000);
    for (const [index, why] of ['"port" must be', 'Did you mean "probe"', "no `secrets`"].entries()) {
      expect(reportsOf(checks[index]!).filter(({ error }) => error?.includes(why)).length).toBeGreaterThanOrEqual(3);
    }
    expect([life.made, logs.length]).toEqual([0, 3]);
  });

  test("an unknown option is a warning, and a failing output disturbs nothing", async () => {
    const broken = { name: "broken", write: () => JSON.parse("{"), withdraw: () => JSON.parse("{") };
    const { collector, written, advance } = setUp({ outputs: [broken], checkStatus: true, tags: ["dc:1"] });
    const check = checkOf("typed", { prot: 1 });
    collector.start(check);
    await advance(0);
    const [stats] = collector.stats();
    expect(stats).toMatchObject({ runs: 1, error: null, warnings: [expect.stringContaining('Did you mean "port"')] });
    expect(JSON.parse(JSON.stringify(stats))).toEqual(stats);
    expect(written[0]!.report).toMatchObject({ metrics: [{ tags: ["dc:1"] }], serviceChecks: [{ status: 1 }] });
    collector.stop(check.digest);
  });

  test("an output that rejects is logged", async () => {
    const reject = () => Promise.reject(new Error("down"));
    const { collector, logs, advance } = setUp({ outputs: [{ name: "post", write: reject, withdraw: reject }] });
    collector.start(probe());
    await advance(0);
    collector.stop(probe().digest);
    await advance(0);
    expect(logs).toEqual(["The output post failed: down {}", "The output post failed: down {}"]);
  });

  test("a try reaches no output, and closes its object", async () => {
    const { collector, life, written } = setUp();
    let runs = 0;
    const report = await collector.tryOnce(probe(), async () => ++runs < 2);
    expect([report.metrics.length, life.starts.length, life.made, life.closed, written]).toEqual([1, 2, 1, 1, []]);
  });

  test("a run that times out on its secrets says so", async () => {
    const secrets = { reveal: () => new Promise(() => {}), release() {}, mask: String };
    const { collector, results, advance } = setUp({ secrets });
    collector.start(probe({ echo: "ENC[x]" }));
    await advance(32_000);
    expect(results[0]!.message).toMatch(/timed out after 30 s.*Check the secret backend\.$/);
  });

  test("a secret is revealed late, masked everywhere, and rotates without moving the schedule", async () => {
    const state = { value: undefined, released: 0 };
    const secrets = {
      async reveal({ instance }) {
        if (!state.value) throw new Error("The backend is down.");
        return { instance: { ...instance, echo: state.value, throws: state.value }, initConfig: null };
      },
      release: () => state.released++,
      mask: (text) => text.replace(/topsecret\d/g, "********"),
    };
    const { collector, life, logs, results, written, advance } = setUp({ secrets });
    const check = probe({ echo: "ENC[x]" });
    collector.start(check);
    await advance(0);
    expect(results[0]!.message).toBe("The backend is down.");
    for (const value of ["topsecret1", "topsecret2"]) {
      state.value = value;
      await advance(45_000);
    }
    expect([life.made, life.closed]).toEqual([2, 1]);
    expect(new Set(gaps(results.map(({ slotMs }) => slotMs)))).toEqual(new Set([15_000]));
    expect(written.at(-1)!.report.metrics[0]!.tags).toEqual(["echo:********"]);
    expect(JSON.stringify([logs, results, written, collector.stats()])).not.toContain("topsecret");
    await collector.tryOnce(check);
    expect(state.released).toBe(0);
    collector.stop(check.digest);
    expect(state.released).toBe(1);
  });
});

test("an edit of a local config restarts one instance, and an insertion none", async () => {
  const { collector, life, results, advance } = setUp();
  const config = (...instances) => buildConfig({ name: "probe", instances, source: "file:a" });
  const versions = [config({ v: 1 }, { v: 2 }), config({ v: 1 }, { v: 3 }), config({ v: 0 }, { v: 1 }, { v: 3 })];
  collector.scheduler.schedule([versions[0]!]);
  const lives = [];
  for (const index of [1, 2]) {
    await advance(30_000);
    await collector.scheduler.applyChanges!({ unschedule: [versions[index - 1]!], schedule: [versions[index]!] });
    await advance(30_000);
    lives.push([life.made, life.closed]);
  }
  expect(lives).toEqual([
    [3, 1],
    [4, 1],
  ]);
  collector.scheduler.unschedule([versions[2]!]);
  await advance(0);
  expect([life.closed, results, collector.stats()]).toEqual([4, [], []]);
});

test("assigning and withdrawing 10,000 checks leaves heap and timers where they began", async () => {
  let open = 0;
  class Heavy extends AgentCheck {
    ballast = [new Array(200).fill(++open)];
    async check() {
      this.rate("m", 1, [`n:${this.instance.name}`]);
      await new Promise(setImmediate);
    }
    close() {
      open--;
    }
  }
  const clock = new FakeClock();
  const collector = new Collector({ catalog: new CheckCatalog({ builtins: { probe: Heavy } }), clock });
  const stop = new AbortController();
  const running = collector.run(stop.signal);
  const churn = async (from: number, to: number) => {
    for (let name = from; name < to; name++) {
      const check = probe({ name });
      collector.start(check);
      // Withdrawn while queued, while running, and while idle.
      for (let turn = 0; turn < name % 3; turn++) await new Promise(setImmediate);
      collector.stop(check.digest);
    }
    await collector.drain();
    await clock.advance(1000);
    globalThis.gc!();
    return process.memoryUsage().heapUsed;
  };
  const before = await churn(0, 2000);
  expect((await churn(2000, 12_000)) - before).toBeLessThan(500_000);
  // The one timer is the collector's watch on the wall clock.
  expect([open, clock.pendingTimers]).toEqual([0, 1]);
  stop.abort();
  await running;
});
