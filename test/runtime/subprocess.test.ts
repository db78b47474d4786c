import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { type ProgramOptions, runProgram } from "../../src/runtime/subprocess.js";
import { tempFolder } from "../support/folders.js";

const base = { env: { PATH: process.env.PATH }, maxOutputBytes: 1000, kill: process.kill.bind(process) };

const sh = (script: string, options: Partial<ProgramOptions> = {}) =>
  runProgram({ ...base, command: "/bin/sh", args: ["-c", script], ...options });

/** An orphan stays a zombie where nothing reaps it. */
function isRunning(pid: number) {
  try {
    process.kill(pid, 0);
  } catch {
    return false;
  }
  return !spawnSync("cat", [`/proc/${pid}/stat`], { encoding: "utf8" }).stdout.includes(") Z");
}

describe("runProgram", () => {
  it("passes input and only the given environment, and gives both outputs and the exit code", async () => {
    const result = await sh('cat; echo "$A/$HOME" >&2; exit 3', { stdin: "in", env: { ...base.env, A: "a" } });
    expect(result).toMatchObject({ end: "exit", code: 3, truncated: false });
    expect([String(result.stdout), String(result.stderr)]).toEqual(["in", "a/\n"]);
  });

  it("keeps each argument whole", async () => {
    const { stdout } = await runProgram({ ...base, command: "printf", args: ["[%s]", "a b", "$(id); *"] });
    expect(String(stdout)).toBe("[a b][$(id); *]");
  });

  it("survives a program that ignores a large input", async () => {
    expect(await sh("exit 0", { stdin: "x".repeat(5e6) })).toMatchObject({ end: "exit", code: 0 });
  });

  it("names the signal that ended it", async () => {
    expect(await sh("kill -TERM $$")).toMatchObject({ end: "signal", signal: "SIGTERM" });
  });

  it("cuts the output and lets the program finish, or kills it when asked to", async () => {
    const cut = await sh("head -c 500000 /dev/zero; exit 2");
    expect([cut.stdout.length, cut]).toMatchObject([1000, { end: "exit", code: 2, truncated: true }]);
    expect(await sh("head -c 1000 /dev/zero")).toMatchObject({ truncated: false });
    expect(await sh("yes", { killOnOverflow: true })).toMatchObject({ end: "overflow", truncated: true });
  });

  it("times out a program that ignores SIGTERM", async () => {
    expect(await sh("trap '' TERM; sleep 300", { timeoutMs: 50 })).toMatchObject({ end: "timeout" });
  });

  it("kills descendants on abort, and starts nothing after one", async () => {
    const ready = join(tempFolder(), "ready");
    const stop = new AbortController();
    const running = sh(`sleep 300 & echo $!; touch ${ready}; wait`, { signal: stop.signal });
    await expect.poll(() => existsSync(ready)).toBe(true);
    stop.abort();
    const result = await running;
    expect(result.end).toBe("aborted");
    await expect.poll(() => isRunning(Number(result.stdout))).toBe(false);
    expect(await sh("echo ran", { signal: stop.signal })).toMatchObject({ end: "aborted", stdout: Buffer.alloc(0) });
  });

  it("does not wait for a descendant that holds the pipes", async () => {
    const result = await sh("sleep 300 & echo $!");
    expect(result).toMatchObject({ end: "exit", code: 0 });
    await expect.poll(() => isRunning(Number(result.stdout))).toBe(false);
  });

  it("returns even when the holder of the pipes cannot be killed", async () => {
    const result = await sh("sleep 300 & echo $!", { kill: () => {} });
    onTestFinished(() => void process.kill(Number(result.stdout)));
    expect(result).toMatchObject({ end: "exit", code: 0 });
  });

  it("leaves a daemon that redirected its output", async () => {
    const pid = Number((await sh("sleep 300 >/dev/null 2>&1 & echo $!")).stdout);
    onTestFinished(() => void process.kill(pid));
    expect(isRunning(pid)).toBe(true);
  });

  it("says why a program cannot start, without quoting its arguments", async () => {
    const folder = tempFolder({ plain: "" });
    await expect(runProgram({ ...base, command: join(folder, "none") })).rejects.toThrow(/none: it does not exist/);
    await expect(runProgram({ ...base, command: join(folder, "plain") })).rejects.toThrow(/permission denied/);
    await expect(sh("hunter2\0")).rejects.toThrow(/^Cannot run \/bin\/sh: its name is empty, .* NUL character\.$/);
  });
});
