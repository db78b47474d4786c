import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import type { Scenario } from "../support/scenario.js";

export const httpCheck: Scenario = {
  name: "http-check",
  summary: "http_check against nginx on a real runner",
  needsCluster: false,
  async run(report) {
    const script = fileURLToPath(new URL("../http-check.ts", import.meta.url));
    const { stdout } = await promisify(execFile)(process.execPath, [...process.execArgv, script, "--json"]);
    const { cpu, schedule, memory } = JSON.parse(stdout);
    const baseline = ["blackbox exporter", cpu.blackboxUs] as const;
    report({ what: "CPU of one run", unit: "µs", value: cpu.runnerUs, baseline, atMostTimes: 0.5 });
    report({ what: "10,000 every 15 s: peak memory", unit: "MB", value: memory.peakMb, atMost: 150 });
    report({ what: "10,000 every 15 s: late start, p99", unit: "ms", value: schedule.p99Ms, atMost: 100 });
    report({ what: "10,000 every 15 s: slots missed", unit: "", value: schedule.missedSlots, atMost: 0 });
  },
};
