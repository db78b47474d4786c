import { describe, expect, it, onTestFinished } from "vitest";
import { KubeLeaseStore } from "../../src/kubernetes/lease-store.js";
import { type Clock, systemClock } from "../../src/runtime/clock.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { untilAborted } from "../../src/runtime/loops.js";
import { hostLockScope } from "../../src/state/host-lock.js";
import type { Term } from "../../src/state/leadership.js";
import { LeaseElection } from "../../src/state/lease-election.js";
import { FakeClock } from "../support/fake-clock.js";
import { kubeClient, realCluster, useKube } from "../support/kube.js";

const kube = useKube();
let ports = 0;

/** On a `FakeClock` it never polls or expires by itself, so what it does then is the watch's doing. */
async function candidate(
  namespace: string,
  identity: string,
  {
    kubeconfig = kube.kubeconfig,
    clock = new FakeClock() as Clock,
    leaseMs = 15_000,
    name = "lease",
    ...rest
  } = {} as {
    kubeconfig?: string;
    clock?: Clock;
    leaseMs?: number;
    name?: string;
    releaseOnShutdown?: boolean;
    windDown?: () => Promise<void>;
    onWrite?: () => void;
  },
) {
  const address = { url: `https://127.0.0.1:${++ports}`, fingerprint: identity };
  const election = new LeaseElection({
    store: new KubeLeaseStore({ client: await kubeClient(kubeconfig), namespace, name, clock }),
    log: silentLogger,
    address() {
      rest.onWrite?.();
      return address;
    },
    releaseOnShutdown: rest.releaseOnShutdown ?? true,
    ...{ identity, leaseMs, clock },
  });
  const terms: Term[] = [];
  const shutdown = new AbortController();
  const done = election.run(async (term) => {
    terms.push(term);
    await untilAborted(term.signal);
    await rest.windDown?.();
  }, shutdown.signal);
  const stop = () => {
    shutdown.abort();
    return done;
  };
  onTestFinished(stop);
  const leads = () => terms.at(-1)?.isCurrent() ?? false;
  const follows = (holder: string) => expect.poll(() => election.leader()?.identity).toBe(holder);
  return { election, terms, address, stop, leads, follows, wins: () => expect.poll(leads).toBe(true) };
}

const specOf = async (namespace: string, name = "lease") => (await kube.get("Lease", `${namespace}/${name}`))?.spec;

/** Steps the clock through renewals, each of which needs a real round trip. */
async function renew(clock: FakeClock, namespace: string, times = 1) {
  for (let turn = 0; turn < times; turn++) {
    const before = (await specOf(namespace)).renewTime;
    await expect
      .poll(() => clock.advance(250).then(async () => (await specOf(namespace)).renewTime), { interval: 5 })
      .not.toBe(before);
  }
}

