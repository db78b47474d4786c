import { fileURLToPath } from "node:url";
import { afterEach, expect, it } from "vitest";
import { useKube } from "../support/kube.js";
import { killAll, spawnMuster } from "../support/muster.js";
import { startTarget } from "../support/target.js";

const kube = useKube();
const main = fileURLToPath(new URL("../../examples/worker-threads/main.mjs", import.meta.url));

afterEach(killAll);

it("the example runs each annotated Service's check on one worker thread, follows the cluster, and ends", async () => {
  const namespace = await kube.namespace();
  async function annotate(name: string) {
    const clusterIP = kube.localClusterIp();
    const { port } = await startTarget(clusterIP);
    const instances = [{ name, url: `http://%%host%%:%%port%%/${name}`, min_collection_interval: 1 }];
    const annotations = { "ad.datadoghq.com/service.checks": JSON.stringify({ http_check: { instances } }) };
    const spec = { clusterIP, ports: [{ port }] };
    return kube.create({ kind: "Service", metadata: { name, namespace, annotations }, spec });
  }
  for (const name of ["cart", "search", "login"]) await annotate(name);

  const env = { KUBECONFIG: kube.kubeconfig, ALLOWED_ADDRESSES: "127.0.0.0/8" };
  const example = spawnMuster([namespace], { main, env });
  const runs = () => [...example.stdout().matchAll(/^(worker-\d) (\w+) http\.can_connect 0$/gm)];
  const owners = () => Object.fromEntries(runs().map(([, worker, check]) => [check, worker]));
  await expect.poll(() => Object.values(owners()).sort()).toEqual(["worker-1", "worker-2", "worker-3"]);

  await annotate("late");
  await expect.poll(() => Object.keys(owners()).sort()).toEqual(["cart", "late", "login", "search"]);
  expect(await example.stop()).toBe(0);
  expect(example.stderr()).toBe("");
});
