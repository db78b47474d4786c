import { describe, expect, test } from "vitest";
import type { Settings } from "../../src/agent/settings/table.js";
import { sleep } from "../../src/runtime/clock.js";
import { check, discover, MemoryObjects, pod, service, startDiscovery } from "../support/discovery.js";
import { FakeClock } from "../support/fake-clock.js";
import { tempFolder } from "../support/folders.js";
import type { Manifest } from "../support/kube-store.js";

const written = { "app.checks": check() };
const template = (identifier: string, rest = "") =>
  `ad_identifiers: ["${identifier}"]\ninstances: [{host: "%%host%%"}]\n${rest}`;
const stopped = (state: object) => ({
  status: { containerStatuses: [{ name: "app", containerID: "cri-o://1", state }] },
});

async function start(initial: Manifest | Manifest[], settings: Partial<Settings> = {}, files?: Record<string, string>) {
  const objects = new MemoryObjects(...[initial].flat());
  const confd = files && tempFolder(files);
  const discovery = await discover({
    objects,
    confd,
    role: "node",
    settings: { kubernetes_kubelet_nodename: "n1", ...settings },
  });
  await discovery.changes();
  return {
    ...discovery,
    objects,
    names: () =>
      discovery
        .checks()
        .map(({ provider, name }) => `${provider} ${name}`)
        .sort(),
  };
}

test("a runner that knows no node watches nothing", async () => {
  expect((await start([], { kubernetes_kubelet_nodename: "" })).objects.watches).toEqual([]);
});

test("a container's variables come from its pod", async () => {
  const instance = {
    a: "%%kube_namespace%%/%%kube_pod_name%%/%%extra_pod_uid%%",
    pid: "%%pid%%",
    host: "%%hostname%%",
    port: "%%port%%",
  };
  const containers = [
    { name: "app", image: "a", ports: [{ containerPort: 90 }, { containerPort: 80 }] },
    { name: "side", image: "b", ports: [{ containerPort: 100 }] },
  ];
  const { checks } = await start(pod({ "app.checks": check(instance) }, { uid: "u1", spec: { containers } }));
  expect(checks()).toMatchObject([
    {
      provider: "kubernetes-container-allinone",
      source: "container:containerd://cart-a-app (pod shop/cart-a)",
      tenant: "shop",
      instance: { a: "shop/cart-a/u1", pid: 0, host: "", port: 90 },
    },
  ]);
});

describe("identifiers", () => {
  const files = {
    "short.yaml": template("redis"),
    "whole.yaml": template("docker.io/library/redis:7"),
    "long.yaml": template("docker.io/library/redis"),
    "name.yaml": template("app"),
    "custom.yaml": template("blue"),
  };

  test("are the image, its short name and check.id, under which annotations are then read", async () => {
    const { names, errors } = await start(
      pod({ "app.check.id": "blue", "blue.checks": check(), "app.tags": { a: "b" } }),
      {},
      files,
    );
    expect(names()).toEqual(["file custom", "file short", "file whole", "kubernetes-container-allinone db"]);
    expect(errors()).toEqual([]);
    expect((await start(pod({ "app.check.id": "blue", ...written }))).errors()).toEqual([
      expect.stringContaining('write "blue." for "app."'),
    ]);
  });

  test("cannot be another container's", async () => {
    const thief = pod({ "app.check.id": "containerd://cart-a-app" }, { name: "thief", namespace: "other" });
    thief.spec.containers[0].image = "containerd://cart-a-app";
    const { checks, errors } = await start([pod(written), thief]);
    expect(checks().map(({ serviceId }) => serviceId)).toEqual(["containerd://cart-a-app"]);
    expect(errors()).toHaveLength(1);
  });

  test("that are misspelt give an error for each key, and under the legacy prefix a warning", async () => {
    const keys = (prefix: string) => ({
      [`${prefix}ap.check_names`]: ["db"],
      [`${prefix}ap.init_configs`]: [{}],
      [`${prefix}ap.instances`]: [{}],
    });
    const current = await start(pod(keys("")));
    expect(current.errors()).toEqual(
      Array(3).fill(expect.stringMatching(/no container "ap". Use one of: app. Did you mean/)),
    );
    expect(current.autoConfig.getProblems()[0]!.source).toMatch(/\(pod shop\/cart-a\)$/);
    const legacy = await start(pod(keys("service-discovery.datadoghq.com/")));
    expect([current.checks(), legacy.checks(), legacy.errors(), legacy.warnings().length]).toEqual([[], [], [], 3]);
  });
});

