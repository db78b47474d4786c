import { describe, expect, test } from "vitest";
import { stringify } from "yaml";
import { discover, MemoryObjects } from "../../support/discovery.js";
import type { Manifest } from "../../support/kube-store.js";
import { cart, cartPod, cartService, monitor, monitored, podMonitor, serviceMonitor } from "./support.js";

const kinds = ["PodMonitor", "Probe", "ServiceMonitor"];
const secret = (key: string) => ({ name: "scrape", key });
const handle = (key: string) => `ENC[k8s_secret@shop/scrape/${key}]`;
const setLabel = (targetLabel: string, replacement: string) => ({ relabelings: [{ targetLabel, replacement }] });

describe("choosing monitors", () => {
  test("nothing is watched until they are turned on", async () => {
    const { checks, watched } = await monitored([...cart, serviceMonitor()], { "monitors.enabled": false });
    expect([checks(), watched()]).toEqual([[], []]);
  });

  test("a kind is watched only while a monitor needs it", async () => {
    const world = await monitored(cart);
    expect(world.watched()).toEqual(kinds);
    for (const _ of [1, 2]) {
      expect(await world.set(serviceMonitor())).toEqual(["+scrape cart"]);
      expect(world.watched()).toEqual([...kinds, "EndpointSlice", "Pod", "Service"].sort());
      expect(await world.delete(serviceMonitor())).toEqual(["-scrape cart"]);
      expect([world.watched(), world.warnings()]).toEqual([kinds, []]);
    }
  });

  test("a warning says when the cluster has none of the CRDs", async () => {
    const { objects, settled, warnings } = await monitored([]);
    const watches = objects.watches.filter(({ request }) => kinds.includes(request.kind));
    for (const { handler } of watches) handler.synced([], true);
    await settled();
    expect(warnings()).toEqual([expect.stringContaining("none of Prometheus Operator's CRDs")]);
    watches[0]?.handler.synced([]);
    await settled();
    expect(warnings()).toEqual([]);
  });

  test("the selectors follow the labels of monitors and of their namespaces", async () => {
    const shop = (labels: object) => ({ kind: "Namespace", metadata: { name: "shop", labels } });
    const settings = { "monitors.selector": "release=muster", "monitors.namespace_selector": "env in (prod)" };
    const world = await monitored([...cart, shop({ env: "prod" }), serviceMonitor()], settings);
    expect([world.checks(), world.warnings()]).toEqual([[], []]);
    expect(await world.set(serviceMonitor({}, {}, { labels: { release: "muster" } }))).toEqual(["+scrape cart"]);
    expect(await world.set(shop({ env: "test" }))).toEqual(["-scrape cart"]);
  });

  test("a kind that is forbidden holds up no other", async () => {
    const objects = new MemoryObjects(...cart, serviceMonitor());
    objects.stalled.add("Probe");
    const { autoConfig, checks } = await monitored([], {}, objects);
    objects.watches.find(({ request }) => request.kind === "Probe")?.handler.synced([""]);
    await autoConfig.whenSynced();
    const feed = autoConfig.feeds.find(({ name }) => name === "monitors");
    expect([checks().length, feed?.unreadScopes]).toEqual([1, ["Probe"]]);
  });

  test("no scrape starts with half its labels while the pods are unread", async () => {
    const objects = new MemoryObjects(cartService, cart[2]!, serviceMonitor());
    objects.stalled.add("Pod");
    const world = await monitored([], {}, objects);
    const { handler } = objects.watches.find(({ request }) => request.kind === "Pod")!;
    const feed = world.autoConfig.feeds.find(({ name }) => name === "monitors")!;
    handler.synced([""]);
    await world.autoConfig.whenSynced();
    expect([world.checks(), feed.unreadScopes]).toEqual([[], ["ServiceMonitor/shop/cart"]]);
    objects.set(cartPod());
    handler.synced([]);
    expect([await world.settled(), feed.unreadScopes]).toEqual([["+scrape cart"], []]);
  });
});

