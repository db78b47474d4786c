// A thread that goes on while a check blocks the main one. It reports that, and enforces the memory limit.
import { writeSync } from "node:fs";
import { workerData } from "node:worker_threads";
import { type Alarm, alarmDescriptor } from "../../collector/isolation/protocol.js";
import { cell, type WatchdogData } from "./cells.js";
import { killGroup } from "./kill-group.js";

const { cells, memoryLimitBytes, runnerPid } = workerData as WatchdogData;
const lookEveryMs = 50;
/** Counting looks, not time, means that a frozen process does not seem stalled when it thaws. */
const looksPerStall = 20;

function raise(alarm: Alarm): void {
  try {
    writeSync(alarmDescriptor, `${JSON.stringify(alarm)}\n`);
  } catch {
    // The runner has gone, which the next look finds.
  }
}

const sleeper = new Int32Array(new SharedArrayBuffer(4));
/** Bytes gained just after each instance's code ran. It is an estimate, and a wrong one is put right next time. */
const growth = new Map<number, number>();
let [resident, heartbeat, current, silentLooks, orphanedLooks] = [process.memoryUsage.rss(), 0, 0, 0, 0];

for (;;) {
  Atomics.wait(sleeper, 0, 0, lookEveryMs);
  // The main thread gets a second to close its checks.
  if (process.ppid !== runnerPid && ++orphanedLooks > looksPerStall) killGroup();

  const [latest, gained] = [Atomics.load(cells, cell.latest), process.memoryUsage.rss() - resident];
  resident += gained;
  if (growth.size > 10_000) growth.clear();
  if (gained !== 0) growth.set(latest, Math.max(0, (growth.get(latest) ?? 0) + gained));
  if (resident > memoryLimitBytes) {
    raise({ kind: "memory", culprit: [...growth].sort((a, b) => b[1] - a[1])[0]?.[0] ?? 0 });
    killGroup();
  }

  const stuck = heartbeat === Atomics.load(cells, cell.heartbeat) && current === Atomics.load(cells, cell.current);
  [heartbeat, current] = [Atomics.load(cells, cell.heartbeat), Atomics.load(cells, cell.current)];
  silentLooks = stuck ? silentLooks + 1 : 0;
  if (stuck && silentLooks % looksPerStall === 0) raise({ kind: "stall", culprit: current });
}
