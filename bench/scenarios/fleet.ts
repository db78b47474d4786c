import { setTimeout as delay } from "node:timers/promises";
import { metricIn, probe, startClusterAgent } from "../support/agent.js";
import { cpuDuring, residentMb } from "../support/measure.js";
import { Fleet } from "../support/runners.js";
import type { Scenario } from "../support/scenario.js";
import { largeChecks, seed } from "../support/workload.js";

const runners = 5000;
const joinAtOnce = 100;
const intervalMs = 15_000;
const intervals = 3;

export const fleet: Scenario = {
  name: "fleet",
  summary: "5,000 Muster runners report the results of 100,000 checks every 15 s",
  needsCluster: true,
  async run(report) {
    await seed(10);
    const agent = await startClusterAgent({ probed: true });
    const fleet = new Fleet(agent);
    // One process plays all the runners, and would stall if all got their checks at once. So each takes its share
    // as it joins.
    const share = largeChecks / runners;
    for (let joined = joinAtOnce; joined <= runners; joined += joinAtOnce) {
      fleet.add(joinAtOnce, share);
      await fleet.untilHolding(joined * share);
    }
    // Until every check has a result, memory grows for a reason.
    await delay(intervalMs);

    const sample = async () => {
      const metrics = await agent.metrics();
      const [results, lost] = ["results", "runners_lost"].map((n) => metricIn(metrics, `muster_dispatch_${n}_total`));
      return { results: results!, lost: lost!, heapMb: await probe(agent, "heapMb") };
    };
    const before = await sample();
    const { cpuMs, wallMs } = await cpuDuring(agent.pid, () => delay(intervals * intervalMs));
    const resident = residentMb(agent.pid);
    const after = await sample();
    const present = (await agent.get("/muster/v1/status")).runners;
    fleet.stop();
    await agent.stop();
    const results = after.results - before.results;
    if (present !== runners || after.lost > before.lost || results < 0.95 * intervals * largeChecks) {
      throw new Error(`${present} runners reported ${results} results, and ${after.lost - before.lost} were lost`);
    }
    report({ what: "CPU", unit: "cores", value: cpuMs / wallMs, atMost: 0.5 });
    const baseline = ["45 s before", before.heapMb] as const;
    report({ what: "Live heap", unit: "MB", value: after.heapMb, baseline, atMostTimes: 1.05 });
    report({ what: "Resident memory", unit: "MB", value: resident });
  },
};
