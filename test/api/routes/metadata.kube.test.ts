import { readFileSync } from "node:fs";
import { describe, expect, it, onTestFinished } from "vitest";
import { connectCluster, createMetadataRoutes } from "../../../src/agent/cluster.js";
import type { Settings } from "../../../src/agent/settings/table.js";
import { silentLogger } from "../../../src/runtime/logger.js";
import { adminCaller } from "../../../src/transport/caller.js";
import { testContext } from "../../support/context.js";
import { type Manifest, realCluster, useKube } from "../../support/kube.js";

const kube = useKube();

async function serve(settings: Partial<Settings> = {}) {
  const warnings: string[] = [];
  const log = { ...silentLogger, warn: (_fields: object, message: string) => void warnings.push(message) };
  const context = testContext({ kubernetes_kubeconfig_path: kube.kubeconfig, ...settings }, { log });
  const cluster = await connectCluster(context);
  const { routes, run } = createMetadataRoutes(context, cluster);
  const stop = new AbortController();
  const done = run(stop.signal);
  onTestFinished(() => {
    stop.abort();
    return done;
  });
  /** The body of a 200, else the status and the text. */
  const get = async (url: string, sent = "") => {
    const { pathname, searchParams: query } = new URL(
      url.replace(/^(?!\/muster)(\/api\/v1)?/, "/api/v1"),
      "https://host",
    );
    const match = (path: string) => new RegExp(`^${path.replace(/:(\w+)/g, "(?<$1>[^/]+)")}$`).exec(pathname);
    const route = routes.find(({ path }) => match(path))!;
    const params = match(route.path)?.groups ?? {};
    const { status, body } = await route.handle({
      params,
      query,
      headers: {},
      body: sent,
      caller: adminCaller,
      onAbandoned() {},
    });
    return status === 200 ? JSON.parse(String(body)) : `${status} ${body}`;
  };
  return { get, cluster, warnings };
}

function slice(namespace: string, name: string, service: string, pods: [string, string, boolean?][]): Manifest {
  return {
    kind: "EndpointSlice",
    metadata: { name, namespace, labels: { "kubernetes.io/service-name": service } },
    addressType: "IPv4",
    endpoints: pods.map(([pod, nodeName, ready], index) => ({
      addresses: [`10.244.1.${index + 1}`],
      nodeName,
      conditions: { ready },
      targetRef: { kind: "Pod", name: pod, namespace },
    })),
  };
}

