import { join } from "node:path";
import { afterEach, expect, it, onTestFinished } from "vitest";
import { datadogClusterId, startDatadogClusterAgent } from "../support/datadog-cluster-agent.js";
import { tempFolder } from "../support/folders.js";
import { useKube } from "../support/kube.js";
import { killAll, startAgent } from "../support/muster.js";
import { stockAgent } from "../support/stock-agent.js";

const kube = useKube();
afterEach(killAll);

it("tags checks with the upstream's cluster ID, and restarts none when a follower leads during its outage", async () => {
  const token = "t".repeat(32);
  const configs = ["kubernetes_state_core", "helm"].map((name) => ({ name, instances: [{ key: "hunter2" }] }));
  const datadog = await startDatadogClusterAgent({ token, configs });
  onTestFinished(() => datadog.stop());
  const kubeconfig = kube.writeKubeconfig({ namespace: await kube.namespace() });
  const env = { DD_CLUSTER_AGENT_AUTH_TOKEN: token, DD_CLUSTER_AGENT_UPSTREAM_URL: datadog.url };
  const replica = (name: string) =>
    startAgent(join(tempFolder(), name), ["--kubeconfig", kubeconfig], {
      env: { ...env, DD_POD_NAME: name, DD_CLUSTER_CHECKS_WARMUP_DURATION: "0" },
    });
  const leader = await replica("first");
  await expect.poll(leader.stderr).toContain("Dispatching checks");
  const follower = await replica("second");
  const pool = ["a", "b"].map((id) => stockAgent(id, token, "127.0.0.1"));
  const sizes = () => Promise.all(pool.map(async (one) => (await one.poll(follower.url)) && one.checks.length));
  await expect.poll(sizes).toEqual([1, 1]);
  expect(pool[0]!.instances[0]).toMatchObject({ key: "hunter2", tags: [`orch_cluster_id:${datadogClusterId}`] });
  const fetches = pool.map((one) => one.fetches);

  await datadog.stop();
  await leader.stop();
  await expect.poll(follower.stderr).toContain("Dispatching checks");
  expect(await sizes()).toEqual([1, 1]);
  await datadog.resume();
  await expect.poll(follower.stderr).toContain("Took over the checks");
  expect(await sizes()).toEqual([1, 1]);
  expect(pool.map((one) => one.fetches)).toEqual(fetches);
});
