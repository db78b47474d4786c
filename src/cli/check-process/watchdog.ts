// The watchdog thread of a check's process. It keeps running while a check blocks the main thread, reports such a stall
// to the runner, and enforces the memory limit.
import { writeSync } from "node:fs";
import { workerData } from "node:worker_threads";
import { type Alarm, alarmDescriptor } from "../../collector/isolation/protocol.js";
import { killGroup } from "./kill-group.js";
import { field, type WatchdogData } from "./shared-memory.js";

const { sharedMemory, memoryLimitBytes, runnerPid } = workerData as WatchdogData;
const pollMs = 50;
/** It counts polls and not time, so that a process that was paused as a whole does not seem stalled afterwards. */
const pollsPerStall = 20;

function raise(alarm: Alarm): void {
  try {
    writeSync(alarmDescriptor, `${JSON.stringify(alarm)}\n`);
  } catch {
    // The runner has gone, and the next poll notices that.
  }
}

const sleeper = new Int32Array(new SharedArrayBuffer(4));
/** By instance, the bytes that the process gained just after its code ran. This is only an estimate of who leaks. */
const growth = new Map<number, number>();
let [resident, heartbeat, current, stuckPolls, orphanedPolls] = [process.memoryUsage.rss(), 0, 0, 0, 0];

for (;;) {
  Atomics.wait(sleeper, 0, 0, pollMs);
  // When the runner has died, the main thread gets a second to close its checks.
  if (process.ppid !== runnerPid && ++orphanedPolls > pollsPerStall) killGroup();

  const [latest, gained] = [Atomics.load(sharedMemory, field.latest), process.memoryUsage.rss() - resident];
  resident += gained;
  if (growth.size > 10_000) growth.clear();
  if (gained !== 0) growth.set(latest, Math.max(0, (growth.get(latest) ?? 0) + gained));
  if (resident > memoryLimitBytes) {
    raise({ kind: "memory", culprit: [...growth].sort((a, b) => b[1] - a[1])[0]?.[0] ?? 0 });
    killGroup();
  }

  const stuck =
    heartbeat === Atomics.load(sharedMemory, field.heartbeat) && current === Atomics.load(sharedMemory, field.current);
  [heartbeat, current] = [Atomics.load(sharedMemory, field.heartbeat), Atomics.load(sharedMemory, field.current)];
  stuckPolls = stuck ? stuckPolls + 1 : 0;
  if (stuck && stuckPolls % pollsPerStall === 0) raise({ kind: "stall", culprit: current });
}
