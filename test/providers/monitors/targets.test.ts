import { describe, expect, test } from "vitest";
import { endpoint, slice } from "../../support/discovery.js";
import { cart, cartPod, cartService, monitor, monitored, podMonitor, serviceMonitor } from "./support.js";

const ofPod = { container: "app", instance: "10.244.1.4:8080", namespace: "shop", pod: "cart-a" };
const showMeta = [{ action: "labelmap", regex: "__meta_kubernetes_(.*)" }];

describe("a ServiceMonitor", () => {
  test("gives a tenant's scrape with Prometheus's labels and defaults", async () => {
    const { checks, warnings } = await monitored([...cart, serviceMonitor()]);
    const labels = { ...ofPod, endpoint: "web", job: "cart", service: "cart" };
    expect(checks()).toMatchObject([
      {
        name: "scrape",
        tenant: "shop",
        source: "monitors:ServiceMonitor/shop/cart",
        serviceId: "kube_service://shop/cart",
      },
    ]);
    expect(checks()[0]?.instance).toEqual({
      name: "cart/0/10.244.1.4:8080",
      url: "http://10.244.1.4:8080/metrics",
      min_collection_interval: 30,
      timeout: 10,
      labels,
      tags: Object.entries(labels)
        .map((pair) => pair.join(":"))
        .sort(),
      skip_proxy: true,
      enforced_namespace: "shop",
    });
    expect(warnings()).toEqual([]);
  });

  test("gives its scrape the endpoint's zone, which no relabelling sees", async () => {
    const zoned = slice("cart-1", [endpoint("10.244.1.4", "cart-a", { zone: "north" })]);
    const relabelings = [{ action: "labelmap", regex: "__(muster.*)" }];
    const { checks } = await monitored([cartService, cartPod(), zoned, serviceMonitor({ relabelings })]);
    expect(checks()).toMatchObject([{ zone: "north" }]);
    expect(JSON.stringify(checks()[0]!.instance)).not.toContain("north");
  });

  test("copies labels, and reaches a port that only the pod declares", async () => {
    const spec = { jobLabel: "app.kubernetes.io/part-of", targetLabels: ["app", "absent"], podTargetLabels: ["tier"] };
    const { values } = await monitored([...cart, serviceMonitor({ port: undefined, targetPort: 9901 }, spec)]);
    expect(values("labels")).toEqual([
      {
        ...ofPod,
        container: "proxy",
        instance: "10.244.1.4:9901",
        endpoint: "9901",
        job: "store",
        service: "cart",
        app: "cart",
        tier: "web",
      },
    ]);
  });

  test("scrapes unready endpoints and nodes, but no pod that has ended or is being deleted", async () => {
    const endpoints = [
      endpoint("10.0.0.1", "starting", { conditions: { ready: false } }),
      endpoint("10.0.0.2", "leaving", { conditions: { ready: false, terminating: true } }),
      endpoint("10.0.0.3", "done"),
      { addresses: ["10.0.0.4"], targetRef: { kind: "Node", name: "n1" } },
    ];
    const done = cartPod("done", "10.0.0.3", { status: { phase: "Succeeded" } });
    const world = await monitored([
      cartService,
      cartPod("starting", "10.0.0.1"),
      done,
      slice("cart-1", endpoints),
      serviceMonitor(),
    ]);
    expect(world.values("labels")).toMatchObject([{ pod: "starting" }, { node: "n1", instance: "10.0.0.4:8080" }]);
    await world.set(serviceMonitor({ filterRunning: false }));
    expect(world.checks()).toHaveLength(3);
  });

  test("has the meta labels of its role, and those of the node on request", async () => {
    const node = { kind: "Node", metadata: { name: "n1", labels: { "topology.kubernetes.io/zone": "a" } } };
    const world = await monitored([
      ...cart,
      node,
      serviceMonitor({ relabelings: showMeta }, { attachMetadata: { node: true } }),
    ]);
    const common = {
      service_labelpresent_app: "true",
      pod_node_name: "n1",
      pod_ready: "true",
      pod_container_port_name: "http",
    };
    expect(world.values("labels")).toMatchObject([
      {
        ...common,
        endpoints_name: "cart",
        endpoint_ready: "true",
        endpoint_address_target_kind: "Pod",
        node_label_topology_kubernetes_io_zone: "a",
      },
    ]);
    await world.set(serviceMonitor({ relabelings: showMeta }, { serviceDiscoveryRole: "EndpointSlice" }));
    expect(world.values("labels")).toMatchObject([
      {
        ...common,
        endpointslice_name: "cart-1",
        endpointslice_port: "8080",
        endpointslice_endpoint_conditions_ready: "true",
      },
    ]);
  });

  test("lets rules change the URL and the timing", async () => {
    const changes = { __address__: "[fd00::7]:9", __scheme__: "https", __param_a: "x y", __scrape_interval__: "1m30s" };
    const relabelings = Object.entries(changes).map(([targetLabel, replacement]) => ({ targetLabel, replacement }));
    const fields = { path: "stats?é", params: { b: ["1"], a: ["2", "3"] }, interval: "5s", relabelings };
    const { checks } = await monitored([...cart, serviceMonitor(fields)]);
    expect(checks()[0]?.instance).toMatchObject({
      url: "https://[fd00::7]:9/stats%3F%C3%A9?a=x+y&a=3&b=1",
      min_collection_interval: 90,
      timeout: 5,
      labels: { instance: "[fd00::7]:9" },
    });
  });
});

