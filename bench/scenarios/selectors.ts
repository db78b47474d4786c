import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { newFolder, takeStall } from "../support/agent.js";
import { cpuPerEdit, reportDelays, startWithRunners } from "../support/edits.js";
import { repeat, wallMs } from "../support/measure.js";
import type { Scenario } from "../support/scenario.js";
import { aTenth, patchMetadata, seed, serviceCount } from "../support/workload.js";

/** There are this many templates that share out all Services by name, and as many that each pick one `group`. */
const groups = 100;

export const selectors: Scenario = {
  name: "selectors",
  summary: "label edits and a new template, with 10,000 Services and 200 selectors",
  needsCluster: true,
  async run(report) {
    await seed(1);
    // These are the Services that get edits, and each has a check of its group from the start.
    for (let number = 0; number < serviceCount; number += 10) await changeGroup(number, "");
    const confd = writeTemplates();
    const start = (services: number, env: Record<string, string>, probed = false) =>
      startWithRunners(2 * services + serviceCount / 10, changeGroup, {
        env: { ...env, MUSTER_CONFD_PATH: confd },
        probed,
      });

    const small = await start(serviceCount / 10, aTenth);
    const baseline = ["at 1,000 Services", await cpuPerEdit(small)] as const;
    await small.stop();
    const large = await start(serviceCount, {}, true);
    report({ what: "CPU of a label edit", unit: "ms", value: await cpuPerEdit(large), baseline, atMostTimes: 1.5 });
    large.fleet.reporting = true;
    await reportDelays(large, { perSecond: 25, series: 2 }, report);

    const before = large.fleet.held;
    const rounds = await repeat(3, async () => {
      await takeStall(large.agent);
      const file = writeTemplate(confd, "all", "team=web");
      const ms = await wallMs(() => large.fleet.untilHolding(before + serviceCount));
      await delay(2000);
      const stall = await takeStall(large.agent);
      rmSync(file);
      await large.fleet.untilHolding(before, 2000);
      return { ms, stall };
    });
    const [worst] = rounds.toSorted((a, b) => b.stall.value - a.stall.value);
    report({ what: "A template for all: longest stall, worst of 3", ...worst!.stall, atMost: 100 });
    report({ what: "The same, until the runners have its checks", unit: "ms", value: worst!.ms });
    await large.stop();
  },
};

let changes = 0;

/** It stops the Service's check of one template, and starts that of another. */
function changeGroup(number: number, mark: string): Promise<void> {
  // The count runs on over the rounds, so that no Service gets the group that it has.
  const group = `g${(changes + Math.floor(changes++ / 1000)) % groups}`;
  return patchMetadata(number, { labels: { group }, annotations: { "bench/query": mark && `?edit=${mark}` } });
}

function writeTemplates(): string {
  const confd = newFolder();
  const size = serviceCount / groups;
  for (let n = 0; n < groups; n++) {
    const names = Array.from({ length: size }, (_, index) => `s${n * size + index}`);
    writeTemplate(confd, `share-${n}`, `team=web,app in (${names.join()}),!paused`);
    writeTemplate(confd, `group-${n}`, `team=web,group=g${n}`, "%%annotation_bench/query%%");
  }
  return confd;
}

function writeTemplate(confd: string, name: string, labels: string, query = ""): string {
  const folder = join(confd, "http_check.d");
  const instances = [{ name, url: `http://%%host%%:%%port%%/${name}${query}` }];
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, `${name}.yaml`), JSON.stringify({ selector: { kind: "Service", labels }, instances }));
  return join(folder, `${name}.yaml`);
}
