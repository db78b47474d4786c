import { createHash } from "node:crypto";
import { shorten } from "../../collector/result.js";
import { isFlappingNotice } from "../notices/channel.js";
import { type AlertEvent, type Sender, SlowDownError } from "./event.js";
import { FinalError, postJson, StatusError } from "./http.js";
import { pagerDutyUrl, readUrl } from "./spec.js";

/** PagerDuty takes about 120 events a minute for one key, and asks for this wait beyond that. */
const slowDownMs = 30_000;
/** PagerDuty has no severity for UNKNOWN. */
const severities = { OK: "info", WARNING: "warning", CRITICAL: "critical", UNKNOWN: "error" } as const;

type Action = "trigger" | "acknowledge" | "resolve";

const actionsByType: Readonly<Record<AlertEvent["type"], readonly Action[]>> = {
  problem: ["trigger"],
  reminder: ["trigger"],
  recovery: ["resolve"],
  flapping_start: ["trigger"],
  flapping_stop: ["resolve"],
  flapping_silenced: ["acknowledge"],
  silence_start: ["acknowledge"],
  // No event takes an acknowledgement back, and a trigger pages nobody while there is one. So a new alert is opened.
  silence_end: ["resolve", "trigger"],
};

/** Keeps one alert in PagerDuty for each problem, through the Events API v2. */
export const pagerDutySender: Sender = {
  concurrency: 1,
  batchSize: 1,
  async send([event], options, signal, env) {
    const url = readUrl(options.url ?? pagerDutyUrl);
    if (url.pathname === "/") url.pathname = new URL(pagerDutyUrl).pathname;
    const keys = { routing_key: String(options.routing_key).trim(), dedup_key: dedupKeyOf(event) };
    for (const action of actionsByType[event.type]) {
      const body = { ...keys, event_action: action, ...(action === "trigger" && triggerOf(event)) };
      await postJson(url, body, options, signal, env).catch(rethrow);
    }
    return "done";
  },
};

function rethrow(error: unknown): never {
  if (!(error instanceof StatusError)) throw error;
  if (error.status === 400) throw new FinalError(`${error.message} That is final: check the routing_key.`);
  throw error.status === 429 ? new SlowDownError(error.message, slowDownMs) : error;
}

/** Problems come and go while a check flaps, so the alert about flapping goes by the check. */
function dedupKeyOf(event: AlertEvent): string {
  if (event.problem_id !== null && !isFlappingNotice(event.type)) return `muster-${event.problem_id}`;
  return `muster-flapping-${createHash("sha256").update(event.identity).digest("hex").slice(0, 32)}`;
}

function triggerOf(event: AlertEvent): object {
  const { summary, output, state, name, check, service, source, tags, problem_id, url } = event;
  const { target, address, endpoints, failed_from } = event;
  return {
    payload: {
      summary: shorten(output === "" ? summary : `${summary}: ${output.split("\n", 1)[0]}`, 1024),
      source: service || name,
      severity: isFlappingNotice(event.type) ? "warning" : severities[state],
      timestamp: event.since,
      component: name,
      class: check,
      custom_details: { state, output, source, tags, problem_id, target, address, endpoints, failed_from },
    },
    client: "Muster",
    client_url: url,
    links: [{ href: url, text: "The incident in Muster" }],
  };
}
