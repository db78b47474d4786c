import { join } from "node:path";
import { Redis } from "ioredis";
import { describe, expect, onTestFinished, test } from "vitest";
import { builtinChecks } from "../../src/checks/builtin.js";
import { makeCertificate } from "../support/certificates.js";
import { tempFolder } from "../support/folders.js";
import { findPeer, freePort, startPeer } from "../support/peers.js";
import { faultsOf, flood, harness, instanceFor, localNames, pemFile, run, serveTcp } from "./support.js";

const host = "127.0.0.1";

function encode(reply: unknown): string {
  if (reply === undefined) return "-ERR unknown command\r\n";
  if (reply instanceof Error) return `-${reply.message}\r\n`;
  if (typeof reply === "number") return `:${reply}\r\n`;
  return Array.isArray(reply)
    ? `*${reply.length}\r\n${reply.map(encode).join("")}`
    : `$${String(reply).length}\r\n${reply}\r\n`;
}

/** Answers each command, written as its words, from `replies`, and refuses the rest. */
function serveRedis(replies: Record<string, unknown>) {
  return serveTcp((socket) =>
    socket.on("data", (chunk) => {
      for (const command of String(chunk)
        .split(/\*\d+\r\n/)
        .slice(1)) {
        const words = command
          .split("\r\n")
          .filter((_, index) => index % 2 === 1)
          .join(" ");
        socket.write(encode({ PING: "PONG", ...replies }[words]));
      }
    }),
  );
}

const info = (...lines: string[]) => ["# Server", ...lines, ""].join("\r\n");

