import { setTimeout as delay } from "node:timers/promises";
import type { Agent } from "../../test/support/muster.js";
import { startClusterAgent } from "../support/agent.js";
import { apart } from "../support/apart.js";
import type startHeartbeats from "../support/heartbeats.js";
import { cpuDuring, idleShare } from "../support/measure.js";
import { Fleet } from "../support/runners.js";
import type { Figure, Scenario } from "../support/scenario.js";
import { tenStockAgents, untilListed, verifyLists } from "../support/stock-agents.js";
import { largeChecks, seed } from "../support/workload.js";

export const lostRunner: Scenario = {
  name: "lost-runner",
  summary: "one of ten runners lost, until the other nine hold all 100,000 checks",
  needsCluster: true,
  async run(report) {
    await seed(10);
    await loseMusterRunner(report);
    await loseStockAgent(report);
  },
};

async function loseMusterRunner(report: (figure: Figure) => void): Promise<void> {
  const agent = await startClusterAgent();
  const fleet = new Fleet(agent);
  fleet.reporting = false;
  fleet.add(10);
  await fleet.untilHolding(largeChecks, 4000);
  const { cpuMs, waitMs } = await measure(agent, async () => {
    fleet.kill(0);
    await fleet.untilHolding(largeChecks, 500);
  });
  report({ what: "Muster runners: CPU", unit: "ms", value: cpuMs, atMost: 500 });
  report({ what: "Muster runners: longest wait of a request", unit: "ms", value: waitMs, atMost: 100 });
  fleet.stop();
  await agent.stop();
}

async function loseStockAgent(report: (figure: Figure) => void): Promise<void> {
  const agent = await startClusterAgent({ env: { MUSTER_CLUSTER_CHECKS_NODE_EXPIRATION_TIMEOUT: "5" } });
  const [lost, ...others] = tenStockAgents(agent);
  await untilListed([lost!, ...others], largeChecks);
  const { cpuMs, waitMs } = await measure(agent, async () => {
    lost!.stop();
    for (const one of others) one.longestWaitMs = 0;
    await untilListed(others, largeChecks);
  });
  const longest = Math.max(waitMs, ...others.map(({ longestWaitMs }) => longestWaitMs));
  report({ what: "Stock Agents: CPU, with nine whole lists sent", unit: "ms", value: cpuMs });
  report({ what: "Stock Agents: longest wait of a request", unit: "ms", value: longest, atMost: 100 });
  for (const one of others) one.stop();
  await agent.stop();
  verifyLists(others, largeChecks);
}

/** What the polls and the heartbeats would have cost anyway is taken off. */
async function measure(agent: Agent, lose: () => Promise<void>) {
  const heartbeats = await apart<typeof startHeartbeats>(
    "heartbeats.js",
    { url: agent.url, ca: agent.ca },
    agent.runnerToken,
  );
  // A new leader first stores the last good configs, ten seconds after its start.
  await delay(12_000);
  const idle = await idleShare(agent.pid);
  await heartbeats.takeLongestMs();
  const { cpuMs, wallMs } = await cpuDuring(agent.pid, lose);
  const waitMs = await heartbeats.takeLongestMs();
  heartbeats.stop();
  return { cpuMs: cpuMs - idle * wallMs, waitMs };
}
