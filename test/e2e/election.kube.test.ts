import { afterEach, describe, expect, it } from "vitest";
import { hostLockScope } from "../../src/state/host-lock.js";
import { onRealEtcd, useEtcd } from "../support/etcd-suite.js";
import { tempFolder } from "../support/folders.js";
import { useKube } from "../support/kube.js";
import { type Agent, killAll, startAgent } from "../support/muster.js";

const kube = useKube();
const etcd = useEtcd();
afterEach(killAll);

async function onLease() {
  return { MUSTER_KUBERNETES_KUBECONFIG_PATH: kube.writeKubeconfig({ namespace: await kube.namespace() }) };
}

async function onEtcd() {
  return { MUSTER_ETCD_ENDPOINTS: etcd.endpoint(), MUSTER_ETCD_PREFIX: etcd.newPrefix() };
}

const leads = async (agent: Agent) => (await agent.metrics()).includes('is_leader="true"');
const follows = (agent: Agent) => expect.poll(async () => (await agent.cli("clusterchecks")).code).toBe(0);

describe.each([["a Lease", onLease] as const, ...onRealEtcd(["etcd", onEtcd] as const)])(
  "on %s",
  (_store, settings) => {
    // The lease lasts far longer than a poll waits, so no takeover here comes from its running out.
    async function replicas() {
      const store = await settings();
      return (name: string, leaseS = 600) =>
        startAgent(tempFolder(), [], {
          env: { ...store, DD_POD_NAME: name, DD_LEADER_LEASE_DURATION: String(leaseS) },
        });
    }

    it("shares credentials between replicas, and hands over on SIGTERM", async () => {
      const start = await replicas();
      const a = await start("a");
      await expect.poll(() => leads(a)).toBe(true);
      const b = await start("b");
      expect([b.runnerToken, b.adminToken, b.ca]).toEqual([a.runnerToken, a.adminToken, a.ca]);
      await follows(b);
      expect(await leads(b)).toBe(false);
      expect(await a.stop()).toBe(0);
      await expect.poll(() => leads(b)).toBe(true);
    });

    it.skipIf(!hostLockScope())(
      "lets a namesake lead once the leader is killed, and not while it is frozen",
      async () => {
        const start = await replicas();
        const first = await start("a");
        await expect.poll(() => leads(first)).toBe(true);
        const second = await start("a");
        await follows(second);
        first.child.kill("SIGSTOP");
        // Long enough for two of its looks at the Lease.
        for (const end = Date.now() + 2200; Date.now() < end; ) expect(await leads(second)).toBe(false);
        await first.stop("SIGKILL");
        await expect.poll(() => leads(second)).toBe(true);
      },
    );

    it("replaces a frozen leader, which follows once it thaws", async () => {
      const start = await replicas();
      const a = await start("a", 3);
      await expect.poll(() => leads(a)).toBe(true);
      a.child.kill("SIGSTOP");
      const b = await start("b");
      await expect.poll(() => leads(b)).toBe(true);
      a.child.kill("SIGCONT");
      expect(await leads(a)).toBe(false);
      await follows(a);
    });
  },
);
