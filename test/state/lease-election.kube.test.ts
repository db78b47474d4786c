import { describe, expect, it, onTestFinished } from "vitest";
import { EtcdLeaseStore } from "../../src/etcd/lease-store.js";
import { KubeLeaseStore } from "../../src/kubernetes/lease-store.js";
import { type Clock, systemClock } from "../../src/runtime/clock.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { untilAborted } from "../../src/runtime/loops.js";
import { hostLockScope } from "../../src/state/host-lock.js";
import type { LeaseStore, TermNote } from "../../src/state/lease.js";
import { LeaseElection } from "../../src/state/lease-election.js";
import { type CandidateOptions, startCandidate } from "../support/candidate.js";
import { onRealEtcd, useEtcd } from "../support/etcd-suite.js";
import { FakeClock } from "../support/fake-clock.js";
import { kubeClient, useKube } from "../support/kube.js";
import { startRelay } from "../support/kube-relay.js";

const kube = useKube();
const etcd = useEtcd();

/** The place of one lease. */
interface Place {
  store(): Promise<LeaseStore>;
  /** A way to the store that can be cut. */
  relay(): Promise<Pick<Place, "store"> & { cut(): void; heal(): void }>;
  /** Writes the lease as another program would. */
  giveTo(holder: string, seconds: number): Promise<unknown>;
  remove(): Promise<unknown>;
}

async function inKubernetes(): Promise<Place> {
  const [namespace, name] = [await kube.namespace(), "lease"];
  const key = `${namespace}/${name}`;
  const store = async (kubeconfig = kube.kubeconfig) =>
    new KubeLeaseStore({ client: await kubeClient(kubeconfig), namespace, name });
  return {
    store,
    relay: () => kube.relay().then((relay) => ({ ...relay, store: () => store(relay.kubeconfig) })),
    async giveTo(holderIdentity, leaseDurationSeconds) {
      const spec = { holderIdentity, leaseDurationSeconds };
      if (await kube.get("Lease", key)) await kube.patch("Lease", key, { spec });
      else await kube.create({ kind: "Lease", metadata: { name, namespace }, spec });
    },
    remove: () => kube.delete("Lease", key),
  };
}

async function inEtcd(): Promise<Place> {
  const prefix = etcd.newPrefix();
  const store = async (endpoint?: string) => new EtcdLeaseStore(await etcd.client(prefix, endpoint));
  return {
    store,
    async relay() {
      const relay = await startRelay(Number(new URL(etcd.endpoint()).port));
      onTestFinished(relay.stop);
      return { ...relay, store: () => store(`http://127.0.0.1:${relay.port}`) };
    },
    giveTo: (holder, seconds) =>
      etcd.ctl("put", `${prefix}leader`, JSON.stringify({ version: 2, holder, durationMs: seconds * 1000 })),
    remove: () => etcd.ctl("del", `${prefix}leader`),
  };
}

async function leaseAt(place: Place) {
  const [observer, call] = [await place.store(), { timeoutMs: 30_000, signal: undefined }];
  const read = () => observer.read(call);
  return {
    ...place,
    read,
    holder: async () => (await read())?.holder,
    rewrite: async (note: TermNote) => observer.hold(await read(), { note, leaseMs: 15_000, wallMs: 0 }, call),
    candidate: async (identity: string, options?: CandidateOptions, way: Pick<Place, "store"> = place) =>
      startCandidate(await way.store(), identity, options),
    /** Steps the clock through renewals, each of which needs a real round trip. */
    async renew(clock: FakeClock, times = 1) {
      for (let turn = 0; turn < times; turn++) {
        const before = (await read())!.renewal;
        const renewal = () => clock.advance(250).then(async () => (await read())!.renewal);
        await expect.poll(renewal, { interval: 5 }).not.toBe(before);
      }
    },
  };
}

