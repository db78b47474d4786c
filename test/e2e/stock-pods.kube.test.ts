import { join } from "node:path";
import { afterEach, expect, it } from "vitest";
import { tempFolder } from "../support/folders.js";
import { realCluster, useKube } from "../support/kube.js";
import type { Rule } from "../support/kube-cluster.js";
import { killAll, startAgent } from "../support/muster.js";
import { stockAgent } from "../support/stock-agent.js";

const kube = useKube();
afterEach(killAll);

const watchPods = { resources: ["pods"], verbs: ["list", "watch"] };

/** Silence takes ten minutes here, so only a pod can move a check. */
async function start(rules: Rule[], env: Record<string, string> = {}) {
  const instances = Array.from({ length: 12 }, (_, index) => ({ name: `db${index}` }));
  const root = tempFolder({ "conf.d/postgres.yaml": JSON.stringify({ cluster_check: true, instances }) });
  const discovery = { resources: ["services", "endpointslices"], verbs: ["list", "watch"] };
  const { kubeconfig, grant } = await kube.account(await kube.namespace("muster"), [discovery, ...rules]);
  const muster = await startAgent(join(root, "state"), ["--confd", join(root, "conf.d"), "--kubeconfig", kubeconfig], {
    env: {
      DD_LEADER_ELECTION: "false",
      DD_CLUSTER_CHECKS_WARMUP_DURATION: "0",
      DD_CLUSTER_CHECKS_NODE_EXPIRATION_TIMEOUT: "600",
      ...env,
    },
  });
  const sizes = async () => {
    const { runners } = await muster.get("/muster/v1/runners");
    return Object.fromEntries(
      runners.map(({ id, checkCount }: { id: string; checkCount: number }) => [id, checkCount]),
    );
  };
  const addAgent = async (id: string, address: string) => {
    const agent = stockAgent(id, muster.runnerToken, address);
    await expect.poll(() => agent.poll(muster.url)).toBe(true);
  };
  return { muster, sizes, grant, addAgent };
}

function createPod(namespace: string, name: string, podIP: string) {
  const spec = { nodeName: "n1", automountServiceAccountToken: false, containers: [{ name: "agent", image: "agent" }] };
  return kube.create({ kind: "Pod", metadata: { name, namespace }, spec, status: { phase: "Running", podIP } });
}

it("moves a stock runner's checks when its pod goes, in whichever namespace that is", async () => {
  const namespace = await kube.namespace("datadog");
  const { muster, sizes, addAgent } = await start([watchPods]);
  for (const [index, name] of ["deleted", "evicted", "stopping", "stays"].entries()) {
    await createPod(namespace, name, `127.0.1.${index + 1}`);
    // One is known only by its address.
    await addAgent(name === "evicted" ? "some-host" : name, `127.0.1.${index + 1}`);
  }
  // This pod has an Agent's name, but not its address.
  await createPod(namespace, "some-host", "127.0.1.9");
  await expect.poll(() => muster.stderr().match(/Watching a stock Agent's pod/g)).toHaveLength(4);
  await kube.delete("Pod", `${namespace}/some-host`);
  await kube.delete("Pod", `${namespace}/deleted`);
  await expect.poll(sizes).toEqual({ "some-host": 4, stopping: 4, stays: 4 });
  await kube.patch("Pod", `${namespace}/evicted`, { status: { phase: "Failed" } });
  await expect.poll(sizes).toEqual({ stopping: 6, stays: 6 });
  // With no kubelet to confirm it, the pod stays as it is while terminating.
  if (realCluster) await kube.call("DELETE", `/api/v1/namespaces/${namespace}/pods/stopping?gracePeriodSeconds=30`);
  else await kube.patch("Pod", `${namespace}/stopping`, { metadata: { deletionTimestamp: new Date().toISOString() } });
  await expect.poll(sizes).toEqual({ stopping: 0, stays: 12 });
});

it("needs only a Role in the namespace that the settings name, and says so when that is missing", async () => {
  const namespace = await kube.namespace("datadog");
  const { muster, sizes, grant, addAgent } = await start([], { DD_CLUSTER_CHECKS_STOCK_AGENT_NAMESPACES: namespace });
  for (const [index, name] of ["a", "b"].entries()) {
    await createPod(namespace, name, `127.0.1.${index + 1}`);
    await addAgent(name, `127.0.1.${index + 1}`);
  }
  const problems = async () => JSON.stringify((await muster.get("/muster/v1/problems")).problems);
  await expect.poll(problems).toMatch(new RegExp(`Role in the namespace ${namespace}: .*pods`));
  await grant({ ...watchPods, namespace });
  await expect.poll(problems).not.toContain("pods");
  await kube.delete("Pod", `${namespace}/a`);
  await expect.poll(sizes).toEqual({ b: 12 });
});

it("does not take a tenant's pod for an Agent's, only because it has that Agent's name", async () => {
  const [tenant, datadog] = [await kube.namespace("shop"), await kube.namespace("datadog")];
  const { muster, sizes, addAgent } = await start([watchPods]);
  await createPod(tenant, "node-1", "127.0.1.9");
  await addAgent("node-1", "");
  await createPod(datadog, "runner", "127.0.1.1");
  await addAgent("runner", "127.0.1.1");
  await expect.poll(muster.stderr).toContain("Watching a stock Agent's pod");
  await kube.delete("Pod", `${tenant}/node-1`);
  await kube.delete("Pod", `${datadog}/runner`);
  await expect.poll(sizes).toEqual({ "node-1": 12 });
});
