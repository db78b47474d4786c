import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { connectEtcd, etcdStore } from "../../src/agent/etcd.js";
import type { Settings } from "../../src/agent/settings/table.js";
import { Compactor } from "../../src/etcd/compaction.js";
import { fillCredentials } from "../../src/etcd/credentials.js";
import { EtcdLeaseStore } from "../../src/etcd/lease-store.js";
import { type Clock, systemClock } from "../../src/runtime/clock.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { startCandidate } from "../support/candidate.js";
import { makeCertificate } from "../support/certificates.js";
import { testContext } from "../support/context.js";
import { startEtcd, type TestEtcd } from "../support/etcd.js";
import { tempFolder } from "../support/folders.js";
import { freePort } from "../support/peers.js";

function clientOf({ endpoints }: TestEtcd, settings: Partial<Settings> = {}) {
  const client = connectEtcd(testContext({ "etcd.endpoints": endpoints, ...settings }));
  onTestFinished(() => client.close());
  return client;
}

async function etcdWith(options?: Parameters<typeof startEtcd>[0]) {
  const etcd = await startEtcd(options);
  onTestFinished(etcd.stop);
  return etcd;
}

const created = (name: string, bytes = Buffer.from("value")) => [{ name, bytes, version: undefined }];

describe("with TLS and users", () => {
  let etcd: TestEtcd;
  let tls: Partial<Settings>;
  const user = { "etcd.username": "by-password", "etcd.password": "pass wörd" };
  beforeAll(async () => {
    etcd = await startEtcd({ tls: true });
    await etcd.requireUsers("pass wörd");
    tls = { "etcd.ca_file": etcd.files.ca, "etcd.cert_file": etcd.files.cert, "etcd.key_file": etcd.files.key };
  });
  afterAll(() => etcd.stop());

  it("takes a certificate's name for the user, and needs no right beyond its prefix", async () => {
    const warned = vi.spyOn(process, "emitWarning");
    vi.stubEnv("https_proxy", `http://127.0.0.1:${await freePort()}`);
    const client = clientOf(etcd, { ...tls, "etcd.prefix": "/muster" });
    const version = await client.swap(created("a/b"));
    expect(await client.get("a/b")).toEqual({ bytes: Buffer.from("value"), version });
    expect([await client.names("a/"), await client.uncompactedRevisions()]).toEqual([["b"], Number(version)]);
    expect(warned).not.toHaveBeenCalled();
  });

  it("signs in again after a restart, and its watch goes on", async () => {
    const client = clientOf(etcd, { ...tls, ...user });
    const [seen, stop] = [[] as string[], new AbortController()];
    const watching = client.fork().watch("watched", (value) => seen.push(String(value?.bytes)), stop.signal);
    await expect.poll(() => seen).toEqual(["undefined"]);
    await client.get("watched");
    await etcd.down();
    await etcd.up();
    expect(await client.swap(created("watched"))).toBeDefined();
    await expect.poll(() => seen.at(-1)).toBe("value");
    stop.abort();
    await watching;
  });

  it("takes up a new password from its file when the old one ends", async () => {
    await etcd.ctl("user", "add", "changing:old");
    await etcd.ctl("user", "grant-role", "changing", "muster");
    const file = join(tempFolder({ password: "old\n" }), "password");
    const client = clientOf(etcd, { ...tls, "etcd.username": "changing", "etcd.password_file": file });
    await client.get("a");
    await etcd.ctl("user", "delete", "changing");
    await expect(client.get("a")).rejects.toThrow(/authentication failed.*Correct etcd.username/);
    await etcd.ctl("user", "add", "changing:new");
    await etcd.ctl("user", "grant-role", "changing", "muster");
    writeFileSync(file, "new");
    expect(await client.get("a")).toBeUndefined();
  });

  it("names the fix for each way of being refused", async () => {
    const { cert, key } = await makeCertificate();
    const folder = tempFolder({ cert, key });
    const closed = `https://127.0.0.1:${await freePort()}`;
    const cases: [Partial<Settings>, RegExp][] = [
      [{ ...user, "etcd.password": "wrong" }, /authentication failed.*Correct etcd.username/],
      [{ "etcd.prefix": "/other/" }, /key \/other\/a at https:.*permission denied.*readwrite/],
      [{ "etcd.ca_file": join(folder, "cert") }, /Set etcd.ca_file/],
      [{ "etcd.ca_file": "" }, /Set etcd.ca_file/],
      [
        { "etcd.endpoints": [etcd.endpoints[0]!.replace("127.0.0.1", "localhost")] },
        /a host that its certificate names/,
      ],
      [
        { "etcd.endpoints": [etcd.endpoints[0]!.replace("127.0.0.1", "[::ffff:7f00:1]")] },
        /a host that its certificate names/,
      ],
      [{ "etcd.cert_file": "", "etcd.key_file": "" }, /etcd.cert_file/],
      [{ "etcd.cert_file": join(folder, "cert"), "etcd.key_file": join(folder, "key") }, /etcd.cert_file/],
      [{ "etcd.endpoints": [closed] }, /ECONNREFUSED.*Check that etcd runs/],
      [
        { "etcd.endpoints": [closed, ...etcd.endpoints], "etcd.prefix": "/other/" },
        /denied. The other endpoints failed/,
      ],
    ];
    for (const [settings, message] of cases) {
      await expect(clientOf(etcd, { ...tls, ...settings }).get("a")).rejects.toThrow(message);
    }
    expect(() => clientOf(etcd, { ...tls, "etcd.endpoints": ["http://127.0.0.1:1"] })).toThrow("Write https://");
  });
});