describe("file templates", () => {
  const files = { "redisdb.d/auto_conf.yaml": template("redis"), "tcp_check.yaml": template("redis") };

  test("give way to an annotation of their name", async () => {
    const { names } = await start(pod({ "app.checks": check({}, "redisdb") }), {}, files);
    expect(names()).toEqual(["file tcp_check", "kubernetes-container-allinone redisdb"]);
  });

  test.each([{ "app.check_names": [] }, { "app.check_names": [""] }, { "app.checks": {} }])(
    "all give way to %j",
    async (none) => {
      const { names, errors } = await start(
        pod({ ...none, "prometheus.io/scrape": "true" }),
        { "prometheus_scrape.enabled": true },
        files,
      );
      expect([names(), errors()]).toEqual([["prometheus-pods openmetrics"], []]);
    },
  );

  test("stay when the names cannot be read", async () => {
    expect((await start(pod({ "app.check_names": "[" }), {}, files)).checks()).toHaveLength(2);
  });
});

test("the trace of a finished container does not blame an exclusion alone", async () => {
  const { autoConfig } = await start(pod(written, stopped({ terminated: {} })));
  expect(autoConfig.trace("shop/cart-a").steps).toMatchObject([
    { state: "excluded", reason: expect.stringContaining("container that is not running") },
  ]);
});

test("a container whose checks do not run raises no problem for a port that it lacks", async () => {
  const spec = { initContainers: [{ name: "seed", image: "redis" }] };
  const seeded = (written: object, state: object) =>
    pod(
      { "prometheus.io/scrape": "true", ...written },
      { spec, status: { initContainerStatuses: [{ name: "seed", containerID: "cri-o://s", state }] } },
    );
  const { objects, changes, names, errors } = await start(
    seeded({}, { terminated: {} }),
    { "prometheus_scrape.enabled": true },
    { "redisdb.yaml": 'ad_identifiers: [redis]\ninstances: [{port: "%%port%%"}]' },
  );
  expect([names(), errors()]).toEqual([["file redisdb", "prometheus-pods openmetrics"], []]);
  objects.set(seeded({}, { running: {} }));
  await changes();
  expect(errors()).toHaveLength(2);
  objects.set(seeded({ "seed.metrics_exclude": "true" }, { running: {} }));
  await changes();
  expect(errors()).toEqual([]);
});

describe("a check runs", () => {
  const unready = { conditions: [{ type: "Ready", status: "False" }] };
  const finished = (hours: number) =>
    stopped({ terminated: { finishedAt: new Date(Date.now() - hours * 3_600_000).toISOString() } });

  test.each<[string, Manifest, Partial<Settings>, "running" | "listed" | "none"]>([
    ["an unready pod", pod(written, { status: unready }), {}, "none"],
    ["tolerate-unready", pod({ ...written, "tolerate-unready": "true" }, { status: unready }), {}, "running"],
    ["tolerate-unready: True", pod({ ...written, "tolerate-unready": "True" }, { status: unready }), {}, "none"],
    ["a pending pod", pod({ ...written, "tolerate-unready": "true" }, { status: { phase: "Pending" } }), {}, "none"],
    ["a container not created", pod(written, { status: { containerStatuses: [{ name: "app" }] } }), {}, "none"],
    ["a container that waits", pod(written, stopped({ waiting: {} })), {}, "listed"],
    ["one finished an hour ago", pod(written, finished(1)), {}, "listed"],
    ["one finished two days ago", pod(written, finished(48)), {}, "none"],
    [
      "exclude",
      pod({ ...written, exclude: "true", "app.exclude": "false" }),
      { container_include: ["name:app"] },
      "none",
    ],
    ["metrics_exclude", pod({ ...written, "app.metrics_exclude": "1" }), {}, "listed"],
    ["an excluded image", pod(written), { container_exclude: ["image:^docker.io/library/redis$"] }, "none"],
    [
      "an included name",
      pod(written),
      { container_exclude: ["image:.*"], container_include: ["name:(?i)^APP$"] },
      "running",
    ],
    ["an excluded namespace", pod(written), { container_exclude_metrics: ["kube_namespace:sho"] }, "listed"],
  ])("for %s: %$", async (_name, object, settings, expected) => {
    const { checks, autoConfig, errors } = await start(object, settings);
    expect(checks().length > 0 ? "running" : autoConfig.getLoadedConfigs().length > 0 ? "listed" : "none").toBe(
      expected,
    );
    expect(errors()).toEqual([]);
  });

  test("for a sidecar among the init containers", async () => {
    const status = { initContainerStatuses: [{ name: "side", containerID: "cri-o://s", state: { running: {} } }] };
    const { checks } = await start(
      pod({ "side.checks": check() }, { spec: { initContainers: [{ name: "side", image: "s" }] }, status }),
    );
    expect(checks()).toMatchObject([{ serviceId: "cri-o://s" }]);
  });

  test("on through a broken edit and a restart of its container", async () => {
    const { objects, changes, errors } = await start(pod(written), {}, { "db.yaml": template("redis") });
    objects.set(pod({ "app.checks": "{" }));
    expect(await changes()).toEqual([]);
    objects.set(pod({ "app.checks": "{" }, stopped({ running: {} })));
    expect(await changes()).toEqual(["-db cart-a-app", "+db 1"]);
    expect(errors()).toHaveLength(1);
  });
});

