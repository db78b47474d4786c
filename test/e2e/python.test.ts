import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, it } from "vitest";
import { moduleWith } from "../python/harness.js";
import { tempFolder, writeFiles } from "../support/folders.js";
import { type Agent, killAll, runMuster, startAgent, startRunner } from "../support/muster.js";
import { python, pythonEnv } from "../support/python.js";
import { stockAgent } from "../support/stock-agent.js";
import { startTarget } from "../support/target.js";

afterEach(killAll);

const rows = async (agent: Agent) => (await agent.get("/muster/v1/placements")).placements;
const linesOf = (path: string) => (existsSync(path) ? readFileSync(path, "utf8").trim().split("\n") : []);

describe.skipIf(!python)("Python checks", () => {
  it("go from the manual's files to a cluster check that misses no run when its runner stops", async () => {
    const page = readFileSync(new URL("../../docs/python.md", import.meta.url), "utf8");
    const blocks = page.matchAll(/```\w+\n# (\S+\.(?:py|yaml))\n(.*?)```/gs);
    const target = await startTarget();
    const files = Array.from(blocks, ([, path, text]) => [path, text!.replace("http://127.0.0.1:8000", target.url)]);
    const root = tempFolder(Object.fromEntries(files));
    writeFiles(root, { "venv/bin/python": `#!/bin/sh\nexec ${python} "$@"\n` });
    chmodSync(join(root, "venv/bin/python"), 0o755);
    const [state, out] = [join(root, "state"), join(root, "out")];
    const options = { cwd: root, env: { MUSTER_PYTHON_ENABLED: "true", MUSTER_OUTPUTS_JSON_LINES_PATH: out } };
    expect((await runMuster(["check", "homepage", "--state-dir", state], options)).stdout).toMatch(/homepage\.up +OK/);

    const agent = await startAgent(state, [], options);
    const runners = new Map();
    for (const id of ["a", "b"]) runners.set(id, await startRunner(state, id, [], options));
    await expect.poll(async () => (await agent.get("/muster/v1/runners")).runners.length).toBe(2);
    const times = () =>
      linesOf(out)
        .filter((line) => line.includes("homepage.bytes"))
        .map((line) => Date.parse(JSON.parse(line).time));
    await expect.poll(() => times().length).toBeGreaterThan(2);
    const [{ runner: first }] = await rows(agent);
    expect((await agent.cli("explain", "homepage")).stdout).toContain(`runs in Python on ${first}`);
    await runners.get(first).stop();
    const before = times().length;
    await expect.poll(() => times().length).toBeGreaterThan(before + 2);
    expect(await rows(agent)).toMatchObject([{ runner: first === "a" ? "b" : "a", state: "ok" }]);
    // The first run comes ahead of its slot.
    const regular = times().sort().slice(1);
    expect(Math.round((regular.at(-1)! - regular[0]!) / 2000)).toBe(regular.length - 1);
  });

  it("have states and secrets, and leave to a stock Agent what may not run in Python", async () => {
    const annotated = (check: string) => ({
      apiVersion: "v1",
      kind: "Service",
      metadata: {
        name: check,
        namespace: "shop",
        annotations: {
          "ad.datadoghq.com/service.checks": JSON.stringify({ [check]: { instances: [{ name: check }] } }),
        },
      },
      spec: { clusterIP: "10.0.0.7", ports: [{ port: 80 }] },
    });
    const check = moduleWith('self.gauge("length", len(instance.get("password", "")))');
    const root = tempFolder({ secret: "s3cret-Value", "checks.d/listed.py": check, "checks.d/unlisted.py": check });
    const own = {
      name: "own",
      password: `ENC[file@${root}/secret]`,
      metric_thresholds: [{ metric: "length", critical: 11 }],
    };
    writeFiles(root, {
      "conf.d/unlisted.yaml": JSON.stringify({ cluster_check: true, instances: [own, { name: "dbm", dbm: true }] }),
      "services.json": JSON.stringify({ kind: "List", apiVersion: "v1", items: ["listed", "unlisted"].map(annotated) }),
    });
    const state = join(root, "state");
    // The cluster agent has no Python, and the runner no list.
    const env = { MUSTER_ANNOTATIONS_ALLOWED_PYTHON_CHECKS: "listed" };
    const agent = await startAgent(state, ["--manifests", "services.json"], { cwd: root, env });
    await startRunner(state, "r", ["--checksd", "checks.d"], { cwd: root, env: pythonEnv });
    const outcomes = async () =>
      Object.fromEntries((await rows(agent)).map((row) => [row.name, row.waiting || `${row.runner} ${row.state}`]));
    await expect.poll(outcomes).toEqual({
      own: "r critical",
      listed: "r ok",
      unlisted: expect.stringContaining("annotations.allowed_python_checks"),
      dbm: expect.stringContaining("Database Monitoring"),
    });

    const stock = stockAgent("stock", agent.runnerToken);
    await expect.poll(() => stock.poll(agent.url).then(stock.names)).toEqual(["dbm", "listed", "unlisted"]);
    expect(Object.fromEntries((await rows(agent)).map((row) => [row.name, row.remark]))).toMatchObject({
      listed: expect.stringContaining("stays on a Datadog Agent, which must have this check"),
      own: expect.stringContaining("does not reach Datadog: its alerts need a Muster runner"),
    });
  });

  it("move from a stock Agent to a runner that gains them, with a warning, if the operator allows it", async () => {
    const root = tempFolder({
      "conf.d/mine.yaml": "cluster_check: true\ninstances: [{name: a}]",
      "checks.d/.keep": "",
    });
    const env = { ...pythonEnv, MUSTER_CLUSTER_CHECKS_REQUIRE_DATADOG_OUTPUT: "false" };
    const agent = await startAgent(join(root, "state"), ["--runners", "1"], { cwd: root, env });
    const stock = stockAgent("stock", agent.runnerToken);
    await expect.poll(() => stock.poll(agent.url).then(stock.names)).toEqual(["a"]);
    writeFiles(root, { "checks.d/mine.py": moduleWith("pass") });
    await expect.poll(() => stock.poll(agent.url).then(stock.names)).toEqual([]);
    await expect.poll(() => rows(agent)).toMatchObject([{ runner: "local-1", state: "ok", inPython: true }]);
    await expect
      .poll(() => stock.poll(agent.url).then(async () => (await agent.cli("status")).stdout))
      .toMatch(/in Python, in place of the Datadog Agents/);
  });

  it("are created with a test that passes", async () => {
    const options = { cwd: tempFolder(), env: { ...pythonEnv, MUSTER_STATE_DIR: tempFolder() } };
    const { stdout } = await runMuster(["create", "--python", "json"], options);
    const test = /Test it:\n +(.*)/.exec(stdout)![1]!;
    expect(String(execFileSync("sh", ["-c", `${test} 2>&1`], { cwd: options.cwd }))).toMatch(/Ran 2 tests.*OK/s);
    const run = await runMuster(["check", "json"], options);
    expect([run.code, run.stdout]).toEqual([0, expect.stringMatching(/json\.files +gauge +2/)]);
    expect((await runMuster(["validate"], options)).stdout).toContain("1 check, 0 errors, 0 warnings.");
  });

  it("are validated by their own config models, and not run", async () => {
    const models = `from pydantic import BaseModel
class InstanceConfig(BaseModel):
    hostname: str
    port: int = 1
    timeout: int = 1`;
    const site = tempFolder({
      "datadog_checks/shop/__init__.py": moduleWith("os._exit(1)"),
      "datadog_checks/shop/config_models.py": models,
    });
    const instances = [
      { name: "good", hostname: "a", port: "ENC[port]" },
      { name: "bad", port: "eighty" },
      { name: "typo", hostname: "a", timeoutt: 1 },
    ];
    const cwd = tempFolder({
      "conf.d/shop.yaml": JSON.stringify({ cluster_check: true, instances }),
      "conf.d/mine.yaml": "cluster_check: true\ninstances: [{}]",
      "checks.d/mine.py": "import os\nimport no_such_library",
    });
    const { code, stdout } = await runMuster(["validate", "--json"], { cwd, env: { ...pythonEnv, PYTHONPATH: site } });
    expect(JSON.parse(stdout).problems.map(({ severity, message }) => `${severity} ${message}`)).toEqual([
      expect.stringMatching(/^error An instance of mine: ModuleNotFoundError: .*mine\.py, line 2\)$/),
      expect.stringMatching(
        /^error Instance "bad" of shop: hostname: Field required\. port: Input should be a valid int/,
      ),
      expect.stringMatching(/^warning Instance "typo" of shop: .*`timeoutt`\. Did you mean timeout\?/),
    ]);
    expect(code).toBe(1);
  });
});
