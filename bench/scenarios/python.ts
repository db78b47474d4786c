import { type ChildProcess, spawn } from "node:child_process";
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { startRunner } from "../../test/support/muster.js";
import { findPeer, freePort, startPeer } from "../../test/support/peers.js";
import { python, pythonEnv } from "../../test/support/python.js";
import { newFolder } from "../support/agent.js";
import { sum, until } from "../support/measure.js";
import type { Figure, Scenario } from "../support/scenario.js";

const folder = fileURLToPath(new URL("../python/", import.meta.url));
const windowMs = 15_000;

export const pythonChecks: Scenario = {
  name: "python",
  summary: "Python checks on a runner, beside a bare loop of check.run() in the same interpreter",
  needsCluster: false,
  async run(report) {
    const program = findPeer("memcached");
    if (python === undefined || program === undefined) throw new Error("It needs memcached, and TEST_PYTHON");
    const port = await freePort();
    const memcached = await startPeer(program, ["-l", "127.0.0.1", "-p", `${port}`, "-u", "nobody"], port);
    try {
      await measure(report, port);
    } finally {
      await memcached.stop();
    }
  },
};

async function measure(report: (figure: Figure) => void, port: number): Promise<void> {
  const [bare, own] = [await runBare("memcached", 500, { port }), await runOnRunner("memcached", 500, { port })];
  const baseline = (value: number) => ["bare", value] as const;
  const what = "CPU of a run that asks memcached, 50 submissions";
  report({ what, unit: "µs", value: own.cpuUs, baseline: baseline(bare.cpuUs), atMostTimes: 1.5 });
  report({ what: "The runner's share of that", unit: "µs", value: own.runnerUs });
  const memory = "The workers' memory, 500 instances";
  report({ what: memory, unit: "MB", value: own.memoryMb, baseline: baseline(bare.memoryMb), atMostTimes: 2 });

  const [alone, spread] = [await runBare("spin", 60, {}), await runOnRunner("spin", 60, {})];
  const time = "CPU-bound checks: time between runs";
  report({ what: time, unit: "ms", value: spread.gapMs, baseline: baseline(alone.gapMs), atMostTimes: 1 / 1.6 });
}

/** The user and system time of a process. Unlike `cpuMs`, it counts the threads that have ended. */
function totalCpuMs(pid: number): number {
  const fields = readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1]!.split(" ");
  return (Number(fields[11]) + Number(fields[12])) * 10;
}

/** The resident size, with each shared page divided among its users, so that a sum counts it once. */
function proportionalMb(pid: number): number {
  return Number(/^Pss:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/smaps_rollup`, "utf8"))![1]) / 1024;
}

async function runBare(check: string, instances: number, options: object) {
  const args = ["-B", join(folder, "bare.py"), check, `${instances}`, JSON.stringify(options), `${windowMs / 3000}`];
  const child: ChildProcess = spawn(python!, args, { stdio: ["pipe", "pipe", "inherit"] });
  const { value: line } = await createInterface({ input: child.stdout! })[Symbol.asyncIterator]().next();
  if (line === undefined) throw new Error("The bare loop has failed");
  const { runs, cpuS, wallS } = JSON.parse(line);
  const memoryMb = proportionalMb(child.pid!);
  child.stdin!.end();
  return { cpuUs: (cpuS * 1e6) / runs, gapMs: (wallS * 1000) / runs, memoryMb };
}

/** Each instance is due every second. The runner's outputs are the default ones. */
async function runOnRunner(check: string, count: number, options: object) {
  const root = newFolder();
  const instances = Array.from({ length: count }, (_, n) => ({
    ...options,
    name: `i${n}`,
    tags: [`instance:i${n}`, "team:bench"],
    min_collection_interval: 1,
  }));
  for (const name of ["conf.d", "checks.d"]) mkdirSync(join(root, name));
  writeFileSync(join(root, `conf.d/${check}.yaml`), JSON.stringify({ instances }));
  copyFileSync(join(folder, `${check}.py`), join(root, `checks.d/${check}.py`));
  const port = await freePort();
  const nodeArgs = process.env.BENCH_NODE_ARGS?.split(" ");
  const args = ["--confd", join(root, "conf.d"), "--port", `${port}`];
  const runner = await startRunner(join(root, "state"), "r", args, { env: pythonEnv, nodeArgs });
  const counts = async () => {
    const page = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
    const read = (name: string) => Number(new RegExp(`^muster_check_${name}_total\\S* (\\S+)`, "m").exec(page)?.[1]);
    if (read("failures") > 0) throw new Error(`Runs have failed:\n${runner.stderr().slice(-2000)}`);
    return { runs: read("runs"), atMs: performance.now() };
  };
  await until("each instance has run a few times", () =>
    delay(2000).then(async () => (await counts()).runs > 5 * count),
  );
  const workers = readFileSync(`/proc/${runner.pid}/task/${runner.pid}/children`, "utf8").match(/\d+/g)!.map(Number);
  const cpu = () => ({
    runner: totalCpuMs(runner.pid),
    workers: sum(workers.map(totalCpuMs)),
    atMs: performance.now(),
  });
  // The two scrapes lie outside the time in which the CPU is taken.
  const [first, before] = [await counts(), cpu()];
  await delay(windowMs);
  const [after, last] = [cpu(), await counts()];
  const gapMs = (last.atMs - first.atMs) / (last.runs - first.runs);
  const perRunUs = (ms: number) => (1000 * ms * gapMs) / (after.atMs - before.atMs);
  const runnerUs = perRunUs(after.runner - before.runner);
  const memoryMb = sum(workers.map(proportionalMb));
  await runner.stop();
  return { cpuUs: runnerUs + perRunUs(after.workers - before.workers), runnerUs, gapMs, memoryMb };
}