describe("against a small server", () => {
  test("INFO becomes Datadog's metrics, and refused commands are borne", async () => {
    const fields = ["role:master", "used_memory:10", "master_repl_offset:100", "db2:keys=4,expires=1,avg_ttl=0"];
    const replicas = ["slave0:ip=::1,port=6380,offset=70", "slave1:ip=::1,port=6381,offset=170"];
    const replies = { INFO: info(...fields, ...replicas, "total_commands_processed:0") };
    const { port, connections } = await serveRedis(replies);
    const check = harness("redisdb", { host, port });
    await check.run();
    replies.INFO = info(...fields, ...replicas, "total_commands_processed:30");
    const result = await check.run();
    const base = [`redis_host:${host}`, `redis_port:${port}`];
    const tags = [...base, "redis_role:master"];
    result.assertOk();
    result.assertServiceCheck("redis.can_connect", { status: 0, tags: base });
    for (const [name, value] of Object.entries({
      "mem.used": 10,
      "net.commands": 2,
      "replication.master_repl_offset": 100,
    })) {
      result.assertMetric(`redis.${name}`, { value, tags });
    }
    for (const [name, value] of Object.entries({
      keys: 4,
      expires: 1,
      persist: 3,
      "persist.percent": 75,
      "expires.percent": 25,
    })) {
      result.assertMetric(`redis.${name}`, { value, tags: [...tags, "redis_db:db2"] });
    }
    result.assertMetric("redis.replication.delay", {
      value: 30,
      tags: [...tags, "slave_ip:::1", "slave_port:6380", "slave_id:0"],
    });
    result.assertMetric("redis.replication.delay", { count: 1 });
    result.assertMetric("redis.info.latency_ms", { tags });
    result.assertMetric("redis.ping.latency_ms", { tags });
    result.assertAllMetricsCovered();
    expect(connections()).toBe(1);
  });

  test("a cluster's state, an HTTP request's count and Redis Enterprise's slow log are read", async () => {
    const { port } = await serveRedis({
      INFO: info("cluster_enabled:1", "cmdstat_host::calls=2,usec=145,usec_per_call=72.50"),
      "CLUSTER INFO": info("cluster_state:ok", "cluster_slots_ok:16384"),
      "SLOWLOG GET -1": [[7, 1000, 50, "Complexity info: N:1", ["GET", "a"]]],
    });
    const result = await run("redisdb", { host, port, command_stats: true, "slowlog-max-len": -1 });
    result.assertMetric("redis.cluster.state", { value: 1 });
    result.assertMetric("redis.cluster.slots_ok", { value: 16384 });
    result.assertMetric("redis.command.calls", { value: 2, withTags: ["command:host"] });
    result.assertMetric("redis.slowlog.micros.max", { value: 50, withTags: ["command:GET"] });
  });

  test("a replica reports its link", async () => {
    const { port } = await serveRedis({
      "INFO all": info("master_link_status:down", "master_link_down_since_seconds:9"),
    });
    const result = await run("redisdb", { host, port });
    result.assertServiceCheck("redis.replication.master_link_status", 2);
    result.assertMetric("redis.replication.master_link_down_since_seconds", { value: 9 });
  });

  test("a server that refuses PING while it loads still reports its progress", async () => {
    const { port } = await serveRedis({
      PING: new Error("LOADING Redis is loading the dataset in memory"),
      INFO: info("loading:1", "loading_loaded_perc:31.18"),
    });
    const result = await run("redisdb", { host, port });
    result.assertServiceCheck("redis.can_connect", { status: 2, message: /LOADING/ });
    result.assertMetric("redis.aof.loading_loaded_perc", { value: 31.18 });
  });

  test("each slow entry counts once, within one second and across a restart", async () => {
    const replies = { INFO: "", "SLOWLOG GET 128": [[7, 1000, 50, ["GET", "a"]]] };
    const check = harness("redisdb", { host, port: (await serveRedis(replies)).port });
    const longest = async () =>
      (await check.run()).metrics.find(({ name }) => name === "redis.slowlog.micros.max")?.value;
    expect([await longest(), await longest(), await longest()]).toEqual([50, undefined, undefined]);
    replies["SLOWLOG GET 128"].unshift([8, 1000, 20, ["GET", "a"]]);
    expect(await longest()).toBe(20);
    replies["SLOWLOG GET 128"] = [[0, 1005, 30, ["GET", "a"]]];
    expect(await longest()).toBe(30);
  });

  test("keys are measured, and a missing one gives 0 and a warning", async () => {
    const { port } = await serveRedis({
      INFO: info("db0:keys=2,expires=0"),
      "SCAN 0 MATCH q* COUNT 1000": ["5", []],
      "SCAN 5 MATCH q* COUNT 1000": ["0", ["q1", "q1"]],
      ...{ "TYPE q1": "list", "LLEN q1": 3, "TYPE gone": "none", "EXISTS gone": 0 },
      "TYPE elsewhere": new Error("MOVED 1 127.0.0.1:6380"),
    });
    const result = await run("redisdb", { host, port, keys: ["q*", "gone", "elsewhere"] });
    result.assertMetric("redis.key.length", { value: 3, withTags: ["key:q1", "key_type:list", "redis_db:db0"] });
    result.assertMetric("redis.key.length", {
      value: 0,
      tags: ["key:gone", `redis_host:${host}`, `redis_port:${port}`],
    });
    expect(result.warnings).toEqual(["gone key not found in redis"]);
  });

  test.each([{ "TYPE q": new Error("NOPERM no") }, { "TYPE q": "list", "LLEN q": new Error("NOPERM no") }])(
    "a key that the user may not read gives a warning (%#)",
    async (replies) => {
      const { port } = await serveRedis({ INFO: "", ...replies });
      (await run("redisdb", { host, port, keys: ["q"] })).assertWarning(/keys of db0 are not measured.*NOPERM/);
    },
  );

  test("a dropped connection is replaced unseen, and none outlives the check", async () => {
    const server = await serveRedis({ INFO: "" });
    const check = harness(
      "redisdb",
      { host: "redis.test", port: server.port },
      { names: localNames("127.0.0.1 redis.test") },
    );
    await check.run();
    server.hangUp();
    (await check.run()).assertOk();
    await check.close();
    await run("redisdb", { host, port: server.port, disable_connection_cache: true });
    await expect.poll(() => [server.connections(), server.open.size]).toEqual([3, 0]);
  });

  test("a dead or silent server is CRITICAL, and fails the run", async () => {
    const silent = await serveTcp();
    for (const [port, message] of [
      [await freePort(), /ECONNREFUSED/],
      [(await serveTcp((socket) => socket.resume().end())).port, /closed the connection.*"ssl"/],
      [silent.port, /Timed out after 0.3 s/],
    ] as const) {
      const result = await run("redisdb", { host, port, socket_timeout: 0.3 });
      result.assertServiceCheck("redis.can_connect", { status: 2, message });
      result.assertError(message);
    }
    (await run("redisdb", { host, port: silent.port, socket_timeout: 600 }, { timeoutMs: 100 })).assertError(
      "timed out",
    );
    await expect.poll(() => silent.open.size).toBe(0);
  });

  test.each([
    "HTTP/1.1 400 Bad Request\r\n\r\n",
    "+PONG\r\n+unasked\r\n",
    ">1\r\n$9\r\nsubscribe\r\n",
    "*1\r\n".repeat(50_000),
    "*99999999999\r\n",
  ])("an answer that is not Redis's fails the run and nothing else (%#)", async (answer) => {
    const { port } = await serveTcp((socket) => socket.once("data", () => socket.end(answer)));
    (await run("redisdb", { host, port })).assertServiceCheck("redis.can_connect", 2);
  });

  test.each([
    ["texts", { "INFO all": info("used_memory:10", "x".repeat(9 * 2 ** 20)) }],
    ["lists", { "INFO all": info("used_memory:10"), "SLOWLOG GET 128": Array(70_000).fill("x".repeat(100)) }],
  ])("more large %s than the runner has room for take turns, and each is submitted once", async (_, replies) => {
    const { port, connections } = await serveRedis(replies);
    const { redisdb } = builtinChecks();
    const instance = { host, port, socket_timeout: 600 };
    const instances = await Promise.all([1, 2, 3, 4, 5, 6].map(() => instanceFor("", redisdb!, instance)));
    for (const { error, serviceChecks, metrics } of await Promise.all(instances.map((one) => one.run()))) {
      expect([error, serviceChecks]).toMatchObject([undefined, [{ status: 0 }]]);
      expect(metrics).toContainEqual(expect.objectContaining({ name: "redis.mem.used", value: 10 }));
    }
    expect(connections()).toBeGreaterThan(6);
  });

  test("a server that sends between runs loses its connection", async () => {
    const { port, open } = await serveRedis({ INFO: info() });
    (await run("redisdb", { host, port })).assertOk();
    expect(open.size).toBe(1);
    for (const socket of open) socket.write("$30000000\r\nx");
    await expect.poll(() => open.size).toBe(0);
  });

  test("an endless answer is cut off", async () => {
    const { port } = await serveTcp((socket) =>
      socket.once("data", () => socket.write("$400000000\r\n", () => flood(socket, "x".repeat(9000)))),
    );
    (await run("redisdb", { host, port }, { maxResponseBytes: 2 ** 20 })).assertError("limit of 1 MiB");
  });
});

