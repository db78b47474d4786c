import type { AgentCheck } from "../../collector/agent-check.js";
import { gauges, rates } from "./fields.js";

export type Info = ReadonlyMap<string, string>;

/** A real answer has a few hundred. */
const maxLines = 20_000;
const maxBytes = 4 * 2 ** 20;
const maxLineLength = 16_384;

export function parseInfo(reply: unknown): Info {
  const text = Buffer.isBuffer(reply) ? reply.toString("utf8", 0, maxBytes) : "";
  const lines = text.split("\r\n", maxLines).filter((line) => line.length <= maxLineLength);
  // The lines are copied, because a tag that is a slice of the text would keep all of it in memory between runs.
  return pairsOf(structuredClone(lines), ":");
}

function pairsOf(items: readonly string[], separator: string): Info {
  return new Map(
    items.flatMap((item) => {
      const at = item.indexOf(separator);
      return at > 0 && !item.startsWith("#") ? [[item.slice(0, at), item.slice(at + 1)] as const] : [];
    }),
  );
}

/** The fields that `pattern` matches, each as its group and the `name=value` pairs that it holds. */
function* groups(info: Info, pattern: RegExp): Generator<[string, Info]> {
  for (const [field, value] of info) {
    const name = pattern.exec(field)?.[1];
    if (name !== undefined) yield [name, pairsOf(value.split(",", 100), "=")];
  }
}

/** The databases that hold keys. */
export function databasesOf(info: Info): number[] {
  return [...groups(info, /^db(\d+)$/)].map(([number]) => Number(number));
}

export function submitInfo(check: AgentCheck, info: Info, tags: readonly string[]): void {
  for (const [field, name] of Object.entries(gauges)) check.gauge(`redis.${name}`, info.get(field), tags);
  for (const [field, name] of Object.entries(rates)) check.rate(`redis.${name}`, info.get(field), tags);
  for (const [database, fields] of groups(info, /^(db\d+)$/)) {
    const databaseTags = [...tags, `redis_db:${database}`];
    const keys = Number(fields.get("keys"));
    const expires = Number(fields.get("expires"));
    check.gauge("redis.keys", keys, databaseTags);
    check.gauge("redis.expires", expires, databaseTags);
    check.gauge("redis.persist", keys - expires, databaseTags);
    check.gauge("redis.persist.percent", (100 * (keys - expires)) / keys, databaseTags);
    check.gauge("redis.expires.percent", (100 * expires) / keys, databaseTags);
  }
  submitReplication(check, info, tags);
}

function submitReplication(check: AgentCheck, info: Info, tags: readonly string[]): void {
  for (const [id, fields] of groups(info, /^slave(\d+)$/)) {
    const delay = Number(info.get("master_repl_offset") ?? 0) - Number(fields.get("offset") ?? 0);
    const place = ["ip", "port"].flatMap((part) => (fields.has(part) ? [`slave_${part}:${fields.get(part)}`] : []));
    if (delay >= 0) check.gauge("redis.replication.delay", delay, [...tags, ...place, `slave_id:${id}`]);
  }
  const link = info.get("master_link_status");
  if (link === undefined) return;
  const up = link === "up";
  const message = up ? "" : `The link to the master ${info.get("master_host")}:${info.get("master_port")} is ${link}`;
  check.serviceCheck("redis.replication.master_link_status", up ? 0 : 2, { tags, message });
  const downS = up ? 0 : info.get("master_link_down_since_seconds");
  check.gauge("redis.replication.master_link_down_since_seconds", downS, tags);
}

/** From the answer to CLUSTER INFO. */
export function submitCluster(check: AgentCheck, info: Info, tags: readonly string[]): void {
  if (info.has("cluster_state")) check.gauge("redis.cluster.state", info.get("cluster_state") === "ok", tags);
  const parts = ["slots_assigned", "slots_ok", "slots_pfail", "slots_fail", "known_nodes", "size", "current_epoch"];
  for (const part of parts) check.gauge(`redis.cluster.${part}`, info.get(`cluster_${part}`), tags);
}

export function submitCommandStats(check: AgentCheck, info: Info, tags: readonly string[]): void {
  for (const [command, fields] of groups(info, /^cmdstat_(.+)$/)) {
    const commandTags = [...tags, `command:${command}`];
    // Redis counts HTTP requests as the command `host:`, whose colon ends up before the first pair.
    check.gauge("redis.command.calls", fields.get("calls") ?? fields.get(":calls"), commandTags);
    check.gauge("redis.command.usec_per_call", fields.get("usec_per_call"), commandTags);
  }
}