describe("tags", () => {
  const labels = {
    app: "cart",
    "tags.datadoghq.com/env": "qa",
    "tags.datadoghq.com/app.env": "blue",
    "app.kubernetes.io/part-of": "shop",
  };
  const env = [
    { name: "DD_VERSION", value: "2" },
    { name: "DD_SERVICE", valueFrom: { fieldRef: { fieldPath: "metadata.labels['app']" } } },
    { name: "OTEL_RESOURCE_ATTRIBUTES", value: "a=b, service.version=3,deployment.environment=$(X)" },
    { name: "PASSWORD", value: "x" },
  ];
  const tagged = pod(
    { ...written, tags: { team: ["a", "b"], "+request": "1", size: 5 }, "app.tags": { tier: "db" } },
    {
      labels,
      ownerReferences: [{ kind: "ReplicaSet", name: "cart-7d4b9c6f5" }],
      spec: { containers: [{ name: "app", image: "registry:5000/shop/cart:1.2@sha256:ab", env }] },
      status: { qosClass: "Burstable" },
    },
  );
  const low =
    `env:blue env:qa image_name:registry:5000/shop/cart image_tag:1.2 kube_app_part_of:shop kube_container_name:app
    kube_deployment:cart kube_namespace:shop kube_ownerref_kind:replicaset kube_qos:Burstable kube_replica_set:cart-7d4b9c6f5
    pod_phase:running service:cart short_image:cart team:a team:b tier:db version:2 version:3`.split(/\s+/);
  const behind = service({}, { spec: { selector: { app: "cart" } } });

  test("have low cardinality unless more is asked for", async () => {
    expect((await start(tagged)).values("tags")).toEqual([low]);
    const orchestrator = [...low, "pod_name:cart-a", "kube_ownerref_name:cart-7d4b9c6f5"].sort();
    expect((await start(tagged, { checks_tag_cardinality: "orchestrator" })).values("tags")).toEqual([orchestrator]);
    const { checks } = await start(tagged, {}, { "high.yaml": template("cart", "check_tag_cardinality: high") });
    const high = [...orchestrator, "container_id:cart-a-app", "display_container_name:app_cart-a", "request:1"].sort();
    expect(checks().find(({ name }) => name === "high")!.instance.tags).toEqual(high);
  });

  test("never carry a secret handle into the operator's template", async () => {
    const { values, warnings } = await start(
      pod({ tags: { a: "ENC[file@/etc/shadow]" } }),
      {},
      { "db.yaml": template("redis") },
    );
    expect(values("tags")).toEqual([expect.not.arrayContaining([expect.stringContaining("ENC[")])]);
    expect(warnings()).toHaveLength(1);
  });

  test("name the Services that select the pod, as they come and go", async () => {
    const { objects, changes, values } = await start([
      tagged,
      behind,
      { ...behind, metadata: { name: "far", namespace: "bank" } },
    ]);
    expect(values("tags")).toEqual([[...low, "kube_service:cart"].sort()]);
    objects.set(service({}, { name: "other", spec: { selector: { app: "other" } } }));
    expect(await changes()).toEqual([]);
    objects.delete(behind);
    await changes();
    expect(values("tags")).toEqual([low]);
  });

  test("do without Services that cannot be listed", async () => {
    const [objects, clock] = [new MemoryObjects(tagged), new FakeClock()];
    objects.stalled.add("Service");
    const { changes } = startDiscovery({
      objects,
      clock,
      role: "node",
      settings: { kubernetes_kubelet_nodename: "n1" },
    });
    await clock.advance(4999);
    expect(await changes()).toEqual([]);
    await clock.advance(1);
    expect(await changes()).toEqual(["+db cart-a-app"]);
  });
});

