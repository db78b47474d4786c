import { expect, test } from "vitest";
import type { Settings } from "../../src/agent/settings/table.js";
import { discover, endpoint, MemoryObjects, pod, service, slice } from "../support/discovery.js";
import type { Manifest } from "../support/kube-store.js";

const scrape = { "prometheus.io/scrape": "true" };
const headless = service(scrape, { spec: { clusterIP: "None" } });

function start(objects: Manifest[], settings: Partial<Settings> = {}, env: Record<string, string> = {}) {
  const all = { "prometheus_scrape.enabled": true, ...settings };
  return discover({ objects: new MemoryObjects(...objects), role: "validate", settings: all, env });
}

test("scraping is off unless it is enabled", async () => {
  expect((await start([service(scrape), pod(scrape)], { "prometheus_scrape.enabled": false })).checks()).toEqual([]);
});

test("a Service is scraped even beside an empty annotation, and only for the exact text", async () => {
  const { checks } = await start([
    service({ ...scrape, "example.com/note": "" }),
    service({ "prometheus.io/scrape": "True" }, { name: "b" }),
  ]);
  const instance = { prometheus_url: "http://10.96.4.9:80/metrics", namespace: "", metrics: ["*"] };
  expect(checks()).toMatchObject([
    { name: "openmetrics", source: "prometheus_services:kube_service://shop/cart", instance },
  ]);
});

test("a headless Service is scraped only through its endpoints", async () => {
  const objects = [headless, slice("a", [endpoint("10.244.0.1", "a")])];
  const plain = await start(objects);
  expect([plain.checks(), plain.errors()]).toEqual([[], []]);
  expect(plain.warnings()).toEqual([expect.stringContaining("prometheus_scrape.service_endpoints")]);
  const { checks } = await start(objects, { "prometheus_scrape.service_endpoints": true });
  expect(checks()).toMatchObject([{ nodeName: "n1", instance: { prometheus_url: "http://10.244.0.1:8080/metrics" } }]);
});

test("a pod is scraped in the container that declares the port, else in each that a rule names", async () => {
  const containers = [80, 9102].map((containerPort) => ({
    name: `c${containerPort}`,
    image: "a",
    ports: [{ containerPort }],
  }));
  const scraped = async (written: object, settings = {}) =>
    (await start([pod({ ...scrape, ...written }, { spec: { containers } })], settings))
      .checks()
      .map(({ serviceId }) => serviceId.slice(20));
  expect(await scraped({ "prometheus.io/port": "9102" })).toEqual(["c9102"]);
  expect(await scraped({ "prometheus.io/port": "1" })).toEqual(["c80", "c9102"]);
  expect(await scraped({})).toEqual(["c80", "c9102"]);
  expect(
    await scraped({}, { "prometheus_scrape.checks": [{ autodiscovery: { kubernetes_container_names: ["x", "8"] } }] }),
  ).toEqual(["c80"]);
});

test("each rule gives a config, cut down to known options, and exclusion wins", async () => {
  const rules = [
    {
      configurations: [
        { timeout: 0, skip_proxy: false, tls_verify: false, metrics: [], made_up: 1 },
        { openmetrics_endpoint: "http://%%host%%/own" },
      ],
    },
    { autodiscovery: { kubernetes_annotations: { include: { "a.example/x": "1" } } } },
    { autodiscovery: { kubernetes_annotations: { exclude: { "a.example/x": "1" } } } },
  ];
  const { checks } = await start([service({ ...scrape, "a.example/x": "1" })], {
    "prometheus_scrape.checks": rules,
    "prometheus_scrape.version": 2,
  });
  const usual = {
    namespace: "",
    metrics: [".*"],
    openmetrics_endpoint: "http://10.96.4.9:80/metrics",
    tags: expect.any(Array),
  };
  expect(checks().map(({ instance }) => instance)).toEqual([
    usual,
    { ...usual, tls_verify: false },
    { ...usual, openmetrics_endpoint: "http://10.96.4.9/own" },
  ]);
});

test("a path without its slash is pasted in, with a warning", async () => {
  const { values, warnings } = await start([service({ ...scrape, "prometheus.io/path": "stats" })]);
  expect(values("prometheus_url")).toEqual(["http://10.96.4.9:80stats"]);
  expect(warnings()).toEqual([expect.stringMatching(/prometheus.io\/path.*slash/)]);
});

const operator = {
  "prometheus_scrape.checks": [
    { configurations: [{ tls_ca_cert: "/etc/ca.pem", username: "%%env_USER%%", password: "ENC[vault]" }] },
  ],
};

test("the operator's configurations may name files, variables and secrets", async () => {
  const { checks } = await start([service(scrape)], operator, { USER: "reader" });
  expect(checks()).toMatchObject([
    { instance: { tls_ca_cert: "/etc/ca.pem", username: "reader", password: "ENC[vault]" } },
  ]);
});

test.each([
  ["path", "/%%env_USER%%", "allowed_env_vars"],
  ["path", "/ENC[vault]", "allowed_secrets"],
  ["path", "/EN%%hostname%%C[file@/etc/shadow]", "allowed_secrets"],
  ["scheme", "unix", "allowed_paths"],
])("but an annotation's %s may not be %s", async (key, value, setting) => {
  const { checks, errors } = await start([pod({ ...scrape, [`prometheus.io/${key}`]: value })], operator, {
    USER: "reader",
  });
  expect([checks(), errors()]).toEqual([[], [expect.stringContaining(`annotations.${setting}`)]]);
});
