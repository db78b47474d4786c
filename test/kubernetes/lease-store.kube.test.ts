import { describe, expect, it } from "vitest";
import { KubeLeaseStore } from "../../src/kubernetes/lease-store.js";
import { systemClock } from "../../src/runtime/clock.js";
import { type CandidateOptions, startCandidate } from "../support/candidate.js";
import { FakeClock } from "../support/fake-clock.js";
import { kubeClient, realCluster, useKube } from "../support/kube.js";

// What is particular to Kubernetes. test/state/lease-election.kube.test.ts has the election itself.

const kube = useKube();

async function candidate(
  namespace: string,
  identity: string,
  options: CandidateOptions & { kubeconfig?: string } = {},
) {
  const client = await kubeClient(options.kubeconfig ?? kube.kubeconfig);
  return startCandidate(new KubeLeaseStore({ client, namespace, name: "lease" }), identity, options);
}

const specOf = async (namespace: string) => (await kube.get("Lease", `${namespace}/lease`))?.spec;

describe("a Lease", () => {
  it("is written as client-go writes it", async () => {
    const [ns, clock] = [await kube.namespace(), new FakeClock()];
    const a = await candidate(ns, "a", { clock });
    await a.wins();
    const acquireTime = "2026-01-05T00:00:00.000000Z";
    const spec = { holderIdentity: "a", leaseDurationSeconds: 15, acquireTime, leaseTransitions: 0 };
    expect(await specOf(ns)).toEqual({ ...spec, renewTime: acquireTime });
    const renewTime = () => clock.advance(250).then(async () => (await specOf(ns)).renewTime);
    await expect.poll(renewTime, { interval: 5 }).not.toBe(acquireTime);
    expect(await specOf(ns)).toMatchObject(spec);
    await a.stop();
    await (await candidate(ns, "b")).wins();
    expect(await specOf(ns)).toMatchObject({ holderIdentity: "b", leaseTransitions: 1 });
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
