import { execFileSync } from "node:child_process";
import { afterEach, describe, expect, onTestFinished, test } from "vitest";
import { stringify } from "yaml";
import { annotations, check, endpoint, pod, service, slice } from "../support/discovery.js";
import { tempFolder } from "../support/folders.js";
import { type Manifest, useKube } from "../support/kube.js";
import { type Agent, killAll, startAgent, startRunner } from "../support/muster.js";
import { type Nginx, startNginx } from "../support/nginx.js";
import { findPeer } from "../support/peers.js";

const kube = useKube();
afterEach(killAll);

const httpCheck = (url: string) => check({ name: "cart", url, min_collection_interval: 1 }, "http_check");
const listing = async (agent: Agent) => (await agent.cli("clusterchecks")).stdout;
const count = (nginx: Nginx, path: string) => nginx.requests().filter((request) => request.path === path).length;

async function nginxAt(host: string, port: number) {
  const nginx = await startNginx({ host, port });
  onTestFinished(() => nginx.stop());
  return nginx;
}

/** Three more runs of a check that goes on are the time in which a stopped one must stay silent. */
async function expectSilence(silent: () => number, running: () => number) {
  const pass = async (runs: number) => expect.poll(running).toBeGreaterThanOrEqual(running() + runs);
  await pass(1);
  const before = silent();
  await pass(3);
  expect(silent()).toBe(before);
}

