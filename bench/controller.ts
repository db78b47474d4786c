/**
 * 1,000,000 configs through the embedded Controller, against 100,000. Prints JSON.
 * Usage: tsx bench/controller.ts
 */
import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { createConfig } from "../src/integration/create-config.js";
import { Controller } from "../src/scheduler/controller.js";

const sizes = { small: 100_000, large: 1_000_000 };
const targetRatio = 13;
const rounds = 3;

interface Timing {
  /** `applyChanges` to `onIdle`, to schedule every config in one batch and then to unschedule them all. */
  controllerMs: number;
  /** The same with `createConfig`: what an embedder pays. */
  totalMs: number;
}

async function measure(count: number): Promise<Timing> {
  const startedAt = performance.now();
  const configs = Array.from({ length: count }, (_, index) =>
    createConfig({ name: "http_check", instances: [{ url: `http://127.0.0.1/${index}` }] }),
  );
  const createdAt = performance.now();
  let held = 0;
  const controller = new Controller();
  await controller.register("counter", {
    schedule(batch) {
      held += batch.length;
    },
    unschedule(batch) {
      held -= batch.length;
    },
    stop() {},
  });
  for (const [changes, expected] of [
    [{ schedule: configs }, count],
    [{ unschedule: configs }, 0],
  ] as const) {
    controller.applyChanges(changes);
    await controller.onIdle();
    if (held !== expected) throw new Error(`The scheduler holds ${held} configs, not ${expected}`);
  }
  const endedAt = performance.now();
  return { controllerMs: endedAt - createdAt, totalMs: endedAt - startedAt };
}

/** Each run has a process of its own, so that none inherits another's heap. */
function bestOf(count: number): Timing {
  const args = [...process.execArgv, fileURLToPath(import.meta.url), String(count)];
  const runs = Array.from({ length: rounds }, (): Timing => JSON.parse(String(execFileSync(process.execPath, args))));
  const least = (key: keyof Timing): number => Math.round(Math.min(...runs.map((run) => run[key])));
  return { controllerMs: least("controllerMs"), totalMs: least("totalMs") };
}

if (process.argv[2] !== undefined) console.log(JSON.stringify(await measure(Number(process.argv[2]))));
else {
  const [small, large] = [bestOf(sizes.small), bestOf(sizes.large)];
  const ratioOf = (key: keyof Timing): number => Number((large[key] / small[key]).toFixed(1));
  const ratio = ratioOf("controllerMs");
  const met = ratio <= targetRatio;
  console.log(JSON.stringify({ sizes, small, large, ratio, ratioWithCreation: ratioOf("totalMs"), targetRatio, met }));
}
