import { describe, expect, test } from "vitest";
import type { Settings } from "../../src/agent/settings/table.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { check, type DiscoveryOptions, discover, MemoryObjects, service } from "../support/discovery.js";
import { tempFolder } from "../support/folders.js";

const written = { "service.checks": check() };
const start = (annotations: Record<string, unknown>, options: DiscoveryOptions = {}) =>
  discover({ objects: new MemoryObjects(service(annotations)), ...options });

describe("a Service's keys", () => {
  test.each([
    ["ad.datadoghq.com/service.check", "service.checks"],
    ["ad.datadoghq.com/Service.Checks", "service.checks"],
    ["ad.datadoghq.com/services.checks", "service.checks"],
    ["ad.datadoghq.com/endpoint.checks", "endpoints.checks"],
    ["ad.datadog.com/service.checks", "service.checks"],
    ["ad.datdoghq.com/service.checks", "service.checks"],
    ["service-discovery.datadoghq.com/service.checks", "service.checks"],
  ])("%s is an error that suggests %s", async (key, meant) => {
    expect((await start({ [key]: check() })).errors()).toEqual([
      expect.stringContaining(`Did you mean ad.datadoghq.com/${meant}?`),
    ]);
  });

  test.each(["nginx.checks", "checks", "service.config"])("%s is an error that says where checks go", async (key) => {
    expect((await start({ [key]: check() })).errors()).toEqual([expect.stringMatching(/service\./)]);
  });

  test.each([
    { "service.chekcs": "{}" },
    { "service.ignore_autodiscovery_tag": "true" },
    { "endpoints.resolv": "ip" },
    { tags: "{}" },
    { exclude: "yes" },
  ])("%j beside working checks is a warning", async (extra) => {
    const { checks, errors, warnings } = await start({ ...written, ...extra });
    expect([checks().length, errors().length, warnings().length]).toEqual([1, 0, 1]);
  });

  test("of other tools say nothing", async () => {
    const others = {
      "example.com/health.checks": "x",
      "tags.datadoghq.com/env": "qa",
      "admission.datadoghq.com/enabled": "true",
    };
    const { autoConfig, values } = await start({ ...written, ...others });
    expect([autoConfig.getProblems(), values("tags")]).toEqual([[], [["kube_namespace:shop", "kube_service:cart"]]]);
  });

  test("under the legacy prefix work by themselves", async () => {
    const legacy = "service-discovery.datadoghq.com/service.";
    const { values } = await start({
      [`${legacy}check_names`]: ["db"],
      [`${legacy}init_configs`]: [{}],
      [`${legacy}instances`]: [{ host: "%%host%%" }],
    });
    expect(values("host")).toEqual(["10.96.4.9"]);
  });
});

test("each instance of the three lists has its own identity", async () => {
  const { checks } = await start({
    "service.check_names": ["db", "db"],
    "service.init_configs": [{}, {}],
    "service.instances": [[{ a: 1 }, { a: 2 }], { a: 3 }],
  });
  expect(new Set(checks().map(({ identity }) => identity)).size).toBe(3);
});

test("an instance of the three lists keeps its own last good version when its position changes", async () => {
  const listing = (ports: Record<string, unknown>) =>
    service({
      "service.check_names": ["db"],
      "service.init_configs": [{}],
      "service.instances": [Object.entries(ports).map(([name, port]) => ({ name, port }))],
    });
  const objects = new MemoryObjects(listing({ a: 1, b: 2, c: 3 }));
  const { changes, checks } = await discover({ objects });
  const after = async (ports: Record<string, unknown>) => {
    objects.set(listing(ports));
    await changes();
    return checks()
      .map(({ instance }) => `${instance.name}:${instance.port}`)
      .sort();
  };
  const bad = "%%port_none%%";
  expect(await after({ b: 2, c: bad })).toEqual(["b:2", "c:3"]);
  expect(await after({ x: bad, b: 2, c: 3 })).toEqual(["b:2", "c:3"]);
  expect(await after({ x: bad, b: 4, c: 3 })).toEqual(["b:4", "c:3"]);
  expect(await after({ x: bad, b: 4, renamed: bad })).toEqual(["b:4", "c:3"]);
});

test("bad logs do not hold back an edit of the checks", async () => {
  const objects = new MemoryObjects(service(written));
  const { changes, values, errors } = await discover({ objects });
  objects.set(service({ "service.checks": check({ host: "b" }), "service.logs": {} }));
  await changes();
  expect([values("host"), errors().length]).toEqual([["b"], 1]);
});

