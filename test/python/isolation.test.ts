import { chmodSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, it } from "vitest";
import type { RunReport } from "../../src/collector/report.js";
import { tempFolder } from "../support/folders.js";
import { killAll, startRunner } from "../support/muster.js";
import { python, pythonEnv } from "../support/python.js";
import { moduleWith, pythonRunner } from "./harness.js";

afterEach(killAll);

const files = { "any.py": moduleWith('self.gauge("pid", os.getpid())\nexec(instance.get("code", ""))') };
const pidOf = ({ metrics }: RunReport) => metrics[0]?.value;
const isAlive = (pid: unknown) =>
  existsSync(`/proc/${pid}`) && !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
const once = (code: string) => `if not os.path.exists(instance["mark"]): open(instance["mark"], "w").close(); ${code}`;

describe.skipIf(!python)("in a shared Python worker", () => {
  const oneWorker = { "python.workers": 1, "python.memory_limit_mb": 200 };
  const waitsForFile = 'while not os.path.exists(instance["until"]): time.sleep(0.02)';

  it.each([
    ["exits", "os._exit(3)", /exit with code 3/, true],
    ["crashes", "ctypes.string_at(0)", /crashed the Python interpreter: Segmentation fault/, true],
    ["aborts", "os.abort()", /crashed the Python interpreter: Aborted/, true],
    ["leaks", "leak = []\nwhile True: leak.append(b'x' * 2**22); time.sleep(0.005)", /more than 200 MB/, false],
    ["hangs", "time.sleep(1000)", /timed out after 4 s/, true],
    ["loops", "while True: pass", /timed out after 4 s/, true],
  ])("a check that %s fails alone, and then has a worker of its own", async (_what, code, cause, hasLine) => {
    const { instance, stateDir } = await pythonRunner(files, oneWorker);
    const quick = instance("any", { name: "quick" });
    const slow = instance("any", { code: waitsForFile, until: join(stateDir, "go") });
    const mark = join(stateDir, "mark");
    const bad = instance("any", {
      code: `if not os.path.exists(instance["mark"]):\n  open(instance["mark"], "w").close()\n${code.replace(/^/gm, "  ")}`,
      mark,
      run_timeout: /timed/.test(cause.source) ? 4 : 60,
    });
    const firstPid = pidOf(await quick.run());
    const underWay = slow.run();
    const failed = await bad.run();
    expect(failed.error).toMatch(cause);
    if (hasLine) expect(failed.stack).toMatch(/any\.py", line 7/);

    await instance("any", { code: `open(instance["file"], "w").close()`, file: join(stateDir, "go") }).run();
    const reports = [await underWay, await quick.run(), await bad.run()];
    expect(reports.map(({ error }) => error)).toEqual([undefined, undefined, undefined]);
    const [slowPid, quickPid, badPid] = reports.map(pidOf);
    expect([slowPid === quickPid, badPid === quickPid, isAlive(firstPid)]).toEqual([true, false, false]);
  });

  it("a check that keeps the interpreter to itself goes on alone, without a failure", async () => {
    const { instance, stateDir, logged } = await pythonRunner(files, oneWorker);
    const quick = instance("any", { name: "quick" });
    const blocker = instance("any", { code: once("re.match('(a+)+$', 'a' * 60 + 'b')"), mark: join(stateDir, "mark") });
    const blocked = blocker.run();
    await expect.poll(() => existsSync(join(stateDir, "mark"))).toBe(true);
    const reports = [await quick.run(), await blocked];
    expect(reports.map(({ error }) => error)).toEqual([undefined, undefined]);
    expect(pidOf(reports[0]!)).not.toBe(pidOf(reports[1]!));
    expect(logged.map(({ message }) => message)).toEqual([expect.stringContaining("blocked the interpreter")]);
  });

  it("a check that is killed without a word is found out among those that were running", async () => {
    const { instance, stateDir } = await pythonRunner(files, oneWorker);
    const slow = instance("any", { code: waitsForFile, until: join(stateDir, "go") }).run();
    const killer = instance("any", { code: "os.kill(os.getpid(), signal.SIGKILL)" });
    expect((await killer.run()).error).toContain("ended by SIGKILL");
    await instance("any", { code: `open(instance["file"], "w").close()`, file: join(stateDir, "go") }).run();
    expect((await slow).error).toBeUndefined();
  });

  it("a slow leak is put down to its instance, and not to the one that runs at the limit", async () => {
    const { instance, logged } = await pythonRunner(files, oneWorker);
    const leaker = instance("any", {
      name: "leaker",
      code: "self.__dict__.setdefault('kept', []).append(b'x' * 2**23)",
    });
    const busy = instance("any", { name: "busy", code: "b'x' * 2**22; time.sleep(0.05)" });
    const errors: string[] = [];
    for (let round = 0; round < 60 && errors.length === 0; round++) {
      const [ofLeaker, ofBusy] = [await leaker.run(), await busy.run()];
      expect(ofBusy.error).toBeUndefined();
      if (ofLeaker.error !== undefined) errors.push(ofLeaker.error);
    }
    expect(errors).toEqual([expect.stringContaining("more than 200 MB")]);
    expect(logged[0]?.message).toMatch(/any:leaker:.* gets a Python worker of its own/);
  });

  it("sys.exit and a flood of output cost nobody their object", async () => {
    const { instance, logged } = await pythonRunner(files, oneWorker);
    const quick = instance("any", { name: "quick" });
    const pid = pidOf(await quick.run());
    expect((await instance("any", { code: "sys.exit(2)" }).run()).error).toContain("sys.exit(2)");
    await instance("any", { code: 'for n in range(50_000): print(\'{"type": "report"}\')' }).run();
    expect(pidOf(await quick.run())).toBe(pid);
    expect(logged.length).toBeLessThan(5000);
    expect(logged.map(({ message }) => message)).toContainEqual(expect.stringContaining("The rest are dropped"));
  });

  it("instances are spread over a few workers, and many that hang get only eight more", async () => {
    const { instance } = await pythonRunner(files);
    const spread = await Promise.all(Array.from({ length: 20 }, (_, n) => instance("any", { n }).run()));
    expect(new Set(spread.map(pidOf)).size).toBe(2);
    const folder = tempFolder();
    const hanging = Array.from({ length: 10 }, (_, n) =>
      instance("any", { code: once("time.sleep(1000)"), mark: join(folder, `${n}`), run_timeout: 8 }),
    );
    await Promise.all(hanging.map(({ run }) => run()));
    const pids = [];
    for (const { run } of hanging) pids.push(pidOf(await run()));
    expect(new Set(pids).size).toBe(8);
  });

  it("a worker that cannot start fails every run with the cause, and isolates nobody", async () => {
    const bin = tempFolder({ python: `#!/bin/sh\ncase "$3" in scan) exec ${python} "$@";; *) exit 7;; esac\n` });
    chmodSync(join(bin, "python"), 0o755);
    const { instance, logged } = await pythonRunner(files, { "python.command": join(bin, "python") });
    const reports = await Promise.all([1, 2, 3, 4].map((n) => instance("any", { n }).run()));
    for (const { error } of reports) expect(error).toMatch(/^Cannot start a Python worker: it ended with code 7/);
    expect(JSON.stringify(logged)).not.toContain("of its own");
  });
});

describe.skipIf(!python)("a runner that is killed", () => {
  it("leaves no worker behind, nor what that had started, even while a check holds the interpreter", async () => {
    const code = `import subprocess
child = subprocess.Popen(["sleep", "1000"])
open(instance["file"], "w").write(f"{os.getpid()} {child.pid}")
ctypes.PyDLL(None).sleep(1000)`;
    const folder = tempFolder();
    const file = join(folder, "pids");
    const root = tempFolder({
      "checks.d/any.py": files["any.py"],
      "conf.d/any.yaml": JSON.stringify({ instances: [{ code, file }] }),
    });
    const runner = await startRunner(folder, "r", ["--confd", join(root, "conf.d")], { env: pythonEnv });
    const pids = () => (existsSync(file) ? (readFileSync(file, "utf8").match(/\d+/g) ?? []) : []);
    await expect.poll(() => pids().filter(isAlive)).toHaveLength(2);
    await runner.stop("SIGKILL");
    await expect.poll(() => pids().filter(isAlive), { timeout: 8000 }).toEqual([]);
  });
});
