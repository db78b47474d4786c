import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, it } from "vitest";
import { parse } from "yaml";
import type { PlacementRow } from "../../src/api/placement-rows.js";
import { check, endpoint, service, slice } from "../support/discovery.js";
import { tempFolder } from "../support/folders.js";
import { useKube } from "../support/kube.js";
import { killAll, runCommand, runMuster, startAgent, startRunner } from "../support/muster.js";
import { resource } from "../support/selectors.js";
import { startTarget } from "../support/target.js";

const kube = useKube();
afterEach(killAll);

it("checks go to their pools, and to the zones that runners learn from their nodes", async () => {
  const [namespace, target] = [await kube.namespace(), await startTarget()];
  await kube.installKind("Check", parse(readFileSync("deploy/helm/crds/checks.yaml", "utf8")));
  for (const zone of ["north", "south"]) {
    await kube.create({
      kind: "Node",
      metadata: { name: `in-${zone}`, labels: { "topology.kubernetes.io/zone": zone } },
    });
  }
  const url = `http://127.0.0.1:${target.port}/`;
  const checks = check({ name: "%%host%%", url }, "http_check");
  await kube.create(
    service({ "endpoints.checks": checks, "endpoints.resolve": "ip" }, { namespace, spec: { clusterIP: "None" } }),
  );
  const endpoints = ["south", "south", "north"].map((zone, n) => endpoint(`10.244.7.${n + 1}`, `pod-${n}`, { zone }));
  await kube.create(slice("cart-1", endpoints, { namespace }));
  for (const name of ["dmz", "lab"]) {
    const spec = { check: "http_check", runnerSelector: `site=${name}`, instances: [{ name, url }] };
    await kube.create(resource("Check", spec, { namespace, name }));
  }
  const root = tempFolder({});
  const state = join(root, "state");
  const env = { MUSTER_KUBE_RESOURCES_NAMESPACE: namespace, MUSTER_ANNOTATIONS_ALLOWED_POOLS: "site=dmz site=lab" };
  const agent = await startAgent(state, ["--kubeconfig", kube.kubeconfig], { cwd: root, env });
  const runners = {
    north: { MUSTER_RUNNER_NODE_NAME: "in-north" },
    dmz: { MUSTER_RUNNER_LABELS: '{"site":"dmz"}', MUSTER_RUNNER_RESERVED: "true" },
  };
  await Promise.all(Object.entries(runners).map(([id, env]) => startRunner(state, id, [], { cwd: root, env })));
  const places = async () => {
    const { placements } = JSON.parse((await agent.cli("clusterchecks", "--json")).stdout);
    return Object.fromEntries(
      placements.map((row: PlacementRow) => [row.name, `${row.runner}: ${row.why}${row.waiting}`]),
    );
  };
  await expect.poll(places).toEqual({
    "10.244.7.1": "north: Its endpoint's zone, south, has no runner that can take it.",
    "10.244.7.2": "north: Its endpoint's zone, south, has no runner that can take it.",
    "10.244.7.3": "north: This runner is in its endpoint's zone, north.",
    dmz: "dmz: It asks for the pool site=dmz.",
    lab: expect.stringMatching(/^: No runner is in the pool site=lab\./),
  });
  expect((await agent.cli("explain", `${namespace}/dmz`)).stdout).toContain("It asks for the pool site=dmz.");
  expect((await agent.cli("clusterchecks")).stdout).toMatch(/^dmz +1 +site=dmz \(reserved\)$/m);
});

