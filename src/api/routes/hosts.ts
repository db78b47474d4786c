import type { Alerting } from "../../alerting/alerting.js";
import type { HostState } from "../../alerting/hosts.js";
import { scrubText } from "../../integration/scrub.js";
import { matchesTags, parseSelector } from "../../integration/selector.js";
import { groupBy } from "../../runtime/group-by.js";
import { json, type Route } from "../../transport/route.js";
import { countIn } from "../query.js";
import { alertRoute } from "./alert-requests.js";

export interface HostsReply {
  /** One page of `total`, worst first. */
  readonly hosts: readonly HostState[];
  readonly total: number;
  /** Of those that match the search. */
  readonly counts: Partial<Record<HostState["state"], number>>;
}

export function hostsRoute(alerting: Alerting): Route {
  const route = alertRoute("hosts", "GET", "hosts", ({ query }) => {
    const [offset, limit] = [countIn(query, "offset", 0, 1_000_000), countIn(query, "limit", 100, 1000)];
    const words = query.get("search")?.toLowerCase().match(/\S+/g) ?? [];
    const selector = parseSelector(query.get("match") ?? "");
    const found = alerting.operations.hosts().filter(({ name, alias, address, groups }) => {
      const text = [name, alias, address, ...groups].join(" ").toLowerCase();
      const tags = [`host:${name}`, ...groups.map((group) => `hostgroup:${group}`)];
      return words.every((word) => text.includes(word)) && matchesTags(selector, tags);
    });
    const counts = Array.from(
      groupBy(found, ({ state }) => state),
      ([state, hosts]) => [state, hosts.length],
    );
    const hosts = found.slice(offset, offset + limit).map(masked);
    return json({ hosts, total: found.length, counts: Object.fromEntries(counts) } satisfies HostsReply);
  });
  // Hosts belong to no namespace.
  return { ...route, honoursNamespaces: false };
}

function masked({ check, ...host }: HostState): HostState {
  return { ...host, check: check && { ...check, output: scrubText(check.output) } };
}