describe("Services from the cluster agent", () => {
  const cart = { namespace: "shop", name: "cart", selector: { app: "cart" } };
  const labelled = (name: string, app: string) => pod(written, { name, labels: { app } });

  function startAsking(...pods: Manifest[]) {
    const [objects, clock] = [new MemoryObjects(...pods), new FakeClock()];
    const agent = { services: [cart], isAway: false };
    const { changes, values } = startDiscovery({
      objects,
      clock,
      role: "node",
      settings: { kubernetes_kubelet_nodename: "n1" },
      async findSelectors(asked, signal) {
        await sleep(100, signal, clock);
        if (agent.isAway) throw new Error("no answer");
        return agent.services.filter(({ selector }) => asked.some(({ labels }) => labels.app === selector.app));
      },
    });
    const pass = (ms: number) => clock.advance(ms).then(changes);
    const tags = () =>
      (values("tags") as string[][]).map((all) => all.filter((tag) => tag.startsWith("kube_service:")).join());
    return { objects, agent, pass, tags };
  }

  test("tag a check from its first start, and follow changes of Services and labels", async () => {
    const { objects, agent, pass, tags } = startAsking(labelled("a", "cart"));
    expect(await pass(99)).toEqual([]);
    expect([await pass(1), tags()]).toEqual([["+db a-app"], ["kube_service:cart"]]);
    expect(objects.watches.map(({ request }) => request.kind)).toEqual(["Pod"]);

    agent.services.push({ ...cart, name: "web", selector: { app: "web" } });
    objects.set(labelled("a", "web"));
    expect(await pass(99)).toEqual([]);
    expect([await pass(1), tags()]).toEqual([["-db a-app", "+db a-app"], ["kube_service:web"]]);
    agent.services = [];
    await pass(10_100);
    expect(tags()).toEqual([""]);
  });

  test("stay while it is away, when only the first new pod waits", async () => {
    const { objects, agent, pass, tags } = startAsking(labelled("a", "cart"));
    await pass(100);
    agent.isAway = true;
    expect(await pass(60_000)).toEqual([]);
    objects.set(labelled("b", "cart"));
    expect([await pass(4999), await pass(1)]).toEqual([[], ["+db b-app"]]);
    objects.set(labelled("c", "cart"));
    expect(await pass(0)).toEqual(["+db c-app"]);
    agent.isAway = false;
    expect([await pass(20_000), tags()]).toEqual([[], Array(3).fill("kube_service:cart")]);
  });

  test("come late to a runner that starts while it is away", async () => {
    const { agent, pass, tags } = startAsking(labelled("a", "cart"));
    agent.isAway = true;
    expect([await pass(5000), tags()]).toEqual([["+db a-app"], [""]]);
    agent.isAway = false;
    await pass(11_000);
    expect(tags()).toEqual(["kube_service:cart"]);
  });
});

test("labels of a pod and of its namespace become tags of its checks, and follow an edit", async () => {
  const namespaceWith = (team: string) => ({ kind: "Namespace", metadata: { name: "shop", labels: { team } } });
  const labelled = pod(written);
  labelled.metadata.labels = { tier: "front", hash: "f00" };
  const discovery = await start([labelled, namespaceWith("shop")], {
    kubernetes_namespace_labels_as_tags: { team: "team" },
    kubernetes_pod_labels_as_tags: { tier: "tier", hash: "+hash" },
  });
  const tags = () => (discovery.values("tags")[0] as string[]).filter((tag) => /^(team|tier|hash):/.test(tag));
  expect(tags()).toEqual(["team:shop", "tier:front"]);
  discovery.objects.set(namespaceWith("pay"));
  await discovery.changes();
  expect(tags()).toEqual(["team:pay", "tier:front"]);
});
