// Schedules COUNT configs in one batch, unschedules them, and prints how long that took.
import { Controller, createConfig } from "muster-agent";

const count = Number(process.env.COUNT);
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
]) {
  controller.applyChanges(changes);
  await controller.onIdle();
  if (held !== expected) throw new Error(`The scheduler holds ${held} configs, not ${expected}`);
}
const endedAt = performance.now();
console.log(JSON.stringify({ controllerMs: endedAt - createdAt, totalMs: endedAt - startedAt }));