describe("with three members", () => {
  it("passes over one that is down or frozen, and refuses when there is no majority", async () => {
    const etcd = await etcdWith({ members: 3 });
    const client = clientOf(etcd);
    const read = () => client.get("a", { timeoutMs: 2000 }).then((value) => String(value?.bytes), String);
    await client.swap(created("a"));
    await etcd.down([0]);
    await expect.poll(read).toBe("value");
    await etcd.up([0]);
    etcd.signal(1, "SIGSTOP");
    await expect.poll(read).toBe("value");
    await etcd.down([2]);
    await expect.poll(read).toMatch(/no leader.*more than half/);
  });

  it("keeps its leader while each of them restarts in turn", async () => {
    const etcd = await etcdWith({ members: 3 });
    const options = { clock: systemClock, leaseMs: 30_000 };
    const store = new EtcdLeaseStore(clientOf(etcd));
    const a = startCandidate(new EtcdLeaseStore(clientOf(etcd)), "a", options);
    await a.wins();
    const b = startCandidate(new EtcdLeaseStore(clientOf(etcd)), "b", options);
    const renewal = () => store.read({ timeoutMs: 2000, signal: undefined }).then((lease) => lease?.renewal);
    for (const member of [0, 1, 2]) {
      await etcd.down([member]);
      await expect.poll(renewal).toBeDefined();
      await expect.poll(renewal).not.toBe(await renewal());
      await etcd.up([member]);
    }
    expect([a.leads(), a.terms.length, b.terms.length]).toEqual([true, 1, 0]);
    await a.stop();
    await b.wins();
  });
});

