import { metricIn, startClusterAgent, takeStall } from "../support/agent.js";
import { median, repeat, wallMs } from "../support/measure.js";
import type { Scenario } from "../support/scenario.js";
import { tenStockAgents, untilListed } from "../support/stock-agents.js";
import { largeChecks, seed } from "../support/workload.js";

export const views: Scenario = {
  name: "views",
  summary: "looking at 100,000 checks on ten stock Agents, whose check IDs cost the most",
  needsCluster: true,
  async run(report) {
    await seed(10);
    const agent = await startClusterAgent({ probed: true });
    const stock = tenStockAgents(agent);
    await untilListed(stock, largeChecks);
    await takeStall(agent);

    const page = async (search: string) => {
      const paths = [`placements?search=${search}&limit=100`, "status", "runners", "moves", "problems?limit=100"];
      return (await Promise.all(paths.map((path) => agent.get(`/muster/v1/${path}`))))[0].total;
    };
    const printed = async (pattern: RegExp, ...command: string[]) =>
      (await agent.cli(...command)).stdout.match(pattern)?.length;
    const scraped = async () => metricIn(await agent.metrics(), "muster_dispatch_checks");
    const works: [what: string, atMost: number, rounds: number, expected: number, count: () => Promise<unknown>][] = [
      ["Status page: one refresh", 500, 3, largeChecks, () => page("")],
      ["Status page: one search", 500, 3, 10, () => page("/s4242|")],
      ["/metrics", 2000, 3, largeChecks, scraped],
      ["muster explain", 2000, 1, 1, () => printed(/\bs4242-9\b/, "explain", "bench-42/s4242")],
      [
        "muster clusterchecks, printing every check",
        10_000,
        1,
        largeChecks,
        () => printed(/url: http/g, "clusterchecks"),
      ],
    ];
    for (const [what, atMost, rounds, expected, count] of works) {
      const times = await repeat(rounds, () =>
        wallMs(async () => {
          const found = await count();
          if (found !== expected) throw new Error(`${what} showed ${found} checks, not ${expected}`);
        }),
      );
      report({ what, unit: "ms", value: median(times), atMost });
    }
    report({ what: "Longest event-loop stall", ...(await takeStall(agent)), atMost: 100 });
    for (const one of stock) one.stop();
    await agent.stop();
  },
};