describe("election on a Lease", () => {
  it("elects one of several, in client-go's record, and tells the others its address", async () => {
    const ns = await kube.namespace();
    const all = await Promise.all(["a", "b", "c"].map((identity) => candidate(ns, identity)));
    await expect.poll(() => all.filter(({ election }) => election.leader()).length).toBe(3);
    const [leader, ...others] = all.filter(({ leads }) => leads());
    expect(others).toEqual([]);
    expect(leader!.terms[0]!.first).toBe(true);
    const identity = leader!.address.fingerprint;
    for (const { election } of all) expect(election.leader()).toMatchObject({ identity, address: leader!.address });
    expect(await specOf(ns)).toEqual({
      holderIdentity: identity,
      leaseDurationSeconds: 15,
      acquireTime: "2026-01-05T00:00:00.000000Z",
      renewTime: "2026-01-05T00:00:00.000000Z",
      leaseTransitions: 0,
    });
  });

  it("renews, and releases only once the leader's work has ended; the successor needs no poll", async () => {
    const ns = await kube.namespace();
    const clock = new FakeClock();
    const finish = new AbortController();
    const a = await candidate(ns, "a", { clock, windDown: () => untilAborted(finish.signal) });
    await a.wins();
    const b = await candidate(ns, "b");
    await renew(clock, ns, 6);
    expect([a.leads(), a.terms.length]).toEqual([true, 1]);

    const stopped = a.stop();
    await renew(clock, ns);
    expect(await specOf(ns)).toMatchObject({ holderIdentity: "a", acquireTime: "2026-01-05T00:00:00.000000Z" });
    finish.abort();
    await stopped;
    await b.wins();
    expect(b.terms[0]).toMatchObject({ first: false, epoch: a.terms[0]!.epoch + 1 });
    expect(await specOf(ns)).toMatchObject({ holderIdentity: "b", leaseTransitions: 1 });
  });

  it("replaces a dead leader as the Lease runs out, and not before", async () => {
    const ns = await kube.namespace();
    const a = await candidate(ns, "a", { releaseOnShutdown: false });
    await a.wins();
    await a.stop();
    const clock = new FakeClock();
    clock.wallOffsetMs += 3_600_000;
    const b = await candidate(ns, "b", { clock });
    await b.follows("a");
    await clock.advance(14_990);
    expect((await specOf(ns)).holderIdentity).toBe("a");
    expect(b.election.leader()?.identity).toBe("a");
    await expect.poll(() => clock.advance(10).then(b.leads)).toBe(true);
  });

  it("steps down at two thirds of the Lease when cut off, and leads again later", async () => {
    const ns = await kube.namespace();
    const [relay, clock] = [await kube.relay(), new FakeClock()];
    const a = await candidate(ns, "a", { clock, kubeconfig: relay.kubeconfig });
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
    const a = await candidate(await kube.namespace(), "a", { clock, onWrite: () => (spentMs += 700) });
    await a.wins();
    await fake.advance(2000);
    await expect.poll(() => waitsMs).toContain(2000 - 700);
  });

  it("knows after a freeze that its term is over, before any timer has run", async () => {
    let frozenMs = 0;
    const a = await candidate(await kube.namespace(), "a", { clock: { ...new FakeClock(), now: () => frozenMs } });
    await a.wins();
    frozenMs = 10_000;
    expect([a.terms[0]!.isCurrent(), a.terms[0]!.signal.aborted]).toEqual([false, false]);
  });

  it.skipIf(!hostLockScope())("resumes at once after a restart, but never beside a live namesake", async () => {
    const ns = await kube.namespace();
    const [firstClock, clock] = [new FakeClock(), new FakeClock()];
    const first = await candidate(ns, "a", { clock: firstClock, releaseOnShutdown: false });
    await first.wins();
    const twin = await candidate(ns, "a", { clock });
    await twin.follows("a");
    await renew(firstClock, ns);
    await expect.poll(() => twin.election.problems()[0]?.message).toContain('also named "a"');
    expect(twin.terms).toEqual([]);
    await twin.stop();
    expect((await specOf(ns)).holderIdentity).toBe("a");

    await first.stop();
    const restarted = await candidate(ns, "a");
    await restarted.wins();
    expect(restarted.terms[0]!.epoch).toBeGreaterThan(first.terms[0]!.epoch);
  });

  it("waits for a namesake on another host, whose death it cannot see", async () => {
    const ns = await kube.namespace();
    const first = await candidate(ns, "a", { releaseOnShutdown: false });
    await first.wins();
    await first.stop();
    const note = JSON.parse((await kube.get("Lease", `${ns}/lease`))!.metadata.annotations["muster-agent/term"]);
    const annotations = { "muster-agent/term": JSON.stringify({ ...note, lockScope: "elsewhere" }) };
    await kube.patch("Lease", `${ns}/lease`, { metadata: { annotations } });
    const clock = new FakeClock();
    const twin = await candidate(ns, "a", { clock });
    await expect.poll(() => clock.advance(500).then(twin.leads), { interval: 5 }).toBe(true);
    expect(clock.now()).toBeGreaterThanOrEqual(15_000);
  });

  it("keeps its term when the Lease is deleted, and epochs rise past a deletion", async () => {
    const ns = await kube.namespace();
    const a = await candidate(ns, "a");
    await a.wins();
    const b = await candidate(ns, "b");
    await b.follows("a");
    await kube.delete("Lease", `${ns}/lease`);
    await expect.poll(async () => (await specOf(ns))?.holderIdentity).toBe("a");
    expect([a.leads(), a.terms.length, b.terms.length]).toEqual([true, 1, 0]);

    await b.stop();
    await a.stop();
    await kube.delete("Lease", `${ns}/lease`);
    const c = await candidate(ns, "c", { clock: systemClock });
    await c.wins();
    expect(c.terms[0]!.epoch).toBeGreaterThan(a.terms[0]!.epoch);
  });

  it("steps down at once when another program takes the Lease, and does not send requests to it", async () => {
    const ns = await kube.namespace();
    const a = await candidate(ns, "a");
    await a.wins();
    await kube.patch("Lease", `${ns}/lease`, { spec: { holderIdentity: "other" } });
    await expect.poll(() => a.terms[0]!.signal.aborted).toBe(true);
    expect(a.election.leader()).toMatchObject({ identity: "other", address: undefined });
    expect(a.election.problems()[0]?.message).toMatch(/"other" holds the Lease.*leader_lease_name/);
  });

  it("names a stranger that holds the Lease for long, and waits only its own time once that is deleted", async () => {
    const namespace = await kube.namespace();
    const spec = { holderIdentity: "gone", leaseDurationSeconds: 86_400 };
    await kube.create({ kind: "Lease", metadata: { name: "lease", namespace }, spec });
    const clock = new FakeClock();
    const a = await candidate(namespace, "a", { clock });
    await a.follows("gone");
    expect(a.election.problems()[0]?.message).toMatch(/"gone" holds the Lease.*delete the Lease/);
    await kube.delete("Lease", `${namespace}/lease`);
    await expect.poll(() => clock.advance(500).then(a.leads), { interval: 5 }).toBe(true);
    expect(clock.now()).toBeGreaterThanOrEqual(15_000);
  });

  it("names each missing RBAC rule, and manages without the right to watch", async () => {
    const namespace = await kube.namespace();
    const { kubeconfig, grant } = await kube.account(namespace, []);
    const a = await candidate(namespace, "a", { kubeconfig, clock: systemClock, leaseMs: 3000 });
    for (const verb of ["get", "create"]) {
      await expect
        .poll(() => a.election.problems()[0]?.message)
        .toContain(`{apiGroups: ["coordination.k8s.io"], resources: ["leases"], verbs: ["${verb}"]}`);
      await grant({ namespace, resources: ["leases"], verbs: verb === "get" ? ["get", "update"] : [verb] });
    }
    await a.wins();
    await expect.poll(() => a.election.problems()).toEqual([]);
  });

  it("releases the Lease when the leader's work fails", async () => {
    const namespace = await kube.namespace();
    const election = new LeaseElection({
      store: new KubeLeaseStore({ client: await kubeClient(kube.kubeconfig), namespace, name: "lease" }),
      ...{ identity: "a", leaseMs: 15_000, releaseOnShutdown: true, log: silentLogger },
      address: () => ({ url: "", fingerprint: "" }),
    });
    await expect(election.run(() => Promise.reject(new Error("boom")), new AbortController().signal)).rejects.toThrow(
      "boom",
    );
    expect((await specOf(namespace)).holderIdentity || undefined).toBeUndefined();
  });

  it.runIf(realCluster)("takes turns with the real client-go", { timeout: 120_000 }, async () => {
    const ns = await kube.namespace();
    const options = { clock: systemClock, leaseMs: 4000 };
    const a = await candidate(ns, "a", options);
    await a.wins();
    const kill = await kube.real!.startControllers(
      ["namespace"],
      [
        `--leader-elect-resource-namespace=${ns}`,
        "--leader-elect-resource-name=lease",
        "--leader-elect-lease-duration=4s",
        "--leader-elect-renew-deadline=3s",
        "--leader-elect-retry-period=500ms",
      ],
    );
    const staysHeld = async () => {
      const { holderIdentity, leaseTransitions, renewTime } = await specOf(ns);
      await expect
        .poll(async () => Date.parse((await specOf(ns)).renewTime))
        .toBeGreaterThan(Date.parse(renewTime) + 6000);
      expect(await specOf(ns)).toMatchObject({ holderIdentity, leaseTransitions });
    };
    await expect.poll(() => kube.real!.log()).toMatch(/attempting to acquire/i);
    await staysHeld();

    await a.stop();
    await expect.poll(async () => (await specOf(ns)).holderIdentity).toMatch(/_/);
    const b = await candidate(ns, "b", options);
    await staysHeld();
    expect(b.terms).toEqual([]);

    await kill();
    await b.wins();
    expect(await specOf(ns)).toMatchObject({ holderIdentity: "b", leaseTransitions: 2 });
  });
});