test("it needs a host and a port, or a socket", () => {
  expect(faultsOf("redisdb", { host })).toEqual(['invalid: Set one of "port", "unix_socket_path".']);
  expect(faultsOf("redisdb", { unix_socket_path: "a", ssl_cert_reqs: 2 })).toEqual([]);
});

describe.skipIf(!findPeer("redis-server"))("against redis-server", () => {
  async function startRedis(...options: string[]) {
    const port = await freePort();
    const common = [
      "--port",
      String(port),
      "--bind",
      host,
      "--save",
      "",
      "--dir",
      tempFolder(),
      "--repl-diskless-sync-delay",
      "0",
    ];
    const peer = await startPeer(findPeer("redis-server")!, [...common, ...options], port);
    const client = new Redis({ host, port, lazyConnect: true, connectionName: "test", retryStrategy: null });
    onTestFinished(async () => {
      client.disconnect();
      await peer.stop();
    });
    return { port, client };
  }

  test("every option that reads something finds it", async () => {
    const { port, client } = await startRedis("--maxclients", "50", "--slowlog-log-slower-than", "0");
    await client
      .multi()
      .rpush("q:a", 1, 2, 3)
      .sadd("q:b", 1, 2)
      .set("text", "abc", "EX", 600)
      .select(3)
      .hset("q:a", "f", 1)
      .exec();
    const check = harness("redisdb", {
      host,
      port,
      keys: ["q:*", "text"],
      command_stats: true,
      collect_client_metrics: true,
    });
    const first = await check.run();
    first.assertOk();
    for (const [value, ...withTags] of [
      [3, "key:q:a", "key_type:list", "redis_db:db0"],
      [2, "key:q:b", "key_type:set"],
      [1, "key:text", "key_type:string"],
      [1, "key:q:a", "key_type:hash", "redis_db:db3"],
    ] as const) {
      first.assertMetric("redis.key.length", { value, withTags });
    }
    first.assertMetric("redis.net.maxclients", { value: 50 });
    first.assertMetric("redis.expires", { value: 1, withTags: ["redis_db:db0", "redis_role:master"] });
    first.assertMetric("redis.command.calls", { value: 1, withTags: ["command:rpush"] });
    first.assertMetric("redis.net.connections", { value: 1, withTags: ["source:test"] });
    first.assertMetric("redis.net.connections", { value: 1, withTags: ["source:unknown"] });
    first.assertMetric("redis.slowlog.micros.count", { value: 1, withTags: ["command:rpush"] });
    expect(first.metadata?.version).toMatch(/^\d+\./);
    const second = await check.run();
    second.assertMetric("redis.key.length", { count: 4 });
    for (const name of ["cpu.sys", "net.commands", "stats.keyspace_hits", "mem.rss", "rdb.bgsave"])
      second.assertMetric(`redis.${name}`);
    (await run("redisdb", { host, port, db: 3, keys: ["q:*"] })).assertMetric("redis.key.length", { count: 1 });
  });

  test("INFO gives the metrics of current Datadog, each from its own field", async () => {
    const { port, client } = await startRedis("--repl-backlog-size", "123456", "--cluster-enabled", "yes");
    const check = harness("redisdb", { host, port });
    await check.run();
    const result = await check.run();
    result.assertOk();
    const names = `server.io_threads_active net.instantaneous_input net.instantaneous_output mem.total_replication_buffers
      mem.clients_slaves mem.clients_normal mem.vm_eval mem.vm_functions mem.vm_total mem.functions mem.scripts_eval
      mem.scripts replication.input_total_bytes replication.output_total_bytes stats.io_threaded_reads_processed
      stats.io_threaded_writes_processed allocator.active clients.timeout_table errors.total_replies fork.total
      memory.aof_buffer net.total_input_bytes ops.reads_processed pubsub.shard_channels rdb.saves scripts.cached`;
    for (const name of names.split(/\s+/)) result.assertMetric(`redis.${name}`, { count: 1 });
    const vmEval = Number(/used_memory_vm_eval:(\d+)/.exec(await client.info())?.[1]);
    const values = {
      "mem.vm_eval": vmEval,
      "replication.backlog_size": 123456,
      "cluster.state": 0,
      "cluster.known_nodes": 1,
    };
    for (const [name, value] of Object.entries(values)) result.assertMetric(`redis.${name}`, { value });
  });

  test("the connection has its name and its database, and a glob is missing from an empty server", async () => {
    const { port } = await startRedis();
    const result = await run("redisdb", {
      host,
      port,
      client_name: "watch",
      collect_client_metrics: true,
      keys: ["q*"],
    });
    result.assertMetric("redis.net.connections", { value: 1, withTags: ["source:watch"] });
    result.assertMetric("redis.key.length", { value: 0, withTags: ["key:q*"] });
    (await run("redisdb", { host, port, db: 99 })).assertServiceCheck("redis.can_connect", {
      status: 2,
      message: /DB index/,
    });
  });

  test("passwords, a restricted user and a socket work", async () => {
    const socket = join(tempFolder(), "redis.sock");
    const user = ["--user", "watcher", "on", ">pw", "+info", "+ping"];
    const { port } = await startRedis("--requirepass", "secret", "--unixsocket", socket, ...user);
    (await run("redisdb", { host, port })).assertServiceCheck("redis.can_connect", { status: 2, message: /NOAUTH/ });
    (await run("redisdb", { host, port, password: "wrong" })).assertError("WRONGPASS");
    (await run("redisdb", { host, port, username: "watcher", password: "pw" })).assertOk();
    const result = await run("redisdb", { unix_socket_path: socket, password: "secret" });
    result.assertServiceCheck("redis.can_connect", {
      status: 0,
      tags: [`redis_host:${socket}`, "redis_port:unix_socket"],
    });
  });

  test.each([
    ["scan", ["key:plain"]],
    ["select", ["key:plain", "key:q:0"]],
  ])("a user who may not scan or select (%s) gets a warning and the other keys", async (command, measured) => {
    const { port, client } = await startRedis("--user", "watcher", "on", ">pw", "~*", "+@all", `-${command}`);
    await client.multi().set("plain", 1).set("q:0", 1).select(3).set("q:3", 1).exec();
    const result = await run("redisdb", { host, port, username: "watcher", password: "pw", keys: ["q:*", "plain"] });
    expect(result.error).toBeUndefined();
    result.assertWarning(new RegExp(`keys of db3 are not measured.*NOPERM.*${command}`));
    result.assertMetric("redis.key.length", { count: measured.length });
    for (const key of measured) result.assertMetric("redis.key.length", { value: 1, withTags: [key] });
  });

  test("a key is not called missing while a database cannot be selected", async () => {
    const { port, client } = await startRedis("--user", "watcher", "on", ">pw", "~*", "+@all", "-select");
    await client.multi().set("other", 1).select(3).rpush("jobs", 1, 2, 3).exec();
    const result = await run("redisdb", { host, port, username: "watcher", password: "pw", keys: ["jobs"] });
    result.assertMetric("redis.key.length", { count: 0 });
    expect(result.warnings).toEqual([expect.stringContaining("keys of db3 are not measured")]);
  });

  test("TLS with a client certificate works, and is verified", async () => {
    const { cert, key } = await makeCertificate();
    const [certFile, keyFile, port] = [pemFile(cert), pemFile(key), await freePort()];
    await startRedis(
      "--tls-port",
      String(port),
      "--tls-cert-file",
      certFile,
      "--tls-key-file",
      keyFile,
      "--tls-ca-cert-file",
      certFile,
    );
    const instance = { host, port, ssl: true, ssl_certfile: certFile, ssl_keyfile: keyFile };
    (await run("redisdb", instance)).assertError("self-signed; name it in ssl_ca_certs");
    (await run("redisdb", { ...instance, ssl_ca_certs: certFile })).assertOk();
    (await run("redisdb", { ...instance, ssl_cert_reqs: 0 })).assertOk();
    (await run("redisdb", { host, port })).assertError('Check that the option "ssl" suits its port');
    const anonymous = await run("redisdb", { host, port, ssl: true, ssl_ca_certs: certFile });
    expect(anonymous.error).not.toContain("SSL routines");
  });

  test("a replica that refuses PING for its stale data still reports its link", async () => {
    const { port } = await startRedis(
      "--replicaof",
      host,
      String(await freePort()),
      "--replica-serve-stale-data",
      "no",
    );
    const result = await run("redisdb", { host, port });
    result.assertError("MASTERDOWN");
    result.assertServiceCheck("redis.can_connect", { status: 2, count: 1 });
    result.assertServiceCheck("redis.replication.master_link_status", { status: 2, withTags: ["redis_role:slave"] });
  });

  test("a master and its replica see each other", async () => {
    const master = await startRedis();
    const replica = await startRedis("--replicaof", host, String(master.port));
    const check = harness("redisdb", { host, port: replica.port });
    await expect.poll(async () => (await check.run()).serviceChecks.map(({ status }) => status)).toEqual([0, 0]);
    (await run("redisdb", { host, port: master.port })).assertMetric("redis.replication.delay", {
      withTags: [`slave_port:${replica.port}`],
    });
  });
});
