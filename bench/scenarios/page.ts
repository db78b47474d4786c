import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { type Agent, startAgent } from "../../test/support/muster.js";
import { newFolder, probeArgs, takeStall } from "../support/agent.js";
import { cpuDuring, median, repeat, until, wallMs } from "../support/measure.js";
import { Fleet } from "../support/runners.js";
import type { Scenario } from "../support/scenario.js";
import { largeChecks } from "../support/workload.js";

const teams = 100;

export const page: Scenario = {
  name: "page",
  summary: "the status page's requests, with 100,000 checks of 100 teams on 20 Muster runners",
  needsCluster: false,
  async run(report) {
    const agent = await startWithChecks();
    const fleet = new Fleet(agent);
    fleet.reporting = false;
    fleet.add(20, largeChecks / 20);
    await fleet.untilHolding(largeChecks, 3000);
    const get = (path: string) => agent.get(`/muster/v1/${path}`);
    await until("every check had a result", async () => (await get("placements?limit=0")).counts.ok === largeChecks);

    // Equal requests share a scan, so each round asks for a page of another length.
    let limit = 50;
    const list =
      (query: string, expected: number, people = 1) =>
      async () => {
        const path = `placements?group=team&limit=${limit++}&${query}`;
        for (const { total } of await Promise.all(Array.from({ length: people }, () => get(path)))) {
          if (total !== expected) throw new Error(`"${query}" found ${total} checks, not ${expected}`);
        }
      };
    const [last] = (await get("placements?search=s99-999/")).placements;
    const check = encodeURIComponent(last.identity);
    const body = JSON.stringify({ check: last.identity });
    const works: [what: string, atMost: number, work: () => Promise<unknown>][] = [
      ["The list: one refresh", 500, list("", largeChecks)],
      ["The list: ten people refresh it", 1000, list("", largeChecks, 10)],
      ["The list: its last page", 1000, list(`offset=${largeChecks - 50}`, largeChecks)],
      ["The list: a selector", 500, list("match=team%3Dteam-42", largeChecks / teams)],
      ["The list: a word from a URL", 500, list("search=s42-421/", 1)],
      ["A check: one refresh", 50, () => get(`check?id=${last.key}`)],
      [
        "A check: its timeline and incidents",
        200,
        () => Promise.all([get(`timeline?check=${check}`), get(`incidents?check=${check}`)]),
      ],
      ["A check: its explanation, on request", 2000, () => get(`explain?target=${last.source}`)],
      ["A check: run now", 200, () => agent.admin.call("POST", "/muster/v1/alerts/recheck", { body })],
    ];
    for (const [what, atMost, work] of works) {
      await takeStall(agent);
      const rounds = 5;
      const times: number[] = [];
      const { cpuMs } = await cpuDuring(agent.pid, async () =>
        times.push(...(await repeat(rounds, () => wallMs(work)))),
      );
      report({ what, unit: "ms", value: median(times), baseline: ["the leader's CPU", cpuMs / rounds], atMost });
      report({ what: "  Longest event-loop stall", ...(await takeStall(agent)), atMost: 100 });
    }
    fleet.stop();
    await agent.stop();
  },
};

function startWithChecks(): Promise<Agent> {
  const cwd = newFolder();
  const folder = join(cwd, "conf.d/http_check.d");
  mkdirSync(folder, { recursive: true });
  for (let team = 0; team < teams; team++) {
    const instances = Array.from({ length: largeChecks / teams }, (_, n) => ({
      name: `service-${n}`,
      url: `http://127.0.0.1/s${team}-${n}/health`,
      tags: [`team:team-${team}`, "env:prod"],
      // The simulated runners report only once, so that the leader's CPU is that of the requests.
      min_collection_interval: 3600,
    }));
    writeFileSync(join(folder, `team-${team}.yaml`), JSON.stringify({ cluster_check: true, instances }));
  }
  return startAgent(join(cwd, "state"), [], {
    cwd,
    nodeArgs: [...probeArgs, ...(process.env.BENCH_NODE_ARGS?.split(" ") ?? [])],
  });
}