describe("the metadata routes", () => {
  it("give a node runner the Services that select its pods, and no others", async () => {
    const namespace = await kube.namespace();
    const create = (name: string, selector?: object, where = namespace) =>
      kube.create({ kind: "Service", metadata: { name, namespace: where }, spec: { selector, ports: [{ port: 80 }] } });
    await create("cart", { app: "cart", prototype: "yes" });
    await create("canary", { app: "cart", track: "canary" });
    await create("manual");
    await create("far", { app: "cart" }, await kube.namespace());
    const { get } = await serve();
    const pods = Array(2).fill({ namespace, labels: { app: "cart", prototype: "yes", more: "x" } });
    const ask = () => get("/muster/v1/service-selectors", JSON.stringify({ pods }));
    await expect
      .poll(ask)
      .toEqual({ services: [{ namespace, name: "cart", selector: { app: "cart", prototype: "yes" } }] });
    await kube.patch("Service", `${namespace}/canary`, { spec: { selector: { track: null } } });
    await kube.delete("Service", `${namespace}/cart`);
    await expect.poll(ask).toEqual({ services: [{ namespace, name: "canary", selector: { app: "cart" } }] });
  });

  it("answer as the Datadog Cluster Agent was recorded to", async () => {
    await kube.create({ kind: "Node", metadata: { name: "n1", labels: { "kubernetes.io/hostname": "n1" } } });
    await kube.create(slice("shop", "cart-1", "cart", [["cart-a", "n1", true]]));
    const { get } = await serve();
    const recorded = readFileSync(new URL("../../fixtures/recorded/wire.jsonl", import.meta.url), "utf8")
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line))
      .filter(({ path }) => /\/(tags|annotations)\//.test(path));
    expect(recorded).toHaveLength(5);
    for (const { path, status, reply } of recorded) {
      await expect
        .poll(() => get(path))
        .toEqual(status === 200 ? JSON.parse(reply) : expect.stringMatching(/^500 .*not found/));
    }
  });

  it("give a node's versions and conditions, with no right but to list nodes", async () => {
    await kube.create({ kind: "Node", metadata: { name: "worker" }, spec: { unschedulable: true } });
    const nodeInfo = { kubeletVersion: "v1.31.2-eks-7f9249a", kernelVersion: "6.1.112" };
    const conditions = [{ type: "Ready", status: "True", reason: "KubeletReady" }];
    await kube.patch("Node", "worker", { status: { nodeInfo, conditions } });
    const { kubeconfig } = await kube.account(await kube.namespace(), [{ resources: ["nodes"], verbs: ["list"] }]);
    const { get } = await serve({ kubernetes_kubeconfig_path: kubeconfig });
    await expect.poll(() => get("/info/node/worker?filter=kubeletVersion")).toMatchObject(nodeInfo);
    await expect
      .poll(() => get("/info/node/worker/status"))
      .toEqual({ conditions: [{ type: "Ready", status: "True" }], unschedulable: true });
    for (const name of ["other", "worker,a=b"]) expect(await get(`/info/node/${name}`)).toMatch(/^500 .*not found/);
  });

  it("follow ready pods across slices", async () => {
    const ns = await kube.namespace();
    await kube.create(
      slice(ns, "v4", "web", [
        ["constructor", "n1"],
        ["unready", "n1", false],
        ["far", "n2"],
      ]),
    );
    await kube.create(slice(ns, "v6", "web", [["constructor", "n1"]]));
    await kube.create(slice(ns, "api", "api", [["constructor", "n1"]]));
    const { get } = await serve();
    const services = async (node: string) => (await get(`/tags/pod/${node}`)).Nodes?.[node].services;
    await expect
      .poll(async () => JSON.stringify(await services("n1")))
      .toBe(`{"${ns}":{"constructor":{"api":{},"web":{}}}}`);
    expect(await get(`/tags/pod/n1/${ns}/constructor`)).toEqual(["kube_service:api", "kube_service:web"]);

    await kube.delete("EndpointSlice", `${ns}/api`);
    await kube.apply(slice(ns, "v4", "web", []));
    await expect.poll(() => services("n2")).toEqual({});
    expect(await get(`/tags/pod/n1/${ns}/constructor`)).toEqual(["kube_service:web"]);
  });

  it("describe nodes and namespaces as they are now", async () => {
    const annotations = { "cluster.k8s.io/machine": "m", a: "1", b: "2" };
    const { metadata } = await kube.create({ kind: "Node", metadata: { name: "n1", annotations } });
    const ns = await kube.namespace();
    const { get } = await serve();
    await expect.poll(() => get("/annotations/node/n1")).toEqual({ "cluster.k8s.io/machine": "m" });
    expect(await get("/annotations/node/n1?filter=a&filter=b")).toEqual({ a: "1", b: "2" });
    expect(await get("/uid/node/n1")).toEqual({ uid: metadata.uid });

    await get(`/tags/namespace/${ns}`);
    const { labels } = (await kube.patch("Namespace", ns, { metadata: { labels: { team: "web" } } })).metadata;
    await expect.poll(() => get(`/tags/namespace/${ns}`)).toEqual(labels);
    expect(await get(`/metadata/namespace/${ns}`)).toEqual({
      Name: ns,
      Namespace: "",
      Annotations: {},
      Labels: labels,
    });
  });

  it("take the cluster's ID from kube-system, unless Datadog stored one", async () => {
    expect(await (await serve()).get("/cluster/id")).toBe((await kube.get("Namespace", "kube-system"))!.metadata.uid);
    const id = "b87a52ab-e066-4388-9dd5-dab4aa3f302a";
    await kube.create({ kind: "ConfigMap", metadata: { name: "datadog-cluster-id" }, data: { id } });
    expect(await (await serve()).get("/cluster/id")).toBe(id);
  });

  it("name a missing RBAC rule, unless Muster is confined to namespaces", async () => {
    const { kubeconfig } = await kube.account("default", []);
    const wide = await serve({ kubernetes_kubeconfig_path: kubeconfig });
    await expect.poll(() => wide.get("/tags/node/n1")).toMatch(/^503 .*resources: \["nodes"\]/);
    expect(wide.cluster!.problems()).toMatchObject([{ severity: "warning", source: "kubernetes:Node" }]);
    expect(wide.warnings).toEqual([expect.stringContaining('resources: ["nodes"]')]);
    const confined = await serve({ kubernetes_kubeconfig_path: kubeconfig, kube_namespaces_include: ["default"] });
    await expect.poll(() => confined.get("/tags/node/n1")).toEqual({});
    expect([confined.cluster!.problems(), confined.warnings]).toEqual([[], []]);
  });

  it.skipIf(realCluster)("watch only what has been asked for, and do not pass an outage off as no tags", async () => {
    kube.fake!.fail({ status: 500 });
    const { get } = await serve();
    expect(await get("/tags/pod/n1")).toMatch(/^503 /);
    expect(new Set(kube.fake!.requests.map(({ plural }) => plural))).toEqual(new Set(["endpointslices"]));
  });

  it("give empty answers with no cluster", async () => {
    const { get } = await serve({ kubernetes_kubeconfig_path: "" });
    expect(await get("/tags/node/n1")).toEqual({});
    expect(await get("/tags/pod/n1")).toEqual({ Nodes: { n1: { services: {} } } });
    expect(await get("/cluster/id")).toMatch(/^[\da-f-]{36}$/);
  });
});
