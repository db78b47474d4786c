import { randomBytes } from "node:crypto";
import { rmSync, statSync, truncateSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { EtcdBlobs } from "../../src/etcd/blobs.js";
import { ConfigMapBlobs } from "../../src/kubernetes/configmap-blobs.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { type BlobStore, FolderBlobs } from "../../src/state/blobs.js";
import { ShardedRecords } from "../../src/state/sharded-records.js";
import { effort } from "../support/effort.js";
import { onRealEtcd, useEtcd } from "../support/etcd-suite.js";
import { FakeClock } from "../support/fake-clock.js";
import { tempFolder } from "../support/folders.js";
import { kubeClient, useKube } from "../support/kube.js";

const kube = useKube();
const etcd = useEtcd();

/** A leader's view of a store. Its clock stands still, so it writes only when told to. */
async function open(store: BlobStore, { format = 1, name = "state" } = {}) {
  const leader = {
    current: true,
    written: [] as string[],
    health: undefined as string | undefined,
    errors: [] as string[],
    /** Runs in the place of each swap. */
    around: (swap: () => Promise<string | undefined>) => swap(),
    clock: new FakeClock(),
  };
  const blobs: BlobStore = {
    describe: (blob) => store.describe(blob),
    read: (blob) => store.read(blob),
    swap: (blob, ...rest) => {
      leader.written.push(blob);
      return leader.around(() => store.swap(blob, ...rest));
    },
  };
  const records = new ShardedRecords({
    blobs,
    name,
    format,
    clock: leader.clock,
    term: { isCurrent: () => leader.current },
    log: { ...silentLogger, error: (_fields, message) => void leader.errors.push(message) },
    onHealth: (failure) => {
      leader.health = failure;
    },
  });
  return Object.assign(leader, { records, loaded: await records.load() });
}

const stored = async (store: BlobStore, name?: string) => Object.fromEntries((await open(store, { name })).loaded);
const noise = (length: number) => randomBytes(length).toString("base64").slice(0, length);

async function configMaps() {
  const namespace = await kube.namespace();
  const { kubeconfig } = await kube.account(namespace, [
    { namespace, resources: ["configmaps"], verbs: ["get", "create", "update"] },
  ]);
  const blobs = new ConfigMapBlobs(await kubeClient(kubeconfig), namespace, "muster");
  await expect.poll(() => blobs.read("allowed-yet").then(String, () => "no")).toBe("undefined");
  return { blobs, remove: (name: string) => kube.delete("ConfigMap", `${namespace}/muster-${name}`) };
}

async function etcdKeys() {
  const prefix = etcd.newPrefix();
  const blobs = new EtcdBlobs(await etcd.client(prefix));
  return { blobs, remove: (name: string) => etcd.ctl("del", `${prefix}records/${name}`) };
}

async function folder() {
  const path = tempFolder();
  const remove = async (name: string) => {
    for (const copy of [name, `${name}.copy`]) rmSync(join(path, copy));
  };
  return { path, blobs: new FolderBlobs(path), remove };
}

describe.each([
  ["a folder", folder] as const,
  ["ConfigMaps", configMaps] as const,
  ...onRealEtcd(["etcd", etcdKeys] as const),
])("records in %s", (_where, makeStore) => {
  it("hands sets and deletes, of any text, to the next leader", async () => {
    const { blobs } = await makeStore();
    const { records, loaded } = await open(blobs);
    expect(loaded.size).toBe(0);
    const odd: [string, string][] = [
      ["__proto__", ""],
      ["", 'a\n"b"\0\ud800'],
    ];
    for (const [key, value] of [...odd, ["gone", "x"] as const]) records.set(key, value);
    await records.flush();
    records.delete("gone");
    await records.close();
    expect([...(await open(blobs)).loaded]).toEqual(odd);
    expect(await stored(blobs, "other")).toEqual({});
  });

  it("writes a batch by itself a second after the first change", async () => {
    const { blobs } = await makeStore();
    const { records, clock, written } = await open(blobs);
    await clock.advance(0);
    await records.flush();
    records.set("a", "1");
    await clock.advance(999);
    records.set("b", "2");
    expect(written).toEqual(["state-0"]);
    await clock.advance(1);
    await expect.poll(() => stored(blobs)).toEqual({ a: "1", b: "2" });
    expect(written).toEqual(["state-0", "state-0", "state-1"]);
  });

  it("holds 100,000 records, and rewrites one shard for one change", async () => {
    const { blobs } = await makeStore();
    const { records, written } = await open(blobs);
    const keys = noise(1_600_000).match(/.{16}/g)!;
    for (const [index, key] of keys.entries()) records.set(key, `runner-${index % 10}`);
    await records.flush();
    expect(written.splice(0).length).toBeGreaterThan(10);

    records.set(keys[50_000]!, "moved");
    records.set(keys[7]!, "runner-7");
    await records.flush();
    expect(written).toHaveLength(1);
    const { loaded } = await open(blobs);
    expect([loaded.size, loaded.get(keys[50_000]!), loaded.get(keys[99_999]!)]).toEqual([100_000, "moved", "runner-9"]);
  });

  it("fits text that does not compress, and refuses a record that no shard can hold", async () => {
    const { blobs } = await makeStore();
    const { records } = await open(blobs);
    const value = randomBytes(2 * 149_000).toString("utf16le");
    for (const text of ["", value]) for (const key of "abcd") records.set(key, text);
    expect(() => records.set("a", noise(2_000_000))).toThrow(/"a" is too large/);
    await records.flush();
    expect([...(await open(blobs)).loaded.values()].map((text) => text === value)).toEqual([true, true, true, true]);
  });

  it("fences a deposed leader, even in shards that its successor has not changed", async () => {
    const { blobs } = await makeStore();
    const old = await open(blobs);
    old.records.set("a", "old");
    await old.records.flush();
    old.current = false;
    await (await open(blobs)).records.flush();

    old.records.set("a", "stale");
    await expect(old.records.flush()).rejects.toThrow("no longer leads");
    await old.records.close();
    expect(await stored(blobs)).toEqual({ a: "old" });
    expect(old.clock.pendingTimers).toBe(0);
  });

  it("lets no deposed leader add a shard, or lock its successor out by loading late", async () => {
    const { blobs } = await makeStore();
    const old = await open(blobs);
    await old.records.flush();
    old.current = false;
    const next = await open(blobs);
    await next.records.flush();
    old.records.set("a", "stale");
    await expect(old.records.flush()).rejects.toThrow("no longer leads");

    const late = new ShardedRecords({
      blobs,
      name: "state",
      format: 1,
      term: { isCurrent: () => false },
      log: silentLogger,
    });
    await late.load();
    late.set("b", "stale");
    await late.close();
    expect(await stored(blobs)).toEqual({});
  });

  it("prevails over a predecessor's last write", async () => {
    const { blobs } = await makeStore();
    const old = await open(blobs);
    old.current = false;
    const next = await open(blobs);
    old.records.set("a", "old");
    await old.records.flush();
    next.records.set("a", "new");
    await next.records.flush();
    expect(await stored(blobs)).toEqual({ a: "new" });
  });

  it("retries after a failure, also one where only the reply was lost", async () => {
    const { blobs } = await makeStore();
    const leader = await open(blobs);
    await leader.clock.advance(0);
    await leader.records.flush();
    leader.around = (swap) => swap().then(() => Promise.reject(new Error("No answer.")));
    leader.records.set("a", "1");
    await expect(leader.records.flush()).rejects.toThrow("No answer.");
    expect(leader.health).toBe("No answer.");

    leader.around = (swap) => swap();
    leader.current = false;
    await leader.clock.advance(1000);
    await expect.poll(() => leader.health).toBeUndefined();
    expect(await stored(blobs)).toEqual({ a: "1" });
  });

  it("stores everything again after someone deletes it", async () => {
    const { blobs, remove } = await makeStore();
    const { records } = await open(blobs);
    for (const key of "ab") records.set(key, key.repeat(150_000));
    await records.flush();
    for (const name of ["state-0", "state-1", "state-2"]) await remove(name);
    records.set("b", "changed");
    await records.flush();
    expect(await stored(blobs)).toEqual({ a: "a".repeat(150_000), b: "changed" });
  });

  it("reads the shards of a head that was deleted", async () => {
    const { blobs, remove } = await makeStore();
    const { records } = await open(blobs);
    records.set("a", "1");
    await records.flush();
    await remove("state-0");
    expect(await stored(blobs)).toEqual({ a: "1" });
  });

  it("undoes within a minute a restore that no write has met", async () => {
    const { blobs } = await makeStore();
    const { records, clock } = await open(blobs);
    records.set("a", "1");
    await records.flush();
    const backup = (await blobs.read("state-1"))!;
    records.set("b", "2");
    await records.flush();
    const { bytes, version } = (await blobs.read("state-1"))!;
    await blobs.swap("state-1", backup.bytes, version);
    await clock.advance(60_000);
    const content = () => clock.advance(1).then(() => blobs.read("state-1"));
    await expect.poll(content).toMatchObject({ bytes });
  });

  it("refuses a newer format, and leaves it as it is", async () => {
    const { blobs } = await makeStore();
    await (await open(blobs, { format: 2 })).records.flush();
    const before = await blobs.read("state-0");
    await expect(open(blobs)).rejects.toThrow(/^A newer Muster wrote the .*state-0 .*Upgrade/);
    expect(await blobs.read("state-0")).toEqual(before);
  });

  it("goes on without a shard that is beyond repair, and says so", async () => {
    const { blobs } = await makeStore();
    const { records } = await open(blobs);
    for (const key of "ab") records.set(key, key.repeat(150_000));
    await records.flush();
    const { bytes, version } = (await blobs.read("state-1"))!;
    await blobs.swap("state-1", bytes.subarray(0, -5), version);
    const { loaded, errors } = await open(blobs);
    expect([...loaded.keys()]).toEqual(["b"]);
    expect(errors).toEqual([expect.stringMatching(/state-1, which is damaged/)]);
  });
});

describe("records", () => {
  it("loses nothing acknowledged, wherever a crash cuts a flush", async () => {
    const change = fc.tuple(fc.constantFrom(..."abcde"), fc.constantFrom(undefined, 1, 60_000, 140_000, 250_000));
    const term = fc.record({ acknowledged: fc.array(change), cut: fc.array(change), swapsBeforeCrash: fc.nat(4) });
    const property = fc.asyncProperty(fc.array(term, { maxLength: 4 }), async (terms) => {
      const blobs = memoryBlobs();
      let known = new Map<string, number>();
      for (const { acknowledged, cut, swapsBeforeCrash } of terms) {
        const leader = await open(blobs);
        const apply = ([key, length]: [string, number | undefined]) =>
          length === undefined ? leader.records.delete(key) : leader.records.set(key, "x".repeat(length));
        acknowledged.forEach(apply);
        await leader.records.flush();
        const promised = new Map<string, number | undefined>([...known, ...acknowledged]);
        cut.forEach(apply);
        leader.written.length = 0;
        leader.around = (swap) => (leader.written.length > swapsBeforeCrash ? Promise.reject(new Error()) : swap());
        await leader.records.close();

        known = new Map([...(await open(blobs)).loaded].map(([key, value]) => [key, value.length]));
        for (const key of "abcde") {
          const later = cut.filter(([changed]) => changed === key).map(([, length]) => length);
          expect([promised.get(key), ...later]).toContain(known.get(key));
        }
      }
    });
    await fc.assert(property, { seed: 1, numRuns: effort(15, 60) });
  });

  it.each(["state-0", "state-0.copy", "state-1", "state-1.copy"])(
    "survives a truncated %s, and mends it",
    async (file) => {
      const { blobs, path } = await folder();
      const { records } = await open(blobs);
      records.set("a", "1");
      await records.close();
      const { size } = statSync(join(path, file));
      truncateSync(join(path, file), size - 10);
      const next = await open(blobs);
      expect([...next.loaded]).toEqual([["a", "1"]]);
      await next.records.flush();
      expect(statSync(join(path, file)).size).toBe(size);
    },
  );

  it("rejects a load that cannot read, with the missing rule", async () => {
    const { kubeconfig } = await kube.account("default", []);
    const blobs = new ConfigMapBlobs(await kubeClient(kubeconfig), "default", "muster");
    await expect(open(blobs)).rejects.toThrow('resources: ["configmaps"], verbs: ["get"]');
  });
});

function memoryBlobs(): BlobStore {
  const blobs = new Map<string, { bytes: Buffer; version: string }>();
  return {
    describe: String,
    read: async (name) => blobs.get(name),
    swap: async (name, bytes, version) =>
      blobs.get(name)?.version === version
        ? blobs.set(name, { bytes, version: noise(8) }).get(name)?.version
        : undefined,
  };
}
