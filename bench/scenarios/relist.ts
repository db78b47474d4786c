import { setTimeout as delay } from "node:timers/promises";
import { startClusterAgent, takeStall } from "../support/agent.js";
import { cpuDuring, median, until } from "../support/measure.js";
import { startProxy } from "../support/proxy.js";
import { Fleet } from "../support/runners.js";
import type { Scenario } from "../support/scenario.js";
import { largeChecks, seed } from "../support/workload.js";

const everyCheckEdited = (page: string) =>
  page.replaceAll("team:web", "team:new").replace(/("uid":"[^"]+","resourceVersion":")/g, "$10");

export const relist: Scenario = {
  name: "relist",
  summary: "the watch of 10,000 Services expires, while ten Muster runners report",
  needsCluster: true,
  async run(report) {
    await seed(10);
    const proxy = await startProxy();
    // A short Lease is renewed several times during one relist.
    const env = { MUSTER_LEADER_LEASE_DURATION: "5" };
    const agent = await startClusterAgent({ kubeconfig: proxy.kubeconfig, probed: true, env });
    const fleet = new Fleet(agent);
    fleet.add(10);
    await fleet.untilHolding(largeChecks, 4000);
    const usualGapMs = median(gapsIn(proxy.renewals));

    for (const [label, change, edits] of [
      ["Nothing changed", (page: string) => page, 0],
      ["Every check changed", everyCheckEdited, largeChecks],
    ] as const) {
      let started = 0;
      fleet.onStart = () => started++;
      fleet.failedPolls = 0;
      const [watches, firstRenewal] = [proxy.watches(), proxy.renewals.length - 1];
      await takeStall(agent);
      const { cpuMs } = await cpuDuring(agent.pid, async () => {
        proxy.expireWatch(change);
        await until("the relist ended", () => proxy.watches() > watches && started >= edits);
        await delay(usualGapMs);
      });
      if (started !== edits || fleet.held !== largeChecks) throw new Error(`${started} checks started, not ${edits}`);
      const gapMs = Math.max(...gapsIn(proxy.renewals.slice(firstRenewal)));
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