describe.skipIf(!findPeer("nginx") || !findPeer("kubectl"))("on a real cluster", () => {
  const kubectl = (verb: string, object: Manifest) =>
    execFileSync("kubectl", ["--kubeconfig", kube.kubeconfig, "--cache-dir", tempFolder(), verb, "-f", "-"], {
      input: stringify(object),
    });

  test("an applied Service is checked until it is deleted, through a restart of the API server", async () => {
    const [namespace, clusterIP] = [await kube.namespace("shop"), kube.localClusterIp()];
    const nginx = await nginxAt(clusterIP, 80);
    const confd = tempFolder({
      "http_check.yaml": stringify({ cluster_check: true, ...httpCheck(`${nginx.url}/clock`).http_check }),
    });
    const stateDir = tempFolder();
    const agent = await startAgent(stateDir, ["--kubeconfig", kube.writeKubeconfig({ namespace }), "--confd", confd]);
    await startRunner(stateDir, "runner-a");

    const labels = { "tags.datadoghq.com/env": "qa" };
    const cart = service(
      { "service.checks": httpCheck("http://%%host%%") },
      { namespace, labels, spec: { clusterIP } },
    );
    kubectl("apply", cart);
    await expect.poll(() => count(nginx, "/")).toBeGreaterThan(0);
    const before = await listing(agent);
    for (const text of [
      "runner-a",
      `http://${clusterIP}`,
      "env:qa",
      `kube_namespace:${namespace}`,
      "kube_service:cart",
    ]) {
      expect(before).toContain(text);
    }

    await kube.down();
    await expect.poll(() => count(nginx, "/")).toBeGreaterThanOrEqual(count(nginx, "/") + 3);
    await kube.up();
    const checkIds = (text: string) => text.match(/http_check:cart:\w+/g);
    expect(checkIds(before)).toHaveLength(2);
    await expect.poll(async () => checkIds(await listing(agent)), { timeout: 60_000 }).toEqual(checkIds(before));
    // A restart of the check would run it out of its rhythm, and a stop would leave seconds without a run.
    const times = nginx.requests().flatMap(({ path, atMs }) => (path === "/" ? atMs : []));
    expect(times.length).toBeGreaterThanOrEqual(0.8 * ((times.at(-1)! - times[0]!) / 1000));
    expect(times.length).toBeLessThanOrEqual((times.at(-1)! - times[0]!) / 1000 + 3);

    kubectl("delete", cart);
    await expect.poll(() => listing(agent), { timeout: 60_000 }).not.toContain("kube_service:cart");
    await expectSilence(
      () => count(nginx, "/"),
      () => count(nginx, "/clock"),
    );
  }, 300_000);

  test("the EndpointSlice controller's ready pods are checked from their own nodes", async () => {
    const namespace = await kube.namespace("shop");
    onTestFinished(await kube.real!.startControllers(["endpointslice"]).then((stop) => () => stop()));
    const [a, b] = [await nginxAt("10.244.1.4", 8080), await nginxAt("10.244.2.7", 8080)];
    for (const [nodeName, { host }] of [
      ["n1", a],
      ["n2", b],
    ] as const) {
      await kube.create({ kind: "Node", metadata: { name: nodeName } });
      const containers = [{ name: "web", image: "nginx", ports: [{ name: "http", containerPort: 8080 }] }];
      const status = { podIP: host, podIPs: [{ ip: host }] };
      await kube.create(
        pod({}, { name: `on-${nodeName}`, namespace, labels: { app: "cart" }, spec: { nodeName, containers }, status }),
      );
    }
    const spec = {
      clusterIP: "None",
      selector: { app: "cart" },
      ports: [{ name: "web", port: 80, targetPort: "http" }],
    };
    await kube.create(service({}, { namespace, spec }));
    const stateDir = tempFolder();
    const agent = await startAgent(stateDir, ["--kubeconfig", kube.writeKubeconfig({ namespace })]);
    const onNode = (node: string) =>
      startRunner(stateDir, `runner-${node}`, [], { env: { DD_KUBERNETES_KUBELET_NODENAME: node } });
    await onNode("n1");

    const written = annotations({ "endpoints.checks": httpCheck("http://%%host%%:%%port_web%%/") });
    await kube.patch("Service", `${namespace}/cart`, { metadata: { annotations: written } });
    await expect.poll(() => count(a, "/"), { timeout: 60_000 }).toBeGreaterThan(1);
    expect(await listing(agent)).toMatch(/waiting[\s\S]*n2/i);
    expect(count(b, "/")).toBe(0);
    await onNode("n2");
    await expect.poll(() => count(b, "/")).toBeGreaterThan(0);

    await kube.patch("Pod", `${namespace}/on-n1`, { status: { conditions: [{ type: "Ready", status: "False" }] } });
    await expect.poll(() => listing(agent)).not.toContain(a.host);
    await expectSilence(
      () => count(a, "/"),
      () => count(b, "/"),
    );
  }, 300_000);

  test("a pod in two families gets one check, on its IPv6 address if that came first, beside a bad annotation", async () => {
    const namespace = await kube.namespace("shop");
    const [v6, v4] = [await nginxAt("fd00::1", 8080), await nginxAt("10.244.3.1", 8080)];
    const checks = {
      ...httpCheck("http://%%host%%:%%port%%/"),
      ...check({ name: "port", host: "%%host%%", port: "%%port%%", min_collection_interval: 1 }, "tcp_check"),
    };
    const headless = { namespace, spec: { clusterIP: "None" } };
    kubectl("create", service({ "endpoints.checks": "[".repeat(200_000) }, { ...headless, name: "bad" }));
    kubectl("apply", service({ "endpoints.checks": checks, "endpoints.resolve": "ip" }, headless));
    kubectl("apply", slice("v6", [endpoint(v6.host, "a")], { namespace }));
    const agent = await startAgent(tempFolder(), [
      "--kubeconfig",
      kube.writeKubeconfig({ namespace }),
      "--runners",
      "1",
    ]);
    await expect.poll(() => count(v6, "/")).toBeGreaterThan(0);
    await expect
      .poll(async () => (await agent.cli("status")).stdout)
      .toMatch(/tcp_check:port:\w+ \[OK\][\s\S]*?Last Result: OK/);
    const checkIds = async () => new Set((await listing(agent)).match(/_check:(cart|port):\w+/g));
    const before = await checkIds();
    expect(before.size).toBe(2);

    kubectl("apply", slice("v4", [endpoint(v4.host, "a")], { namespace }));
    await expect.poll(() => count(v6, "/")).toBeGreaterThanOrEqual(count(v6, "/") + 3);
    expect([await checkIds(), v4.requests()]).toEqual([before, []]);
    kubectl("delete", slice("v6", [], { namespace }));
    await expect.poll(() => count(v4, "/")).toBeGreaterThan(0);
  }, 300_000);

  test("a Role in each listed namespace is enough", async () => {
    const [home, listed, other] = [
      await kube.namespace("muster"),
      await kube.namespace("shop"),
      await kube.namespace("bank"),
    ];
    const { kubeconfig } = await kube.account(home, [
      { namespace: listed, resources: ["services", "endpointslices"], verbs: ["list", "watch"] },
      {
        namespace: home,
        resources: ["leases", "configmaps", "secrets"],
        verbs: ["get", "list", "watch", "create", "update", "delete"],
      },
    ]);
    const nginx = await nginxAt(kube.localClusterIp(), 80);
    for (const namespace of [listed, other]) {
      await kube.create(
        service(
          { "service.checks": httpCheck(`${nginx.url}/${namespace}`) },
          { namespace, spec: { clusterIP: undefined } },
        ),
      );
    }
    const env = { MUSTER_KUBE_NAMESPACES_INCLUDE: listed };
    const agent = await startAgent(tempFolder(), ["--kubeconfig", kubeconfig, "--runners", "1"], { env });
    await expect.poll(() => count(nginx, `/${listed}`)).toBeGreaterThan(1);
    expect(count(nginx, `/${other}`)).toBe(0);
    expect((await agent.cli("status")).stdout + agent.stderr()).not.toMatch(/answered 403|forbidden|RBAC/i);
  }, 300_000);
});