describe("a monitor is refused, with the field and the fix", () => {
  test.each<[Manifest, Manifest, string]>([
    [
      { oauth2: { tokenUrl: "https://login.example" } },
      {},
      "spec.endpoints.0.oauth2: Remove this field, which Muster does not honour.",
    ],
    [{ proxyConnectHeader: { a: [] } }, {}, "proxyConnectHeader: Remove this field"],
    [{ tlsConfig: { ca: { configMap: secret("ca") } } }, {}, "tlsConfig.ca.configMap: Remove this field"],
    [{}, { scrapeClass: "istio" }, "spec.scrapeClass: Remove this field"],
    [{}, { scrapeNativeHistograms: true }, "classic histograms only"],
    [{}, { scrapeProtocols: ["PrometheusProto"] }, "spec.scrapeProtocols.0: Write one of OpenMetricsText1.0.0"],
    [{ honourLabels: true }, {}, 'Did you mean "honorLabels"?'],
    [{ interval: "500ms" }, {}, "interval: Write an interval of whole seconds"],
    [
      { interval: "5s", scrapeTimeout: "6s" },
      {},
      "scrapeTimeout: Write a timeout that is no longer than the interval of 5s.",
    ],
    [{ relabelings: [{ action: "keep", regex: "(" }] }, {}, "relabelings.0: The regex is not valid"],
    [{}, { selector: { app: "cart" } }, '"app" is not a field of a label selector'],
    [{}, { bodySizeLimit: "10" }, "Write a size such as 10MB"],
    [{ basicAuth: {}, bearerTokenSecret: secret("a") }, {}, "one kind of credentials"],
    [{ tlsConfig: { keySecret: secret("a") } }, {}, "both a client certificate and its key"],
    [{ bearerTokenSecret: { name: "../bank/db", key: "a" } }, {}, "a Secret in the monitor's namespace"],
    [
      { bearerTokenSecret: { ...secret("a"), namespace: "bank" } },
      {},
      "bearerTokenSecret.namespace: Remove this field",
    ],
    [{ params: { a: ["ENC[file@/token]"] } }, {}, "Remove ENC[...]"],
    [{ bearerTokenFile: "/token" }, {}, "monitors.trusted_namespaces"],
    [{}, { namespaceSelector: { matchNames: ["bank"] } }, "monitors.trusted_namespaces"],
  ])("%j %j", async (fields, spec, message) => {
    const { checks, errors } = await monitored([...cart, serviceMonitor(fields, spec)]);
    expect([checks(), errors()]).toEqual([[], [expect.stringContaining(message)]]);
    expect(errors()[0]).toMatch(/^ServiceMonitor shop\/cart, spec.* The whole monitor is refused\.$/);
  });

  test("but after an edit, its last good version goes on and follows its pods", async () => {
    const world = await monitored([cartPod(), podMonitor()]);
    expect(await world.set(podMonitor({ interval: "soon" }))).toEqual([]);
    expect(world.errors()).toEqual([expect.stringContaining("Its last good version stays in use.")]);
    expect(await world.set(cartPod("cart-b", "10.244.1.5"))).toEqual(["+scrape cart-b"]);
  });
});

