import { rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import type { ObjectSource } from "../../src/kubernetes/object-source.js";
import {
  annotations,
  check,
  type DiscoveryOptions,
  discover,
  endpoint,
  expectRecorded,
  keyOf,
  pod,
  recordedCases,
  service,
  slice,
} from "../support/discovery.js";
import { tempFolder, writeFiles } from "../support/folders.js";
import { kubeObjects, type Manifest, useKube } from "../support/kube.js";

const kube = useKube();
const endpointsCheck = { "endpoints.checks": check() };

/** Creates the objects and discovers them. Each later step waits until it has been seen, and gives what it changed. */
async function cluster(initial: Manifest[], options: DiscoveryOptions = {}, kubeconfig = kube.kubeconfig) {
  for (const object of initial) await kube.create(object);
  const source = await kubeObjects(kubeconfig);
  const versions = new Map<string, string | undefined>();
  const objects: ObjectSource = {
    watch: (request, handler, signal) =>
      source.watch(
        request,
        {
          set(key, object) {
            handler.set(key, object);
            versions.set(request.kind + key, object.metadata.resourceVersion);
          },
          delete(key) {
            handler.delete(key);
            versions.delete(request.kind + key);
          },
          synced: () => handler.synced(),
        },
        signal,
      ),
  };
  const discovery = await discover({ objects, ...options });
  await discovery.changes();
  const seen = async (object: Manifest, written?: Manifest) => {
    const version = () => versions.get(object.kind + keyOf(object));
    await expect.poll(version, { interval: 5 }).toBe(written?.metadata.resourceVersion);
    return discovery.changes();
  };
  return {
    ...discovery,
    apply: async (object: Manifest) => seen(object, await kube.apply(object)),
    patch: async (object: Manifest, changes: Manifest) =>
      seen(object, await kube.patch(object.kind, keyOf(object), changes)),
    async delete(object: Manifest) {
      await kube.delete(object.kind, keyOf(object));
      return seen(object);
    },
  };
}

test.each(recordedCases)("as Datadog resolves it: $name", async (recorded) => {
  for (const object of recorded.objects) await kube.create(object);
  await expectRecorded(recorded, { objects: await kubeObjects(kube.kubeconfig), confd: tempFolder(recorded.files) });
});

describe("a Service", () => {
  test("restarts its check only for what the check uses", async () => {
    const written = { "service.checks": check({ port: "%%port%%" }) };
    const labels = { "tags.datadoghq.com/env": "qa" };
    const world = await cluster([service(written, { labels })]);
    expect(world.values("tags")).toEqual([["env:qa", "kube_namespace:shop", "kube_service:cart"]]);
    expect(await world.patch(service(), { metadata: { labels: { team: "a" }, annotations: { note: "x" } } })).toEqual(
      [],
    );
    expect(await world.patch(service(), { spec: { ports: [{ port: 81 }] } })).toEqual(["-db cart", "+db cart"]);
    expect(world.values("port")).toEqual([81]);
    expect(await world.delete(service())).toEqual(["-db cart"]);
  });

  test("changes its port and its template in one step", async () => {
    const world = await cluster([service({ "service.checks": check({ port: "%%port_web%%" }) })]);
    const seen: unknown[] = [];
    world.autoConfig.onProblems((_source, problems) => seen.push(problems));
    const metadata = { annotations: annotations({ "service.checks": check({ port: "%%port_http%%" }) }) };
    expect(await world.patch(service(), { metadata, spec: { ports: [{ name: "http", port: 80 }] } })).toEqual([]);
    expect(seen).toEqual([]);
  });

  test("keeps its last good check through a broken edit, and its error until that is fixed or deleted", async () => {
    const world = await cluster([service({ "service.checks": check() })]);
    expect(await world.apply(service({ "service.checks": '{"db": ' }))).toEqual([]);
    expect(world.errors()).toEqual([
      expect.stringMatching(/^Service shop\/cart, annotation .*line 1, column 8.*last good/),
    ]);
    expect(await world.apply(service({ "service.checks": check() }))).toEqual([]);
    expect(world.errors()).toEqual([]);
    expect(await world.apply(service({ "service.chekcs": check() }))).toEqual([]);
    expect(world.errors()).toEqual([expect.stringContaining("Did you mean ad.datadoghq.com/service.checks?")]);
    expect(await world.delete(service())).toEqual(["-db cart"]);
    expect(world.errors()).toEqual([]);
  });

  test("with a bad or huge annotation affects no other", async () => {
    const other = (name: string, checks: unknown) =>
      service({ "service.checks": checks }, { name, spec: { clusterIP: undefined } });
    const world = await cluster([
      other("bad", "{"),
      other("deep", `{"db":{"instances":[{"a":${"[".repeat(100_000)}${"]".repeat(100_000)}}]}}`),
      other("many", { db: { instances: Array(80_000).fill({}) } }),
      other("above-the-cap", { db: { instances: Array.from({ length: 10_001 }, (_, n) => ({ n })) } }),
      service({ "service.checks": check() }),
    ]);
    expect(world.values("host")).toEqual(["10.96.4.9"]);
    expect(world.errors()).toHaveLength(4);
    expect(await world.apply(other("next", check()))).toEqual(["+db next"]);
  });

  test("of type ExternalName gives its name untouched, and a headless one points to endpoints checks", async () => {
    const written = { "service.checks": check({ host: "%%host%%", url: "http://%%host%%:80/" }) };
    const alias = { type: "ExternalName", externalName: "cafe01", clusterIP: undefined };
    const world = await cluster([
      service(written, { spec: alias }),
      service(written, { name: "set", spec: { clusterIP: "None" } }),
    ]);
    expect(world.checks()).toMatchObject([{ instance: { host: "cafe01", url: "http://cafe01:80/" } }]);
    expect(world.errors()).toEqual([expect.stringMatching(/shop\/set.*headless.*endpoints/)]);
  });

  test("warns of endpoints checks for as long as it is of type ExternalName", async () => {
    const alias = service(endpointsCheck, { spec: { type: "ExternalName", externalName: "db", clusterIP: undefined } });
    const world = await cluster([alias]);
    expect(world.autoConfig.getProblems()).toMatchObject([
      { severity: "warning", message: expect.stringContaining("ExternalName Service no endpoints") },
    ]);
    await world.patch(alias, { spec: { type: "ClusterIP", externalName: null } });
    expect(world.autoConfig.getProblems()).toEqual([]);
  });
});

describe("endpoints", () => {
  test("have checks when they are ready or do not say", async () => {
    const conditions = [
      { ready: true },
      { ready: false },
      { ready: true, terminating: true },
      {},
      { ready: false, serving: true, terminating: true },
    ];
    const endpoints = conditions.map((conditions, n) => endpoint(`10.244.0.${n + 1}`, `p${n}`, { conditions }));
    const world = await cluster([service(endpointsCheck), slice("a", endpoints), slice("empty", [], { ports: [] })]);
    expect(world.values("host")).toEqual(["10.244.0.1", "10.244.0.4"]);
  });

  test("are tied to their pod's node unless they have no pod or resolve by IP", async () => {
    const world = await cluster([
      service(endpointsCheck),
      slice("a", [endpoint("10.244.0.1", "a"), endpoint("10.244.0.2")]),
    ]);
    const id = "kube_endpoint_uid://shop/cart/10.244.0.";
    const loose = (n: number) => ({ adIdentifiers: [id + n], nodeName: "" });
    expect(world.checks()).toMatchObject([
      { adIdentifiers: [`${id}1`, "kubernetes_pod://uid-a"], nodeName: "n1" },
      loose(2),
    ]);
    await world.apply(service({ ...endpointsCheck, "endpoints.resolve": "ip" }));
    expect(world.checks()).toMatchObject([loose(1), loose(2)]);
  });

  test("give a pod in two families or two slices one check, never restarted", async () => {
    const [a, b, a6] = [endpoint("10.244.0.1", "a"), endpoint("10.244.0.2", "b"), endpoint("fd00::1", "a")];
    const world = await cluster([service(endpointsCheck), slice("v4", [a])]);
    expect(await world.apply(slice("v6", [a6]))).toEqual([]);
    expect(await world.apply(slice("v4", [b, a]))).toEqual(["+db 10.244.0.2"]);
    expect(await world.apply(slice("moved", [a]))).toEqual([]);
    expect(await world.apply(slice("v4", [b]))).toEqual([]);
    expect(await world.delete(slice("v6", []))).toEqual([]);
    expect(await world.delete(slice("moved", []))).toEqual(["-db 10.244.0.1"]);
  });

  test("keep an IPv6 address that came first, bracketed in a URL and bare alone", async () => {
    const written = { "endpoints.checks": check({ host: "%%host%%", url: "http://%%host%%:%%port%%/" }) };
    const world = await cluster([service(written), slice("v6", [endpoint("fd00::1", "a")])]);
    expect(await world.apply(slice("v4", [endpoint("10.244.0.1", "a")]))).toEqual([]);
    expect(world.checks()).toMatchObject([{ instance: { host: "fd00::1", url: "http://[fd00::1]:8080/" } }]);
  });

  test("follow an annotation that is added, edited and removed, untouched themselves", async () => {
    const world = await cluster([service(), slice("a", [endpoint("10.244.0.1", "a")])]);
    expect(await world.apply(service(endpointsCheck))).toEqual(["+db 10.244.0.1"]);
    expect(await world.apply(service({ "endpoints.checks": check({ port: "%%port%%" }) }))).toHaveLength(2);
    expect(world.values("port")).toEqual([8080]);
    expect(await world.apply(service())).toEqual(["-db 10.244.0.1"]);
    expect(world.autoConfig.getAllConfigs()).toEqual([]);
  });

  test("and Services follow a file template as it comes and goes", async () => {
    const confd = tempFolder();
    const world = await cluster([service(), slice("a", [endpoint("10.244.0.1", "a")])], { confd });
    const names = "[{kube_service: {name: cart, namespace: shop}}, {kube_endpoints: {name: cart, namespace: shop}}]";
    writeFiles(confd, { "db.yaml": `advanced_ad_identifiers: ${names}\ninstances: [{host: "%%host%%"}]\n` });
    await expect.poll(() => world.values("host").sort()).toEqual(["10.244.0.1", "10.96.4.9"]);
    rmSync(join(confd, "db.yaml"));
    await expect.poll(() => world.values("host")).toEqual([]);
  });
});

describe("a runner's pods", () => {
  const onNode = { role: "node", settings: { kubernetes_kubelet_nodename: "n1" } } as const;
  const written = { "app.checks": check({ host: "%%host%%", port: "%%port%%" }) };

  test("are those of its node, while they are ready", async () => {
    const world = await cluster([pod(written), pod(written, { name: "far", spec: { nodeName: "n2" } })], onNode);
    expect(world.checks()).toMatchObject([
      { serviceId: "containerd://cart-a-app", instance: { host: "10.244.1.4", port: 6379 } },
    ]);
    const ready = (status: string) => world.patch(pod(), { status: { conditions: [{ type: "Ready", status }] } });
    expect(await ready("False")).toEqual(["-db cart-a-app"]);
    expect(await ready("True")).toEqual(["+db cart-a-app"]);
  });

  test("leave nothing behind when one loses its IP and is then deleted", async () => {
    const world = await cluster([pod({ ...written, "typo.checks": "{}" })], onNode);
    expect(world.errors()).toHaveLength(1);
    expect(await world.patch(pod(), { status: { podIP: null, podIPs: null } })).toEqual(["-db cart-a-app"]);
    expect(await world.delete(pod())).toEqual([]);
    expect([...world.autoConfig.getAllConfigs(), ...world.autoConfig.getProblems()]).toEqual([]);
    expect(world.autoConfig.trace("shop/cart-a").services).toEqual([]);
  });
});

describe("namespaces", () => {
  const inEach = (...namespaces: string[]) =>
    namespaces.map((namespace) =>
      service({ "service.checks": check({ namespace }) }, { namespace, spec: { clusterIP: undefined } }),
    );

  test("that are listed need only a Role", async () => {
    const objects = inEach("shop", "blog", "bank");
    for (const object of objects) await kube.create(object);
    const listed = ["shop", "blog"];
    const rules = listed.map((namespace) => ({
      namespace,
      resources: ["services", "endpointslices"],
      verbs: ["list", "watch"],
    }));
    const { kubeconfig } = await kube.account("shop", rules);
    const world = await cluster([], { settings: { kube_namespaces_include: listed } }, kubeconfig);
    expect(world.values("namespace")).toEqual(["blog", "shop"]);
    expect(await world.delete(objects[1]!)).toEqual(["-db cart"]);
  });

  test("that are excluded give nothing", async () => {
    const world = await cluster(inEach("shop", "bank"), { settings: { kube_namespaces_exclude: ["bank"] } });
    expect(world.values("namespace")).toEqual(["shop"]);
  });
});

test("a restart of the API server restarts no check", async () => {
  const written = { ...endpointsCheck, "service.checks": check() };
  const world = await cluster([service(written), slice("a", [endpoint("10.244.0.1", "a")])]);
  await kube.restart();
  expect(await world.apply(slice("b", [endpoint("10.244.0.2", "b")]))).toEqual(["+db 10.244.0.2"]);
  expect(await world.apply(service(endpointsCheck))).toEqual(["-db cart"]);
}, 180_000);
