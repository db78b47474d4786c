import { exec } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { afterEach, expect, test } from "vitest";
import { parsePerfdata, parsePluginOutput } from "../../src/nagios/plugin-output.js";
import { tempFolder } from "../support/folders.js";
import { cleanEnv, killAll, runMuster, startAgent } from "../support/muster.js";

afterEach(killAll);

function project(files: Record<string, string> = {}) {
  const cwd = tempFolder(files);
  return { cwd, muster: (...args: string[]) => runMuster([...args, "--state-dir", join(cwd, "state")], { cwd }) };
}

const shop = `import { AgentCheck } from "muster-agent";
export default class extends AgentCheck {
  orders = 0;
  async check(instance) {
    if (instance.spin) for (;;);
    if (instance.throws) throw new Error(instance.throws);
    const runs = Number(this.readPersistentCache("runs")) + 1;
    await this.writePersistentCache("runs", String(runs));
    this.gauge("shop.runs", runs, instance.password ? ["password:" + instance.password] : []);
    this.monotonicCount("shop.orders", (this.orders += 5));
    this.serviceCheck("shop.up", instance.status ?? 0, { message: "open | busy" });
    this.event({ title: "Sale" });
    this.component("urn:shop", "app");
  }
}`;

test("create writes a check that runs and a test that passes, and overwrites nothing", async () => {
  const { cwd, muster } = project();
  expect((await muster("create", "my-queue", "--dry-run")).stdout).toContain("Would write checks.d/my-queue.mjs");
  expect(readdirSync(cwd)).toEqual([]);

  const command = /^ {2}(node .*)$/m.exec((await muster("create", "my-queue")).stdout)![1]!;
  const env = { ...cleanEnv(), PATH: `${dirname(process.execPath)}${delimiter}${process.env.PATH}` };
  expect((await promisify(exec)(command, { cwd, env })).stdout).toMatch(/pass 2/);
  expect(readFileSync(join(cwd, "checks.d/my-queue.test.mjs"), "utf8")).toContain('import { test } from "node:test";');
  expect(await muster("check", "my-queue")).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/my_queue.files +gauge/),
  });

  const taken = project({ "conf.d/mine.yaml": "# mine" });
  expect(await taken.muster("create", "mine")).toMatchObject({ code: 1, stderr: expect.stringContaining("exists") });
  expect([readdirSync(taken.cwd), readFileSync(join(taken.cwd, "conf.d/mine.yaml"), "utf8")]).toEqual([
    ["conf.d"],
    "# mine",
  ]);
  expect((await taken.muster("create", "../up")).stderr).toContain("cannot name a check");
  expect((await taken.muster("create", "http_check")).stderr).toContain("built-in");
});

test("check prints all that was submitted, keeps the cache, and masks secrets", async () => {
  const secret = join(tempFolder({ password: "planted-secret" }), "password");
  const { muster } = project({
    "checks.d/shop.mjs": shop,
    "conf.d/shop.yaml": `cluster_check: true\ninstances: [{ name: a, password: "ENC[file@${secret}]" }]`,
  });
  const { stdout } = await muster("check", "shop");
  for (const part of [/shop.runs +gauge +1 +password:\*+/, /shop.up +OK/, /Sale/, /urn:shop/, /--check-rate/]) {
    expect(stdout).toMatch(part);
  }
  const metrics = [
    { value: 3, hostname: "", tags: ["password:********"] },
    { name: "shop.orders", value: 5 },
  ];
  expect(JSON.parse((await muster("check", "shop", "--json", "--check-rate")).stdout)).toMatchObject([
    { check: "shop", status: "OK", metrics, events: [{ title: "Sale" }], topology: { components: [{}] } },
  ]);
});

test("check --nagios exits with the worst state, and with UNKNOWN for any error", async () => {
  const { muster } = project({
    "checks.d/shop.mjs": shop,
    "conf.d/shop.yaml": `instances:
      - { name: fine }
      - { name: slow, status: 1 }
      - { name: full, metric_thresholds: [{ metric: shop.runs, critical: "0" }] }
      - { name: broken, throws: boom }`,
  });
  const [all, fine, broken, plain, unknown, misused] = await Promise.all([
    muster("check", "shop", "--nagios"),
    muster("check", "shop", "--nagios", "--instance", "fine"),
    muster("check", "shop", "--nagios", "--instance", "broken"),
    muster("check", "shop", "--instance", "broken"),
    muster("check", "shpo", "--nagios"),
    muster("check", "shop", "--nagios", "--instanse", "fine"),
  ]);
  expect([all, fine, broken, plain, unknown, misused].map(({ code }) => code)).toEqual([2, 0, 3, 1, 3, 3]);
  expect(fine.stderr).toBe("");
  expect(all.stdout).toMatch(/^SHOP CRITICAL: 3 of 4 instances; full: shop.runs is 1/);
  const labels = parsePerfdata(parsePluginOutput(all.stdout).perfdata).map(({ label }) => label);
  expect(labels).toEqual(["fine::shop.runs", "slow::shop.runs", "full::shop.runs"]);
  expect(fine.stdout).toMatch(/^SHOP OK: open . busy \| shop.runs=\d\n$/);
  expect(broken.stdout).toBe("SHOP UNKNOWN: boom\n");
  expect(plain.stdout).toMatch(/boom\n +at .*shop.mjs:6/);
  expect(unknown.stdout).toContain('Did you mean "shop"?');
});

test("the example check runs", async () => {
  const { muster } = project({ "conf.d/disk_space.yaml": "instances: [{ warning_percent: 100 }]" });
  const checksd = fileURLToPath(new URL("../../examples/checks.d", import.meta.url));
  const { code, stdout } = await muster("check", "disk_space", "--checksd", checksd, "--nagios");
  expect([code, stdout]).toEqual([0, expect.stringContaining("disk_space.used_percent=")]);
});

test("an agent reports a check that spins, while another goes on", async () => {
  const { cwd } = project({
    "checks.d/shop.mjs": shop,
    "conf.d/shop.yaml": `cluster_check: true
init_config: { min_collection_interval: 1 }
instances: [{ name: fine }, { name: stuck, spin: true, run_timeout: 2 }]`,
  });
  const agent = await startAgent(join(cwd, "state"), ["--confd", join(cwd, "conf.d"), "--runners", "1"]);
  await expect.poll(async () => (await agent.cli("status")).stdout).toMatch(/shop:stuck:\w+ \[ERROR\].*timed out/s);
  await expect.poll(agent.metrics).toMatch(/^shop_orders_total(\{.*\})? [1-9]/m);
  expect(await agent.stop()).toBe(0);
});
