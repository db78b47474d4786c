import { makeCertificate } from "../../test/support/certificates.js";
import { startClusterAgent } from "../support/agent.js";
import { cpuMs } from "../support/measure.js";
import type { Scenario } from "../support/scenario.js";
import { startScript } from "../support/script.js";
import { StockAgent, tenStockAgents, untilListed } from "../support/stock-agents.js";
import { aTenth, largeChecks, seed } from "../support/workload.js";

const warmUpPolls = 10_000;
const polls = 20_000;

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
      await pollInTurn(stock, twins, warmUpPolls);
      const before = [cpuMs(agent.pid), cpuMs(bare.pid)];
      await pollInTurn(stock, twins, polls);
      const [value, baseline] = [agent, bare].map(({ pid }, side) => ((cpuMs(pid) - before[side]!) * 1000) / polls);
      const what = `CPU, at ${checks.toLocaleString("en")} checks`;
      report({ what, unit: "µs", value: value!, baseline: ["bare HTTPS reply", baseline!] });
      bare.stop();
      await agent.stop();
    }
  },
};

/** One at a time and in turn, so that no poll shares its wake-up with another and both servers meet the same noise. */
async function pollInTurn(agents: readonly StockAgent[], twins: readonly StockAgent[], count: number): Promise<void> {
  for (let n = 0; n < count; n++) {
    for (const side of [agents, twins]) {
      if (!(await side[n % side.length]!.isUpToDate())) throw new Error("A list changed during the polls");
    }
  }
}
