import { afterEach, expect, it } from "vitest";
import { check, service } from "../support/discovery.js";
import { tempFolder } from "../support/folders.js";
import { kubeClient, useKube } from "../support/kube.js";
import { killAll, spawnMuster, startAgent } from "../support/muster.js";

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

it("a new replica waits for a Secret that it may not create, rather than lock the runners out", async () => {
  const namespace = await kube.namespace();
  const { kubeconfig } = await kube.account(namespace, [
    { namespace, resources: ["secrets"], verbs: ["get", "update"] },
  ]);
  const client = await kubeClient(kubeconfig);
  await expect
    .poll(() => client.get({ kind: "Secret", namespace, name: "a" }).then(String, () => "no"))
    .toBe("undefined");
  const env = {
    MUSTER_BIND_HOST: "127.0.0.1",
    MUSTER_KUBE_RESOURCES_NAMESPACE: namespace,
    MUSTER_CLUSTER_AGENT_CREDENTIALS_SECRET: "shared",
  };
  const agent = spawnMuster(["start", "--state-dir", tempFolder(), "--port", "0", "--kubeconfig", kubeconfig], { env });
  await expect.poll(agent.stderr).toMatch(/may not create it.*Waiting for the Secret shared to be mended/);
  expect(agent.stderr()).not.toContain("is listening");
  await kube.create({ kind: "Secret", metadata: { name: "shared", namespace } });
  await expect.poll(agent.stderr).toContain("is listening");
  expect((await kube.get("Secret", `${namespace}/shared`))?.data).toHaveProperty("token");
});
