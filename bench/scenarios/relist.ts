import { setTimeout as delay } from "node:timers/promises";
import { startClusterAgent, takeStall } from "../support/agent.js";
import { apart } from "../support/apart.js";
import { cpuDuring, median, until } from "../support/measure.js";
import type startProxy from "../support/proxy.js";
import { Fleet } from "../support/runners.js";
import type { Scenario } from "../support/scenario.js";
import { largeChecks, seed } from "../support/workload.js";

export const relist: Scenario = {
  name: "relist",
  summary: "the watch of 10,000 Services expires, while ten Muster runners report",
  needsCluster: true,
  async run(report) {
    await seed(10);
    const proxy = await apart<typeof startProxy>("proxy.js");
    // A short Lease is renewed several times during one relist.
    const env = { MUSTER_LEADER_LEASE_DURATION: "5" };
    const agent = await startClusterAgent({ kubeconfig: await proxy.kubeconfig(), probed: true, env });
    const fleet = new Fleet(agent);
    fleet.add(10);
    await fleet.untilHolding(largeChecks, 4000);
    const usualGapMs = median(gapsIn(await proxy.renewals()));

    for (const [label, edits] of [
      ["Nothing changed", 0],
      ["Every check changed", largeChecks],
    ] as const) {
      let started = 0;
      fleet.onStart = () => started++;
      fleet.failedPolls = 0;
      const [watches, firstRenewal] = [await proxy.watches(), (await proxy.renewals()).length - 1];
      await takeStall(agent);
      const { cpuMs } = await cpuDuring(agent.pid, async () => {
        await proxy.expireWatch(edits > 0);
        await until("the relist ended", async () => started >= edits && (await proxy.watches()) > watches);
        await delay(usualGapMs);
      });
      if (started !== edits || fleet.held !== largeChecks) throw new Error(`${started} checks started, not ${edits}`);
      const gapMs = Math.max(...gapsIn((await proxy.renewals()).slice(firstRenewal)));
      const stall = await takeStall(agent);
      report({ what: `${label}: CPU`, unit: "ms", value: cpuMs });
      report({ what: `${label}: longest event-loop stall`, ...stall, atMost: 100 });
      report({ what: `${label}: polls that found no leader`, unit: "", value: fleet.failedPolls, atMost: 0 });
      const baseline = ["the usual", usualGapMs] as const;
      report({
        what: `${label}: longest gap in Lease renewals`,
        unit: "ms",
        value: gapMs,
        baseline,
        atMostTimes: 1.25,
      });
    }
    fleet.stop();
    await agent.stop();
    proxy.stop();
  },
};

function gapsIn(times: readonly number[]): number[] {
  return times.slice(1).map((time, index) => time - times[index]!);
}
