import { messageOf } from "../../runtime/errors.js";
import { TimeoutError } from "../net/deadline.js";
import { NetworkCheck } from "../net/network-check.js";
import { optionsOf, textsIn } from "../options.js";
import { databasesOf, type Info, parseInfo, submitCluster, submitCommandStats, submitInfo } from "./info.js";
import { maxKeys, measureKeys } from "./key-lengths.js";
import { schema } from "./schema.js";
import { listOf, Refusal, Session } from "./session.js";

const usualSlowEntries = 128;

type Defer = (submit: () => void) => void;

export class RedisCheck extends NetworkCheck {
  readonly #options = optionsOf(schema, this);
  readonly #keys = textsIn(this.#options.keys, "keys");
  readonly #tags = this.#options.unix_socket_path
    ? [`redis_host:${this.#options.unix_socket_path}`, "redis_port:unix_socket"]
    : [`redis_host:${this.#options.host}`, `redis_port:${this.#options.port}`];
  #session: Session | undefined;
  /** The newest slow log entry seen. Ids restart with the server and times are whole seconds, so it takes both. */
  #newestSlow = { timeS: 0, id: -1 };

  protected async run(signal: AbortSignal): Promise<void> {
    const { body } = this.network;
    // When the runner's memory for replies runs short, this read may be cancelled and started again. So it defers its
    // submissions until it has finished, or they would be made twice.
    const submissions = await body.receive(signal, async (deadline) => {
      const pending: (() => void)[] = [];
      const defer: Defer = (submit) => void pending.push(submit);
      try {
        await deadline.race((cut) => this.#read(defer, cut));
      } catch (error) {
        this.close();
        // This throws if the read was cancelled for lack of memory, which makes `receive` start it again.
        body.claim(0);
        defer(() => {
          throw error;
        });
      }
      return pending;
    });
    if (this.#options.disable_connection_cache) this.close();
    for (const submit of submissions) submit();
  }

  async #read(defer: Defer, signal: AbortSignal): Promise<void> {
    const { session, info, tags } = await this.#ping(defer, signal).catch(async (error) => {
      const message = messageOf(error);
      defer(() => this.verdict("redis.can_connect", message, this.#tags));
      if (error instanceof Refusal && /^(LOADING|MASTERDOWN) /.test(message)) await this.#readOutage(defer);
      throw error;
    });
    defer(() => {
      this.verdict("redis.can_connect", undefined, this.#tags);
      const version = info.get("redis_version");
      if (version) this.setMetadata("version", version);
      submitInfo(this, info, tags);
      if (this.#options.command_stats) submitCommandStats(this, info, tags);
    });
    if (info.get("cluster_enabled") === "1") {
      const cluster = parseInfo(await session.tryAsking(["CLUSTER", "INFO"]));
      defer(() => submitCluster(this, cluster, tags));
    }
    const maxClients = await setting(session, "maxclients");
    defer(() => this.gauge("redis.net.maxclients", maxClients, tags));
    if (this.#options.collect_client_metrics) {
      const list = await session.tryAsking(["CLIENT", "LIST"]);
      defer(() => this.#submitClients(list, tags));
    }
    const wanted = this.#options["slowlog-max-len"] || (await slowEntriesKept(session));
    const slowLog = listOf(await session.tryAsking(["SLOWLOG", "GET", wanted]));
    defer(() => this.#submitSlowLog(slowLog));
    if (this.#keys.length > 0) await this.#readKeyLengths(session, info, tags, defer);
  }

  override close(): void {
    this.#session?.close();
    this.#session = undefined;
  }

  async #ping(defer: Defer, signal: AbortSignal): Promise<{ session: Session; info: Info; tags: readonly string[] }> {
    const session = await this.#connect(signal);
    const infoStartMs = performance.now();
    const text = (await session.tryAsking(["INFO", "all"])) ?? (await session.ask(["INFO"]));
    const pingStartMs = performance.now();
    await session.ask(["PING"]);
    const endMs = performance.now();
    const info = parseInfo(text);
    const tags = this.#tagsWithRole(info);
    defer(() => this.gauge("redis.info.latency_ms", (pingStartMs - infoStartMs).toFixed(2), tags));
    defer(() => this.gauge("redis.ping.latency_ms", (endMs - pingStartMs).toFixed(2), tags));
    return { session, info, tags };
  }

  #tagsWithRole(info: Info): readonly string[] {
    return info.has("role") ? [...this.#tags, `redis_role:${info.get("role")}`] : this.#tags;
  }

  /** A server that is loading, or that withholds stale data, still tells in INFO how far it has come. */
  async #readOutage(defer: Defer): Promise<void> {
    const info = parseInfo(await this.#session?.tryAsking(["INFO"]));
    defer(() => submitInfo(this, info, this.#tagsWithRole(info)));
  }

  /** A session that has just answered a PING. */
  async #connect(signal: AbortSignal): Promise<Session> {
    const kept = this.#session?.closed === false ? this.#session : undefined;
    const session = kept ?? (await Session.open(this.#options, this.network, signal));
    this.#session = session;
    session.beginRun(signal);
    try {
      await session.ask(["PING"]);
      return session;
    } catch (error) {
      // A server may drop an idle connection at any moment, which says nothing of its health.
      if (!kept || signal.aborted || error instanceof TimeoutError || error instanceof Refusal) throw error;
      this.close();
      return this.#connect(signal);
    }
  }

  #submitClients(list: unknown, tags: readonly string[]): void {
    if (list === undefined) this.warning("The server refused CLIENT LIST. Allow it, or remove collect_client_metrics.");
    const counts = new Map<string, number>();
    for (const [, name] of String(list ?? "").matchAll(/ name=(\S*)/g)) {
      counts.set(name || "unknown", (counts.get(name || "unknown") ?? 0) + 1);
    }
    // Without the copy, a name would keep the whole list in memory between runs.
    for (const [name, count] of structuredClone(counts))
      this.gauge("redis.net.connections", count, [...tags, `source:${name}`]);
  }

  #submitSlowLog(entries: readonly unknown[]): void {
    const seen = this.#newestSlow;
    for (const [id, timeS, micros, ...rest] of entries.map(listOf).reverse()) {
      if (typeof id !== "number" || typeof timeS !== "number") continue;
      if (timeS < seen.timeS || (timeS === seen.timeS && id <= seen.id)) continue;
      // Redis Enterprise puts the command's complexity before its words.
      const [command] = listOf(rest.find(Array.isArray));
      const tags = command ? [...this.#tags, `command:${command}`] : this.#tags;
      this.histogram("redis.slowlog.micros", Number(micros), tags);
      this.#newestSlow = { timeS, id };
    }
  }

  async #readKeyLengths(session: Session, info: Info, tags: readonly string[], defer: Defer): Promise<void> {
    const { db, warn_on_missing_keys } = this.#options;
    // As in Datadog, `db: 0` is the same as none. An empty server is still asked, so that its keys count as missing.
    const filled = databasesOf(info);
    const databases = db ? [db] : filled.length > 0 ? filled : [0];
    // As in Datadog, a glob too counts as missing while the whole server is empty.
    const exists = new Map(filled.length > 0 ? [] : this.#keys.map((key) => [key, false]));
    let sawAll = true;
    for (const database of databases) {
      const closed = await session.select(database);
      const { lengths, refusal } = closed ? { lengths: [], refusal: closed } : await measureKeys(session, this.#keys);
      if (closed) sawAll = false;
      if (refusal)
        this.warning(`Some keys of db${database} are not measured, since the server refused: ${refusal.message}`);
      if (lengths.length >= maxKeys) this.warning(`Only ${maxKeys} keys of db${database} are measured. Narrow "keys".`);
      for (const { key, type, length } of lengths) {
        exists.set(key, exists.get(key) || length > 0);
        if (length === 0) continue;
        const keyTags = [...tags, `key:${key}`, `key_type:${type}`, `redis_db:db${database}`];
        defer(() => this.gauge("redis.key.length", length, keyTags));
      }
    }
    if (!sawAll) return;
    for (const [key, found] of exists) {
      if (found) continue;
      defer(() => this.gauge("redis.key.length", 0, [...tags, `key:${key}`, ...(db ? [`redis_db:db${db}`] : [])]));
      if (warn_on_missing_keys) this.warning(`${key} key not found in redis`);
    }
  }
}

async function slowEntriesKept(session: Session): Promise<number> {
  return Math.min((await setting(session, "slowlog-max-len")) ?? usualSlowEntries, usualSlowEntries);
}

async function setting(session: Session, name: string): Promise<number | undefined> {
  const [, value] = listOf(await session.tryAsking(["CONFIG", "GET", name]));
  return /^\d+$/.test(String(value)) ? Number(String(value)) : undefined;
}
