import { makeCertificate } from "../../test/support/certificates.js";
import { startClusterAgent } from "../support/agent.js";
import { cpuDuring, median, repeat } from "../support/measure.js";
import type { Scenario } from "../support/scenario.js";
import { startScript } from "../support/script.js";
import { StockAgent, tenStockAgents, untilListed } from "../support/stock-agents.js";
import { aTenth, largeChecks, seed } from "../support/workload.js";

const pollsPerRound = 4000;

export const poll: Scenario = {
  name: "poll",
  summary: "a stock Agent's unchanged poll",
  needsCluster: true,
  async run(report) {
    await seed(10);
    const { cert, key } = await makeCertificate();
    for (const [checks, env] of [[largeChecks / 10, aTenth] as const, [largeChecks, {}] as const]) {
      const agent = await startClusterAgent({ env });
      const stock = tenStockAgents(agent);
      await untilListed(stock, checks);
      for (const one of stock) one.stop();

      const bare = await startScript("bare-server.mjs", { CERT: cert, KEY: key });
      const server = { url: `https://127.0.0.1:${bare.line}`, ca: cert };
      const twins = stock.map((_, n) => new StockAgent(server, agent.runnerToken, `stock-${n}`));
      const all = await repeat(9, async () => [await usPerPoll(agent.pid, stock), await usPerPoll(bare.pid, twins)]);
      // The first two warm both servers up.
      const [value, baseline] = [0, 1].map((side) => median(all.slice(2).map((round) => round[side]!)));
      const what = `CPU, at ${checks.toLocaleString("en")} checks`;
      report({ what, unit: "µs", value: value!, baseline: ["bare HTTPS reply", baseline!], atMostTimes: 1.3 });
      bare.stop();
      await agent.stop();
    }
  },
};

/** One at a time, so that no poll shares its wake-up with another. */
async function usPerPoll(pid: number, agents: readonly StockAgent[]): Promise<number> {
  const { cpuMs } = await cpuDuring(pid, async () => {
    for (let n = 0; n < pollsPerRound; n++) {
      if (!(await agents[n % agents.length]!.isUpToDate())) throw new Error("A list changed during the polls");
    }
  });
  return (cpuMs * 1000) / pollsPerRound;
}
