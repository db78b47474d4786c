import { rmSync } from "node:fs";
import { describe, expect, it } from "vitest";
import type { Mapping } from "../../src/integration/value.js";
import { python } from "../support/python.js";
import { metricLines, moduleWith, pythonRunner } from "./harness.js";

async function checkWith(body: string, options: Mapping = {}, rest = "") {
  const runner = await pythonRunner({ "mine.py": moduleWith(body, rest) }, { tags: ["site:eu"] });
  return { ...runner, run: runner.instance("mine", options).run };
}

describe.skipIf(!python)("a Python check", () => {
  it("submits every type of metric, aggregated as an Agent would, and keeps its object", async () => {
    const { run } = await checkWith(`
self.runs = getattr(self, "runs", 0) + 1
self.gauge("g", 1); self.gauge("g", "2.5")
self.gauge("nan", float("nan")); self.gauge("none", None)
self.count("c", 2, tags=["b", "a", None]); self.count("c", 3, tags=["a", "b"])
self.monotonic_count("m", 10 * self.runs)
self.monotonic_count("first", 7, flush_first_value=True)
self.increment("i")
for value in (1, 2, 9): self.histogram("h", value)
self.submit_histogram_bucket("d", 4 * self.runs, 1, float("inf"), True, "", [])`);
    const first = await run();
    expect(metricLines(first)).toEqual([
      "g gauge 2.5 site:eu",
      "c count 5 a b site:eu",
      "first count 7 site:eu",
      "i rate 1 site:eu",
      "h.max gauge 9 site:eu",
      "h.median gauge 2 site:eu",
      "h.avg gauge 4 site:eu",
      "h.count rate 3 site:eu",
      "h.95percentile gauge 9 site:eu",
    ]);
    expect(first.warnings).toEqual([expect.stringContaining("DEPRECATION")]);
    const second = await run();
    expect(metricLines(second)).toEqual(expect.arrayContaining(["m count 10 site:eu", "first count 0 site:eu"]));
    expect(second.metrics.at(-1)).toMatchObject({
      type: "distribution",
      buckets: [{ lower: 1, upper: null, count: 4 }],
    });
  });

  it("has its rates timed by when it took each sample", async () => {
    const { run } = await checkWith(`
began = time.monotonic()
self.rate("r", 0); self.historate("hr", 0)
time.sleep(0.3)
self.rate("r", 1000); self.historate("hr", 1000)
self.gauge("slope", 1000 / (time.monotonic() - began))
time.sleep(0.3)`);
    const values = Object.fromEntries((await run()).metrics.map(({ name, value }) => [name, value]));
    for (const name of ["r", "hr.max"]) expect(values[name]! / values.slope!).toBeCloseTo(1, 0);
  });

  it("adds its instance's tags itself, and has the common options applied once", async () => {
    const options = {
      tags: ["env:prod"],
      service: "cart",
      disable_generic_tags: true,
      metric_patterns: { exclude: ["^(?!kept)"] },
      max_returned_metrics: 2,
    };
    const { run } = await checkWith(
      `
self.gauge("gone", 1)
self.gauge("kept.bare", 1, hostname="db-1")
self.gauge("kept.tagged", 1, tags=instance["tags"])
self.gauge("kept.excess", 1)`,
      options,
    );
    const report = await run();
    expect(metricLines(report)).toEqual([
      "kept.bare gauge 1 service:cart site:eu",
      "kept.tagged gauge 1 mine_env:prod service:cart site:eu",
    ]);
    expect(report.metrics.map(({ hostname }) => hostname)).toEqual(["db-1", "test-host"]);
    expect(report.warnings).toEqual([expect.stringContaining("exceeded limit of 2")]);
  });

  it("submits service checks, events, warnings, metadata and host tags", async () => {
    const { run } = await checkWith(`
self.service_check("up", self.CRITICAL, tags=["a"], message="down")
event = {"msg_title": "Deployed", "msg_text": "v2", "timestamp": 1700000000, "alert_type": "success", "tags": ["t"]}
self.event(event)
event["msg_title"] = "changed later"
self.event({"event_type": "restart", "priority": "urgent"})
self.warning("%d left", 3)
self.set_metadata("version", "1.2.3")
self.set_external_tags([("db-1", {"mine": ["role:primary"]})])`);
    expect(await run()).toMatchObject({
      serviceChecks: [{ name: "up", status: 2, message: "down", tags: ["a", "site:eu"], hostname: "test-host" }],
      events: [
        { title: "Deployed", text: "v2", timestampMs: 1_700_000_000_000, alertType: "success" },
        { title: "restart", priority: "normal" },
      ],
      warnings: [expect.stringContaining('priority "urgent"'), "3 left"],
      metadata: { "version.major": "1", "version.raw": "1.2.3" },
      hostTags: [{ hostname: "db-1", source: "mine", tags: ["role:primary"] }],
    });
  });

  it("keeps what it submitted before an exception, whose traceback points at its own line", async () => {
    const { run, folder } = await checkWith('self.gauge("g", 1)\ninstance["url"]');
    const { error, stack, metrics } = await run();
    expect([error, metrics.length]).toEqual(["KeyError: 'url'", 1]);
    expect(stack?.match(/File .*/g)).toEqual([`File "${folder}/mine.py", line 7, in check`]);
  });

  it("reports what its own threads submit with its next run", async () => {
    const { run } = await checkWith(`
thread = threading.Thread(target=lambda: (self.gauge("late", 1), self.write_persistent_cache("k", "v")))
thread.start(); thread.join()
self.warning(self.read_persistent_cache("k"))`);
    expect(await run()).toMatchObject({ metrics: [{ name: "late" }], warnings: ["v"] });
  });

  it("has a persistent cache for each instance, which a cache key carries over an edit", async () => {
    const counting = `
count = int(self.read_persistent_cache("count") or 0) + 1
self.write_persistent_cache("count", str(count))
self.gauge("count", count)`;
    const keyed = `def persistent_cache_id(self):
    from datadog_checks.base.utils.persistent_cache import config_set_persistent_cache_id
    return config_set_persistent_cache_id(self, instance_config_options=["url"])`;
    const files = { "plain.py": moduleWith(counting), "keyed.py": moduleWith(counting, keyed) };
    const before = await pythonRunner(files);
    for (const name of ["plain", "keyed"]) await before.instance(name, { url: "a" }).run();
    await before.stop();
    const { instance } = await pythonRunner(files, { state_dir: before.stateDir });
    const count = async (name: string, options: Mapping) => (await instance(name, options).run()).metrics[0]?.value;
    expect([await count("plain", { url: "a" }), await count("plain", { url: "a", edited: true })]).toEqual([2, 1]);
    expect([await count("keyed", { url: "a", edited: true }), await count("keyed", { url: "b" })]).toEqual([2, 1]);
  });

  const crawler = `
offset = (self.get_log_cursor() or {"offset": 0})["offset"]
self.send_log({"message": f"line {offset}"}, cursor={"offset": offset + 1})
if instance.get("crash") and os.path.exists(instance["crash"]): os._exit(1)`;

  it("sends logs with a cursor, which does not move past logs that a crash lost", async () => {
    const { instance, folder } = await pythonRunner({ "mine.py": moduleWith(crawler), "crash.txt": "" });
    const { run } = instance("mine", { tags: ["env:prod"], crash: `${folder}/crash.txt` });
    expect((await run()).logs).toBeUndefined();
    rmSync(`${folder}/crash.txt`);
    expect((await run()).logs).toEqual([{ message: "line 0", ddtags: "env:prod" }]);
    expect((await run()).logs).toEqual([{ message: "line 1", ddtags: "env:prod" }]);
  });

  it("fails, and keeps its cursor, when no output takes logs", async () => {
    const { instance } = await pythonRunner({ "mine.py": moduleWith(crawler) }, { "outputs.json_lines.path": "" });
    expect((await instance("mine").run()).error).toContain("Set outputs.json_lines.path");
  });

  it("is told of what Muster cannot deliver", async () => {
    const { instance, logged } = await checkWith('getattr(self, instance["call"])("{}")');
    expect((await instance("mine", { call: "database_monitoring_query_sample" }).run()).error).toMatch(
      /dbm-samples events, which only a Datadog Agent can deliver/,
    );
    const inventory = instance("mine", { call: "database_monitoring_metadata" });
    expect([(await inventory.run()).error, (await inventory.run()).error]).toEqual([undefined, undefined]);
    expect(logged.filter(({ message }) => message.includes("dbm-metadata events are not sent"))).toHaveLength(1);
    expect((await instance("mine", { dbm: true }).run()).error).toContain("needs Database Monitoring");
  });

  it("logs and prints under its name, with its secrets masked", async () => {
    const { run, logged } = await checkWith(
      `
self.log.warning("as %s", instance["password"]); self.log.debug("hidden")
print("printed", instance["password"]); print("unfinished", end="")
os.write(1, f"raw {instance['password']}\\n".encode())
raise ValueError(instance["password"])`,
      { password: "s3cret-Value" },
    );
    const report = await run();
    await expect
      .poll(() => logged.map(({ check, level, message }) => `${check} ${level} ${message}`))
      .toEqual(
        expect.arrayContaining([
          "mine info printed ********",
          "mine info unfinished",
          "mine warn as ******** (mine.py:6)",
          "undefined info raw ********",
        ]),
      );
    expect(JSON.stringify(logged)).not.toContain("hidden");
    expect(JSON.stringify([report, logged])).not.toContain("s3cret");
  });

  it("is cancelled when it leaves, and when its runner stops", async () => {
    const { instance, logged, stop } = await checkWith(
      "pass",
      {},
      'def cancel(self):\n    print("bye", self.instance["n"])',
    );
    const [first, second] = [instance("mine", { n: 1 }), instance("mine", { n: 2 })];
    await Promise.all([first.run(), second.run()]);
    first.stop();
    await expect.poll(() => logged.map(({ message }) => message)).toEqual(["bye 1"]);
    await stop();
    expect(logged.map(({ message }) => message)).toEqual(["bye 1", "bye 2"]);
  });

  it("gets none of Muster's credentials, and can run a program", async () => {
    const { run } = await checkWith(`
from datadog_checks.base.utils.subprocess_output import get_subprocess_output
self.warning(get_subprocess_output(["env"], self.log)[0])`);
    const [environment] = (await run()).warnings;
    expect(environment).toContain("PLAIN=p");
    expect(environment).not.toMatch(/MUSTER_|DD_API_KEY/);
  });
});