describe.each([["Kubernetes", inKubernetes] as const, ...onRealEtcd(["etcd", inEtcd] as const)])(
  "election in %s",
  (_where, place) => {
    const open = () => place().then(leaseAt);

    it("elects one of several, and tells the others its address", async () => {
      const lease = await open();
      const all = await Promise.all(["a", "b", "c"].map((identity) => lease.candidate(identity)));
      await expect.poll(() => all.filter(({ election }) => election.leader()).length).toBe(3);
      const [leader, ...others] = all.filter(({ leads }) => leads());
      expect(others).toEqual([]);
      expect(leader!.terms[0]!.first).toBe(true);
      const identity = leader!.address.fingerprint;
      for (const { election } of all) expect(election.leader()).toMatchObject({ identity, address: leader!.address });
      expect(await lease.read()).toMatchObject({ holder: identity, durationMs: 15_000 });
    });

    it("renews, and releases only once the leader's work has ended; the successor needs no poll", async () => {
      const lease = await open();
      const clock = new FakeClock();
      const finish = new AbortController();
      const a = await lease.candidate("a", { clock, windDown: () => untilAborted(finish.signal) });
      await a.wins();
      const b = await lease.candidate("b");
      await lease.renew(clock, 6);
      expect([a.leads(), a.terms.length]).toEqual([true, 1]);

      const stopped = a.stop();
      await lease.renew(clock);
      expect(await lease.holder()).toBe("a");
      finish.abort();
      await stopped;
      await b.wins();
      expect(b.terms[0]).toMatchObject({ first: false, epoch: a.terms[0]!.epoch + 1 });
      expect(await lease.holder()).toBe("b");
    });

    it("replaces a dead leader as the lease runs out, and not before", async () => {
      const lease = await open();
      const a = await lease.candidate("a", { releaseOnShutdown: false });
      await a.wins();
      await a.stop();
      const clock = new FakeClock();
      clock.wallOffsetMs += 3_600_000;
      const b = await lease.candidate("b", { clock });
      await b.follows("a");
      await clock.advance(14_990);
      expect(await lease.holder()).toBe("a");
      expect(b.election.leader()?.identity).toBe("a");
      await expect.poll(() => clock.advance(10).then(b.leads)).toBe(true);
    });

    it("steps down at two thirds of the lease when cut off, and leads again later", async () => {
      const lease = await open();
      const [relay, clock] = [await lease.relay(), new FakeClock()];
      const a = await lease.candidate("a", { clock }, relay);
      await a.wins();
      relay.cut();
      await clock.advance(9999);
      expect(a.leads()).toBe(true);
      await clock.advance(1);
      expect([a.terms[0]!.signal.aborted, a.election.leader()]).toEqual([true, undefined]);

      relay.heal();
      await expect.poll(() => clock.advance(500).then(a.leads)).toBe(true);
      expect(a.terms[0]!.isCurrent()).toBe(false);
      expect(a.terms.at(-1)!.epoch).toBeGreaterThan(a.terms[0]!.epoch);
    });

    it("renews every 2 s, however long the last renewal took", async () => {
      const fake = new FakeClock();
      let spentMs = 0;
      const waitsMs: number[] = [];
      const after: Clock["after"] = (ms, action) => {
        waitsMs.push(ms);
        return fake.after(ms, action);
      };
      const clock = { ...fake, now: () => fake.now() + spentMs, after };
      const a = await (await open()).candidate("a", { clock, onWrite: () => (spentMs += 700) });
      await a.wins();
      await fake.advance(2000);
      await expect.poll(() => waitsMs).toContain(2000 - 700);
    });

    it("knows after a freeze that its term is over, before any timer has run", async () => {
      let frozenMs = 0;
      const a = await (await open()).candidate("a", { clock: { ...new FakeClock(), now: () => frozenMs } });
      await a.wins();
      frozenMs = 10_000;
      expect([a.terms[0]!.isCurrent(), a.terms[0]!.signal.aborted]).toEqual([false, false]);
    });

    it.skipIf(!hostLockScope())("resumes at once after a restart, but never beside a live namesake", async () => {
      const lease = await open();
      const [firstClock, clock] = [new FakeClock(), new FakeClock()];
      const first = await lease.candidate("a", { clock: firstClock, releaseOnShutdown: false });
      await first.wins();
      const twin = await lease.candidate("a", { clock });
      await twin.follows("a");
      await lease.renew(firstClock);
      await expect.poll(() => twin.election.problems()[0]?.message).toContain('also named "a"');
      expect(twin.terms).toEqual([]);
      await twin.stop();
      expect(await lease.holder()).toBe("a");

      await first.stop();
      const restarted = await lease.candidate("a");
      await restarted.wins();
      expect(restarted.terms[0]!.epoch).toBeGreaterThan(first.terms[0]!.epoch);
    });

    it("waits for a namesake on another host, whose death it cannot see", async () => {
      const lease = await open();
      const first = await lease.candidate("a", { releaseOnShutdown: false });
      await first.wins();
      await first.stop();
      await lease.rewrite({ ...(await lease.read())!.lastNote!, lockScope: "elsewhere" });
      const clock = new FakeClock();
      const twin = await lease.candidate("a", { clock });
      await expect.poll(() => clock.advance(500).then(twin.leads), { interval: 5 }).toBe(true);
      expect(clock.now()).toBeGreaterThanOrEqual(15_000);
    });

    it("keeps its term when the lease is deleted, and epochs rise past a deletion", async () => {
      const lease = await open();
      const a = await lease.candidate("a");
      await a.wins();
      const b = await lease.candidate("b");
      await b.follows("a");
      await lease.remove();
      await expect.poll(lease.holder).toBe("a");
      expect([a.leads(), a.terms.length, b.terms.length]).toEqual([true, 1, 0]);

      await b.stop();
      await a.stop();
      await lease.remove();
      const c = await lease.candidate("c", { clock: systemClock });
      await c.wins();
      expect(c.terms[0]!.epoch).toBeGreaterThan(a.terms[0]!.epoch);
    });

    it("steps down at once when another program takes the lease, and does not send requests to it", async () => {
      const lease = await open();
      const a = await lease.candidate("a");
      await a.wins();
      await lease.giveTo("other", 15);
      await expect.poll(() => a.terms[0]!.signal.aborted).toBe(true);
      expect(a.election.leader()).toMatchObject({ identity: "other", address: undefined });
      expect(a.election.problems()[0]?.message).toMatch(
        /"other" holds the (Lease.*leader_lease_name|etcd key.*etcd.prefix)/,
      );
    });

    it("names a stranger that holds the lease for long, and waits only its own time once that is deleted", async () => {
      const lease = await open();
      await lease.giveTo("gone", 86_400);
      const clock = new FakeClock();
      const a = await lease.candidate("a", { clock });
      await a.follows("gone");
      expect(a.election.problems()[0]?.message).toMatch(/"gone" holds the .*delete the (Lease|key)/);
      await lease.remove();
      await expect.poll(() => clock.advance(500).then(a.leads), { interval: 5 }).toBe(true);
      expect(clock.now()).toBeGreaterThanOrEqual(15_000);
    });

    it("releases the lease when the leader's work fails", async () => {
      const lease = await open();
      const election = new LeaseElection({
        store: await lease.store(),
        ...{ identity: "a", leaseMs: 15_000, releaseOnShutdown: true, log: silentLogger },
        address: () => ({ url: "", fingerprint: "" }),
      });
      await expect(election.run(() => Promise.reject(new Error("boom")), new AbortController().signal)).rejects.toThrow(
        "boom",
      );
      expect(await lease.holder()).toBe("");
    });
  },
);
