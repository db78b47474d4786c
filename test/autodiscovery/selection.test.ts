import { writeFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { type LastGood, lastGoodOf, nameOf, objectsOf, restore } from "../../src/autodiscovery/last-good.js";
import { watchKinds } from "../../src/autodiscovery/selectable.js";
import { templateProblems } from "../../src/autodiscovery/template-audit.js";
import { checkedServices } from "../../src/autodiscovery/workloads.js";
import { HostsListener } from "../../src/listeners/hosts/listener.js";
import { parseCheckFile } from "../../src/providers/files/check-file.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { check, discover, endpoint, MemoryObjects, pod, service, slice, startDiscovery } from "../support/discovery.js";
import { tempFolder } from "../support/folders.js";
import { namespace, resource, rule, selecting, template } from "../support/selectors.js";

const web = (labels: object = { tier: "web" }, written = {}, rest = {}) => service(written, { labels, ...rest });
const kindsOf = ({ watches }: MemoryObjects) => watches.map(({ request }) => request.kind).slice(3);

describe("a selector", () => {
  it("starts and stops a check as labels change, and leaves it alone through other edits", async () => {
    const { objects, write, changes, checks } = await selecting([web(), web({}, {}, { name: "other" })]);
    await write(template({ kind: "Service", labels: "tier in (web,api),!canary" }));
    expect(await changes()).toEqual(["+db cart"]);
    expect(checks()).toMatchObject([
      {
        identity: "file:/conf.d/db.yaml|db|kube_service://shop/cart|0|",
        tenant: "shop",
        instance: { host: "10.96.4.9" },
      },
    ]);
    objects.set(web({ tier: "api" }));
    await write(template({ kind: "Service", labels: { matchExpressions: [{ key: "tier", operator: "Exists" }] } }));
    await write(template({ kind: "Service", labels: "tier,!canary" }));
    expect(await changes()).toEqual([]);
    objects.set(web({ tier: "api", canary: "" }));
    expect(await changes()).toEqual(["-db cart"]);
  });

  it("watches a kind only while a template or a listing uses it", async () => {
    const { objects, write, autoConfig, checks } = await selecting([
      resource("Ingress", { rules: [rule("a.example")] }),
    ]);
    expect(kindsOf(objects)).toEqual([]);
    await write(template({ kind: "Ingress", namespaces: ["shop"] }));
    expect([kindsOf(objects), checks().length]).toEqual([["Ingress"], 1]);
    await write(template({ kind: "Ingress", namespace_labels: "!hidden" }));
    expect(kindsOf(objects)).toEqual(["Ingress", "Namespace"]);
    const release = watchKinds(autoConfig, ["Ingress"]);
    await write();
    await expect.poll(() => [kindsOf(objects), autoConfig.resolver.services.size]).toEqual([["Ingress"], 1]);
    release();
    await expect.poll(() => [kindsOf(objects), autoConfig.resolver.services.size]).toEqual([[], 0]);
  });

  it("follows the labels of namespaces, and restarts nothing while it first reads them", async () => {
    const { objects, write, changes } = await selecting([web()]);
    await write(template({ kind: "Service" }));
    await changes();
    objects.stalled.add("Namespace");
    await write(template({ kind: "Service", namespace_labels: "env=prod" }));
    objects.set(namespace("shop", { env: "prod" }));
    expect(await changes()).toEqual([]);
    objects.set(namespace("shop", { env: "dev" }));
    expect(await changes()).toEqual(["-db cart"]);
  });

  it("holds up the first full sync until its kind has been listed", async () => {
    const objects = new MemoryObjects();
    objects.stalled.add("Ingress");
    const confd = tempFolder({ "db.yaml": JSON.stringify(template({ kind: "Ingress" })) });
    const { autoConfig, checks } = startDiscovery({ objects, confd });
    const counted = autoConfig.whenSynced().then(() => checks().length);
    await expect.poll(() => kindsOf(objects)).toEqual(["Ingress"]);
    await autoConfig.onIdle();
    objects.set(resource("Ingress", { rules: [rule("a.example")] }));
    objects.watches.at(-1)!.handler.synced();
    expect(await counted).toBe(1);
  });

  it("keeps its checks in the next process, although its file is broken and its kind unread", async () => {
    const confd = tempFolder({ "db.yaml": JSON.stringify(template({ kind: "Ingress" })) });
    const first = await discover({
      confd,
      objects: new MemoryObjects(resource("Ingress", { rules: [rule("a.example")] })),
    });
    const { feeds, resolver } = first.autoConfig;
    const pairs = [...objectsOf(feeds), ...resolver.services].map((item) => [nameOf(item), lastGoodOf(item, resolver)]);
    const stored = new Map<string, LastGood>(JSON.parse(JSON.stringify(pairs)));
    writeFileSync(`${confd}/db.yaml`, "{");
    const objects = new MemoryObjects();
    objects.stalled.add("Ingress");
    const second = await discover({ confd, objects });
    await restore(second.autoConfig, { get: (name) => stored.get(name), all: () => stored.values() });
    expect(second.checks()).toEqual(first.checks());
    expect(second.checks()).toHaveLength(1);
  });

  it("keeps its checks in the next process while Namespaces are refused, through an edit too", async () => {
    const confd = tempFolder({
      "db.yaml": JSON.stringify(template({ kind: "Service", namespace_labels: "env=prod" })),
    });
    const first = await discover({ confd, objects: new MemoryObjects(web(), namespace("shop", { env: "prod" })) });
    const { feeds, resolver } = first.autoConfig;
    const pairs = [...objectsOf(feeds), ...resolver.services].map((item) => [nameOf(item), lastGoodOf(item, resolver)]);
    const stored = new Map<string, LastGood>(JSON.parse(JSON.stringify(pairs.filter(([, value]) => value))));
    const objects = new MemoryObjects(web());
    objects.stalled.add("Namespace");
    const second = startDiscovery({ confd, objects });
    await expect.poll(() => kindsOf(objects)).toContain("Namespace");
    const { handler } = objects.watches.find(({ request }) => request.kind === "Namespace")!;
    handler.synced([""]);
    await second.autoConfig.whenTried();
    await restore(second.autoConfig, { get: (name) => stored.get(name), all: () => stored.values() });
    objects.set(web({ tier: "api" }));
    await second.autoConfig.onIdle();
    expect([second.checks().length, second.checks()]).toEqual([1, first.checks()]);
    objects.set(namespace("shop", { env: "dev" }));
    handler.synced();
    await expect.poll(second.checks).toEqual([]);
  });

  it("picks the endpoints of a Service, which then has a state even with none", async () => {
    const ready = slice("cart-1", [endpoint("10.244.0.7", "cart-a")]);
    const { objects, write, checks, changes, autoConfig } = await selecting([web(), ready]);
    await write(template({ kind: "Endpoints", labels: "tier=web" }, { url: "%%url%%", tier: "%%label_tier%%" }));
    expect(checks()).toMatchObject([{ nodeName: "n1", instance: { url: "http://10.244.0.7:8080/", tier: "web" } }]);
    await changes();
    objects.set(slice("cart-1", []));
    expect(await changes()).toEqual(["-db 10.244.0.7"]);
    expect([...checkedServices(autoConfig)]).toMatchObject([
      { key: "shop/cart", ready: 0, templates: [{ tenant: "shop" }] },
    ]);
    objects.set(ready);
    objects.set(web({}));
    expect([await changes(), [...checkedServices(autoConfig)]]).toEqual([[], []]);
  });

  it("picks pods while they run, ready or not", async () => {
    const labelled = (status = {}) => pod({}, { labels: { app: "cart" }, status });
    const { objects, write, checks, changes } = await selecting([labelled({ phase: "Pending" })]);
    await write({ ...template({ kind: "Pod", labels: "app" }, { at: "%%host%%:%%port%%" }), cluster_check: true });
    expect(await changes()).toEqual([]);
    objects.set(labelled({ conditions: [] }));
    expect(await changes()).toEqual(["+db cart-a"]);
    expect(checks()[0]).toMatchObject({ serviceId: "kube_pod://shop/cart-a", instance: { at: "10.244.1.4:6379" } });
  });

  it("picks hosts by their tags, with no tenant's limits", async () => {
    const { autoConfig, write, checks } = await selecting([]);
    const folder = tempFolder({
      "all.yaml": "- {name: a, tags: ['role:db', 'role:web']}\n- {name: b, tags: ['role:web']}",
    });
    autoConfig.addListener(
      new HostsListener({ folder, variables: {}, expected: true, whenChecksRead: async () => {} }),
    );
    await autoConfig.whenSynced();
    await write(template({ kind: "Host", labels: "role=db" }, { role: "%%label_role%%", key: "ENC[k]" }));
    expect(checks()).toMatchObject([{ serviceId: "host://a", tenant: "", instance: { role: "db" } }]);
  });

  it("gives labels and annotations as text, with defaults", async () => {
    const { write, checks, errors } = await selecting([web({ v: "010" }, { "a.example/path": "/up" })]);
    const instance = {
      v: "%%label_v%%",
      a: "%%annotation_a.example/path|/%%",
      b: "%%label_b|x|y%%",
      n: "%%kube_name%%",
    };
    await write(template({ kind: "Service" }, instance));
    expect(checks()[0]?.instance).toMatchObject({ v: "010", a: "/up", b: "x|y", n: "cart" });
    await write(template({ kind: "Service" }, { team: "%%label_team%%" }), "other");
    expect(errors()).toEqual([expect.stringContaining('It has no label "team"')]);
  });

  it("only warns of headless Services, and logs 50 of their problems", async () => {
    const logged: string[] = [];
    const headless = Array.from({ length: 60 }, (_, n) => web({}, {}, { name: `s${n}`, spec: { clusterIP: "None" } }));
    const logger = { ...silentLogger, warn: (_fields: object, message: string) => void logged.push(message) };
    const { write, errors, warnings } = await selecting(headless, { problemLog: logger });
    await write(template({ kind: "Service" }));
    expect([errors(), warnings().length]).toEqual([[], 60]);
    expect(logged.slice(49)).toEqual([expect.stringContaining('"kind: Endpoints"'), "It has 10 more new problems"]);
  });

  it("is explained by the term that fails", async () => {
    const { write, autoConfig } = await selecting([web(), namespace("shop", { env: "dev" })]);
    await write(template({ kind: "Service", labels: "tier,tier in (db,api)" }));
    await write(template({ kind: "Endpoints", namespace_labels: "env=prod" }), "other");
    const { services, steps } = autoConfig.trace("shop/cart");
    expect(services).toHaveLength(1);
    expect(steps.map(({ reason }) => reason)).toEqual([
      'It is not for the Service shop/cart. The term "tier in (db,api)" fails: it has tier=web.',
      'It is not for the endpoints of shop/cart. The term "env=prod" fails: the namespace shop has env=dev.',
    ]);
    expect(autoConfig.trace("db").steps[0]?.reason).toContain("and none fits. Take the Service shop/cart. The term");
  });

  it.each([
    [
      "selector: {kind: Servce}",
      'Line 1: selector.kind: Write one of Service, Endpoints, Pod, Ingress, HTTPRoute, Host, Consul, Target. Did you mean "Service"?',
    ],
    ["selector:", '"selector" must be a mapping'],
    ["selector: {kind: Service, label: a}", 'Did you mean "labels"?'],
    ["selector:\n  kind: Service\n  labels: a b", 'Line 3: selector.labels: "a b" is not a term'],
    ["selector:\n  kind: Service\n  labels: !canary", "in quotes"],
    ["selector: {kind: Service, labels: app=web-*}", 'No label can have "web-*"'],
    ["selector: {kind: Service, namespaces: []}", "Write a list of names"],
    ["selector: {kind: Service, allow: [secret]}", 'Did you mean "secrets"?'],
    ["selector: {kind: Host, namespaces: [a]}", "A host has no namespace"],
    ["selector: {kind: Service}\nad_identifiers: [a]", "Use two files"],
  ])("%j is refused", async (text, message) => {
    await expect(parseCheckFile(`${text}\ninstances: [{}]`, "db", "/db.yaml")).rejects.toThrow(message);
  });
});

describe("an object", () => {
  it.each([{ "muster-agent/opt-out": "redis, db" }, { "muster-agent/opt-out": "true" }, { exclude: "true" }])(
    "opts out with %j only if the template permits it",
    async (written) => {
      const { write, checks, warnings } = await selecting([web({}, written)]);
      await write(template({ kind: "Service" }));
      expect([checks().length, warnings()]).toEqual([1, [expect.stringContaining("does not permit")]]);
      await write(template({ kind: "Service", allow: ["opt_out"] }));
      expect([checks(), warnings()]).toEqual([[], []]);
    },
  );

  it("replaces the check with its own annotation only if the template permits it", async () => {
    const ingress = resource("Ingress", { rules: [rule("a.example")] });
    ingress.metadata.annotations = { "ad.datadoghq.com/ingress.checks": JSON.stringify(check({ by: "%%url%%" })) };
    const { write, values } = await selecting([web({}, { "service.checks": check({ by: "service" }) }), ingress]);
    await write(template({ kind: ["Service", "Ingress"] }, { by: "file" }));
    expect(values("by")).toEqual(["file", "file", "http://a.example/", "service"]);
    await write(template({ kind: ["Service", "Ingress"], allow: "replace" }, { by: "file" }));
    expect(values("by")).toEqual(["http://a.example/", "service"]);
  });
});

describe("a check that a selector makes", () => {
  const env = { PASSWORD: "hunter2" };
  it.each([
    ["secrets", "db", { password: "ENC[vault]" }],
    ["secrets", "db", { password: "%%env_PASSWORD%%" }],
    ["files", "db", { tls_ca_cert: "/etc/ca.pem" }],
    ["commands", "nagios", { command: ["check_tcp", "-H", "%%host%%"] }],
  ])("needs the permission %s for %s %j", async (permission, name, instance) => {
    const { write, checks, errors } = await selecting([web()], { env });
    await write(template({ kind: "Service" }, instance), name);
    expect([checks(), errors()]).toEqual([[], [expect.stringContaining(`add "allow: [${permission}]"`)]]);
    await write(template({ kind: "Service", allow: [permission] }, instance), name);
    expect([checks().map(({ tenant }) => tenant), errors()]).toEqual([["shop"], []]);
  });

  it.each([
    [{ password: "%%annotation_a/x%%" }, "ENC[other]", 'may not hold "ENC["'],
    [{ password: "EN%%annotation_a/x%%" }, "C[other]", 'may not hold "ENC["'],
    [{ tls_ca_cert: "/etc/%%annotation_a/x%%" }, "shadow", "that a variable chooses"],
    [{ url: "http://%%annotation_a/x%%/" }, "localhost", "may not reach 127.0.0.1"],
  ])("with every permission refuses %j for the annotation %s", async (instance, value, message) => {
    const { write, checks, errors } = await selecting([web({}, { "a/x": value })]);
    await write(template({ kind: "Service", allow: ["secrets", "files", "commands"] }, instance));
    expect([checks(), errors()]).toEqual([[], [expect.stringContaining(message)]]);
  });

  it.each([
    ["%%env_PASSWORD%%", [], 1],
    ["ENC[vault]", [], 1],
    ["ENC[vault]", ["secrets"], 0],
    ["ENC[k8s_secret@%%kube_namespace%%/db/password]", [], 0],
  ])("is audited before anything is picked: %s with %j gives %i warning", async (password, allow, count) => {
    const { configs } = await parseCheckFile(
      JSON.stringify(template({ kind: "Service", allow }, { password })),
      "db",
      "/db.yaml",
    );
    expect(templateProblems(configs[0]!, () => [])).toHaveLength(count);
  });

  it("counts in its namespace's quota, unless the template lifts the limits", async () => {
    const settings = { "annotations.max_checks_per_namespace": 1 };
    const { write, checks, errors, objects, changes } = await selecting([web(), web({}, {}, { name: "b" })], {
      settings,
    });
    await write(template({ kind: "Service" }));
    expect([checks().length, errors()]).toEqual([1, [expect.stringContaining("past its limit of 1")]]);
    await write(template({ kind: "Service", allow: ["no_limits"] }));
    objects.set(web({}, { "service.checks": check() }, { name: "c" }));
    await changes();
    expect([checks().map(({ tenant }) => tenant), errors()]).toEqual([["", "", "", "shop"], []]);
  });
});

describe("cel_selector", () => {
  const file = (cel_selector: object, rest = {}) => ({ cel_selector, instances: [{ host: "%%host%%" }], ...rest });
  const inShop = 'kube_service.namespace == "shop"';

  it.each([
    [[`${inShop} && kube_service.name.startsWith("ca")`], 1],
    [[`${inShop} && kube_service.name.matches("(?i)AR")`], 1],
    [[`${inShop} && matches(kube_service.name, r"^\\pL+$") && "matches(" != kube_service.name`], 1],
    [[`${inShop} && !(kube_service.annotations["x"] == "y")`], 0],
    [['kube_service.annotations["x"] == "y"', `${inShop} && kube_service.name != ""`], 1],
    [[`${inShop} && "a/b" in kube_service.annotations && kube_service.name == "cart"`], 1],
  ])("%j picks %i Service", async (kube_services, count) => {
    const { write, checks } = await selecting([web({}, { "a/b": "c" })]);
    await write(file({ kube_services }));
    expect(checks()).toHaveLength(count);
  });

  it("narrows the identifiers of containers, whose checks stay the operator's", async () => {
    const owned = { ownerReferences: [{ kind: "ReplicaSet", name: "cart-5d4f8" }] };
    const { write, checks } = await selecting([pod({}, owned), pod({}, { name: "other" })], { role: "validate" });
    const containers = ['container.name == "app" && container.pod.rootowner.name == "cart"'];
    await write(file({ containers }, { ad_identifiers: ["redis"] }));
    expect(checks()).toMatchObject([{ serviceId: "containerd://cart-a-app", tenant: "" }]);
    await write(file({ containers }, { ad_identifiers: ["nginx"] }));
    expect(checks()).toEqual([]);
    await write(file({ containers: ['container.image.reference.contains("redis")'] }));
    expect(checks()).toHaveLength(2);
  });

  it("resolves endpoints as auto", async () => {
    const { write, checks } = await selecting([web(), slice("cart-1", [endpoint("10.244.0.7", "cart-a")])]);
    await write(file({ kube_endpoints: ['kube_endpoint.namespace == "shop" && kube_endpoint.name == "cart"'] }));
    expect(checks()).toMatchObject([{ nodeName: "n1", instance: { host: "10.244.0.7" } }]);
  });

  it.each([
    [{ kube_services: ['kube_service.name == "a"'] }, "must mention kube_service.name and kube_service.namespace"],
    [
      { kube_services: ['kube_service.labels["a"] == "b"'] },
      "The fields of kube_service are name, namespace, annotations",
    ],
    [{ kube_services: ["kube_service.name"] }, "It gives a string"],
    [{ kube_services: ['kube_service.name.matches("(?=a)")'] }, "RE2"],
    [{ containers: ["container.image =="] }, "does not compile"],
    [{ processes: ['process.cmdline == "a"'] }, "discovers no processes"],
    [{ services: [] }, "is not a key"],
  ])("%j is refused", async (selector, message) => {
    await expect(parseCheckFile(JSON.stringify(file(selector)), "db", "/db.yaml")).rejects.toThrow(message);
  });
});