describe("a tenant", () => {
  test("has its credentials as handles of its own namespace", async () => {
    const tlsConfig = {
      ca: { secret: secret("ca") },
      cert: { secret: secret("crt") },
      keySecret: secret("key"),
      minVersion: "TLS12",
    };
    const fields = {
      basicAuth: { username: secret("user"), password: secret("pw") },
      bearerTokenSecret: { key: "" },
      tlsConfig,
    };
    const { checks } = await monitored([...cart, serviceMonitor(fields)]);
    expect(checks()[0]?.instance).toMatchObject({
      username: handle("user"),
      password: handle("pw"),
      tls_ca_pem: handle("ca"),
      tls_cert_pem: handle("crt"),
      tls_key_pem: handle("key"),
      tls_min_version: "TLSv1.2",
    });
  });

  test.each<[Manifest, string]>([
    [setLabel("__address__", "localhost:8080"), "annotations.allowed_addresses"],
    [{ proxyUrl: "http://127.0.0.1:3128" }, "annotations.allowed_addresses"],
    [setLabel("__address__", "cart@localhost:8080"), "Write host:port in __address__"],
    [setLabel("__scheme__", "unix"), "Write http or https"],
    [setLabel("__unix_socket__", "/run/app.sock"), "Remove __unix_socket__"],
    [setLabel("__scrape_interval__", "1ms"), "an interval of whole seconds"],
    [
      { relabelings: [{ action: "labelmap", regex: "__meta_kubernetes_pod_annotation_(.*)" }] },
      "Drop its label note, which holds ENC[...]",
    ],
  ])("has no scrape with %j", async (fields, message) => {
    const noted = cartPod("cart-a", "10.244.1.4", { annotations: { note: handle("pw") } });
    const { checks, errors } = await monitored([noted, podMonitor(fields)]);
    expect([checks(), errors()[0]]).toEqual([[], expect.stringContaining(message)]);
  });

  test("selects and labels only in its own namespace, unless that is trusted", async () => {
    const objects = [cartPod(), cartPod("vault", "10.244.9.9", { namespace: "bank" })];
    const wide = podMonitor(setLabel("namespace", "all"), { namespaceSelector: { any: true } });
    const tenant = await monitored([...objects, wide]);
    expect(tenant.values("labels")).toMatchObject([{ pod: "cart-a", namespace: "shop", exported_namespace: "all" }]);
    expect(tenant.warnings()).toEqual([expect.stringContaining("monitors.trusted_namespaces")]);
    const trusted = await monitored([...objects, wide], { "monitors.trusted_namespaces": ["shop"] });
    expect(trusted.values("labels")).toMatchObject([{ pod: "vault", namespace: "all" }, { pod: "cart-a" }]);
  });

  test("that is trusted may name files, and still keeps off loopback", async () => {
    const fields = { bearerTokenFile: "/run/token", tlsConfig: { caFile: "/run/ca.crt" } };
    const settings = { "monitors.trusted_namespaces": ["shop"] };
    const { checks } = await monitored([...cart, serviceMonitor(fields)], settings);
    expect(checks()).toMatchObject([
      { tenant: "shop", instance: { credentials_file: "/run/token", tls_ca_cert: "/run/ca.crt" } },
    ]);
    const local = await monitored(
      [...cart, serviceMonitor({ ...fields, ...setLabel("__address__", "localhost:1") })],
      settings,
    );
    expect([local.checks(), local.errors()]).toEqual([[], [expect.stringContaining("annotations.allowed_addresses")]]);
  });
});

test.each<[Manifest[], string]>([
  [
    [...cart, serviceMonitor({}, { selector: { matchLabels: { app: "cart", env: "prod" } } })],
    "No Service in shop matches app=cart,env=prod. The Service shop/cart fails the term env=prod.",
  ],
  [[cartService, serviceMonitor()], "Its Services have no endpoints."],
  [[...cart, serviceMonitor({ port: "http" })], "None of its Services has that port."],
  [[...cart, podMonitor({ relabelings: [{ action: "drop" }] })], "Its relabelling drops them all."],
  [[monitor("Probe", { prober: { url: "a:1" }, targets: { ingress: {} } })], "No Ingress in shop was found."],
])("a monitor without targets says why (%#)", async (objects, message) => {
  expect((await monitored(objects)).warnings()).toEqual([expect.stringContaining(message)]);
});

test("manifests are validated with stand-ins for pods, and problems have their line", async () => {
  const { metadata, spec } = cartPod();
  const deployment = {
    apiVersion: "apps/v1",
    kind: "Deployment",
    metadata: { name: "cart", namespace: "shop" },
    spec: { template: { metadata, spec } },
  };
  const objects = [
    serviceMonitor({ oauth2: {} }, {}, { name: "refused" }),
    serviceMonitor({ port: null, targetPort: "admin" }),
    serviceMonitor({}, {}, { name: "theirs", labels: { release: "other" } }),
    { ...cartService, spec: { selector: { app: "cart" }, ports: [{ name: "web", port: 80, targetPort: "http" }] } },
    deployment,
  ];
  const stdin = objects.map((object) => stringify(object)).join("---\n");
  const settings = { "monitors.enabled": true, "monitors.selector": "release!=other" };
  const { values, errors, warnings } = await discover({ role: "validate", manifests: ["-"], stdin, settings });
  expect(values("labels")).toMatchObject([{ container: "proxy", instance: "pod-ip.stand-in.invalid:9901" }]);
  expect(errors()).toEqual([expect.stringMatching(/:12: ServiceMonitor shop\/refused, spec.endpoints.0.oauth2/)]);
  expect(warnings()).toEqual([
    expect.stringContaining("it fails the term release!=other of the setting monitors.selector"),
  ]);
});