describe("with one member", () => {
  it("steps down while etcd is down, says why, and leads again even if etcd has lost its data", async () => {
    const etcd = await etcdWith();
    const a = startCandidate(new EtcdLeaseStore(clientOf(etcd)), "a", { clock: systemClock, leaseMs: 3000 });
    await a.wins();
    await etcd.down();
    await expect.poll(a.leads).toBe(false);
    expect(a.election.problems()).toMatchObject([{ severity: "error", source: "etcd:/muster/leader" }]);
    etcd.wipe();
    await etcd.up();
    await a.wins();
    expect(a.terms.at(-1)!.first).toBe(false);
    expect(a.terms.at(-1)!.epoch).toBeGreaterThan(a.terms[0]!.epoch);
    await etcd.ctl("put", "/muster/leader", "{damaged");
    await expect.poll(() => a.election.leader()?.identity).toBe("unknown");
    await a.wins();
  });

  it("gives racing replicas the same credentials, and pairs no certificate with another's key", async () => {
    const etcd = await etcdWith();
    // A user may be set before etcd has any.
    const client = clientOf(etcd, { "etcd.username": "early", "etcd.password": "early" });
    await etcd.ctl("put", "/muster/credentials/token", "theirs");
    const fill = (id: string) => fillCredentials(client, { token: id, "tls.crt": id, "tls.key": id });
    const results = await Promise.all([..."abcd"].map(fill));
    const winner = results[0]!["tls.crt"];
    expect(results).toEqual(Array(4).fill({ token: "theirs", "tls.crt": winner, "tls.key": winner }));
    await etcd.ctl("del", "/muster/credentials/tls.key");
    await expect(fill("e")).rejects.toThrow("Give both, or neither");
  });

  it("compacts an etcd only once it is large, so that it takes several times its quota", async () => {
    const etcd = await etcdWith({ flags: ["--unsafe-no-fsync", "--quota-backend-bytes=40000000"] });
    const [client, stop] = [clientOf(etcd), new AbortController()];
    // The compactor sets its timer at the end of each round.
    const timers: (() => void)[] = [];
    const after: Clock["after"] = (_ms, action) => {
      timers.push(action);
      return () => {};
    };
    const clock = { ...systemClock, after };
    const compactor = new Compactor({ client: client.fork(), aboveBytes: 10_000_000, log: silentLogger, clock });
    const running = compactor.run(stop.signal);
    let version: string | undefined;
    const writeForRounds = async (rounds: number) => {
      for (let round = 0; round < rounds; round++) {
        version = await client.swap([{ name: "shard", bytes: Buffer.alloc(1_000_000), version }]);
        await expect.poll(() => timers.length).toBe(1);
        timers.pop()!();
      }
    };
    await etcd.ctl("put", "/theirs", "old");
    await etcd.ctl("put", "/theirs", "new");
    await writeForRounds(3);
    expect(await etcd.ctl("get", "/theirs", "--rev=2")).toContain("old");

    await writeForRounds(100);
    // What counts is the part in use, which is now less than the file.
    const [{ Status }] = JSON.parse(await etcd.ctl("endpoint", "status", "--write-out=json"));
    expect((await client.usage()).usedBytes).toBeLessThan(Status.dbSize);
    await expect(etcd.ctl("get", "/theirs", "--rev=2")).rejects.toThrow("has been compacted");
    expect(await etcd.ctl("get", "/theirs")).toContain("new");
    expect([await client.compact(2), compactor.problems()]).toEqual([false, []]);
    stop.abort();
    await running;
  });

  it("warns of an etcd that nothing compacts, and names the fix when that has filled it", async () => {
    const etcd = await etcdWith({ flags: ["--unsafe-no-fsync", "--quota-backend-bytes=8000000"] });
    const client = clientOf(etcd);
    for (let batch = 0; batch < 50; batch++) {
      await Promise.all(Array.from({ length: 200 }, (_, n) => client.swap(created(`${batch}-${n}`))));
    }
    const stop = new AbortController();
    const store = etcdStore(testContext({ "etcd.endpoints": etcd.endpoints, "etcd.compact_above_mb": 0 }), stop.signal);
    const running = store.run(stop.signal);
    await expect.poll(() => store.problems()[0]?.message).toContain("--auto-compaction-retention=1h");
    stop.abort();
    await running;
    await etcd.ctl("compact", "5000");
    expect(await client.uncompactedRevisions()).toBe(0);

    const fill = () => client.swap(created(String(Math.random()), Buffer.alloc(1_000_000))).catch(String);
    await expect.poll(fill).toMatch(/database space exceeded.*alarm disarm/);
  });
});
