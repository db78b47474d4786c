// A platform team and a tenant team use the chart as it comes. The API server, Helm and kubectl are real.
import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, it } from "vitest";
import { stringify } from "yaml";
import { tempFolder } from "../support/folders.js";
import { useKube } from "../support/kube.js";
import { routeService, runPod } from "../support/kube-pods.js";
import { clusterProgram } from "../support/kube-real.js";
import { startTarget } from "../support/target.js";

const kube = useKube();

async function run(program: "helm" | "kubectl", ...args: string[]) {
  const env = { ...process.env, KUBECONFIG: kube.kubeconfig, HOME: kube.options.folder };
  return (await promisify(execFile)(clusterProgram(program), args, { env })).stdout;
}

const fileOf = (content: object) => join(tempFolder({ "file.yaml": stringify(content) }), "file.yaml");

async function startPods(component: string) {
  const find = async () =>
    (await kube.list("Pod", "muster")).filter(
      ({ metadata }) => metadata.labels["app.kubernetes.io/component"] === component,
    );
  await expect.poll(find).toHaveLength(2);
  return Promise.all((await find()).map((pod) => runPod(kube, pod)));
}

it("one file covers three namespaces, a Check shows its failure, and coverage names what is left", {
  timeout: 240_000,
}, async () => {
  await kube.real!.startControllers(["deployment", "replicaset"]);
  const [web, broken] = [await startTarget("0.0.0.0"), await startTarget("0.0.0.0")];
  broken.status = 503;
  const teams = ["shop", "search", "pay"];
  const ips = new Map<string, string>();
  const addService = async (namespace: string, name: string, tier: string) => {
    const metadata = { namespace, name, labels: { tier } };
    const { spec } = await kube.create({ kind: "Service", metadata, spec: { ports: [{ port: 80 }] } });
    ips.set(`${namespace}/${name}`, spec.clusterIP);
  };
  for (const namespace of teams) {
    await kube.create({ kind: "Namespace", metadata: { name: namespace, labels: { env: "prod" } } });
    await addService(namespace, "web", "web");
    const backend = { service: { name: "web", port: { number: 80 } } };
    const rules = [{ host: `${namespace}.test`, http: { paths: [{ path: "/app", pathType: "Prefix", backend }] } }];
    await kube.create({
      kind: "Ingress",
      metadata: { namespace, name: "web", labels: { tier: "web" } },
      spec: { rules },
    });
  }
  await addService("shop", "orders", "batch");
  await addService("pay", "ledger", "batch");

  // This network has no name server, so the target plays a proxy, and sees each URL whole.
  const proxy = { http: `http://10.244.0.1:${web.port}` };
  const template = {
    selector: { kind: ["Service", "Ingress"], labels: "tier=web", namespace_labels: "env=prod" },
    instances: [{ name: "up", url: "%%url%%", proxy, min_collection_interval: 1 }],
  };
  const values = fileOf({ confd: { "http_check.yaml": stringify(template) } });
  await run("helm", "install", "muster", "deploy/helm", "-n", "muster", "--create-namespace", "-f", values);
  const agents = await startPods("cluster-agent");
  await routeService((await kube.list("Service", "muster"))[0]!, agents);
  await startPods("runner");
  await web.visited(teams.flatMap((team) => [`http://${ips.get(`${team}/web`)}/`, `http://${team}.test/app`]));

  const instances = [{ name: "orders", url: `http://%%host%%:${broken.port}/`, min_collection_interval: 1 }];
  const check = {
    apiVersion: "muster-agent.io/v1alpha1",
    kind: "Check",
    metadata: { namespace: "shop", name: "orders" },
    spec: { check: "http_check", target: { kind: "Service", name: "orders" }, instances },
  };
  await run("kubectl", "apply", "-f", fileOf(check));
  const listed = () => run("kubectl", "get", "checks", "-n", "shop");
  await expect.poll(listed).toMatch(/MATCHED +RUNNING +FAILING.*\norders .* 1 +1 +1 .*CRITICAL.*503/);

  for (const agent of agents) {
    const report = JSON.parse(await agent.exec("coverage", "--json", ...teams.flatMap((team) => ["-n", team])));
    expect(report).toMatchObject({ covered: 7, uncovered: 1, unread: [] });
    expect(report.objects.filter(({ state }: { state: string }) => state !== "covered")).toMatchObject([
      { kind: "Service", namespace: "pay", name: "ledger", reason: 'The term "tier=web" fails: it has tier=batch.' },
    ]);
  }
  expect(agents.flatMap((agent) => agent.complaints()).filter((line) => /RBAC|forbidden/.test(line))).toEqual([]);
});
