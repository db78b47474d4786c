import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { startRunner } from "../../test/support/muster.js";
import { probe, probeArgs, startClusterAgent } from "../support/agent.js";
import { descriptors, median, until } from "../support/measure.js";
import type { Scenario } from "../support/scenario.js";
import { annotationsOf, kube, serviceOf } from "../support/workload.js";

const minutes = 10;
const services = 200;
const instances = 3;
const path = "namespaces/soak/services";

export const soak: Scenario = {
  name: "soak",
  summary: "ten minutes of churn and runner restarts, with real runners (only on request)",
  needsCluster: true,
  async run(report) {
    // Every cluster IP is local in the private network, so this answers for all the Services.
    const target = createServer((request, response) =>
      response.writeHead(request.url!.endsWith("7") ? 500 : 200).end(),
    );
    await once(target.listen(0), "listening");
    const { port } = target.address() as AddressInfo;
    await kube("POST", "namespaces", { metadata: { name: "soak" } });
    for (let n = 0; n < services; n++) await kube("POST", path, serviceOf(`c${n}`, instances, port));
    const agent = await startClusterAgent({ probed: true, env: { MUSTER_KUBE_NAMESPACES_INCLUDE: "soak" } });
    const steady = await startRunner(agent.stateDir, "steady", [], { nodeArgs: probeArgs });

    const endsAt = performance.now() + minutes * 60_000;
    const every = async (ms: number, step: (round: number) => Promise<unknown>) => {
      for (let round = 0; performance.now() < endsAt; round++) await Promise.all([step(round), delay(ms)]);
    };
    const histories = [history("Cluster agent", agent), history("Runner", steady)];
    await Promise.all([
      every(250, (round) => churn(round, port)),
      every(10_000, async (round) => {
        const runner = await startRunner(agent.stateDir, round % 4 < 2 ? "returning" : `passing-${round}`);
        await delay(6000);
        await runner.stop(round % 2 === 0 ? "SIGTERM" : "SIGKILL");
      }),
      every(10_000, () => Promise.all(histories.map(({ sample }) => sample()))),
    ]);

    await until("every check had a result again", async () => {
      const { total, counts } = await agent.get("/muster/v1/placements?limit=0");
      return total === services * instances && counts.waiting + counts.pending + counts.overdue === 0;
    });
    for (const { label, samples } of histories) {
      const figure = (key: keyof Sample) => {
        const ofMinutes = (from: number, to?: number) =>
          median(samples.slice(from * 6, to && to * 6).map((s) => s[key]));
        return { value: ofMinutes(minutes - 2), baseline: ["minutes 4 and 5", ofMinutes(3, 5)] as const };
      };
      report({ what: `${label}: live heap at the end`, unit: "MB", ...figure("heapMb"), atMostTimes: 1.05 });
      for (const key of ["handles", "descriptors"] as const) {
        report({ what: `${label}: ${key} at the end`, unit: "", ...figure(key), atMost: figure(key).baseline[1] + 5 });
      }
    }
    await steady.stop();
    await agent.stop();
    target.close().closeAllConnections();
    await kube("DELETE", path);
  },
};

type Sample = { heapMb: number; handles: number; descriptors: number };

function history(label: string, process: { pid: number }) {
  const samples: Sample[] = [];
  const sample = async () => {
    const [heapMb, handles] = [await probe(process, "heapMb"), await probe(process, "handles")];
    samples.push({ heapMb, handles, descriptors: descriptors(process.pid) });
  };
  return { label, samples, sample };
}

/** The oldest Service makes way for one with a new name, one is edited (a tenth into failing), and one is broken. */
async function churn(round: number, port: number): Promise<void> {
  await kube("DELETE", `${path}/c${round}`);
  await kube("POST", path, serviceOf(`c${round + services}`, instances, port));
  const edited = `c${round + services - 20}`;
  await kube("PATCH", `${path}/${edited}`, { metadata: { annotations: annotationsOf(edited, instances, `${round}`) } });
  if (round % 10 > 0) return;
  await kube("PATCH", `${path}/c${round + 30}`, {
    metadata: { annotations: { "ad.datadoghq.com/service.checks": "{" } },
  });
}
