import { request } from "node:https";
import { BlockList, isIPv6 } from "node:net";
import { scrubUrls } from "../../integration/scrub.js";
import { isMapping } from "../../integration/value.js";
import type { Job } from "../job-queue.js";
import { stepsPerId } from "./check-id.js";
import type { StockAgent } from "./stock-agent.js";

/** Mean run time in milliseconds, by Datadog's check ID. */
export type RunTimes = ReadonlyMap<string, number>;

const timeoutMs = 2000;
const longestReplyBytes = 16 * 1024 * 1024;

/** An Agent names its own address, and the token goes there. None is link-local or multicast; metadata services are. */
const neverAgents = new BlockList();
neverAgents.addSubnet("169.254.0.0", 16);
neverAgents.addSubnet("224.0.0.0", 3);
neverAgents.addSubnet("fe80::", 10, "ipv6");
neverAgents.addSubnet("ff00::", 8, "ipv6");
neverAgents.addSubnet("fd00:ec2::", 32, "ipv6");

export function mayPullFrom(address: string): boolean {
  return !neverAgents.check(address, isIPv6(address) ? "ipv6" : "ipv4");
}

/** Asks a stock runner for its stats. Its certificate is self-signed and new at each start, so it cannot be verified. */
export function pullRunTimes(host: string, port: number, token: string, signal: AbortSignal): Promise<RunTimes> {
  return new Promise((resolve, reject) => {
    const headers = { authorization: `Bearer ${token}` };
    const options = {
      host,
      port,
      path: "/api/v1/clcrunner/stats",
      headers,
      signal,
      rejectUnauthorized: false,
      agent: false,
    };
    const call = request(options, (response) => {
      const chunks: Buffer[] = [];
      let size = 0;
      if (response.statusCode !== 200) call.destroy(new Error(`it answered ${response.statusCode}`));
      response.on("error", reject).on("data", (chunk: Buffer) => {
        size += chunk.length;
        if (size > longestReplyBytes) call.destroy(new Error("its reply is too long"));
        else chunks.push(chunk);
      });
      response.on("end", () => {
        const times = runTimesOf(Buffer.concat(chunks).toString());
        if (times === undefined) reject(new Error("its reply is not a JSON object"));
        else resolve(times);
      });
    });
    const deadline = setTimeout(() => call.destroy(new Error(`no answer within ${timeoutMs / 1000} s`)), timeoutMs);
    call.on("error", reject).on("close", () => clearTimeout(deadline));
    call.end();
  });
}

function runTimesOf(text: string): RunTimes | undefined {
  let stats: unknown;
  try {
    stats = JSON.parse(text);
  } catch {
    return undefined;
  }
  if (!isMapping(stats)) return undefined;
  const times = new Map<string, number>();
  for (const [id, stat] of Object.entries(stats)) {
    const runMs = isMapping(stat) ? stat.AverageExecutionTime : undefined;
    if (typeof runMs === "number" && runMs >= 0 && Number.isFinite(runMs))
      times.set(
        id.replace(/^.*(?=:)/s, (start) => scrubUrls(start)),
        runMs,
      );
  }
  return times;
}

/** IDs that match nothing are the Agent's own checks. */
export function* applyRunTimes(agent: StockAgent, times: RunTimes): Job {
  for (const check of times.size === 0 ? [] : agent.checks) {
    const runMs = times.get(agent.idOf(check));
    if (runMs !== undefined) check.setRunTime(runMs, true);
    yield stepsPerId;
  }
}
