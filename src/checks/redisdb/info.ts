import type { AgentCheck } from "../../collector/agent-check.js";

export type Info = ReadonlyMap<string, string>;

/** `<prefix><part>` in INFO is `<metric prefix><part>`. */
function alike(prefix: string, metricPrefix: string, parts: string): Record<string, string> {
  return Object.fromEntries(parts.split(" ").map((part) => [prefix + part, metricPrefix + part]));
}

/** From a field of INFO to its metric, without `redis.`. */
export const gauges: Readonly<Record<string, string>> = {
  connected_clients: "net.clients",
  connected_slaves: "net.slaves",
  rejected_connections: "net.rejected",
  ...alike("", "net.", "total_connections_received instantaneous_ops_per_sec"),
  blocked_clients: "clients.blocked",
  ...alike(
    "client_",
    "clients.",
    "biggest_input_buf longest_output_list recent_max_input_buffer recent_max_output_buffer",
  ),
  used_memory: "mem.used",
  ...alike("used_memory_", "mem.", "rss peak lua startup overhead dataset"),
  maxmemory: "mem.maxmemory",
  mem_fragmentation_ratio: "mem.fragmentation_ratio",
  mem_fragmentation_bytes: "mem.fragmentation",
  evicted_keys: "keys.evicted",
  expired_keys: "keys.expired",
  ...alike("pubsub_", "pubsub.", "channels patterns"),
  latest_fork_usec: "perf.latest_fork_usec",
  ...alike("active_defrag_", "active_defrag.", "running hits misses key_hits key_misses"),
  rdb_bgsave_in_progress: "rdb.bgsave",
  rdb_changes_since_last_save: "rdb.changes_since_last",
  rdb_last_bgsave_time_sec: "rdb.last_bgsave_time",
  aof_rewrite_in_progress: "aof.rewrite",
  aof_last_rewrite_time_sec: "aof.last_rewrite_time",
  aof_current_size: "aof.size",
  aof_buffer_length: "aof.buffer_length",
  ...alike("loading_", "aof.loading_", "total_bytes loaded_bytes loaded_perc eta_seconds"),
  master_last_io_seconds_ago: "replication.last_io_seconds_ago",
  master_sync_in_progress: "replication.sync",
  master_sync_left_bytes: "replication.sync_left_bytes",
  repl_backlog_histlen: "replication.backlog_histlen",
  ...alike("", "replication.", "master_repl_offset slave_repl_offset"),
  ...alike("", "", "bytes_received_per_sec bytes_sent_per_sec"),
};

export const rates: Readonly<Record<string, string>> = {
  ...alike("used_cpu_", "cpu.", "sys user sys_children user_children sys_main_thread user_main_thread"),
  ...alike("keyspace_", "stats.keyspace_", "hits misses"),
  total_commands_processed: "net.commands",
};

/** A real answer has a few hundred. */
const mostLines = 20_000;

export function parseInfo(text: string): Info {
  return pairsOf(text.split("\r\n", mostLines), ":");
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
    const delay = Number(info.get("master_repl_offset")) - Number(fields.get("offset"));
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

export function submitCommandStats(check: AgentCheck, info: Info, tags: readonly string[]): void {
  for (const [command, fields] of groups(info, /^cmdstat_(.+)$/)) {
    const commandTags = [...tags, `command:${command}`];
    check.gauge("redis.command.calls", fields.get("calls"), commandTags);
    check.gauge("redis.command.usec_per_call", fields.get("usec_per_call"), commandTags);
  }
}
