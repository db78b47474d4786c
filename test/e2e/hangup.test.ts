import { spawn } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, it, onTestFinished } from "vitest";
import { tempFolder, writeFiles } from "../support/folders.js";
import { cleanEnv, killAll, musterMain, runCommand, startAgent, startRunner } from "../support/muster.js";
import { findPeer } from "../support/peers.js";

afterEach(killAll);

const textOf = (path: string) => (existsSync(path) ? readFileSync(path, "utf8") : "");

const notePid = `import { appendFileSync } from "node:fs";
import { AgentCheck } from "muster-agent";
export default class extends AgentCheck {
  check({ file }) { appendFileSync(file, process.pid + "\\n"); }
}`;

it.each([
  ["a cluster agent", (cwd: string) => startAgent(join(cwd, "state"), [], { cwd })],
  ["a runner", (cwd: string) => startRunner(join(cwd, "state"), "r", ["--confd", "conf.d"], { cwd })],
])("SIGHUP makes %s read its files again, and restarts nothing", async (_role, start) => {
  const cwd = tempFolder({
    "muster.yaml": "tags: [a]",
    "checks.d/steady.mjs": notePid,
    "checks.d/late.mjs": `import "../outside.mjs";\n${notePid}`,
  });
  const instance = (name: string) =>
    JSON.stringify({ instances: [{ file: join(cwd, name), min_collection_interval: 1 }] });
  writeFiles(cwd, { "conf.d/steady.yaml": instance("pids") });
  const muster = await start(cwd);
  const pids = () => textOf(join(cwd, "pids")).match(/\d+/g) ?? [];
  const problems = async () => (await runCommand(["status", "--state-dir", join(cwd, "state")])).stdout;
  await expect.poll(pids).not.toEqual([]);
  await expect.poll(problems).toContain("late.mjs");

  writeFiles(cwd, { "outside.mjs": "", "muster.yaml": "tags: [b]" });
  // A service manager may signal every process of the unit.
  for (const pid of [muster.pid, Number(pids()[0])]) process.kill(pid, "SIGHUP");
  await expect.poll(muster.stderr).toMatch(/Got SIGHUP[\s\S]*have changed: tags\. Restart Muster/);
  await expect.poll(problems).not.toContain("late.mjs");

  writeFileSync(join(cwd, "muster.yaml"), "tags: [b");
  muster.child.kill("SIGHUP");
  await expect.poll(muster.stderr).toMatch(/muster\.yaml: Invalid YAML at line 1.*goes on with its old settings/);
  const runs = pids().length;
  await expect.poll(() => pids().length).toBeGreaterThan(runs + 1);
  expect(new Set(pids()).size).toBe(1);
  expect(await muster.stop()).toBe(0);
});

describe.skipIf(process.platform !== "linux" || !findPeer("script"))("in a terminal", () => {
  const isRunning = (pid: number) => /^State:\s+[^Z\s]/m.test(textOf(`/proc/${pid}/status`));

  async function startInTerminal(redirection: string) {
    const cwd = tempFolder({ "conf.d/.keep": "" });
    const muster = `'${process.execPath}' '${musterMain}' start --state-dir state --port 0`;
    const command = `sh -c "echo \\$\\$ >pid; exec ${muster}" ${redirection}`;
    const terminal = spawn("script", ["-qc", command, "/dev/null"], { cwd, env: { ...cleanEnv(), SHELL: "/bin/sh" } });
    onTestFinished(() => void terminal.kill("SIGKILL"));
    let shown = "";
    terminal.stdout.on("data", (text) => (shown += text));
    const log = () => shown + textOf(join(cwd, "log"));
    await expect.poll(log).toContain("The cluster agent is listening");
    const pid = Number(textOf(join(cwd, "pid")));
    onTestFinished(() => void (isRunning(pid) && process.kill(pid, "SIGKILL")));
    return { pid, log, lease: join(cwd, "state/lease/free"), close: () => terminal.kill("SIGKILL") };
  }

  it.each([
    ["there", ""],
    ["through a pipe", "2>&1 | cat"],
  ])(
    "an agent that logs %s reloads on SIGHUP, and stops in order when the terminal closes",
    async (_where, redirection) => {
      const { pid, log, lease, close } = await startInTerminal(redirection);
      process.kill(pid, "SIGHUP");
      await expect.poll(log).toMatch(/Got SIGHUP/);
      await expect.poll(log).toContain("Dispatching checks");
      close();
      await expect.poll(() => isRunning(pid)).toBe(false);
      expect(existsSync(lease)).toBe(true);
    },
  );

  it("an agent that logs to a file outlives the terminal", async () => {
    const { pid, log, close } = await startInTerminal(">log 2>&1");
    close();
    await expect.poll(log).toContain("Got SIGHUP");
    await expect.poll(log).toContain("Dispatching checks");
    expect(isRunning(pid)).toBe(true);
  });
});
