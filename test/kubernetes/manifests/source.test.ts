import { renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { stringify } from "yaml";
import {
  annotations,
  check,
  type DiscoveryOptions,
  discover,
  endpoint,
  expectRecorded,
  pod,
  recordedCases,
  service,
  slice,
} from "../../support/discovery.js";
import { tempFolder, writeFiles } from "../../support/folders.js";
import type { Manifest } from "../../support/kube-store.js";

const written = { "service.checks": check() };
const [cart, blog] = [service(written), service(written, { name: "blog", spec: { clusterIP: "10.96.4.10" } })];
const yaml = (...objects: Manifest[]) =>
  objects.map((object) => stringify(object, { aliasDuplicateObjects: false })).join("---\n");
const validate = (stdin: string | Uint8Array, options: DiscoveryOptions = {}) =>
  discover({ manifests: ["-"], stdin, role: "validate", ...options });

describe.each(["cluster", "validate"] as const)("in the role %s", (role) => {
  test.each(recordedCases)("as Datadog resolves it: $name", async (recorded) => {
    await expectRecorded(recorded, {
      manifests: ["-"],
      stdin: yaml(...recorded.objects),
      confd: tempFolder(recorded.files),
      role,
    });
  });
});

describe("manifests read alike", () => {
  const list = { apiVersion: "v1", items: [cart, blog], kind: "List", metadata: { resourceVersion: "" } };
  const kindless = [cart, blog].map(({ kind: _kind, apiVersion: _version, ...rest }) => rest);
  const kubectl = (value: object) => stringify(value, { indentSeq: false, aliasDuplicateObjects: false });

  test.each<[string, string | Uint8Array]>([
    ["Helm's output", `---\n# Source: a.yaml\n${yaml(cart)}--- # next\n# nothing\n---\n${yaml(blog)}...\n`],
    ["a directive", `%YAML 1.1\n---\n${yaml(cart, blog)}`],
    ["a List from kubectl", kubectl(list)],
    ["an indented List", yaml(list)],
    [
      "a List with shared anchors",
      stringify({ ...list, items: [cart, { ...blog, spec: { ...blog.spec, ports: cart.spec.ports } }] }),
    ],
    ["a ServiceList", kubectl({ kind: "ServiceList", items: kindless })],
    ["a ServiceList in JSON", JSON.stringify({ kind: "ServiceList", items: kindless })],
    ["a JSON array", JSON.stringify([cart, blog])],
    ["JSON documents in a row", [cart, blog].map((object) => JSON.stringify(object, null, 2)).join("\n")],
    ["flow style", stringify([cart, blog], { collectionStyle: "flow" })],
    ["a byte-order mark and CRLF", `\uFEFF${yaml(cart, blog).replaceAll("\n", "\r\n")}`],
    ["UTF-16", Buffer.from(`\uFEFF${JSON.stringify(list, null, 4)}`, "utf16le")],
    [
      "empty fields",
      yaml({ ...cart, status: null, metadata: { ...cart.metadata, labels: null, creationTimestamp: null } }, blog),
    ],
    [
      "other kinds",
      yaml(
        cart,
        blog,
        { kind: "ConfigMap", metadata: { name: "a" } },
        { ...service(), apiVersion: "serving.knative.dev/v1" },
      ),
    ],
  ])("as %s", async (_name, stdin) => {
    const { values, autoConfig } = await validate(stdin);
    expect([values("host"), autoConfig.getProblems()]).toEqual([["10.96.4.10", "10.96.4.9"], []]);
  });

  test("from folders at any depth, in any letter case, and once each", async () => {
    const root = tempFolder({
      "a/b/CART.YML": yaml(cart),
      "blog.json": JSON.stringify(blog),
      "notes.txt": "{",
      ".draft.yaml": "{",
      "values.yaml": "replicas: 2",
    });
    symlinkSync(root, join(root, "a/loop"));
    const { checks, errors, warnings } = await discover({
      manifests: [root, join(root, "blog.json")],
      role: "validate",
    });
    expect([checks().length, errors(), warnings()]).toEqual([
      2,
      [],
      [expect.stringContaining("values.yaml:1: This is no Kubernetes object")],
    ]);
  });

  test("with unquoted labels and annotations as they are written", async () => {
    const metadata =
      "{name: cart, labels: {tags.datadoghq.com/version: 1.10}, annotations: {prometheus.io/scrape: true}}";
    const stdin = `kind: Service\nmetadata: ${metadata}\nspec: {ports: [{port: 80}]}`;
    const { values, warnings } = await validate(stdin, { settings: { "prometheus_scrape.enabled": true } });
    expect(values("tags")).toEqual([expect.arrayContaining(["version:1.10"])]);
    expect(warnings()).toEqual([expect.stringContaining("Put it in quotes")]);
  });

  test("with the older Endpoints kind, unless slices are there too", async () => {
    const subsets = [{ addresses: [{ ip: "10.0.0.1" }], notReadyAddresses: [{ ip: "10.0.0.2" }] }];
    const objects = [
      service({ "endpoints.checks": check() }),
      { kind: "Endpoints", metadata: { name: "cart", namespace: "shop" }, subsets },
    ];
    expect((await validate(yaml(...objects))).values("host")).toEqual(["10.0.0.1"]);
    expect((await validate(yaml(...objects, slice("a", [endpoint("10.0.0.3")])))).values("host")).toEqual(["10.0.0.3"]);
  });
});

describe("what only a cluster has", () => {
  const instance = { url: "http://%%host%%:%%port_web%%" };
  const template = {
    metadata: { labels: { app: "cart" }, annotations: annotations({ "app.checks": check(instance, "own") }) },
    spec: { containers: [{ name: "app", image: "cart", ports: [{ name: "web", containerPort: 8080 }] }] },
  };
  const workload = (kind: string, spec: object = { template }) => ({ kind, metadata: { name: "cart" }, spec });
  const bare = service(
    {
      "service.checks": { ...check(instance), ...check({ url: "http://cart" }, "named") },
      "endpoints.checks": check(instance, "each"),
    },
    {
      namespace: undefined,
      spec: { clusterIP: undefined, selector: { app: "cart" }, ports: [{ name: "web", port: 80, targetPort: "web" }] },
    },
  );

  test("gets a visible stand-in under validation", async () => {
    const { checks, autoConfig } = await validate(yaml(bare, workload("Deployment")));
    expect(checks().map(({ name, serviceId, instance }) => [name, serviceId, instance.url])).toEqual([
      ["own", "stand-in://default/deployment/cart/app", "http://pod-ip.stand-in.invalid:8080"],
      ["each", "kube_endpoint_uid://default/cart/pod-ip.stand-in.invalid", "http://pod-ip.stand-in.invalid:8080"],
      ["db", "kube_service://default/cart", "http://cluster-ip.stand-in.invalid:80"],
      ["named", "kube_service://default/cart", "http://cart"],
    ]);
    expect(autoConfig.getProblems()).toEqual([]);
  });

  test("takes a named target port from a sidecar, and not from an init container that ends", async () => {
    const serving = (name: string, containerPort: number) => ({ name, ports: [{ name: "web", containerPort }] });
    const initContainers = [serving("setup", 1), { ...serving("proxy", 8443), restartPolicy: "Always" }];
    const spec = { containers: [{ name: "app" }], initContainers };
    const sidecar = workload("Deployment", { template: { metadata: { labels: { app: "cart" } }, spec } });
    const { values } = await validate(yaml(bare, sidecar));
    expect(values("url")).toContain("http://pod-ip.stand-in.invalid:8443");
  });

  test("is waited for under start", async () => {
    const { values, errors, warnings, autoConfig } = await validate(
      yaml(bare, workload("Deployment"), pod({ "app.checks": check({ url: "%%host%%" }) })),
      { role: "cluster" },
    );
    expect([values("url"), errors()]).toEqual([["10.244.1.4", "http://cart"], []]);
    expect(warnings()).toEqual([
      expect.stringMatching(/Deployment default\/cart.*waiting for a running pod/),
      expect.stringMatching(/waiting for the Service's cluster IP/),
    ]);
    expect(
      autoConfig
        .getUnresolvedTemplates()
        .map(({ name }) => name)
        .sort(),
    ).toEqual(["db", "each", "own"]);
  });

  test("in every kind that has a pod template, but not in the copies that controllers make", async () => {
    const owned = {
      ...workload("ReplicaSet"),
      metadata: { name: "cart-1", ownerReferences: [{ kind: "Deployment", name: "cart" }] },
    };
    const kinds = [
      ...["StatefulSet", "DaemonSet", "Job", "Rollout"].map((kind) => workload(kind)),
      workload("CronJob", { jobTemplate: { spec: { template } } }),
    ];
    const lone = { kind: "Pod", ...template, metadata: { ...template.metadata, name: "cart" } };
    const { checks } = await validate(yaml(...kinds, lone, owned), { settings: { manifests_namespace: "shop" } });
    expect(checks().map(({ serviceId }) => /shop\/(\w+)/.exec(serviceId)![1])).toEqual([
      "cronjob",
      "daemonset",
      "job",
      "pod",
      "rollout",
      "statefulset",
    ]);
  });
});

describe("a problem names file, object, key, position and fix", () => {
  const onService = (...lines: string[]) =>
    `kind: Service\nmetadata:\n  name: cart\n  namespace: shop\n  annotations:\n${lines.map((line) => `    ${line}\n`).join("")}spec:\n  ports: [{name: web, port: 80}]\n`;
  const block = (instance: string) =>
    onService("ad.datadoghq.com/service.checks: |", '  {"db": {"instances": [', `    ${instance}`, "  ]}}");
  const onDeployment = (own: string, template: string) =>
    `# Source: chart/web.yaml\nkind: Deployment\nmetadata:\n  name: web\n  annotations: {${own}}\nspec:\n  template:\n    metadata:\n      annotations: {${template}}\n    spec: {containers: [{name: nginx}]}\n`;
  const at = "standard input:8: Service shop/cart, annotation ad.datadoghq.com/service.checks, line 2, column";

  test.each([
    [
      block('{"port": %%port%%}'),
      `${at} 12 of its value: This is not valid JSON. %%port%% must be in quotes. Write "%%port%%"`,
    ],
    [block('{"port": 1},'), /^standard input:9: .*line 3, column 1.*Remove the comma/],
    [block('{"host": "%%hots%%"}'), new RegExp(`^${at} 13 of its value: .*Did you mean "host"`)],
    [block('{"port": "%%port_wbe%%"}'), new RegExp(`^${at} 13 of its value: .*Did you mean "web"`)],
    [
      onService(
        ...['check_names: \'["a", "b"]\'', "init_configs: '[{}]'", "instances: '[{}, {}]'"].map(
          (line) => `ad.datadoghq.com/service.${line}`,
        ),
      ),
      /^standard input:7: .*service.init_configs, line 1.*same length.*one item in each/,
    ],
    [
      onService("ad.datadoghq.com/service.chekcs: '{}'"),
      /^standard input:6: Service shop\/cart, annotation .*chekcs.*Did you mean/,
    ],
    [
      onService("ad.datadoghq.com/service.checks:", "  db: {instances: [{}]}"),
      /^standard input:6: .*not text. Write "\|"/,
    ],
    [
      onDeployment("", "ad.datadoghq.com/ngnix.checks: '{}'"),
      /^standard input:9 \(chart\/web.yaml\): Deployment default\/web.*no container "ngnix".*nginx.checks\?/,
    ],
    [
      onDeployment("ad.datadoghq.com/nginx.checks: '{}'", ""),
      /^standard input:5 .*Move it to spec.template.metadata.annotations/,
    ],
    [onDeployment("", "ad.datadoghq.com/service.checks: '{}'"), /belongs on the Service/],
    [
      onService().replace("80", '"80"'),
      /^standard input:7: Service shop\/cart cannot be read: at spec.ports.0.port, write a number/,
    ],
    ["kind: Service\nmetadata: {}\n", /^standard input:2: .*at metadata.name, add this field/],
    [`kind: Secret\n---\na: 1\n\tb: 2\n`, /^standard input: Invalid YAML at line 4/],
    [
      JSON.stringify({ kind: "List", items: [service(), service({ "service.checks": "{" }, { name: "b" })] }, null, 1),
      /^standard input:29: Service shop\/b/,
    ],
    [
      stringify(
        { items: [service(), service({ "service.checks": "{" }, { name: "b" })], kind: "List" },
        { indentSeq: false },
      ),
      /^standard input:19: Service shop\/b/,
    ],
  ])("%$", async (stdin, message) => {
    const matcher = typeof message === "string" ? expect.stringContaining(message) : expect.stringMatching(message);
    expect((await validate(stdin)).errors()).toEqual([matcher]);
  });

  test("for a path that is missing, an empty folder and a repeated object", async () => {
    const root = tempFolder({ "empty/a.txt": "", "twice.yaml": yaml(cart, service()) });
    const { errors, warnings, checks } = await discover({
      manifests: ["none.yaml", "empty", "twice.yaml"].map((name) => join(root, name)),
      role: "validate",
    });
    expect([errors(), checks()]).toEqual([[expect.stringContaining("none.yaml: It does not exist")], []]);
    expect(warnings()).toEqual([
      expect.stringContaining("holds no .yaml"),
      expect.stringMatching(/replaces the one at .*twice.yaml:1/),
    ]);
  });

  test("and leaves the other documents alone", async () => {
    const { values, errors } = await validate(`${yaml(cart)}---\nname: {{ .Values.name }}\n---\n${yaml(blog)}`);
    expect([values("host").length, errors().length]).toEqual([2, 1]);
  });
});

test("under start, files are followed, and what cannot be read keeps its checks", async () => {
  const parent = tempFolder({ "k8s/a.yaml": yaml(cart) });
  const root = join(parent, "k8s");
  const { changes, errors, checks } = await discover({ manifests: [root] });
  await changes();
  writeFiles(root, { "a.yaml": yaml(blog, cart) });
  await expect.poll(checks).toHaveLength(2);
  expect(await changes()).toEqual(["+db blog"]);

  writeFiles(root, { "a.yaml": `${yaml(blog)}---\nkind: [` });
  await expect.poll(errors).toEqual([expect.stringContaining("Invalid YAML")]);
  renameSync(root, join(parent, "away"));
  await expect.poll(errors).toContainEqual(expect.stringContaining("does not exist"));
  writeFiles(parent, { "next/b.yaml": yaml(cart), "next/c.yaml": yaml(blog) });
  renameSync(join(parent, "next"), root);
  await expect.poll(errors).toEqual([]);
  expect(await changes()).toEqual([]);

  rmSync(join(root, "b.yaml"));
  await expect.poll(checks).toHaveLength(1);
  expect(await changes()).toEqual(["-db cart"]);
});