test.each<[Partial<Settings>, number]>([
  [{ container_exclude: ["name:cart"] }, 1],
  [{ container_exclude_metrics: ["image:.*"] }, 1],
  [{ container_exclude_metrics: ["name:cart"] }, 0],
  [{ container_exclude_metrics: ["name:.*"], container_include_metrics: ["kube_namespace:shop"] }, 1],
  [{ config_providers: [{ name: "kube_endpoints" }] }, 0],
  [{ config_providers: [], extra_config_providers: ["kube_services"] }, 1],
  [{ listeners: [] }, 0],
  [{ kube_namespaces_include: ["shop"], kube_namespaces_exclude: ["shop"] }, 0],
])("with %j a Service has %i checks", async (settings, count) => {
  expect((await start(written, { settings })).checks()).toHaveLength(count);
});

test("settings that do nothing are logged, and a bad pattern is refused", async () => {
  const logged: string[] = [];
  const log = { ...silentLogger, warn: (_fields: object, message: string) => void logged.push(message) };
  await start(
    {},
    {
      log,
      settings: {
        extra_listeners: ["kube_service", "kubelet"],
        extra_config_providers: ["clusterchecks"],
        container_exclude: ["nginx"],
      },
    },
  );
  expect(logged).toEqual([
    expect.stringContaining('Did you mean "kube_services"?'),
    expect.stringContaining("image:, name:"),
  ]);
  await expect(start({}, { settings: { container_exclude: ["name:("] } })).rejects.toThrow(
    "Bad value for container_exclude",
  );
});

describe("an annotation", () => {
  const env = { REGION: "eu" };

  test.each<[object, keyof Settings, unknown]>([
    [{ region: "%%env_REGION%%" }, "annotations.allowed_env_vars", ["REGION"]],
    [{ tls_ca_cert: "/certs/ca.pem" }, "annotations.allowed_paths", ["/certs"]],
    [{ java_bin_path: "java" }, "annotations.allowed_commands", ["java"]],
    [{ password: "ENC[k8s_secret@bank/db/%%port%%]" }, "annotations.allowed_secrets", ["k8s_secret@bank/*"]],
  ])("with %j is refused until %s allows it", async (instance, setting, value) => {
    const refused = await start({ "service.checks": check(instance) }, { env });
    expect(refused.checks()).toEqual([]);
    expect(refused.errors()).toEqual([
      expect.stringMatching(`^Service shop/cart, annotation ad.datadoghq.com/service.checks.*${setting}`),
    ]);
    expect(
      (await start({ "service.checks": check(instance) }, { env, settings: { [setting]: value } })).checks(),
    ).toHaveLength(1);
  });

  test("is still bound by Datadog's settings on variables", async () => {
    const settings = { "annotations.allowed_env_vars": ["*"], ad_allowed_env_vars: ["OTHER"] };
    const { errors } = await start({ "service.checks": check({ region: "%%env_REGION%%" }) }, { env, settings });
    expect(errors()).toEqual([expect.stringContaining("ad_allowed_env_vars")]);
  });

  test("meets the floor and the cap, which a file does not", async () => {
    const fast = {
      instances: [
        { n: 1, min_collection_interval: 1 },
        { n: 2, min_collection_interval: 1 },
      ],
    };
    const confd = tempFolder({
      "own.yaml": JSON.stringify({
        ...fast,
        advanced_ad_identifiers: [{ kube_service: { name: "cart", namespace: "shop" } }],
      }),
    });
    for (const [setting, value] of [
      ["annotations.min_collection_interval", 5000],
      ["annotations.max_checks_per_namespace", 1],
    ] as const) {
      const { checks, errors } = await start(
        { "service.checks": { db: fast } },
        { confd, settings: { [setting]: value } },
      );
      expect([checks().map(({ name }) => name), errors()]).toEqual([
        ["own", "own"],
        [expect.stringContaining(setting)],
      ]);
    }
  });
});

test("no annotation's text stays in memory", async () => {
  const objects = new MemoryObjects();
  const { changes } = await discover({ objects });
  const heap = () => {
    globalThis.gc!();
    return process.memoryUsage().heapUsed;
  };
  const before = heap();
  const padded = JSON.stringify(check({ port: "%%port_a_rather_long_name%%" })) + " ".repeat(200_000);
  const spec = { ports: [{ name: "a_rather_long_name", port: 80 }] };
  for (let n = 0; n < 200; n++) objects.set(service({ "service.checks": padded }, { name: `s${n}`, spec }));
  expect(await changes()).toHaveLength(200);
  expect(heap() - before).toBeLessThan(10_000_000);
});
