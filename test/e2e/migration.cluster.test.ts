// Runs the commands of docs/migration.md as they are written. The API server, Helm, kubectl and Muster are real.
import { execFile } from "node:child_process";
import { once } from "node:events";
import { chmodSync, cpSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { createServer as createHttpServer } from "node:http";
import { type AddressInfo, connect, createServer } from "node:net";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { expect, it, onTestFinished } from "vitest";
import { stringify } from "yaml";
import { datadogClusterId, startDatadogClusterAgent } from "../support/datadog-cluster-agent.js";
import { intakeKey, startIntake } from "../support/datadog-intake.js";
import { tempFolder, writeFiles } from "../support/folders.js";
import { type Manifest, useKube } from "../support/kube.js";
import { type RunningPod, routeService, runPod, secretValue } from "../support/kube-pods.js";
import { clusterProgram } from "../support/kube-real.js";
import { musterMain } from "../support/muster.js";
import { stockAgent, stockCall } from "../support/stock-agent.js";

const kube = useKube();
const localToken = "l".repeat(64);
const [password, dsn] = ["from-a-secret", "postgres://shop:hunter2-in-values@db/shop"];
const blocks = [...readFileSync("docs/migration.md", "utf8").matchAll(/^```sh\n(.*?)^```$/gms)].map(
  ([, code]) => code!,
);

/** A user's shell. The cluster has no kubelet, so this kubectl answers `exec` and `port-forward` itself. */
function shellIn(cwd: string) {
  writeFiles(cwd, {
    "bin/muster": `#!/bin/sh\nexec "${process.execPath}" "${musterMain}" "$@"`,
    "bin/kubectl": `#!/bin/sh
      case "$*" in
        *" exec deploy/datadog-cluster-agent -- agent status") echo "  Leader Name is: datadog-cluster-agent-1" ;;
        *" exec datadog-cluster-agent-1 -- cat /etc/datadog-agent/auth_token") printf ${localToken} ;;
        *" port-forward datadog-cluster-agent-1 5005" | *" exec deploy/muster-cluster-agent -- muster clusterchecks") ;;
        *) exec "${clusterProgram("kubectl")}" "$@" ;;
      esac`,
  });
  for (const name of ["muster", "kubectl"]) chmodSync(join(cwd, "bin", name), 0o755);
  symlinkSync(resolve("deploy"), join(cwd, "deploy"));
  // Helm takes datadog/datadog for a folder, if there is one.
  cpSync("test/fixtures/datadog-chart", join(cwd, "datadog/datadog"), { recursive: true });
  const env = { PATH: `${cwd}/bin:${process.env.PATH}`, HOME: cwd, KUBECONFIG: kube.kubeconfig, IMAGE: "muster" };
  return async (code: string | undefined) => (await promisify(execFile)("sh", ["-ec", code!], { cwd, env })).stdout;
}

async function forward(host: string, to: string): Promise<void> {
  const server = createServer((near) => {
    const far = connect(Number(new URL(to).port), "127.0.0.1");
    near
      .on("error", () => far.destroy())
      .pipe(far.on("error", () => near.destroy()))
      .pipe(near);
  });
  await once(server.listen(5005, host), "listening");
  onTestFinished(() => void server.close());
}

/** Runs the pods of one of Muster's Deployments, and reports them ready, which `helm --wait` waits for. */
async function playKubelet(component: string): Promise<RunningPod[]> {
  const find = async () =>
    (await kube.list("Pod", "datadog")).filter(
      ({ metadata }) => metadata.labels["app.kubernetes.io/component"] === component,
    );
  await expect.poll(find).toHaveLength(2);
  const pods = await Promise.all((await find()).map((pod) => runPod(kube, pod)));
  const conditions = [{ type: "Ready", status: "True", lastTransitionTime: "2020-01-01T00:00:00Z" }];
  for (const { metadata } of pods)
    await kube.patch("Pod", `datadog/${metadata.name}`, { status: { phase: "Running", conditions } });
  return pods;
}

/** A cluster check runner of Datadog's, with the address and the token that its Deployment gives it now. */
async function startStockRunner(id: string) {
  const { env } = (await kube.get("Deployment", "datadog/datadog-clusterchecks"))!.spec.template.spec.containers[0];
  const variable = (name: string) => env.find((each: Manifest) => each.name === name);
  const token = await secretValue(kube, "datadog", variable("DD_CLUSTER_AGENT_AUTH_TOKEN").valueFrom.secretKeyRef);
  const { hostname, port } = new URL(
    variable("DD_CLUSTER_AGENT_URL")?.value ?? "https://datadog-cluster-agent.datadog.svc:5005",
  );
  const [service, namespace] = hostname.split(".");
  const url = `https://${(await kube.get("Service", `${namespace}/${service}`))!.spec.clusterIP}:${port}`;
  const agent = stockAgent(id, token, "10.244.7.7");
  const call = (method: string, path: string, body?: string) =>
    stockCall(url, method, `/api/v1${path}`, { authorization: `Bearer ${token}` }, body);
  return { agent, call, poll: () => agent.poll(url).then(agent.names) };
}

it("imports, compares, installs, switches and goes back", { timeout: 300_000 }, async () => {
  await kube.real!.startControllers(["deployment", "replicaset"]);
  const target = createHttpServer((_request, response) => response.end());
  await once(target.listen(0), "listening");
  onTestFinished(() => void target.close());
  const { port } = target.address() as AddressInfo;
  const intake = await startIntake();

  // A team's Datadog, with a check from a file, two from annotations, and one that Datadog generates.
  const cwd = tempFolder();
  const run = shellIn(cwd);
  const orders = { name: "orders", host: "db", dsn: "%%env_SHOP_DSN%%", password: "ENC[k8s_secret@shop/db/password]" };
  const values = {
    datadog: {
      apiKey: intakeKey,
      dd_url: intake.url,
      clusterName: "demo",
      tags: ["env:prod"],
      secretBackend: { command: "/readsecret_multiple_providers.sh" },
    },
    clusterAgent: {
      envDict: { REGION: "north", SHOP_DSN: dsn },
      advancedConfd: { "postgres.d": { "orders.yaml": stringify({ cluster_check: true, instances: [orders] }) } },
    },
    clusterChecksRunner: { enabled: true },
  };
  writeFiles(cwd, { "team.yaml": stringify(values) });
  await run("helm install datadog datadog/datadog -n datadog --create-namespace -f team.yaml");
  await kube.create({ kind: "Secret", metadata: { name: "db", namespace: "shop" }, stringData: { password } });
  const web = (name: string, host: string, region: string) => ({
    name,
    url: `http://${host}:${port}/${region}`,
    min_collection_interval: 1,
  });
  const tags = ["env:prod", "cluster_name:demo", "kube_cluster_name:demo", `orch_cluster_id:${datadogClusterId}`];
  const annotated = async (name: string) => {
    const checks = JSON.stringify({ http_check: { instances: [web(name, "%%host%%", "%%env_REGION%%")] } });
    const metadata = { name, namespace: "shop", annotations: { "ad.datadoghq.com/service.checks": checks } };
    const { spec } = await kube.create({ kind: "Service", metadata, spec: { ports: [{ port: 80 }] } });
    const instance = {
      ...web(name, spec.clusterIP, "north"),
      tags: [...tags, "kube_namespace:shop", `kube_service:${name}`],
    };
    const serviceId = `kube_service://shop/${name}`;
    return {
      name: "http_check",
      provider: "kubernetes-services",
      serviceId,
      source: `kube_services:${serviceId}`,
      instances: [instance],
    };
  };
  const configs = [
    await annotated("cart"),
    await annotated("search"),
    { name: "postgres", instances: [{ ...orders, dsn, password, tags }] },
    { name: "kubernetes_state_core", instances: [{ name: "state", collectors: ["pods"], tags }] },
  ];
  const token = await secretValue(kube, "datadog", { name: "datadog-cluster-agent", key: "token" });
  const datadog = await startDatadogClusterAgent({ token, localToken, configs });
  onTestFinished(datadog.stop);
  datadog.intercept = ({ url }, response) =>
    url === "/api/v1/endpointschecks/configs" && !!response.end('{"configs":[]}');
  await forward((await kube.get("Service", "datadog/datadog-cluster-agent"))!.spec.clusterIP, datadog.url);
  await forward("127.0.0.1", datadog.url);
  const before = await startStockRunner("before");
  expect((await before.call("POST", "/clusterchecks/status/before", '{"last_change":0}')).status).toBe(200);

  expect(blocks).toHaveLength(6);
  const [importing, comparing, installing, switching, addingRunners, goingBack] = blocks;
  const report = await run(importing);
  const written = readdirSync(join(cwd, "migration")).map((name) => readFileSync(join(cwd, "migration", name), "utf8"));
  for (const secret of [intakeKey, token, password, "hunter2"]) expect(report + written.join()).not.toContain(secret);
  expect(report).not.toContain("Not carried over");

  expect(await run(comparing)).toMatch(
    /go on taking from Datadog:\n {2}kubernetes_state_core.*\n\n3 checks the same, 0 added/,
  );

  const [, agents] = await Promise.all([run(installing), playKubelet("cluster-agent")]);
  await routeService((await kube.get("Service", "datadog/muster-cluster-agent"))!, agents);
  await expect.poll(() => agents[0]!.exec("clusterchecks")).toContain("kube_service:search");
  expect([...datadog.workers]).toEqual(["before"]);

  await run(switching);
  datadog.workers.delete("before");
  const after = await startStockRunner("after");
  await expect.poll(after.poll).toEqual(["cart", "orders", "search", "state"]);
  for (const { instances } of configs) {
    const expected = { ...instances[0]!, tags: instances[0]!.tags.toSorted(), empty_default_hostname: true };
    expect(after.agent.instances).toContainEqual(expected);
  }
  expect(JSON.parse((await after.call("GET", "/tags/node/node-1")).body)).toMatchObject({ answeredBy: "datadog" });

  const polling = setInterval(() => after.poll().catch(() => {}), 500);
  onTestFinished(() => clearInterval(polling));
  const [, runners] = await Promise.all([run(addingRunners), playKubelet("runner")]);
  await expect.poll(after.agent.names).toEqual(["orders", "state"]);
  const resultOf = (name: string) =>
    intake.series.find(
      ({ metric, tags }) => metric === "network.http.can_connect" && tags.includes(`kube_service:${name}`),
    );
  for (const name of ["cart", "search"]) {
    await expect
      .poll(() => resultOf(name))
      .toMatchObject({ points: [{ value: 1 }], tags: expect.arrayContaining(tags) });
  }
  expect(intake.violations).toEqual([]);
  expect([...agents, ...runners].flatMap((pod) => pod.complaints())).toEqual([]);

  clearInterval(polling);
  await run(goingBack);
  expect(
    (await kube.list("Deployment", "datadog")).filter(
      ({ metadata }) => /^muster/.test(metadata.name) && !metadata.deletionTimestamp,
    ),
  ).toEqual([]);
  for (const pod of [...runners, ...agents]) await pod.stop();
  datadog.workers.delete("muster");
  const back = await startStockRunner("back");
  await back.call("POST", "/clusterchecks/status/back", '{"last_change":0}');
  expect(JSON.parse((await back.call("GET", "/clusterchecks/configs/back")).body).configs).toHaveLength(4);
});
