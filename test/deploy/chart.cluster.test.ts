import { execFile } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { promisify } from "node:util";
import { beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { ApiClient } from "../../src/transport/client.js";
import { tempFolder } from "../support/folders.js";
import { type Manifest, useKube } from "../support/kube.js";
import { routeService, runPod } from "../support/kube-pods.js";
import { clusterProgram } from "../support/kube-real.js";
import { python } from "../support/python.js";

const kube = useKube();
beforeAll(async () => void (await kube.real!.startControllers(["deployment", "replicaset", "daemonset"])));

async function run(program: string, ...args: string[]) {
  const env = { ...process.env, KUBECONFIG: kube.kubeconfig, HOME: kube.options.folder };
  return (await promisify(execFile)(program, args, { env })).stdout;
}

function helm(command: string, namespace: string, values: Manifest, release = "watch") {
  const file = join(tempFolder({ values: JSON.stringify(values) }), "values");
  return run(clusterProgram("helm"), command, release, "deploy/helm", "--namespace", namespace, "--values", file);
}

async function containersOf(values: Manifest): Promise<Manifest[]> {
  const objects = parseAllDocuments(await helm("template", "m", values)).map((document) => document.toJS());
  return objects.flatMap((object) => object?.spec?.template?.spec.containers ?? []);
}

/** Asks the API server whether a ServiceAccount, as `<namespace>:<name>`, may do something. */
async function can(account: string, question: string): Promise<boolean> {
  const words = ["auth", "can-i", `--as=system:serviceaccount:${account}`, ...question.split(" ")];
  const answer = await run("kubectl", ...words).catch(({ stdout }) => stdout);
  expect(answer).toMatch(/^(yes|no)/);
  return answer.startsWith("yes");
}

async function restrictedNamespace(name: string) {
  const labels = { "pod-security.kubernetes.io/enforce": "restricted" };
  await kube.create({ kind: "Namespace", metadata: { name, labels } });
}

/** Runs the pods that the real controllers made, and that Pod Security therefore admitted. */
async function start(namespace: string, component: string, count: number, nodeName?: string) {
  const find = async () =>
    (await kube.list("Pod", namespace)).filter(
      ({ metadata }) => metadata.labels["app.kubernetes.io/component"] === component,
    );
  await expect.poll(find).toHaveLength(count);
  return Promise.all((await find()).map((pod) => runPod(kube, pod, nodeName)));
}

async function startAgents(namespace: string, count: number) {
  const agents = await start(namespace, "cluster-agent", count);
  await routeService((await kube.list("Service", namespace))[0]!, agents);
  return agents;
}

/** Answers on every local address, and records the paths asked for. */
async function target() {
  const paths: string[] = [];
  const server = createServer(({ url }, reply) => {
    paths.push(url!);
    reply.end();
  });
  await once(server.listen(0), "listening");
  onTestFinished(() => void server.close());
  const checks = (path: string) => ({
    instances: [{ name: path, url: `http://%%host%%:${port}/${path}`, min_collection_interval: 1 }],
  });
  const { port } = server.address() as AddressInfo;
  const annotation = (path: string) => JSON.stringify({ http_check: checks(path) });
  return { port, annotation, receives: (path: string) => expect.poll(() => paths).toContain(`/${path}`) };
}

function service(namespace: string, name: string, checks: string) {
  const metadata = { name, namespace, annotations: { "ad.datadoghq.com/service.checks": checks } };
  return kube.create({ kind: "Service", metadata, spec: { ports: [{ port: 80 }] } });
}

describe("the plain manifests", () => {
  it("are in step with the chart, which is in step with the package", async () => {
    await run(process.execPath, "scripts/render-manifests.mjs", "--check");
    const { version } = JSON.parse(readFileSync("package.json", "utf8"));
    expect(parse(readFileSync("deploy/helm/Chart.yaml", "utf8")).appVersion).toBe(version);
  });

  it("install with no earlier step, run checks, and survive the leader's stop", { timeout: 240_000 }, async () => {
    await run("kubectl", "apply", "--warnings-as-errors", "-k", "deploy");
    const unrestricted = { containers: [{ name: "root", image: "any" }] };
    await expect(
      kube.create({ kind: "Pod", metadata: { name: "root", namespace: "muster" }, spec: unrestricted }),
    ).rejects.toThrow("violates PodSecurity");
    const agents = await startAgents("muster", 2);
    const runners = await start("muster", "runner", 2);
    const { data } = (await kube.get("Secret", "muster/muster-credentials"))!;
    expect(Object.keys(data)).toEqual(["admin-token", "read-only-token", "tls.crt", "tls.key", "token"]);
    expect(readdirSync(join(runners[0]!.root, "etc/muster/credentials/..data"))).toEqual(["tls.crt", "token"]);

    const { annotation, receives } = await target();
    await service("shop", "cart", annotation("cart"));
    await service("shop", "typo", '{"http_check": ');
    await receives("cart");
    for (const agent of agents) expect(await agent.exec("clusterchecks")).toContain("kube_service:cart");
    await expect.poll(() => run("kubectl", "-n", "shop", "describe", "service", "typo")).toContain("CheckConfigError");

    await kube.create({ kind: "Node", metadata: { name: "tagged", labels: { zone: "a" } } });
    const stockAgent = new ApiClient({
      url: () => `https://${agents[0]!.ip}:5005/api/v1`,
      token: () => atob(data.token),
      ca: () => atob(data["tls.crt"]),
    });
    for (const path of ["/tags/node/tagged", "/tags/namespace/shop", "/tags/pod/tagged", "/cluster/id"]) {
      await expect.poll(() => stockAgent.call("GET", path)).toMatchObject({ status: 200 });
    }
    const complaints = () => [...agents, ...runners].flatMap((pod) => pod.complaints());
    expect(complaints().filter((line) => !line.includes("shop/typo"))).toEqual([]);

    const holder = async () => (await kube.get("Lease", "muster/muster-leader"))!.spec.holderIdentity;
    const first = await holder();
    expect(await agents.find(({ metadata }) => metadata.name === first)!.stop()).toBe(0);
    await expect.poll(holder).toBe(agents.find((agent) => agent.running())!.metadata.name);
    await service("shop", "after", annotation("after"));
    await receives("after");
    expect(complaints().filter((line) => line.includes("RBAC"))).toEqual([]);

    await run("kubectl", "apply", "-k", "deploy");
    expect((await kube.get("Secret", "muster/muster-credentials"))!.data).toEqual(data);
  });

  it("have optional parts that the API server accepts", async () => {
    const files = ["namespace", "node-runners", "network-policy"].flatMap((name) => [
      "-f",
      `deploy/manifests/${name}.yaml`,
    ]);
    await run("kubectl", "apply", "-f", "deploy/manifests/namespace.yaml");
    expect(await run("kubectl", "apply", "--dry-run=server", ...files)).toMatch(/daemonset[\s\S]*networkpolicy/);
  });
});

describe("the chart", () => {
  it("installs with no values, and an upgrade keeps the filled Secret", { timeout: 120_000 }, async () => {
    await restrictedNamespace("plain");
    await helm("install", "plain", {});
    await startAgents("plain", 2);
    const { data } = (await kube.get("Secret", "plain/watch-muster-credentials"))!;
    expect(atob(data.token)).toHaveLength(64);
    await helm("upgrade", "plain", { runners: { replicas: 3 } });
    expect((await kube.get("Secret", "plain/watch-muster-credentials"))!.data).toEqual(data);
  });

  it("gives teams their namespaces through its roles", { timeout: 240_000 }, async () => {
    const { annotation } = await target();
    await restrictedNamespace("teams");
    await helm("install", "teams", {
      kubernetesTokens: { enabled: true, audiences: ["muster"] },
      grafanaDashboard: { enabled: true },
      selectors: false,
      stockAgents: false,
      clusterAgent: { replicas: 1 },
    });
    const [agent] = await startAgents("teams", 1);
    const { data } = (await kube.get("Secret", "teams/watch-muster-credentials"))!;
    const callerWith = async (token: string) => {
      const client = new ApiClient({
        url: () => `https://${agent!.ip}:5005`,
        token: () => token,
        ca: () => atob(data["tls.crt"]),
      });
      return JSON.parse((await client.call("GET", "/muster/v1/caller")).body);
    };
    await service("red", "web", annotation("red"));
    const holderOf = async (role: string, ...binding: string[]) => {
      await kube.create({ kind: "ServiceAccount", metadata: { name: role, namespace: "red" } });
      const flags = [`--clusterrole=teams:watch-muster-${role}`, `--serviceaccount=red:${role}`];
      await run("kubectl", "create", ...binding, role, ...flags);
      return callerWith(await kube.token(`red/${role}`, ["muster"]));
    };
    expect(await holderOf("viewer", "rolebinding", "-n", "red")).toMatchObject({ reads: ["red"], changes: [] });
    expect(await holderOf("on-call", "rolebinding", "-n", "red")).toMatchObject({
      changes: ["red"],
      administers: false,
    });
    expect(await holderOf("admin", "clusterrolebinding")).toMatchObject({ reads: "all", administers: true });
    expect(await callerWith(atob(data["read-only-token"]))).toMatchObject({ kind: "read-only" });
    const dashboard = (await kube.get("ConfigMap", "teams/watch-muster-dashboard"))!;
    expect(JSON.parse(dashboard.data["muster.json"])).toMatchObject({ uid: "muster" });
    expect(agent!.complaints().filter((line) => line.includes("RBAC"))).toEqual([]);
  });

  it("works with Roles alone, a user's Secret, files, and a runner on each node", { timeout: 240_000 }, async () => {
    const { annotation, port, receives } = await target();
    const token = "t".repeat(32);
    await restrictedNamespace("confined");
    await kube.create({ kind: "Node", metadata: { name: "node-1" } });
    await kube.create({ kind: "Secret", metadata: { name: "mine", namespace: "confined" }, stringData: { token } });
    await kube.create({ kind: "Secret", metadata: { name: "s", namespace: "team" }, stringData: { path: "hidden" } });
    const instances = [{ name: "file", url: `http://127.0.0.1:${port}/file` }];
    await helm("install", "confined", {
      namespaces: ["team"],
      secretNamespaces: ["team"],
      existingSecret: "mine",
      settings: { cluster_name: "demo" },
      confd: {
        "http_check.yaml": { cluster_check: true, instances },
        "mine.d/one.yaml": `cluster_check: true\ninstances: [{port: ${port}}]`,
      },
      checksd: {
        "mine.mjs": `import { AgentCheck } from "muster-agent";
          export default class extends AgentCheck {
            async check({ port }) { await fetch("http://127.0.0.1:" + port + "/custom"); }
          }`,
      },
      clusterAgent: { replicas: 1, priorityClassName: "system-cluster-critical" },
      runners: { replicas: 1, nodeSelector: { pool: "checks" } },
      nodeRunners: { enabled: true },
      networkPolicy: { enabled: true, apiPeers: [{ namespaceSelector: {} }] },
    });
    const clusterRoles = (await kube.list("ClusterRole")).filter(({ metadata }) =>
      metadata.name.startsWith("confined:"),
    );
    expect(clusterRoles).toEqual([]);

    const pods = await startAgents("confined", 1);
    pods.push(...(await start("confined", "runner", 1)), ...(await start("confined", "node-runner", 1)));
    expect(atob((await kube.get("Secret", "confined/mine"))!.data.token)).toBe(token);

    await service("team", "web", annotation("ENC[k8s_secret@team/s/path]"));
    await kube.patch("Service", "team/web", { spec: { selector: { app: "web" } } });
    await kube.create({
      kind: "Pod",
      metadata: {
        name: "app",
        namespace: "team",
        labels: { app: "web" },
        annotations: { "ad.datadoghq.com/app.checks": annotation("pod") },
      },
      spec: { nodeName: "node-1", containers: [{ name: "app", image: "app" }] },
      status: {
        phase: "Running",
        podIP: "10.244.3.3",
        conditions: [{ type: "Ready", status: "True" }],
        containerStatuses: [
          {
            name: "app",
            image: "app",
            imageID: "",
            containerID: "containerd://a1",
            ready: true,
            restartCount: 0,
            state: { running: {} },
          },
        ],
      },
    });
    for (const path of ["file", "custom", "hidden", "pod"]) await receives(path);
    expect(await pods[0]!.exec("clusterchecks")).toContain("kube_cluster_name:demo");
    await expect.poll(() => pods[2]!.exec("configcheck")).toContain("kube_service:web");
    expect(pods.flatMap((pod) => pod.complaints())).toEqual([]);
  });

  it.skipIf(!python)("runs Python files and packages, from values and a ConfigMap", { timeout: 240_000 }, async () => {
    const { port, receives } = await target();
    const check = (path: string) => `from urllib.request import urlopen
from datadog_checks.base import AgentCheck
class Fetch(AgentCheck):
    def check(self, instance):
        urlopen("http://127.0.0.1:${port}/${path}")
`;
    const instances = [{ min_collection_interval: 1 }];
    await restrictedNamespace("python");
    const data = { init: check("theirs") };
    await kube.create({ kind: "ConfigMap", metadata: { name: "theirs", namespace: "python" }, data });
    await helm("install", "python", {
      namespaces: ["python"],
      python: { enabled: true, allowedInAnnotations: ["allowed"] },
      settings: { python: { command: python } },
      confd: { "shop.yaml": { cluster_check: true, instances }, "theirs.yaml": { cluster_check: true, instances } },
      checksd: {
        "allowed.py": check("allowed"),
        "other.py": check("other"),
        "gone.py": null,
        "shop/__init__.py": "from .parts.check import Fetch",
        "shop/parts/__init__.py": "",
        "shop/parts/check.py": check("package"),
      },
      checksdConfigMaps: [{ name: "theirs", items: [{ key: "init", path: "theirs/__init__.py" }] }],
      clusterAgent: { replicas: 1 },
      runners: { replicas: 1 },
    });
    const [agent] = await startAgents("python", 1);
    const [runner] = await start("python", "runner", 1);
    await service("python", "web", JSON.stringify({ allowed: { instances }, other: { instances } }));
    for (const path of ["package", "theirs", "allowed"]) await receives(path);
    await expect.poll(() => agent!.exec("clusterchecks")).toContain("may not run other in Python");

    await kube.patch("ConfigMap", "python/theirs", { data: { init: check("edited") } });
    await runner!.updateVolume("checksd");
    await receives("edited");
  });

  it("gives every workload the Python image, the checks and memory for the workers", async () => {
    const containers = await containersOf({
      python: { enabled: true, workers: 3, memoryLimitMb: 100 },
      checksdConfigMaps: [{ name: "mine" }],
      nodeRunners: { enabled: true },
    });
    const limits = Object.fromEntries(containers.map(({ name, resources }) => [name, resources.limits.memory]));
    expect(limits).toEqual({ "cluster-agent": "2448Mi", runner: "1424Mi", "node-runner": "912Mi" });
    for (const { image, env, volumeMounts } of containers) {
      expect(image).toMatch(/^muster-agent:[\d.]+-python$/);
      expect(env).toContainEqual({ name: "MUSTER_PYTHON_WORKERS", value: "3" });
      expect(env).toContainEqual({ name: "MUSTER_PYTHON_MEMORY_LIMIT_MB", value: "100" });
      expect(env).toContainEqual({ name: "MUSTER_ADDITIONAL_CHECKSD", value: "/etc/muster/checks.d" });
      expect(volumeMounts).toContainEqual({ name: "checksd", mountPath: "/etc/muster/checks.d", readOnly: true });
    }
  });

  it.each([
    ["1.5Gi", "3072Mi"],
    ["1G", "2490Mi"],
    [1073741824, "2560Mi"],
    [null, undefined],
  ])("adds Python's memory to a limit of %s, and keeps a given tag", async (memory, sum) => {
    const values = {
      python: { enabled: true },
      image: { tag: "mine" },
      runners: { resources: { limits: { memory } } },
    };
    const { image, resources } = (await containersOf(values)).find(({ name }) => name === "runner")!;
    expect([image, resources.limits?.memory]).toEqual(["muster-agent:mine", sum]);
  });

  it.each([
    [{ python: { enabled: true }, runners: { resources: { limits: { memory: "1GB" } } } }, "like 512Mi"],
    [{ python: { workers: 0 } }, "workers"],
    [{ checksd: { "../up.py": "" } }, "up.py"],
    [{ checksdConfigMaps: ["mine"] }, "checksdConfigMaps"],
  ])("refuses %j", async (values, reason) => {
    await expect(helm("template", "m", values)).rejects.toThrow(reason);
  });

  it("keeps its runners through a change of their token", { timeout: 120_000 }, async () => {
    await restrictedNamespace("rotated");
    await helm("install", "rotated", { clusterAgent: { replicas: 1 }, runners: { replicas: 1 } });
    const agents = await startAgents("rotated", 1);
    const [runner] = await start("rotated", "runner", 1);
    const secret = "rotated/watch-muster-credentials";
    const { data } = (await kube.get("Secret", secret))!;

    await kube.patch("Secret", secret, { data: { token: null } });
    await run("kubectl", "-n", "rotated", "rollout", "restart", "deployment/watch-muster-cluster-agent");
    const findNew = async () =>
      (await kube.list("Pod", "rotated")).find(
        ({ metadata }) => "kubectl.kubernetes.io/restartedAt" in metadata.annotations,
      );
    await expect.poll(findNew).toBeDefined();
    const fresh = await runPod(kube, (await findNew())!);
    agents.push(fresh);
    expect(await agents[0]!.stop()).toBe(0);
    const { annotation, receives } = await target();
    await service("rotated", "before", annotation("before"));
    await receives("before");

    await runner!.updateVolume("credentials");
    expect(await fresh.exec("revoke")).toContain("Revoked 1 old token.");
    const old = new ApiClient({
      url: () => `https://${fresh.ip}:5005`,
      token: () => atob(data.token),
      ca: () => atob(data["tls.crt"]),
    });
    expect((await old.call("GET", "/version")).status).toBe(403);
    await service("rotated", "after", annotation("after"));
    await receives("after");
    expect(agents.flatMap((pod) => pod.complaints()).filter((line) => line.includes("RBAC"))).toEqual([]);
  });

  it("hands the alert rules to the Prometheus Operator as they are", async () => {
    const values = { prometheusOperator: { enabled: true, labels: { release: "prometheus" } } };
    const objects = parseAllDocuments(await helm("template", "m", values)).map((document) => document.toJS());
    expect(objects.find((object) => object?.kind === "PrometheusRule")).toMatchObject({
      metadata: { labels: { release: "prometheus" } },
      spec: parse(readFileSync("deploy/helm/files/alerts.yaml", "utf8")),
    });
    const monitor = objects.find((object) => object?.kind === "PodMonitor");
    expect(monitor.spec.podTargetLabels).toEqual(["app.kubernetes.io/instance"]);
  });

  it("gives every workload the labels, identity, variables and image that a platform asks for", async () => {
    const digest = `sha256:${"4a".repeat(32)}`;
    const envFrom = [{ secretRef: { name: "shared" } }];
    const workload = {
      podLabels: { team: "sre", "azure.workload.identity/use": true },
      podAnnotations: { "example.com/budget": 20_000_000 },
      serviceAccountAnnotations: { "eks.amazonaws.com/role-arn": "arn:aws:iam::1:role/checks" },
      envFrom,
    };
    await restrictedNamespace("platform");
    await helm("install", "platform", {
      image: { digest, pullSecrets: ["one", { name: "two" }] },
      clusterAgent: workload,
      runners: workload,
      nodeRunners: { enabled: true, ...workload },
    });
    const workloads = [...(await kube.list("Deployment", "platform")), ...(await kube.list("DaemonSet", "platform"))];
    expect(workloads).toHaveLength(3);
    for (const { metadata, spec } of workloads.map((each) => each.spec.template)) {
      expect(metadata.labels).toMatchObject({ team: "sre", "azure.workload.identity/use": "true" });
      expect(metadata.annotations["example.com/budget"]).toBe("20000000");
      expect(spec.imagePullSecrets).toEqual([{ name: "one" }, { name: "two" }]);
      expect(spec.containers).toMatchObject([{ image: expect.stringMatching(`^muster-agent:.+@${digest}$`), envFrom }]);
      expect(spec.automountServiceAccountToken).toBe(spec.containers[0].name !== "runner");
      const account = await kube.get("ServiceAccount", `platform/${spec.serviceAccountName}`);
      expect(account!.metadata.annotations).toMatchObject(workload.serviceAccountAnnotations);
    }
  });

  it("grants Secrets by name, and pods only where it is asked to", async () => {
    for (const name of ["granted", "named", "whole"]) await restrictedNamespace(name);
    await helm("install", "granted", {
      secretNames: ["named/db", "named/api.key", "whole/db"],
      secretNamespaces: ["whole"],
      stockAgentNamespaces: ["named"],
      selectors: false,
      nodeRunners: { enabled: true },
    });
    for (const account of ["cluster-agent", "node-runner"]) {
      const may = (question: string) => can(`granted:watch-muster-${account}`, question);
      const allowed = ["get secret/db -n named", "get secret/api.key -n named", "get secret/other -n whole"];
      for (const question of allowed) expect(await may(question), question).toBe(true);
      const refused = ["get secret/other -n named", "list secrets -n named", "get secret/db -n default"];
      for (const question of refused) expect(await may(question), question).toBe(false);
    }
    expect(await can("granted:watch-muster-cluster-agent", "watch pods -n named")).toBe(true);
    expect(await can("granted:watch-muster-cluster-agent", "watch pods -n whole")).toBe(false);
  });

  it("grants Namespaces once their labels are tags", async () => {
    await restrictedNamespace("labelled");
    const values = { selectors: false, stockAgents: false, nodeRunners: { enabled: true } };
    const mayWatch = () =>
      Promise.all(
        ["cluster-agent", "node-runner"].map((name) => can(`labelled:watch-muster-${name}`, "watch namespaces")),
      );
    await helm("install", "labelled", values);
    expect(await mayWatch()).toEqual([false, false]);
    await helm("upgrade", "labelled", {
      ...values,
      settings: { kubernetes_namespace_labels_as_tags: { team: "team" } },
    });
    await expect.poll(mayWatch).toEqual([true, true]);
  });

  it("turns monitors on, with the permissions that they need", async () => {
    await restrictedNamespace("monitored");
    const monitors = { enabled: true, namespaceSelector: "team in (a,b)", trustedNamespaces: ["ops"] };
    await helm("install", "monitored", { monitors, selectors: false });
    const { spec } = (await kube.get("Deployment", "monitored/watch-muster-cluster-agent"))!.spec.template;
    expect(spec.containers[0].env.filter(({ name }: Manifest) => name.startsWith("MUSTER_MONITORS_"))).toEqual([
      { name: "MUSTER_MONITORS_ENABLED", value: "true" },
      { name: "MUSTER_MONITORS_NAMESPACE_SELECTOR", value: "team in (a,b)" },
      { name: "MUSTER_MONITORS_TRUSTED_NAMESPACES", value: '["ops"]' },
    ]);
    expect(await can("monitored:watch-muster-cluster-agent", "watch pods -A")).toBe(true);
  });

  it("gives runners a token for scrapes, and for nothing else", { timeout: 120_000 }, async () => {
    await restrictedNamespace("scrapes");
    const one = { replicas: 1 };
    await helm("install", "scrapes", { monitors: { runnerToken: true }, clusterAgent: one, runners: one });
    const may = (question: string) => can("scrapes:watch-muster-runner", question);
    expect(await may("get /metrics")).toBe(true);
    expect(await may("get nodes --subresource=metrics -A")).toBe(true);
    expect(await may("list pods -A")).toBe(false);
    await startAgents("scrapes", 1);
    const [runner] = await start("scrapes", "runner", 1);
    expect(readdirSync(join(runner!.root, "run/secrets/kubernetes.io/serviceaccount"))).toContain("token");
    expect(runner!.complaints()).toEqual([]);
  });

  it.each([
    [{ runners: { podLabels: { "app.kubernetes.io/component": "other" } } }, "Remove it from podLabels"],
    [{ image: { digest: "4a1c" } }, "digest"],
    [{ secretNames: ["db"] }, "secretNames"],
    [{ confd: { "deep/er/tls.yaml": "" } }, "tls.yaml"],
  ])("refuses the platform's value %j", async (values, reason) => {
    await expect(helm("template", "m", values)).rejects.toThrow(reason);
  });

  it("deploys several pools, whose runners know their nodes' zones", { timeout: 240_000 }, async () => {
    await restrictedNamespace("pools");
    const { port, receives } = await target();
    const instance = (name: string, more = {}) => ({ name, url: `http://127.0.0.1:${port}/${name}`, ...more });
    const instances = [instance("inside", { runner_selector: "site=dmz,pool=dmz" }), instance("plain")];
    await helm("install", "pools", {
      stockAgents: false,
      clusterAgent: { replicas: 1 },
      runners: { replicas: 1 },
      runnerPools: { dmz: { labels: { site: "dmz", tier: 1 }, reserved: true }, idle: { replicas: 0 }, gone: null },
      confd: { "http_check.yaml": { cluster_check: true, instances } },
    });
    const deployments = (await kube.list("Deployment", "pools")).map(({ metadata, spec }) => [
      metadata.name,
      spec.replicas,
    ]);
    expect(Object.fromEntries(deployments)).toEqual({
      "watch-muster-cluster-agent": 1,
      "watch-muster-runner": 1,
      "watch-muster-runner-dmz": 1,
      "watch-muster-runner-idle": 0,
    });
    const labels = { "topology.kubernetes.io/zone": "north" };
    await kube.create({ kind: "Node", metadata: { name: "pools-node", labels } });
    const [agent] = await startAgents("pools", 1);
    await Promise.all([start("pools", "runner", 1, "pools-node"), start("pools", "runner-dmz", 1, "pools-node")]);
    await Promise.all([receives("inside"), receives("plain")]);
    const { runners, placements } = JSON.parse(await agent!.exec("clusterchecks", "--json"));
    const runnerOf = (name: string) =>
      runners.find(({ id }: Manifest) => id === placements.find((row: Manifest) => row.name === name).runner);
    expect(runnerOf("plain")).toMatchObject({ labels: { zone: "north" }, reserved: false });
    expect(runnerOf("inside")).toMatchObject({
      labels: { pool: "dmz", site: "dmz", tier: "1", zone: "north" },
      reserved: true,
    });
  });

  it("refuses a misspelt value", async () => {
    await expect(helm("template", "m", { runners: { replica: 3 } })).rejects.toThrow("replica");
  });

  it.each([
    ["clusterAgent", { confd: { "http_check.yaml": "instances: [{}]" } }],
    ["runners", { enabled: false }],
    ["nodeRunners", { replicas: 1 }],
  ])("refuses for %s a value that only another workload has", async (workload, value) => {
    await expect(helm("template", "m", { [workload]: value })).rejects.toThrow(Object.keys(value)[0]);
  });

  it.each([
    ["image", { tag: 20240101 }],
    ["nodeRunners", { enabled: "false" }],
    ["python", { enabled: "false" }],
    ["networkPolicy", { enabled: "false" }],
    ["prometheusOperator", { enabled: "false" }],
  ])("refuses for %s a value whose type would change its meaning", async (key, value) => {
    await expect(helm("template", "m", { [key]: value })).rejects.toThrow(Object.keys(value)[0]);
  });

  it("lets a workload's variable replace one of the chart's", async () => {
    const mine = { name: "MUSTER_CLUSTER_AGENT_URL", value: "https://proxy.example:5005" };
    await restrictedNamespace("variables");
    await helm("install", "variables", { runners: { env: [mine] } });
    const [{ env }] = (await kube.get("Deployment", "variables/watch-muster-runner"))!.spec.template.spec.containers;
    expect(env.filter(({ name }: Manifest) => name === mine.name)).toEqual([mine]);
  });

  it("leaves out a file that is set to null", async () => {
    await restrictedNamespace("removed");
    await helm("install", "removed", { confd: { "kept.yaml": "instances: [{}]", "gone.yaml": null } });
    expect(Object.keys((await kube.get("ConfigMap", "removed/watch-muster-confd"))!.data)).toEqual(["kept.yaml"]);
  });

  it("installs under a release name with a dot, which a Service's name may not have", async () => {
    await restrictedNamespace("dotted");
    await helm("install", "dotted", {}, "muster-0.1");
    expect(await kube.get("Service", "dotted/muster-0-1-cluster-agent")).toBeDefined();
  });
});
