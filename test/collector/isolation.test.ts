import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { CheckCatalog } from "../../src/collector/catalog.js";
import { ChecksFolder } from "../../src/collector/isolation/custom-checks.js";
import { findModules } from "../../src/collector/isolation/find-modules.js";
import { effort } from "../support/effort.js";
import { tempFolder, writeFiles } from "../support/folders.js";
import { checkOf, startCollector } from "./support.js";

const launcher = { nodePath: process.execPath, env: {}, kill: process.kill, memoryLimitBytes: 200 * 2 ** 20 };
const moduleOf = (body: string, members = "") => `import { AgentCheck } from "muster-agent";
export default class extends AgentCheck {
  ${members}
  async check(instance, signal) { ${body} }
}`;

async function setUp(files: Record<string, string | Uint8Array>, options = {}, folderOptions = {}) {
  const folder = tempFolder(files);
  const custom = new ChecksFolder({ folder, launcher, reserved: ["nginx"], ...folderOptions });
  await custom.load();
  const catalog = new CheckCatalog({ builtins: {}, custom });
  return { folder, catalog, ...startCollector({ catalog, ...options }) };
}

/** A process that nobody has reaped yet counts as gone. */
function isAlive(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return !existsSync("/proc/self") || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

test("modules are found in every form, with nothing installed beside them", async () => {
  const body = 'class C extends AgentCheck { check() { this.gauge("m", 1); } }';
  const { catalog, collector } = await setUp({
    "esm.js": `\ufeff${moduleOf('this.gauge("m", 1);')}`.replaceAll("\n", "\r\n"),
    "common.cjs": `const { AgentCheck } = require("muster-agent"); module.exports = ${body}`,
    "named.mjs": `import { AgentCheck } from "muster-agent"; export ${body}`,
    "folder/index.mjs": `import { one } from "../_shared.mjs"; ${moduleOf('this.gauge("m", one);')}`,
    "_shared.mjs": "export const one = 1;",
    "esm.test.mjs": "throw new Error()",
    "README.md": "",
  });
  expect([catalog.names(), catalog.problems()]).toEqual([["common", "esm", "folder", "named"], []]);
  const reports = await Promise.all(catalog.names().map((name) => collector.tryOnce(checkOf(name))));
  expect(reports.map(({ error, metrics }) => error ?? metrics[0]!.value)).toEqual([1, 1, 1, 1]);
});

test("a module that cannot be used is a problem that names the cause", async () => {
  const { catalog, collector } = await setUp({
    "a_syntax.mjs": `${moduleOf("")}\nlet = = 1;`,
    "b_exits.mjs": "process.exit(7)",
    "c_empty.mjs": "export const x = 1;",
    "d_schema.mjs": moduleOf("", 'static schema = { instance: { n: { type: "int" } } };'),
    "e_field.mjs": moduleOf("", 'static schema = { instance: { n: { type: "string", requred: true } } };'),
    "f_utf16.mjs": Buffer.from(`\ufeff${moduleOf("")}`, "utf16le"),
    "h b.mjs": "",
    "nginx.mjs": "",
  });
  expect(catalog.problems().toSorted((a, b) => (a.source < b.source ? -1 : 1))).toMatchObject(
    [
      /a_syntax.mjs, line 6: /,
      /process.exit\(7\)/,
      /exports no check/,
      /schema.instance.n.type must be one of string/,
      /schema.instance.n.requred is not a known field/,
      /UTF-16/,
      /letters, digits/,
      /built-in/,
    ].map((message) => ({ message: expect.stringMatching(message) })),
  );
  expect((await collector.tryOnce(checkOf("a_syntax"))).error).toMatch(/line 6/);
});

test("an ES module that its package.json makes CommonJS is a problem that names the fix", async () => {
  const { catalog } = await setUp({ "package.json": '{"type": "commonjs"}', "a.js": moduleOf("") });
  expect(catalog.problems()).toMatchObject([{ message: expect.stringMatching(/as CommonJS.*\.mjs/) }]);
});

test("a module that spins while it loads is given up on", async () => {
  const { catalog } = await setUp({ "spin.mjs": "for (;;);" }, {}, { loadTimeoutMs: 500 });
  expect(catalog.problems()).toMatchObject([{ message: expect.stringContaining("did not load within 0.5 s") }]);
});

test("a load that is cut short gives the name now and the schema later", async () => {
  const custom = new ChecksFolder({ folder: tempFolder({ "a.mjs": moduleOf("", "static schema = {};") }), launcher });
  await custom.load(AbortSignal.abort());
  expect([custom.checks.get("a"), custom.problems]).toMatchObject([{ schema: undefined }, []]);
  await custom.load();
  expect(custom.checks.get("a")!.schema).toEqual({ description: "", instance: {} });
});

describe("an instance that misbehaves is stopped and reported, and its sibling goes on", () => {
  const spawnSleeper = `const { pid } = (await import("node:child_process")).spawn(process.execPath, ["-e", "setTimeout(() => {}, 6e4)"]);
    (await import("node:fs")).appendFileSync(instance.pids, pid + " " + process.pid + " ");`;
  test.each([
    ["throws", 'throw new Error("boom");', /^boom$/],
    ["hangs", `${spawnSleeper} await new Promise(() => {});`, /timed out after 2 s/],
    ["spins", "for (;;);", /timed out after 2 s/],
    ["spins on promises", "for (;;) await null;", /timed out after 2 s/],
    ["exits", "process.exit(0);", /called process.exit\(0\)/],
    ["is killed", 'process.kill(process.pid, "SIGKILL");', /ended by SIGKILL/],
    ["leaves a rejection", 'Promise.reject(new Error("lost"));', /unhandled rejection: lost/],
    ["throws later", 'setTimeout(() => { throw new Error("late"); }, 50);', /uncaught exception: late/],
    ["eats the heap", "for (const kept = []; ; ) kept.push(new Array(1e5).fill(1.5));", /200 MB of memory/],
    ["eats Buffers", "for (const kept = []; ; ) kept.push(Buffer.alloc(1e7, 1));", /more than 200 MB/],
  ])("one that %s", async (kind, fault, error) => {
    const good = 'await new Promise((done) => setTimeout(done, 600)); this.gauge("pid", process.pid);';
    const { collector, reportsOf, stop } = await setUp({
      "mixed.mjs": moduleOf(`if (instance.bad) { ${fault} } else { ${good} }`),
    });
    const pids = join(tempFolder({ pids: "" }), "pids");
    const timeout = String(error).includes("timed out") ? { run_timeout: 2 } : {};
    // Only a fault that comes after its run needs a second run to be reported.
    const min_collection_interval = /rejection|later/.test(kind) ? 1 : effort(60, 1);
    const bad = checkOf("mixed", { name: "bad", bad: true, pids, min_collection_interval, ...timeout });
    const sibling = checkOf("mixed", { name: "good", min_collection_interval: 1 });
    for (const check of [sibling, bad]) collector.start(check);
    await expect.poll(() => reportsOf(bad).find((report) => report.error)?.error).toMatch(error);
    const before = reportsOf(sibling).length;
    await expect.poll(() => reportsOf(sibling).length).toBeGreaterThan(before);
    expect(reportsOf(sibling).flatMap((report) => report.error ?? [])).toEqual([]);
    // Those of the run that was reported are gone, while the collector still runs.
    const [sleeper, host] = readFileSync(pids, "utf8").split(" ").map(Number);
    if (kind === "hangs" && host) await expect.poll(() => [sleeper!, host].filter(isAlive)).toEqual([]);
    await stop();
    expect(reportsOf(sibling).filter(({ metrics }) => isAlive(metrics[0]!.value))).toEqual([]);
  });
});

test("objects keep their state and tags, share the cache across checks, and are closed", async () => {
  const body = `this.gauge("runs", ++this.runs, ["a:b"]);
    this.gauge("token", await this.cached("k", 600, async () => { await new Promise((done) => setTimeout(done, 100)); return Math.random(); }));`;
  const source = moduleOf(
    body,
    'runs = 0; async close() { await this.writePersistentCache("closed", "yes"); this.log.info("closed"); }',
  );
  const { collector, reportsOf, logs } = await setUp({ "one.mjs": source, "two.mjs": source });
  const checks = ["one", "one", "two"].map((name, index) => checkOf(name, { name: index, min_collection_interval: 1 }));
  for (const check of checks) collector.start(check);
  await expect.poll(() => Math.min(...checks.map((check) => reportsOf(check).length))).toBeGreaterThan(1);
  const [first, second] = reportsOf(checks[0]!).map(({ metrics }) => metrics[0]!);
  expect([first!.value, second!.value]).toEqual([1, 2]);
  expect(second!.tags).toEqual(first!.tags);
  expect(new Set(checks.flatMap(reportsOf).map(({ metrics }) => metrics[1]!.value)).size).toBe(1);
  await collector.drain();
  collector.stop(checks[0]!.digest);
  await expect.poll(() => logs).toContain('closed {"check":"one"}');
});

test("what a check prints, logs and throws is masked", async () => {
  const secrets = {
    reveal: async () => ({ instance: { password: "topsecret" }, initConfig: null }),
    release() {},
    mask: (text) => text.replaceAll("topsecret", "********"),
  };
  const body =
    'console.log("out", instance); console.error("err", instance); this.log.warn(instance, "log"); Promise.reject(instance);';
  const { collector, logs } = await setUp({ "leaky.mjs": moduleOf(body) }, { secrets });
  expect((await collector.tryOnce(checkOf("leaky", { password: "ENC[p]" }))).error).toContain("********");
  await expect.poll(() => logs.filter((line) => line.includes("********")).length).toBe(3);
  expect(logs.join()).not.toContain("topsecret");
});

test("an instance's secret blanks nothing in the log of another in its process", async () => {
  const body = 'this.log.warn(instance.name + " postgres"); console.log("printed", instance.password);';
  const { collector, logs } = await setUp({ "db.mjs": moduleOf(body) });
  await collector.tryOnce(checkOf("db", { name: "own", password: "postgres" }));
  await collector.tryOnce(checkOf("db", { name: "other" }));
  const lines = ["own ********", "printed ********", "other postgres"].map((line) => expect.stringContaining(line));
  await expect.poll(() => logs).toEqual(expect.arrayContaining(lines));
});

test.each(["_v.ts", "a/v.mts", "_lib/v.cts"])("an edit of the helper %s is an edit of the check", async (helper) => {
  const folder = tempFolder({ "a/index.mjs": "", [helper]: "export const v: number = 1;" });
  const stamp = async () => (await findModules(folder, [])).modules[0]!.stamp;
  const before = await stamp();
  writeFiles(folder, { [helper]: "export const v: number = 10;" });
  expect(await stamp()).not.toBe(before);
});

test("new, edited and removed modules take effect, and a broken edit keeps the last good one", async () => {
  const { folder, catalog, collector, reportsOf } = await setUp({});
  const watching = new AbortController();
  const following = catalog.run(watching.signal);
  onTestFinished(() => [watching.abort(), following][1]);
  const check = checkOf("live", { min_collection_interval: 1 });
  const last = () => reportsOf(check).at(-1)?.error ?? reportsOf(check).at(-1)?.metrics[0]?.value;
  collector.start(check);
  await expect.poll(last).toMatch('no check named "live"');
  const schema = 'static schema = { instance: { n: { type: "integer", default: 10 } } };';
  const source = `import { v } from "./_v.mjs"; ${moduleOf('this.gauge("m", instance.n + v);', schema)}`;
  writeFiles(folder, { "_v.mjs": "export const v = 1;", "live.mjs": source });
  await expect.poll(last).toBe(11);
  expect(catalog.validate("live", { n: "x" }, null)).toMatchObject([{ kind: "invalid" }]);
  writeFiles(folder, { "_v.mjs": "export const v = 2;" });
  await expect.poll(last).toBe(12);
  writeFiles(folder, { "live.mjs": "export default {" });
  await expect.poll(() => catalog.problems()).toHaveLength(1);
  const runs = reportsOf(check).length;
  await expect.poll(() => reportsOf(check).length).toBeGreaterThan(runs + 1);
  expect(last()).toBe(12);
  rmSync(join(folder, "live.mjs"));
  await expect.poll(last).toMatch('no check named "live"');
});