test("a PodMonitor scrapes a declared port by name or number, and follows the pod's labels", async () => {
  const world = await monitored([cartPod(), podMonitor()]);
  expect(world.values("labels")).toEqual([{ ...ofPod, endpoint: "http", job: "shop/cart" }]);
  await world.set(podMonitor({ port: undefined, portNumber: 8080 }, { jobLabel: "tier" }));
  expect(world.values("labels")).toEqual([{ ...ofPod, job: "web" }]);
  expect(await world.set(cartPod("cart-a", "10.244.1.4", { labels: { app: "other" } }))).toEqual(["-scrape cart-a"]);
});

describe("a Probe", () => {
  const prober = { url: "blackbox.shop.svc:9115" };

  test("asks the prober about each static target", async () => {
    const targets = { staticConfig: { static: ["https://shop.example/"], labels: { env: "prod" } } };
    const { checks } = await monitored([monitor("Probe", { prober, module: "http_2xx", targets })]);
    expect(checks().map(({ instance: { url, labels } }) => [url, labels])).toEqual([
      [
        "http://blackbox.shop.svc:9115/probe?module=http_2xx&target=https%3A%2F%2Fshop.example%2F",
        { env: "prod", instance: "https://shop.example/", job: "probe/shop/cart", namespace: "shop" },
      ],
    ]);
  });

  test("unless it has too many targets", async () => {
    const targets = { staticConfig: { static: Array.from({ length: 5001 }, (_, n) => `${n}.example`) } };
    const { checks, errors } = await monitored([monitor("Probe", { prober, targets })]);
    expect([checks(), errors()]).toEqual([[], [expect.stringContaining("at most 5000 targets")]]);
  });

  test("or about each host and path of its Ingresses", async () => {
    const rules = [
      { host: "a.shop.example", http: { paths: [{ path: "/pay" }, {}] } },
      { host: "b.a.shop.example" },
      {},
    ];
    const ingress = {
      kind: "Ingress",
      metadata: { name: "web", namespace: "shop" },
      spec: { rules, tls: [{ hosts: ["*.shop.example"] }] },
    };
    const { values } = await monitored([
      ingress,
      monitor("Probe", { prober, jobName: "sites", targets: { ingress: {} } }),
    ]);
    const urls = ["http://b.a.shop.example/", "https://a.shop.example/", "https://a.shop.example/pay"];
    expect(values("labels")).toEqual(
      urls.map((instance) => ({ instance, ingress: "web", job: "sites", namespace: "shop" })),
    );
  });
});

test("an event restarts only the scrapes that it changes", async () => {
  const [a, b] = [endpoint("10.244.1.4", "cart-a"), endpoint("10.244.1.5", "cart-b")];
  const world = await monitored([...cart, serviceMonitor({}, { podTargetLabels: ["tier"] })]);
  expect(await world.set(cartPod("cart-b", "10.244.1.5"), slice("cart-1", [a, b]))).toEqual(["+scrape cart"]);
  expect(await world.set(slice("cart-2", [b]))).toEqual([]);
  expect(await world.set(slice("cart-1", [{ ...a, conditions: { ready: false } }]))).toEqual([]);
  const identities = world.checks().map(({ identity }) => identity);
  expect(await world.set(cartPod("cart-b", "10.244.1.5", { labels: { tier: "api" } }))).toEqual([
    "-scrape cart",
    "+scrape cart",
  ]);
  expect(world.checks().map(({ identity }) => identity)).toEqual(identities);
  expect(await world.delete(cartService)).toEqual(["-scrape cart", "-scrape cart"]);
  expect(await world.set(cartService)).toEqual(["+scrape cart", "+scrape cart"]);
});

test("targets with one instance label are separate checks, unless all their labels and their URL are equal", async () => {
  const rules = [
    { action: "labeldrop", regex: "container" },
    { targetLabel: "instance", replacement: "one" },
  ];
  const world = await monitored([cartPod(), podMonitor({ port: undefined, relabelings: rules })]);
  expect(new Set(world.checks().map(({ identity }) => identity)).size).toBe(2);
  await world.set(
    podMonitor({ port: undefined, relabelings: [...rules, { targetLabel: "__address__", replacement: "cart:80" }] }),
  );
  expect(world.values("url")).toEqual(["http://cart:80/metrics"]);
});

test("over its targetLimit, every scrape of the endpoint fails until there are fewer", async () => {
  const world = await monitored([cartPod(), podMonitor({}, { targetLimit: 1 })]);
  const second = cartPod("cart-b", "10.244.1.5");
  await world.set(second);
  expect([world.values("exceeded_target_limit"), world.errors()]).toEqual([
    [1, 1],
    [expect.stringContaining("targetLimit of 1")],
  ]);
  await world.delete(second);
  expect([world.values("exceeded_target_limit"), world.errors()]).toEqual([[undefined], []]);
});
