import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { createDiscovery } from "../../src/agent/discovery.js";
import { openSources } from "../../src/agent/open-sources.js";
import { unreadTest } from "../../src/agent/unread.js";
import { AutoConfig } from "../../src/autodiscovery/auto-config.js";
import { CheckCatalog } from "../../src/collector/catalog.js";
import { checksOf } from "../../src/integration/check.js";
import type { Config } from "../../src/integration/config.js";
import { testContext } from "../support/context.js";
import { MemoryObjects } from "../support/discovery.js";
import { tempFolder, writeFiles } from "../support/folders.js";

const annotations = { "ad.datadoghq.com/service.checks": '{"c": {"instances": [{}]}}' };
const service = {
  apiVersion: "v1",
  kind: "Service",
  metadata: { name: "s", annotations },
  spec: { clusterIP: "10.0.0.1" },
};
const files = {
  "conf.d/a.yaml": "instances: [{}]",
  "conf.d/b.yaml": "ad_identifiers: [linux]\ninstances: [{}]",
  "hosts.d/web.yaml": "{name: web, templates: linux}",
  "manifests/s.json": JSON.stringify(service),
};

async function discover(root: string) {
  const context = testContext({
    confd_path: join(root, "conf.d"),
    hosts_path: join(root, "hosts.d"),
    manifests: [join(root, "manifests")],
  });
  const { autoConfig, mayBeUnread } = createDiscovery(context, {
    role: "validate",
    catalog: new CheckCatalog({ builtins: {} }),
  });
  onTestFinished(() => autoConfig.stop());
  await autoConfig.loadAndRun();
  await autoConfig.whenTried();
  const checks = autoConfig.getLoadedConfigs().flatMap((config) => checksOf(config));
  return { checks, mayBeUnread };
}

it.each([
  ["conf.d/a.yaml", "oops: [", "a"],
  ["conf.d/b.yaml", "oops: [", "b"],
  ["hosts.d", undefined, "b"],
  ["manifests", undefined, "c"],
  [
    "manifests/s.json",
    JSON.stringify(service).replace("[{}]}", '[{\\"a\\": \\"%%typo%%\\"}]}, \\"d\\": {\\"instances\\": [{}]}'),
    "c",
  ],
  ["hosts.d/web.yaml", "oops: [", "b"],
  ["manifests/s.json", "oops: [", "c"],
  ["manifests/s.json", JSON.stringify(service).replace("[{}]", "[{]"), "c"],
])("a start with a broken %s may have missed only its own checks", async (path, text, name) => {
  const root = tempFolder(files);
  const before = await discover(root);
  expect(before.checks.map(({ identity }) => before.mayBeUnread(identity))).toEqual([false, false, false]);
  if (text === undefined) rmSync(join(root, path), { recursive: true });
  else writeFiles(root, { [path]: text });
  const { mayBeUnread } = await discover(root);
  expect(before.checks.filter(({ identity }) => mayBeUnread(identity))).toMatchObject([{ name }]);
});

it("a kind that cannot be listed may hide its checks, and an error hides none of a config that has loaded", async () => {
  const root = tempFolder({ "a.yaml": "instances: [{}]" });
  const objects = new MemoryObjects();
  objects.stalled.add("EndpointSlice");
  const context = testContext({ confd_path: root });
  const error = ({ source }: Config) => ({ severity: "error", source, message: "A bad option." }) as const;
  const autoConfig = new AutoConfig({ review: (config) => ({ refused: false, problems: [error(config)] }) });
  onTestFinished(() => autoConfig.stop());
  const sources = openSources(autoConfig, context, { role: "cluster", objects });
  await autoConfig.loadAndRun();
  const identities = [
    "s|c|kube_endpoint_uid://shop/s/10.0.0.1|0|",
    "s|c|kube_service://shop/s|0|",
    `file:${join(root, "a.yaml")}|a||0|gone`,
    `file:${join(root, "a.yaml")}|other||0|`,
  ];
  expect(identities.map(unreadTest(autoConfig, sources, context.settings))).toEqual([true, false, false, true]);
});
