/**
 * Measures the built product, as processes, and prints each figure beside its baseline and its target.
 * Usage: npm run bench [-- SCENARIO...]. The exit code is 1 when a target is missed. docs/performance.md has the method.
 */
import { spawnSync } from "node:child_process";
import { availableParallelism, cpus } from "node:os";
import { fileURLToPath } from "node:url";
import { killAll } from "../test/support/muster.js";
import { cli } from "./scenarios/cli.js";
import { controller } from "./scenarios/controller.js";
import { edit } from "./scenarios/edit.js";
import { fleet, lostFollower, stockFleet } from "./scenarios/fleet.js";
import { history } from "./scenarios/history.js";
import { httpCheck } from "./scenarios/http-check.js";
import { lostRunner } from "./scenarios/lost-runner.js";
import { page } from "./scenarios/page.js";
import { poll } from "./scenarios/poll.js";
import { pythonChecks } from "./scenarios/python.js";
import { relist } from "./scenarios/relist.js";
import { scrapeScenarios } from "./scenarios/scrape.js";
import { selectors } from "./scenarios/selectors.js";
import { soak } from "./scenarios/soak.js";
import { startLarge, startSingle } from "./scenarios/start.js";
import { views } from "./scenarios/views.js";
import { watchStolenTime } from "./support/measure.js";
import { type Figure, formatFigure, isMissed, type Scenario } from "./support/scenario.js";

/** In the order that rewrites the cluster's Services least often. */
const byDefault = [
  cli,
  controller,
  history,
  httpCheck,
  ...scrapeScenarios,
  page,
  pythonChecks,
  startSingle,
  selectors,
  startLarge,
  poll,
  edit,
  lostRunner,
  relist,
  views,
  fleet,
  lostFollower,
  stockFleet,
];
const onRequest = [soak];

function choose(names: readonly string[]): Scenario[] {
  const all = [...byDefault, ...onRequest];
  const unknown = names.find((name) => !all.some((scenario) => scenario.name === name));
  if (unknown === undefined) return names.length === 0 ? byDefault : all.filter(({ name }) => names.includes(name));
  const list = all.map(({ name, summary }) => `  ${name.padEnd(16)}${summary}`).join("\n");
  console.error(`${unknown === "--help" ? "" : `There is no scenario "${unknown}". `}Choose among:\n${list}`);
  process.exit(unknown === "--help" ? 0 : 2);
}

async function measure({ name, summary, run }: Scenario): Promise<boolean> {
  console.log(`\n${name}: ${summary}`);
  let passed = true;
  const stolenShare = watchStolenTime();
  try {
    await run((figure: Figure) => {
      passed &&= !isMissed(figure);
      console.log(formatFigure(figure));
    });
  } catch (error) {
    passed = false;
    console.log("  FAILED", error);
  }
  await killAll();
  const stolenPercent = Math.round(100 * stolenShare());
  if (stolenPercent > 1)
    console.log(`  (the hypervisor took ${stolenPercent}% of the cores' time, which swells figures)`);
  return passed;
}

/** Runs this script again for these scenarios, and tells whether they passed. */
function again(scenarios: readonly Scenario[], ...wrapper: string[]): boolean {
  const self = [process.execPath, ...process.execArgv, fileURLToPath(import.meta.url)];
  const [program, ...args] = [...wrapper, ...self, ...scenarios.map(({ name }) => name)];
  const { status, error } = spawnSync(program!, args, { stdio: "inherit" });
  if (error) throw error;
  return status === 0;
}

async function main(chosen: readonly Scenario[]): Promise<boolean> {
  const hasCluster = process.env.IN_PRIVATE_NETWORK && process.env.KUBECONFIG;
  if (!hasCluster && chosen.some(({ needsCluster }) => needsCluster)) {
    // With Go's defaults, the API server's collections take the cores from everything else for hundreds of milliseconds.
    process.env.GOGC ??= "1000";
    process.env.GOMEMLIMIT ??= "4GiB";
    return again(chosen, fileURLToPath(new URL("../test/cluster/with-cluster", import.meta.url)));
  }
  if (chosen.length === 1) return measure(chosen[0]!);
  console.log(`Node ${process.versions.node} on ${availableParallelism()} cores of ${cpus()[0]?.model}`);
  // A process for each, so that none inherits another's heap or its simulated runners.
  const short = chosen.filter((scenario) => !again([scenario])).map(({ name }) => name);
  console.log(short.length === 0 ? "\nEvery target was met." : `\nMissed or failed: ${short.join(", ")}`);
  return short.length === 0;
}

// Reading these at each start would pad every baseline.
delete process.env.NODE_EXTRA_CA_CERTS;
process.exit((await main(choose(process.argv.slice(2)))) ? 0 : 1);
