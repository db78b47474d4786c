import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { AgentCheck } from "../../src/collector/agent-check.js";
import { normalizeName, normalizeTag } from "../../src/collector/names.js";
import { SharedCache } from "../../src/collector/shared-cache.js";
import { writeVerifiedFile } from "../../src/runtime/verified-file.js";
import { CheckHarness, runCheck } from "../../src/testing.js";
import { instanceFor } from "../checks/support.js";
import { FakeClock } from "../support/fake-clock.js";
import { tempFolder } from "../support/folders.js";

/** A check whose run number `run` (from 0) is `body`. */
const scripted = (body: (check: AgentCheck, run: number) => unknown) =>
  class extends AgentCheck {
    #run = 0;
    async check() {
      await body(this, this.#run++);
    }
  };

/** For each run's samples, 10 s apart, the values that come out. */
async function valuesOf(runs: number[][], submit: (check: AgentCheck, value: number) => void) {
  const Check = scripted((check, run) => runs[run]!.forEach((value) => void submit(check, value)));
  const harness = new CheckHarness(Check, { min_collection_interval: 10 });
  const values = [];
  for (const _ of runs) values.push((await harness.run()).metrics.map(({ value }) => value));
  return values;
}

const byName = (run) => Object.fromEntries(run.metrics.map(({ name, type, value }) => [name, [type, value]]));

describe("aggregation", () => {
  test("each kind yields Datadog's value and type", async () => {
    const run = await runCheck(
      scripted((check) => {
        for (const value of [5, -2]) check.gauge("gauge", value);
        for (const value of [5, -2]) check.count("count", value);
        for (const value of ["a", "b", "a", 1, "1"]) check.set("set", value);
        check.increment("counter");
        check.increment("counter", 4);
        check.decrement("counter");
        for (let value = 20; value >= 1; value--) check.histogram("h", value);
      }),
    );
    expect(byName(run)).toEqual({
      gauge: ["gauge", -2],
      count: ["count", 3],
      set: ["gauge", 3],
      counter: ["rate", 4],
      "h.max": ["gauge", 20],
      "h.median": ["gauge", 10],
      "h.avg": ["gauge", 10.5],
      "h.count": ["rate", 20],
      "h.95percentile": ["gauge", 19],
    });
    expect(run.metricSamples).toBe(32);
  });

  test("a rate needs two samples, and starts again after a reset", async () => {
    const values = await valuesOf([[100], [150], [20], [50]], (check, value) => check.rate("m", value));
    expect(values).toEqual([[], [5], [], [3]]);
  });

  test("a monotonic count sums the steps upward", async () => {
    const runs = [[100], [150], [150], [20], [50]];
    const plain = (check, value) => check.monotonicCount("m", value);
    const flushing = (check, value) => check.monotonicCount("m", value, { flushFirstValue: true });
    expect(await valuesOf(runs, plain)).toEqual([[], [50], [0], [0], [30]]);
    expect(await valuesOf(runs, flushing)).toEqual([[100], [50], [0], [20], [30]]);
    expect(await valuesOf([[4, 9, 10], [13]], plain)).toEqual([[6], [3]]);
  });

  test("a historate emits on every second run, and keeps negative slopes", async () => {
    const values = await valuesOf([[100], [80], [0], [50]], (check, value) => check.historate("m", value));
    expect(values).toEqual([[], [-2, -2, -2, 1, -2], [], [5, 5, 5, 1, 5]]);
  });

  test("a baseline outlives idle runs, while a plain series forgets its type", async () => {
    expect(await valuesOf([[1], [], [], [], [8]], (check, value) => check.monotonicCount("m", value))).toEqual([
      ...[[], [], [], []],
      [7],
    ]);
    const harness = new CheckHarness(
      scripted((check, run) => (run === 0 ? check.gauge("m", 1) : (run === 1 || run === 4) && check.count("m", 1))),
    );
    const types = [];
    for (let run = 0; run < 5; run++) types.push((await harness.run()).metrics[0]?.type);
    expect(types).toEqual(["gauge", "gauge", undefined, undefined, "count"]);
  });

  test.each(["monotonicCount", "rate", "historate"] as const)(
    "when the tags of a %s keep changing, the oldest series are forgotten, with a warning",
    async (kind) => {
      const ids = [...Array(12).keys(), 0, 10];
      const harness = new CheckHarness(
        scripted((check, run) => check[kind]("m", run, [`id:${ids[run]}`])),
        { max_returned_metrics: 5 },
      );
      const runs = [];
      for (const _ of ids) runs.push(await harness.run());
      expect(runs.map(({ warnings }) => warnings.length).join("")).toBe("00000011111110");
      runs[6]!.assertWarning("The tags of m keep changing. The check keeps at most 5 series");
      expect(runs.slice(-2).map(({ metrics }) => metrics.length > 0)).toEqual([false, true]);
    },
  );

  test("series that come and go slowly draw no warning, and cost a steady one nothing", async () => {
    const harness = new CheckHarness(
      scripted((check, run) => {
        check.monotonicCount("m", run, [`pod:${Math.floor(run / 10)}`]);
        check.monotonicCount("steady", run);
      }),
      { max_returned_metrics: 5 },
    );
    await harness.run();
    for (let run = 1; run < 200; run++) {
      const result = await harness.run();
      result.assertOk();
      result.assertMetric("steady", { value: 1 });
    }
  });

  test("order and repeats of tags do not make a new series, and its list is reused", async () => {
    const harness = new CheckHarness(
      scripted((check) => {
        const tags = ["b", "a"];
        check.count("m", 1, tags);
        check.count("m", 1, ["a", "env:prod", "b", "a", null]);
        tags[0] = "c";
        check.count("m", 1, tags);
        check.count("m", 1, { tags, hostname: "other" });
      }),
      { tags: ["env:prod"] },
    );
    const [first, second] = [await harness.run(), await harness.run()];
    expect(first.metrics.map(({ value, tags, hostname }) => [value, tags.join(), hostname])).toEqual([
      [2, "a,b,env:prod", "test-host"],
      [1, "a,c,env:prod", "test-host"],
      [1, "a,c,env:prod", "other"],
    ]);
    expect(second.metrics[0]!.tags).toBe(first.metrics[0]!.tags);
  });

  test("values that are not numbers are dropped, with a warning only for text", async () => {
    const values = { nan: NaN, inf: Infinity, nil: null, text: "1.5", big: 7n, yes: true, word: "many", empty: "" };
    const run = await runCheck(scripted((check) => Object.entries(values).map(([k, v]) => check.gauge(k, v))));
    expect(byName(run)).toEqual({ text: ["gauge", 1.5], big: ["gauge", 7], yes: ["gauge", 1] });
    expect(run.warnings).toEqual([expect.stringContaining('"many"'), expect.stringContaining("empty")]);
  });

  test("a service check past the limit loses only its longest tags", async () => {
    const tags = [`query:${"x".repeat(20_000)}`, "db:a"];
    const run = await runCheck(scripted((check) => check.serviceCheck("s", 2, { tags })));
    expect(run).toMatchObject({ serviceChecks: [{ tags: ["db:a"] }], warnings: [expect.stringContaining("lost")] });
  });

  test("an instance's tags count once against the limit, though the check passes them again", async () => {
    const tags = [`note:${"x".repeat(10_000)}`];
    const run = await runCheck(
      scripted((check) => check.gauge("g", 1, [...tags, "db:a"])),
      { tags },
    );
    expect(run).toMatchObject({ metrics: [{ tags: ["db:a", ...tags] }], warnings: [] });
  });

  test.each([[[]], [[`query:${"x".repeat(9000)}`]]])("the limit holds for an instance's tags too (%#)", async (own) => {
    const tags = [`a:${"x".repeat(8000)}`, `b:${"x".repeat(20_000)}`, "env:prod"];
    const Check = scripted((check) => {
      check.serviceCheck("s", 2, { tags: [...own, "db:a", "env:prod"] });
      check.event({ title: "t", text: "", tags: [...own, "db:a"] });
    });
    const kept = [{ tags: [tags[0], "db:a", "env:prod"] }];
    const warnings = [expect.stringContaining("lost")];
    expect(await runCheck(Check, { tags })).toMatchObject({ serviceChecks: kept, events: kept, warnings });
  });

  test("what was submitted before a throw counts", async () => {
    const run = await runCheck(
      scripted((check) => {
        check.gauge("m", 1);
        throw new Error("fetch failed", { cause: new Error("ECONNREFUSED") });
      }),
    );
    expect(run).toMatchObject({ error: "fetch failed: ECONNREFUSED", metrics: [{ name: "m" }] });
    expect(run.stack).toContain("agent-check.test.ts");
    expect(run.stack).not.toContain("src/collector");
  });

  test.each([
    [(check) => check.gauge("m", 1, { env: "prod" }), /list of tags/],
    [(check) => check.gauge("m", 1, "env:prod"), /list of tags/],
    [(check) => check.gauge("", 1), /needs a name/],
    [() => Promise.reject(Object.assign(new Error(), { message: { code: 404 } })), /code: 404/],
    [(check) => check.serviceCheck("s", "OK"), /AgentCheck.OK/],
    [(check) => check.event({ text: "x" }), /needs a title/],
    [(check) => check.event({ title: "x", alertType: "fatal" }), /alertType is one of/],
    [(check) => check.stopSnapshot(), /no startSnapshot/],
    [(check) => check.writePersistentCache("k", {}), /holds text/],
  ])("a wrong call is explained: %s", async (call, message) => {
    expect((await runCheck(scripted(call))).error).toMatch(message);
  });
});

describe("common options", () => {
  const Everything = scripted((check) => {
    check.namespace = "ns";
    check.gauge("a", 1, ["host:x"]);
    check.gauge("b", 1, { raw: true });
    check.gauge("c", 1);
    check.serviceCheck("up", AgentCheck.WARNING, { message: "slow" });
    check.event({ msg_title: "t", msg_text: "x", timestamp: 5, alert_type: "error" });
  });

  test("tags, service and hostname go on everything", async () => {
    const instance = { tags: ["env:prod", 7], empty_default_hostname: "yes" };
    const run = await runCheck(Everything, instance, { initConfig: { service: "shop" } });
    const common = { tags: ["7", "env:prod", "service:shop"], hostname: "" };
    expect(run.metrics.slice(1)).toMatchObject([{ name: "b", ...common }, { name: "ns.c" }]);
    expect(run.serviceChecks).toEqual([{ name: "ns.up", status: 1, message: "slow", ...common }]);
    const event = { title: "t", text: "x", timestampMs: 5000, alertType: "error", priority: "normal" };
    expect(run.events).toEqual([{ ...event, sourceTypeName: "ns", ...common }]);
  });

  test("the instance's service wins, and generic tags are renamed", async () => {
    const instance = { service: "own", tags: ["env:prod"], disable_generic_tags: true };
    const run = await runCheck(Everything, instance, { name: "q", initConfig: { service: "shop" } });
    expect(run.metrics[0]!.tags).toEqual(["q_env:prod", "q_host:x", "service:own"]);
  });

  test("a generic tag with no value is renamed too", async () => {
    const tags = ["cluster", "env:", "host::", "clusters", "version:1"];
    const run = await runCheck(
      scripted((check) => check.gauge("g", 1)),
      { tags, disable_generic_tags: true },
      { name: "q" },
    );
    expect(run.metrics[0]!.tags).toEqual(["clusters", "q_cluster", "q_env", "q_host::", "q_version:1"]);
  });

  test("metric_patterns skips an empty entry, and takes a lookahead", async () => {
    const run = await runCheck(Everything, { metric_patterns: { include: [""], exclude: ["", "^(?!ns\\.a)"] } });
    expect(run.metrics.map(({ name }) => name)).toEqual(["ns.a"]);
  });

  test.each([
    [0, 2],
    [3.9, 3],
    [-1, 5],
  ])("max_returned_metrics: %d lets %d of 5 through a check's own limit of 2", async (max_returned_metrics, length) => {
    const Check = scripted((check) => {
      check.metricLimit = 2;
      for (const name of "abcde") check.gauge(name, 1);
    });
    expect((await runCheck(Check, { max_returned_metrics })).metrics).toHaveLength(length);
  });

  test.each([
    ["shop", 100_000, [expect.stringContaining("An annotation cannot raise it further")]],
    ["", 100_001, []],
  ])("a huge max_returned_metrics of the tenant '%s' lets %d through", async (tenant, length, warnings) => {
    const Check = scripted((check) => {
      for (let index = 0; index <= 100_000; index++) check.gauge("a", index);
    });
    const instance = await instanceFor(tenant, { load: async () => Check }, { max_returned_metrics: 1e9 });
    expect(await instance.run()).toMatchObject({ metricSamples: length, warnings });
  });

  test("metric_patterns sees the namespace, and exclude wins", async () => {
    const run = await runCheck(Everything, { metric_patterns: { include: ["^ns\\."], exclude: ["c$"] } });
    expect(run.metrics.map(({ name }) => name)).toEqual(["ns.a"]);
  });

  test("max_returned_metrics counts a histogram once, and warns", async () => {
    const Check = scripted((check) => {
      for (const value of [1, 2, 3]) check.histogram("h", value);
      for (const name of ["a", "b"]) check.gauge(name, 1);
    });
    const run = await runCheck(Check, { max_returned_metrics: 2 }, { runs: 2 });
    run.assertMetric("h.count", { value: 3 });
    run.assertMetric("a");
    run.assertNoMetric("b");
    run.assertWarning("limit of 2 metrics");
  });

  test("a schema converts options, also for a constructor that passes nothing on", async () => {
    let seen: unknown;
    class Check extends AgentCheck {
      static schema = {
        instance: { port: { type: "integer", aliases: ["p"] }, tls: { type: "boolean", default: false } },
        initConfig: { region: { type: "string", default: "eu" } },
      };
      constructor() {
        super();
        seen = [this.name, this.initConfig];
      }
      check(instance) {
        seen = [...seen, instance.port, instance.tls];
      }
    }
    await runCheck(Check, { p: "80" }, { name: "mine" });
    expect(seen).toEqual(["mine", { region: "eu" }, 80, false]);
    await expect(runCheck(Check, { port: "x" })).rejects.toThrow('"port" must be a whole number');
    expect(() => new Check()).toThrow(/CheckHarness/);
  });
});

test.each([
  ["Disk Used (%)", "Disk_Used"],
  ["5xx.rate", "xx.rate"],
  ["/5xx", "5xx"],
  ["a_._b", "a.b"],
  ["/var/log", "var_log"],
  ["/", ""],
  ["Température °C", "Temperature_C"],
])("the name %s becomes %s", (name, normal) => {
  expect(normalizeName(name)).toBe(normal);
});

test("case, prefixes and tags are normalised as in Datadog", () => {
  expect(normalizeName("HTTPRequestCount", "MyApp", true)).toBe("my_app.http_request_count");
  expect(normalizeName("A b", "MyApp")).toBe("MyApp.A_b");
  expect(normalizeTag("My web-app (EU)")).toBe("My_web_app_EU");
  expect(normalizeTag("My web-app\u00a0(EU)", true)).toBe("My_web-app\u00a0_EU");
});

test("a finished snapshot replaces the topology, and an unfinished one changes nothing", async () => {
  const steps = [
    (check) => [check.component("a", "host"), check.component("b", "db", { v: 1 }), check.relation("a", "b", "uses")],
    (check) => check.component("c", "host"),
    (check) => [check.startSnapshot(), check.component("lost", "host")],
    (check) => [check.startSnapshot(), check.component("b", "db", { v: 2 }), check.stopSnapshot()],
  ];
  const harness = new CheckHarness(scripted((check, run) => steps[run]!(check)));
  (await harness.run()).assertRelation("a", "b", { type: "uses" });
  expect((await harness.run()).topology).toMatchObject({ snapshot: false, components: [{}, {}, { id: "c" }] });
  expect((await harness.run()).topology).toBeUndefined();
  const components = [{ id: "b", type: "db", data: { v: 2 } }];
  expect((await harness.run()).topology).toEqual({ snapshot: true, components, relations: [] });
});

describe("persistent cache", () => {
  class Counter extends AgentCheck {
    check() {
      const runs = Number(this.readPersistentCache("runs")) + 1;
      this.writePersistentCache("runs", String(runs));
      this.gauge("runs", this.readPersistentCache("runs"));
    }
  }
  class ByUrl extends Counter {
    persistentCacheId() {
      return this.persistentCacheIdFrom({ instance: ["url"] });
    }
  }
  const count = async (Check, instance, options) => (await runCheck(Check, instance, options)).metrics[0]?.value;

  test("follows the whole config, or the chosen options, and never another check", async () => {
    const options = { cacheFolder: tempFolder() };
    expect(await count(Counter, { url: "a" }, options)).toBe(1);
    expect(await count(Counter, { url: "a" }, options)).toBe(2);
    expect(await count(Counter, { url: "a", other: 1 }, options)).toBe(1);
    expect(await count(ByUrl, { url: "a" }, { ...options, name: "a.b" })).toBe(1);
    expect(await count(ByUrl, { url: "a", other: 1 }, { ...options, name: "a.b" })).toBe(2);
    expect(await count(ByUrl, { url: "b" }, { ...options, name: "a.b" })).toBe(1);
    expect(await count(ByUrl, { url: "a" }, { ...options, name: "a_b" })).toBe(1);
  });

  test("keeps the last of several writes, under keys that differ in any way", async () => {
    const options = { cacheFolder: tempFolder() };
    const keys = ["a.b", "ab", "../../x", "AB"];
    await runCheck(
      scripted((check) => keys.map((key) => ["old", key].map((value) => check.writePersistentCache(key, value)))),
      {},
      options,
    );
    let read: unknown;
    await runCheck(
      scripted((check) => (read = keys.map((key) => check.readPersistentCache(key)))),
      {},
      options,
    );
    expect(read).toEqual(keys);
    expect(readdirSync(join(options.cacheFolder, "test"))).toHaveLength(2 * keys.length);
  });

  test("outlasts one truncated file but not two, refuses a newer one, and reports a failed write", async () => {
    const options = { cacheFolder: tempFolder() };
    await runCheck(Counter, {}, { ...options, runs: 2 });
    const file = join(options.cacheFolder, "test", readdirSync(join(options.cacheFolder, "test")).sort()[0]!);
    const cut = (path: string) => writeFileSync(path, readFileSync(path).subarray(0, -2));
    cut(file);
    expect(await count(Counter, {}, options)).toBe(3);
    for (const path of [file, `${file}.copy`]) cut(path);
    expect(await count(Counter, {}, options)).toBe(1);
    await writeVerifiedFile(file, Buffer.from('{"format":2}'));
    (await runCheck(Counter, {}, options)).assertError("A newer Muster");
    const Writer = scripted((check) => void check.writePersistentCache("k", "v"));
    (await runCheck(Writer, {}, { cacheFolder: file })).assertError("Cannot write the persistent cache");
  });
});

test("the shared cache fetches once for callers that overlap, until its time is up, and keeps no failure", async () => {
  const clock = new FakeClock();
  const cache = new SharedCache(clock);
  let fetches = 0;
  const get = () => cache.get("k", 1000, async () => ++fetches);
  expect(await Promise.all([get(), get()])).toEqual([1, 1]);
  await clock.advance(999);
  expect(await get()).toBe(1);
  await clock.advance(1);
  await expect(cache.get("k", 1000, () => Promise.reject(new Error("down")))).rejects.toThrow("down");
  expect(await get()).toBe(2);
});

test("the log takes a message, fields or both", async () => {
  const harness = new CheckHarness(
    scripted((check) => [check.log.info("a"), check.log.warn({ n: 1 }, "b"), check.log.error("c", new Error("d"))]),
  );
  await harness.run();
  expect(harness.logs).toEqual([
    { level: "info", message: "a", fields: {} },
    { level: "warn", message: "b", fields: { n: 1 } },
    { level: "error", message: "c d", fields: {} },
  ]);
});

test("every assertion of the harness can fail, and shows what there was", async () => {
  const run = await runCheck(
    scripted((check) => {
      check.gauge("m", 1, ["a", "b"]);
      check.serviceCheck("s", 2, { message: "down" });
      check.event({ title: "Deployed" });
      check.component("c", "host");
      check.warning("careful");
    }),
  );
  expect(() => run.assertAllMetricsCovered()).toThrow("metrics: m");
  run.assertMetric("m", { value: 1, tags: ["b", "a"], withTags: ["a"], count: 1 });
  run.assertServiceCheck("s", { status: 2, message: /dow/ });
  run.assertEvent(/Dep/);
  run.assertAllMetricsCovered();
  expect(() => run.assertMetric("m", { value: 2 })).toThrow(/found 0.*value: 1/s);
  for (const wrong of [
    () => run.assertOk(),
    () => run.assertMetric("m", { tags: ["a"] }),
    () => run.assertMetric("m", { withTags: ["z"] }),
    () => run.assertMetric("m", { count: 2 }),
    () => run.assertNoMetric("m"),
    () => run.assertServiceCheck("s", 0),
    () => run.assertEvent("Other"),
    () => run.assertComponent("c", { type: "db" }),
    () => run.assertRelation("c", "d"),
    () => run.assertWarning("other"),
    () => run.assertError(""),
  ]) {
    expect(wrong).toThrow(expect.objectContaining({ name: "AssertionError" }));
  }
});
