/**
 * Failures of real processes, measured at the target that their checks request. Exits with 1 if a target is missed.
 * Usage: npm run bench:failover -- [--outage SECONDS] [SCENARIO...]
 */
import { loadavg } from "node:os";
import { parseArgs } from "node:util";
import { startEtcd } from "../test/support/etcd.js";
import { Fleet } from "../test/support/fleet.js";
import { realCluster, startKube } from "../test/support/kube-cluster.js";
import { etcdScenarios } from "./failover/etcd.js";
import type { Figure } from "./failover/figures.js";
import { leaderScenarios } from "./failover/leaders.js";
import { runnerScenarios } from "./failover/runners.js";
import { stockScenarios } from "./failover/stock-agents.js";

const all = [...runnerScenarios, ...leaderScenarios, ...stockScenarios, ...etcdScenarios];
const { values, positionals } = parseArgs({
  options: { outage: { type: "string", default: "120" } },
  allowPositionals: true,
});
const outageMs = Number(values.outage) * 1000;
if (!(outageMs > 0) || !positionals.every((word) => all.some(({ name }) => name.startsWith(word)))) {
  console.error("Usage: npm run bench:failover -- [--outage SECONDS] [SCENARIO...]\nA name's beginning will do:");
  for (const { name, event } of all) console.error(`  ${name.padEnd(22)}${event}`);
  process.exit(2);
}
const exact = (word: string) => all.some(({ name }) => name === word);
const chosen = all.filter(
  ({ name }) =>
    positionals.length === 0 || positionals.some((word) => (exact(word) ? name === word : name.startsWith(word))),
);

let misses = 0;
function print({ label, value, target }: Figure): void {
  misses += Number(target?.met === false);
  const verdict = target ? `${target.text.padEnd(14)}${target.met ? "met" : "MISSED"}` : "";
  console.log(`  ${label.padEnd(42)}${value.padEnd(20)}${verdict}`.trimEnd());
}

const kube = await startKube();
console.log(
  `Checks run every 2 s. The API server is ${realCluster ? "real" : "a fake"}. An outage lasts ${values.outage} s.`,
);
try {
  for (const { name, event, env, onEtcd, run } of chosen) {
    console.log(`\n${name}: ${event} (load average ${loadavg()[0]!.toFixed(1)})`);
    const etcd = onEtcd ? await startEtcd({ members: 3 }) : undefined;
    const fleet = new Fleet(kube, env, etcd);
    try {
      for await (const figure of run(fleet, { kube, etcd, outageMs })) print(figure);
    } catch (error) {
      print({ label: "the scenario ends", value: "no", target: { text: "yes", met: false } });
      console.error(
        error,
        ...[...fleet.agents, ...fleet.runners.values()].map((one) => `\n${one.stderr().slice(-2000)}`),
      );
    } finally {
      await fleet.stop();
      await etcd?.stop();
      await kube.clean();
    }
  }
} finally {
  await kube.stop();
}
console.log(misses === 0 ? "\nEvery target was met." : `\nTargets missed: ${misses}.`);
process.exitCode = Number(misses > 0);
