import fc from "fast-check";
import { expect, test } from "vitest";
import { annotations, check, discover, endpoint, MemoryObjects, service, slice } from "../support/discovery.js";
import { FakeClock } from "../support/fake-clock.js";
import { tempFolder } from "../support/folders.js";
import type { Manifest } from "../support/kube-store.js";

const written = { "endpoints.checks": check({ host: "%%host%%", port: "%%port%%" }) };
const dualStack = (...ipFamilies: string[]) => service(written, { spec: { ipFamilies } });
const [v4, v6] = [slice("v4", [endpoint("10.244.0.1", "a")]), slice("v6", [endpoint("fd00::1", "a")])];

async function start(...initial: Manifest[]) {
  const [objects, clock] = [new MemoryObjects(...initial), new FakeClock()];
  const discovery = await discover({ objects, clock });
  await discovery.changes();
  return { ...discovery, objects, clock };
}

test("one watch of each kind serves every provider and listener", async () => {
  const objects = new MemoryObjects();
  await discover({ objects, settings: { "prometheus_scrape.enabled": true } });
  expect(objects.watches.map(({ request }) => request.kind).sort()).toEqual(["Check", "EndpointSlice", "Service"]);
});

test("a dual-stack pod comes and goes with one check, whichever slice is written first", async () => {
  const { objects, clock, changes } = await start(dualStack("IPv4", "IPv6"));
  objects.set(v6);
  await clock.advance(200);
  objects.set(v4);
  await clock.advance(5000);
  expect(await changes()).toEqual(["+db 10.244.0.1"]);
  objects.delete(v4);
  await clock.advance(200);
  objects.delete(v6);
  expect(await changes()).toEqual(["-db 10.244.0.1"]);
  expect(clock.pendingTimers).toBe(0);
});

test("a pod with only the other family gets its check after a second, and keeps it", async () => {
  const { objects, clock, changes } = await start(dualStack("IPv6", "IPv4"));
  objects.set(v4);
  await clock.advance(999);
  expect(await changes()).toEqual([]);
  await clock.advance(1);
  objects.set(v6);
  expect(await changes()).toEqual(["+db 10.244.0.1"]);
});

test("replicas choose alike, in whatever order they list", async () => {
  const all = [
    dualStack("IPv6", "IPv4"),
    v4,
    v6,
    slice("old", [endpoint("fd00::2", "b")], { creationTimestamp: "2026-01-01T00:00:00Z", ports: [{ port: 1 }] }),
    slice("new", [endpoint("fd00::2", "b")], { creationTimestamp: "2026-01-02T00:00:00Z", ports: [{ port: 2 }] }),
    slice("only-v4", [endpoint("10.244.0.3", "c")]),
  ];
  const property = fc.asyncProperty(fc.shuffledSubarray(all, { minLength: all.length }), async (order) => {
    const { checks } = await start(...order);
    expect(checks().map(({ instance }) => `${instance.host} ${instance.port}`)).toEqual([
      "10.244.0.3 8080",
      "fd00::1 8080",
      "fd00::2 1",
    ]);
  });
  await fc.assert(property, { seed: 4, numRuns: 25 });
});

test("through any slice events, each ready pod has one check, which stays while its address does", async () => {
  const event = fc.tuple(fc.constantFrom("4a", "4b", "6a", "6b"), fc.subarray([1, 2, 3]));
  const property = fc.asyncProperty(fc.array(event, { maxLength: 25 }), async (events) => {
    const { objects, clock, changes, checks } = await start(dualStack("IPv4", "IPv6"));
    const listed = new Map<string, string[]>();
    for (const [name, pods] of events) {
      const addresses = pods.map((n) => (name.startsWith("4") ? `10.244.0.${n}` : `fd00::${n}`));
      listed.set(name, addresses);
      objects.set(
        slice(
          name,
          addresses.map((address) => endpoint(address, address.at(-1))),
        ),
      );
      await clock.advance(1000);
      const ready = [...listed.values()].flat();
      expect((await changes()).filter((change) => ready.includes(change.replace("-db ", "")))).toEqual([]);
      const checked = checks().map(({ serviceId }) => serviceId.at(-1));
      expect(checked.sort()).toEqual([...new Set(ready.map((address) => address.at(-1)))].sort());
    }
  });
  await fc.assert(property, { seed: 4, numRuns: 40 });
});

test("an address that passes to another pod follows it to its node", async () => {
  const { objects, changes, checks } = await start(service(written), v4);
  objects.set(slice("v4", [endpoint("10.244.0.1", "b", { nodeName: "n2" })]));
  expect(await changes()).toHaveLength(2);
  expect(checks()).toMatchObject([{ nodeName: "n2" }]);
});

test("pods that share an address get one check, and addresses with no pod one each", async () => {
  const shared = [endpoint("10.0.0.1", "a"), endpoint("10.0.0.1", "b"), { addresses: ["10.0.0.2", "10.0.0.3"] }];
  const { values } = await start(service(written), slice("a", shared), slice("b", [endpoint("cafe01")]));
  expect(values("host")).toEqual(["10.0.0.1", "10.0.0.2", "10.0.0.3", "cafe01"]);
});

