import { cpuPerEdit, reportDelays, startWithRunners } from "../support/edits.js";
import type { Scenario } from "../support/scenario.js";
import { aTenth, editService, largeChecks, seed } from "../support/workload.js";

const editAnnotation = (number: number, mark: string) => editService(number, 10, mark);

export const edit: Scenario = {
  name: "edit",
  summary: "one annotation edit until one of ten Muster runners has it",
  needsCluster: true,
  async run(report) {
    await seed(10);
    const small = await startWithRunners(largeChecks / 10, editAnnotation, { env: aTenth });
    const smallCpuMs = await cpuPerEdit(small);
    await small.stop();

    const large = await startWithRunners(largeChecks, editAnnotation, {});
    const baseline = ["at 1,000 Services", smallCpuMs] as const;
    report({ what: "CPU", unit: "ms", value: await cpuPerEdit(large), baseline, atMostTimes: 1.5 });
    large.fleet.eager = true;
    report({ what: "CPU, with the first result as well", unit: "ms", value: await cpuPerEdit(large) });
    large.fleet.eager = false;
    large.fleet.reporting = true;
    await reportDelays(large, { perSecond: 25, series: 2 }, report);
    await reportDelays(large, { perSecond: 200, series: 6 }, report);
    large.fleet.reporting = false;
    report({ what: "CPU, after all these edits", unit: "ms", value: await cpuPerEdit(large) });
    await large.stop();
  },
};
