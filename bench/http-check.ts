/**
 * What an `http_check` costs a runner, beside Prometheus's blackbox exporter, and how punctually 10,000 start.
 * Both are judged by nginx's access log. It takes about 80 s, and needs Linux and a build.
 * Usage: tsx bench/http-check.ts [--json] [--rounds N] [--profile FOLDER]
 */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { latestSlot, nextSlot } from "../src/collector/slots.js";
import { type LoggedRequest, startNginx } from "../test/support/nginx.js";
import { runBlackbox } from "./http-check/blackbox.js";
import { type RunnerWindow, runMusterRunner } from "./http-check/runner.js";
import type { Window } from "./http-check/workload.js";

const targetCpuRatio = 0.5;
const targetDelayMs = 100;
const targetMb = 150;

function cpuPerRequestUs({ fromMs, toMs, cpuUs }: Window, requests: readonly LoggedRequest[]): number {
  const inside = requests.filter(({ atMs }) => atMs >= fromMs && atMs <= toMs);
  const connections = new Set(inside.map(({ connection }) => connection)).size;
  if (connections === 0 || connections !== inside.length) {
    throw new Error(`${inside.length} requests came on ${connections} connections, and each should have its own`);
  }
  return Math.round(cpuUs / inside.length);
}

/** From each slot of the window until nginx had answered its request, sorted. A slot with none is infinitely late. */
function delaysMs({ fromMs, toMs, cadences }: RunnerWindow, requests: readonly LoggedRequest[]): number[] {
  const answered = new Map<string, number>();
  for (const { path, atMs, userAgent } of requests.toReversed()) {
    const cadence = userAgent.startsWith("Muster/") ? cadences[Number(path.slice(1))] : undefined;
    if (cadence) answered.set(`${path} ${latestSlot(cadence, atMs)}`, atMs);
  }
  const delays: number[] = [];
  for (const [index, cadence] of cadences.entries()) {
    for (let slotMs = nextSlot(cadence, fromMs); slotMs <= toMs; slotMs += cadence.intervalMs) {
      delays.push((answered.get(`/${index} ${slotMs}`) ?? Infinity) - slotMs);
    }
  }
  return delays.sort((a, b) => a - b);
}

const { values: flags } = parseArgs({
  options: { json: { type: "boolean" }, rounds: { type: "string", default: "2" }, profile: { type: "string" } },
});
const nodeArgs = process.env.BENCH_NODE_ARGS?.split(" ") ?? [];
if (flags.profile) nodeArgs.push("--cpu-prof", `--cpu-prof-dir=${resolve(flags.profile)}`);
const folder = mkdtempSync(join(tmpdir(), "muster-bench-"));
const nginx = await startNginx();
try {
  const workload = { url: nginx.url, targets: 10_000, intervalMs: 15_000, rounds: Number(flags.rounds) };
  const blackbox = await runBlackbox(workload, folder);
  const runner = await runMusterRunner(workload, folder, nodeArgs);
  const requests = nginx.requests();

  const [runnerUs, blackboxUs] = [cpuPerRequestUs(runner, requests), cpuPerRequestUs(blackbox, requests)];
  const ratio = Number((runnerUs / blackboxUs).toFixed(2));
  const cpu = {
    runnerUs,
    blackboxUs,
    ratio,
    targetRatio: targetCpuRatio,
    met: runnerUs <= targetCpuRatio * blackboxUs,
  };
  const delays = delaysMs(runner, requests);
  const [p50Ms, p99Ms, maxMs] = [0.5, 0.99, 1].map((share) => delays[Math.ceil(share * delays.length) - 1] as number);
  const missedSlots = delays.filter((ms) => ms === Infinity).length;
  const met = (p99Ms as number) <= targetDelayMs;
  const schedule = { slots: delays.length, missedSlots, p50Ms, p99Ms, maxMs, targetMs: targetDelayMs, met };
  const memory = { peakMb: Math.round(runner.peakMb), targetMb, met: runner.peakMb <= targetMb };

  const verdict = (figure: { met: boolean }): string => (figure.met ? "met" : "missed");
  console.log(
    flags.json
      ? JSON.stringify({ cpu, schedule, memory })
      : `CPU of one http_check: ${runnerUs} µs; blackbox exporter ${blackboxUs} µs; ${ratio} ×; ` +
          `target ${targetCpuRatio} ×: ${verdict(cpu)}\n` +
          `Peak memory: ${memory.peakMb} MB; target ${targetMb} MB: ${verdict(memory)}\n` +
          `10,000 checks every 15 s, slot to answer: p99 ${p99Ms} ms (median ${p50Ms}, worst ${maxMs}, ` +
          `${missedSlots} of ${delays.length} slots not run); target ${targetDelayMs} ms: ${verdict(schedule)}`,
  );
} finally {
  await nginx.stop();
  rmSync(folder, { recursive: true, force: true });
}
