import { startClusterAgent } from "../support/agent.js";
import { cpuMs, median, peakMb, repeat } from "../support/measure.js";
import type { Scenario } from "../support/scenario.js";
import { startScript } from "../support/script.js";
import { tenStockAgents, untilListed, verifyLists } from "../support/stock-agents.js";
import { seed, serviceCount } from "../support/workload.js";

export const startLarge = scenario("start", 10, { cpu: 6, memory: 3 });
export const startSingle = scenario("start-single", 1, { cpu: 4.5, memory: 3 });

function scenario(name: string, instances: number, times: { cpu: number; memory: number }): Scenario {
  return {
    name,
    summary: `start until ten stock Agents hold every check, 10,000 Services × ${instances}`,
    needsCluster: true,
    async run(report) {
      await seed(instances);
      const rounds = await repeat(3, async () => ({
        floor: await floor(),
        own: await start(serviceCount * instances),
      }));
      const figure = (key: "cpuMs" | "peakMb") => ({
        value: median(rounds.map(({ own }) => own[key])),
        baseline: ["floor", median(rounds.map(({ floor }) => floor[key]))] as const,
      });
      report({ what: "CPU", unit: "ms", ...figure("cpuMs"), atMostTimes: times.cpu });
      report({ what: "Peak memory", unit: "MB", ...figure("peakMb"), atMostTimes: times.memory });
      report({
        what: "Wall time, with 2 s of warm-up",
        unit: "ms",
        value: median(rounds.map(({ own }) => own.wallMs)),
      });
    },
  };
}

async function floor() {
  const { pid, line, stop } = await startScript("floor.mjs");
  const cost = { cpuMs: cpuMs(pid), peakMb: peakMb(pid) };
  stop();
  if (Number(line) !== serviceCount) throw new Error(`The floor found ${line} Services, not ${serviceCount}`);
  return cost;
}

async function start(checks: number) {
  const startedAt = performance.now();
  const agent = await startClusterAgent();
  const stock = tenStockAgents(agent);
  await untilListed(stock, checks);
  const cost = { cpuMs: cpuMs(agent.pid), peakMb: peakMb(agent.pid), wallMs: performance.now() - startedAt };
  for (const one of stock) one.stop();
  await agent.stop();
  verifyLists(stock, checks);
  return cost;
}
