import { afterEach, expect, it } from "vitest";
import { check, service } from "../support/discovery.js";
import { tempFolder } from "../support/folders.js";
import { useKube } from "../support/kube.js";
import { killAll, startAgent } from "../support/muster.js";

const kube = useKube();
afterEach(killAll);

it("shows stale discovery in status and metrics, keeps its checks, and catches up", { timeout: 120_000 }, async () => {
  const written = { "service.checks": check({ name: "db", host: "127.0.0.1", port: 1 }, "tcp_check") };
  for (const name of ["stays", "goes"]) await kube.create(service(written, { name, spec: { clusterIP: undefined } }));
  const relay = await kube.relay(await kube.namespace());
  const env = { MUSTER_KUBERNETES_WATCH_IDLE_TIMEOUT: "2", MUSTER_KUBERNETES_APISERVER_CLIENT_TIMEOUT: "2" };
  const agent = await startAgent(tempFolder(), ["--kubeconfig", relay.kubeconfig], { env });
  const output = async (command: string) => (await agent.cli(command)).stdout;
  const staleSeconds = async () =>
    Number(/^muster_discovery_stale_seconds\{kind="Service".*\} (\S+)$/m.exec(await agent.metrics())?.[1]);
  await expect.poll(() => output("configcheck")).toContain("kube_service:goes");

  relay.cut();
  await kube.delete("Service", "shop/goes");
  await expect.poll(() => output("status")).toMatch(/services in all namespaces.*Discovery is stale/);
  expect(await staleSeconds()).toBeGreaterThan(1);
  expect(await output("configcheck")).toContain("kube_service:goes");

  relay.heal();
  await expect.poll(() => output("configcheck")).not.toContain("kube_service:goes");
  expect(await output("configcheck")).toContain("kube_service:stays");
  await expect.poll(staleSeconds).toBe(0);
  await expect.poll(() => output("status")).not.toContain("Discovery is stale");
});

it("names the missing RBAC rule in status", async () => {
  const ns = await kube.namespace();
  const { kubeconfig } = await kube.account(ns, [
    { resources: ["services"], verbs: ["list", "watch"] },
    {
      namespace: ns,
      resources: ["leases", "configmaps", "secrets"],
      verbs: ["get", "list", "watch", "create", "update"],
    },
  ]);
  const agent = await startAgent(tempFolder(), ["--kubeconfig", kubeconfig]);
  await expect
    .poll(async () => (await agent.cli("status")).stdout)
    .toContain(
      'ClusterRole: {apiGroups: ["discovery.k8s.io"], resources: ["endpointslices"], verbs: ["list", "watch"]}',
    );
});
