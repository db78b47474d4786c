import type { AgentCheck } from "../../collector/agent-check.js";
import { isList, isMapping, type Value } from "../../integration/value.js";

/** The keys under these are the user's own names. Each becomes a tag, and the metric's name gets the singular. */
const tagNames = new Map([
  ...["cache", "code", "limit_conn", "limit_req", "location_zone", "resolver", "server_zone", "slab", "slot"]
    .concat("upstream", "zone")
    .map((name) => [`${name}s`, name] as const),
  ["serverZones", "server_zone"],
  ["upstreamZones", "upstream"],
]);

const anyOf = (...patterns: string[]): RegExp => new RegExp(`^nginx\\.(?:${patterns.join("|")})$`);

/** Datadog submits these as counts alone. */
const counts = anyOf(
  "(stream\\.)?limit_conn\\.(passed|rejected|rejected_dry_run)",
  "limit_req\\.(passed|(delayed|rejected)(_dry_run)?)",
  "location_zone\\.(discarded|received|requests|sent|responses\\.([1-5]xx|code|total))",
  "resolver\\.(requests|responses)\\.\\w+",
  "(server_zone|upstream\\.peers)\\.responses\\.code",
);

/** These are gauges, each with a count whose name ends in `_count`. */
const countedGauges = anyOf(
  "generation|processes\\.respawned|requests\\.total|connections\\.(accepted|dropped)",
  "ssl\\.(handshakes|handshakes_failed|session_reuses)",
  "slab\\.slot\\.(fails|reqs)",
  "cache\\.(hit|revalidated|stale|updating)\\.(bytes|responses)",
  "cache\\.(bypass|expired|miss)\\.(bytes|responses)(_written)?",
  "(server_zone|upstream\\.peers)\\.(requests|responses\\.([1-5]xx|total))",
  "(stream\\.)?server_zone\\.(discarded|received|sent)",
  "(stream\\.)?upstream\\.peers\\.(downtime|fails|received|sent|unavail|health_checks\\.(checks|fails|unhealthy))",
  "stream\\.(server_zone|upstream\\.peers)\\.connections",
  "stream\\.server_zone\\.sessions\\.([245]xx|total)",
  "stream\\.zone_sync\\.zone\\.records_total",
);

const histograms = anyOf("(stream\\.)?upstream\\.peers\\.response_time");

/** Datadog's backend takes no longer name. */
const maxNameLength = 200;

/** Submits each number, boolean and time on a status page of NGINX Plus, under the path that leads to it. */
export function submitJson(check: AgentCheck, name: string, value: Value, tags: readonly string[]): void {
  if (name.length > maxNameLength) return;
  if (isList(value)) {
    for (const item of value) submitJson(check, name, item, tags);
  } else if (isMapping(value)) {
    const own = value.server ? [...tags, `server:${value.server}`] : tags;
    for (const [key, item] of Object.entries(value)) {
      if (key === "server" && item) continue;
      const tag = tagNames.get(key);
      if (tag === undefined) submitJson(check, `${name}.${key}`, item, own);
      else if (isMapping(item)) {
        for (const [label, one] of Object.entries(item))
          submitJson(check, `${name}.${tag}`, one, [...own, `${tag}:${label}`]);
      }
    }
  } else if (typeof value === "string") {
    if (/^\d{4}-\d\d-\d\dT.*Z$/.test(value)) submit(check, name, Date.parse(`${value.slice(0, 19)}Z`) / 1000, tags);
  } else if (value !== null) submit(check, name, Number(value), tags);
}

function submit(check: AgentCheck, name: string, value: number, tags: readonly string[]): void {
  if (counts.test(name)) check.monotonicCount(name, value, tags);
  else check.gauge(name, value, tags);
  if (countedGauges.test(name)) check.monotonicCount(`${name}_count`, value, tags);
  if (histograms.test(name)) check.histogram(`${name}_histogram`, value, tags);
}
