import { BlockList, isIPv6 } from "node:net";
import * as v from "valibot";
import { scrubUrls } from "../../integration/scrub.js";
import { isMapping } from "../../integration/value.js";
import { HttpClient, readBody } from "../../transport/http-client.js";
import type { Job } from "../job-queue.js";
import { stepsPerId } from "./check-id.js";
import type { StockAgent } from "./stock-agent.js";

/** Mean run time in milliseconds, by Datadog's check ID. */
export type RunTimes = ReadonlyMap<string, number>;

const timeoutMs = 2000;
const longestReplyBytes = 16 * 1024 * 1024;

/**
 * An Agent names its own address, and the leader sends the runner token there. No real Agent has a link-local or
 * multicast address, but cloud metadata services do.
 */
const neverAgents = new BlockList();
neverAgents.addSubnet("169.254.0.0", 16);
neverAgents.addSubnet("224.0.0.0", 3);
neverAgents.addSubnet("fe80::", 10, "ipv6");
neverAgents.addSubnet("ff00::", 8, "ipv6");
neverAgents.addSubnet("fd00:ec2::", 32, "ipv6");

export function mayPullFrom(address: string): boolean {
  return !neverAgents.check(address, isIPv6(address) ? "ipv6" : "ipv4");
}

/** Asks a stock runner for its stats. Unless the authority `ca` signs it, its certificate cannot be verified. */
export async function pullRunTimes(
  host: string,
  port: number,
  token: string,
  signal: AbortSignal,
  ca?: string,
): Promise<RunTimes> {
  const url = new URL(`https://${isIPv6(host) ? `[${host}]` : host}:${port}/api/v1/clcrunner/stats`);
  const headers = { authorization: `Bearer ${token}` };
  const client = new HttpClient();
  try {
    const response = await client.request(url, {
      headers,
      connect: { ca, insecure: ca === undefined },
      timeoutMs,
      signal,
    });
    if (response.status !== 200) throw new Error(`it answered ${response.status}`);
    const body = await readBody(response, longestReplyBytes);
    if (body.length > longestReplyBytes) throw new Error("its reply is too long");
    return runTimesOf(body.toString());
  } finally {
    client.close();
  }
}

function runTimesOf(text: string): RunTimes {
  const stats = v.safeParse(v.pipe(v.string(), v.parseJson()), text).output;
  if (!isMapping(stats)) throw new Error("its reply is not a JSON object");
  const times = new Map<string, number>();
  for (const [id, stat] of Object.entries(stats)) {
    const runMs = isMapping(stat) ? stat.AverageExecutionTime : undefined;
    // Our own IDs have the secrets in a URL masked. The hash after the last colon must stay as it is.
    const maskedId = id.replace(/^.*(?=:)/s, (label) => scrubUrls(label));
    if (typeof runMs === "number" && runMs >= 0 && Number.isFinite(runMs)) times.set(maskedId, runMs);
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