test.each([
  ["IPv4", "10.244.0.1"],
  ["IPv6", "fd00::1"],
])("dual-stack pods on one node's network share the check that the first got on %s", async (family, address) => {
  const { objects, clock, changes, values } = await start(dualStack("IPv4", "IPv6"), family === "IPv4" ? v4 : v6);
  const list = async (...pods: string[]) => {
    objects.set(
      slice(
        "v6",
        pods.map((name) => endpoint("fd00::1", name)),
      ),
    );
    objects.set(
      slice(
        "v4",
        pods.map((name) => endpoint("10.244.0.1", name)),
      ),
    );
    await clock.advance(5000);
    return changes();
  };
  expect(await list("a", "b")).toEqual([]);
  expect(values("host")).toEqual([address]);
  await list("b");
  expect(values("host")).toEqual(["10.244.0.1"]);
});

test("a pod that joins a node's network gets no second check, though the preferred family lists it first", async () => {
  const { objects, changes, values } = await start(dualStack("IPv4", "IPv6"), v6);
  for (const [name, address] of [["v4", "10.244.0.1"] as const, ["v6", "fd00::1"] as const]) {
    objects.set(slice(name, [endpoint(address, "a"), endpoint(address, "b")]));
    expect(await changes()).toEqual([]);
  }
  expect(values("host")).toEqual(["fd00::1"]);
});

test("a deleted Service starts no check while its slices are collected", async () => {
  const labels = { "tags.datadoghq.com/version": "2" };
  const cart = service({}, { labels, spec: { ipFamilies: ["IPv6", "IPv4"] } });
  const confd = tempFolder({
    "db.yaml":
      'advanced_ad_identifiers: [{kube_endpoints: {name: cart, namespace: shop}}]\ninstances: [{host: "%%host%%"}]',
  });
  const objects = new MemoryObjects(cart, v4, v6);
  const { changes } = await discover({ objects, confd, clock: new FakeClock() });
  expect(await changes()).toEqual(["+db fd00::1"]);
  const seen: string[] = [];
  for (const object of [cart, v6, v4]) {
    objects.delete(object);
    seen.push(...(await changes()));
  }
  expect(seen).toEqual(["-db fd00::1"]);
});

test("slices that outlast their Service come to give the checks that a new replica finds", async () => {
  const cart = service({}, { labels: { "tags.datadoghq.com/version": "2" } });
  const confd = tempFolder({
    "db.yaml":
      'advanced_ad_identifiers: [{kube_endpoints: {name: cart, namespace: shop}}]\ninstances: [{host: "%%host%%"}]',
  });
  const [objects, clock] = [new MemoryObjects(cart, v4), new FakeClock()];
  const old = await discover({ objects, confd, clock });
  await old.changes();
  objects.delete(cart);
  expect(await old.changes()).toEqual([]);
  await clock.advance(30_000);
  const fresh = await discover({ objects: new MemoryObjects(v4), confd, clock });
  await Promise.all([old.changes(), fresh.changes()]);
  expect(old.checks()).toHaveLength(1);
  expect(old.checks()).toEqual(fresh.checks());
  expect(clock.pendingTimers).toBe(0);
});

test("pods that change slices when the Service gains a port keep their checks, and one that left stops", async () => {
  const pods = (...numbers: number[]) => numbers.map((n) => endpoint(`10.244.0.${n}`, `p${n}`));
  const ports = [
    { name: "admin", port: 70 },
    { name: "web", port: 8080 },
  ];
  const { objects, clock, changes } = await start(service(written), slice("a", pods(1, 2)), slice("b", pods(3, 4)));
  objects.set(slice("a", pods(3), { ports }));
  await clock.advance(200);
  expect(await changes()).toEqual([]);
  objects.set(slice("b", pods(1, 4), { ports }));
  await clock.advance(800);
  expect(await changes()).toEqual(["-db 10.244.0.2"]);
  objects.set(slice("b", pods(4), { ports }));
  expect(await changes()).toEqual(["-db 10.244.0.1"]);
  expect(clock.pendingTimers).toBe(0);
});

test("ports keep the slice's order, without those that have no number", async () => {
  const ports = [{ name: "z", port: 9000 }, { name: "a", port: 80 }, { name: "all" }];
  expect((await start(service(written), { ...v4, ports })).values("port")).toEqual([80]);
});

test("the Service's labels reach its endpoints, and a slice may change its Service", async () => {
  const { objects, changes, values } = await start(service(written), v4);
  objects.set(service(written, { labels: { "tags.datadoghq.com/version": "2" } }));
  await changes();
  expect(values("tags")).toEqual([
    ["kube_endpoint_ip:10.244.0.1", "kube_namespace:shop", "kube_service:cart", "version:2"],
  ]);
  objects.set(slice("v4", v4.endpoints, { labels: { "kubernetes.io/service-name": "other" } }));
  expect(await changes()).toEqual(["-db 10.244.0.1"]);
});

test("endpoints are excluded by their slice, not by their Service", async () => {
  const { objects, changes, values, warnings } = await start(
    service({ ...written, "service.checks": check(), exclude: "true" }),
    v4,
  );
  expect(values("host")).toEqual(["10.244.0.1"]);
  expect(warnings()).toEqual([expect.stringContaining("not those of its endpoints")]);
  objects.set(slice("v4", v4.endpoints, { annotations: annotations({ metrics_exclude: "true" }) }));
  await changes();
  expect(values("host")).toEqual([]);
});

test("endpoints that no template names are no services", async () => {
  const { autoConfig } = await start(service(), v4);
  expect(autoConfig.trace("kube_endpoint_uid://shop/cart/10.244.0.1").services).toEqual([]);
  expect(
    (await start(service(written), v4)).autoConfig.trace("kube_endpoint_uid://shop/cart/10.244.0.1").services,
  ).toHaveLength(1);
});