describe("validate", () => {
  async function validate(files: Record<string, unknown>, allowed = "") {
    const cwd = tempFolder(
      Object.fromEntries(Object.entries(files).map(([name, data]) => [name, JSON.stringify(data)])),
    );
    const manifests = Object.keys(files).flatMap((name) => (name.endsWith(".json") ? ["--manifests", name] : []));
    const env = { MUSTER_ANNOTATIONS_ALLOWED_POOLS: allowed };
    const { configs, problems } = JSON.parse(
      (await runCommand(["validate", "--json", ...manifests], { cwd, env })).stdout,
    );
    return {
      selectors: configs.map(({ instance }) => instance.runner_selector),
      problems: problems.map(({ severity, message }) => `${severity}: ${message}`),
    };
  }
  const instance = (runner_selector?: unknown) => ({ name: "web", url: "http://shop.internal/", runner_selector });
  const annotated = (selector: string) => ({
    "m.json": service({ "service.checks": check(instance(selector), "http_check") }),
  });

  it.each([
    ["site=dmz", "site=dmz"],
    ["site in (dmz,lab)", "site=lab site=dmz"],
    ["team=shop", "team={namespace}"],
    ["site!=dmz,!old", "site=* old=*"],
    ["anything", "*"],
  ])("lets a tenant ask for %s where the operator allows %s", async (selector, allowed) => {
    expect(await validate(annotated(selector), allowed)).toEqual({ selectors: [selector], problems: [] });
  });

  it.each([
    ["site=dmz", "", "site=dmz"],
    ["site in (dmz,lab)", "site=dmz", "site=lab"],
    ["team=bank", "team={namespace}", "team=bank"],
    ["site=dmz,site", "site=dmz", "site=*"],
  ])("refuses a tenant's %s where the operator allows '%s'", async (selector, allowed, missing) => {
    const refusal = expect.stringContaining(`add "${missing}" to the setting annotations.allowed_pools`);
    expect(await validate(annotated(selector), allowed)).toEqual({ selectors: [], problems: [refusal] });
  });

  it("allows what the operator's template writes out, but not what a tenant fills in", async () => {
    const files = (selector: string) => ({
      "conf.d/http_check.yaml": { selector: { kind: "Service" }, instances: [instance(selector)] },
      "m.json": service(),
    });
    expect(await validate(files("site=dmz"))).toEqual({ selectors: ["site=dmz"], problems: [] });
    expect((await validate(files("site=%%kube_name%%"))).problems).toEqual([expect.stringContaining('"site=cart"')]);
  });

  it("joins the selector of a host or a Check with an instance's own", async () => {
    const spec = { check: "http_check", runnerSelector: "site=lab", instances: [instance("gpu")] };
    const files = {
      "hosts.d/web.yaml": { name: "web1", templates: "web", runner_selector: "site=dmz" },
      "conf.d/http_check.yaml": {
        ad_identifiers: ["web"],
        instances: [instance(), { ...instance("snmp"), name: "b" }],
      },
      "m.json": resource("Check", spec),
    };
    const { selectors, problems } = await validate(files, "*");
    expect([selectors.sort(), problems]).toEqual([["site=dmz", "site=dmz,snmp", "site=lab,gpu"], []]);
  });

  it("names a selector that cannot be read, wherever it is", async () => {
    const { problems } = await validate({
      "hosts.d/web.yaml": { name: "web1", runner_selector: "site:host" },
      "conf.d/postgres.yaml": { cluster_check: true, instances: [instance("site:file")] },
      "m.json": resource("Check", { check: "http_check", runnerSelector: "site:check", instances: [instance()] }),
    });
    for (const where of ["host", "file", "check"]) {
      expect(problems).toContainEqual(expect.stringMatching(new RegExp(`^error: .*"site:${where}" is not a term`)));
    }
  });
});

it.each([
  [{ MUSTER_RUNNER_RESERVED: "true" }, "Set runner_labels too"],
  [{ MUSTER_RUNNER_LABELS: '{"site":"the dmz"}' }, "letters, digits"],
])("a runner does not start with %j", async (env, fix) => {
  const { code, stderr } = await runMuster(["runner", "--state-dir", tempFolder()], { env });
  expect([code, stderr]).toEqual([1, expect.stringContaining(fix)]);
});
