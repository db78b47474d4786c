import { median, repeat } from "../support/measure.js";
import type { Scenario } from "../support/scenario.js";
import { startScript } from "../support/script.js";

export const controller: Scenario = {
  name: "controller",
  summary: "1,000,000 configs through the embedded Controller",
  needsCluster: false,
  async run(report) {
    const rounds = await repeat(3, async () => ({ small: await time(100_000), large: await time(1_000_000) }));
    const figure = (key: string) => ({
      unit: "ms",
      value: median(rounds.map(({ large }) => large[key]!)),
      baseline: ["100,000", median(rounds.map(({ small }) => small[key]!))] as const,
    });
    report({ what: "Scheduling and unscheduling them", ...figure("controllerMs") });
    report({ what: "The same with createConfig", ...figure("totalMs") });
  },
};

/** Each run has a process of its own, so that none inherits another's heap. */
async function time(count: number): Promise<Record<string, number>> {
  return JSON.parse((await startScript("embedder.mjs", { COUNT: String(count) })).line);
}
