import { join } from "node:path";
import { afterEach, expect, it } from "vitest";
import { stringify } from "yaml";
import { tempFolder } from "../support/folders.js";
import { killAll, runCommand, startAgent, startRunner } from "../support/muster.js";

afterEach(killAll);

const tcp = { instances: [{ name: "a", host: "%%host%%", port: 1 }] };
const template = (selector: object) => stringify({ selector, ...tcp });

function service(path: string, labels: object, annotations = {}, clusterIP = "127.0.0.1") {
  const [namespace, name] = path.split("/");
  const spec = { clusterIP, ports: [{ port: 1 }] };
  return { apiVersion: "v1", kind: "Service", metadata: { namespace, name, labels, annotations }, spec };
}

const own = { "ad.datadoghq.com/service.checks": JSON.stringify({ tcp_check: tcp }) };
const objects = [
  service("default/kubernetes", {}),
  service("shop/cart", { tier: "web", team: "a" }),
  service("shop/canary", { tier: "web", canary: "yes", team: "b" }),
  service("shop/headless", { tier: "web" }, {}, "None"),
  service("shop/quiet", { tier: "web" }, { "muster-agent/opt-out": "true" }),
  service("data/custom", { tier: "web" }, own),
  service("data/annotated", {}, own),
  {
    apiVersion: "networking.k8s.io/v1",
    kind: "Ingress",
    metadata: { namespace: "shop", name: "front" },
    spec: { rules: [{ host: "a.test" }, { host: "b.test" }] },
  },
];

function setUp(more: Record<string, string> = {}) {
  const root = tempFolder({
    "conf.d/tcp_check.d/db.yaml": template({ kind: "Service", labels: "tier=db,engine=pg" }),
    "conf.d/tcp_check.d/web.yaml": template({
      kind: "Service",
      labels: "tier=web,!canary",
      allow: ["opt_out", "replace"],
    }),
    "manifests/all.yaml": objects.map((object) => stringify(object)).join("---\n"),
    "muster.yaml": "annotations: { allowed_addresses: [127.0.0.1] }",
    ...more,
  });
  const inputs = ["--confd", join(root, "conf.d"), "--manifests", join(root, "manifests")];
  return {
    root,
    inputs,
    offline: (...flags: string[]) => runCommand(["coverage", ...inputs, ...flags], { cwd: root }),
  };
}

it("names each object with no check, the cause, and the template that would cover it", async () => {
  const { root, offline } = setUp();
  const { code, stdout } = await offline();
  expect(code).toBe(0);
  expect(
    stdout.replaceAll(`${root}/conf.d/tcp_check.d/`, "").replace(/Cannot resolve .*headless.*/, "(headless)"),
  ).toBe(
    `No check runs for:
  Service shop/canary
    file:web.yaml: The term "!canary" fails: it has canary=yes.
  Ingress shop/front
    No template is for it. Write one with "selector: { kind: Ingress }".
  Service shop/headless
    file:web.yaml: (headless)

Left to the object:
  Service data/custom   replaces      file:web.yaml
  Service shop/quiet    opts out of   file:web.yaml

Namespace   Covered   Not covered   Opted out   Share
data        2         0             0           100%
shop        1         3             1           25%

A check runs for 3 of 6 objects (50%).
`,
  );
});

it("groups by a label, and filters by namespace and labels", async () => {
  const { stdout } = await setUp().offline("--by", "team", "-n", "shop", "-l", "tier=web", "--json");
  expect(JSON.parse(stdout).groups).toEqual([
    { name: "", covered: 0, uncovered: 1, opted_out: 1, percent: 0 },
    { name: "a", covered: 1, uncovered: 0, opted_out: 0, percent: 100 },
    { name: "b", covered: 0, uncovered: 1, opted_out: 0, percent: 0 },
  ]);
});

it("--fail-under fails below the share, and where the share cannot be known", async () => {
  const { offline } = setUp();
  expect((await offline("--fail-under", "50")).code).toBe(0);
  expect((await offline("--fail-under", "50.1")).code).toBe(1);
  expect((await offline("--fail-under", "0", "-n", "misspelt")).code).toBe(1);
  expect(await offline("--fail-under", "most")).toMatchObject({ code: 1, stderr: expect.stringContaining("0 to 100") });
  const broken = await setUp({ "manifests/more.yaml": "kind: [Service" }).offline("--fail-under", "0");
  expect(broken).toMatchObject({ code: 1, stdout: expect.stringMatching(/incomplete.*more\.yaml/) });
});

it("a check that waits for a runner covers nothing, in the command and in the gauge", async () => {
  const { root, inputs } = setUp();
  const agent = await startAgent(join(root, "state"), inputs, { cwd: root });
  const cart = async () => {
    const { stdout } = await agent.cli("coverage", "--json", "-l", "team=a");
    return stdout && JSON.parse(stdout).objects[0];
  };
  const gauge = (count: number) =>
    `muster_coverage_objects{kind="Service",kube_namespace="shop",state="covered"} ${count}`;
  await expect.poll(cart).toMatchObject({ state: "uncovered", reason: expect.stringMatching(/^tcp_check waits/) });
  expect(await agent.metrics()).toContain(gauge(0));
  await startRunner(agent.stateDir, "r");
  await expect.poll(cart).toMatchObject({ state: "covered" });
  expect(await agent.metrics()).toContain(gauge(1));
  expect((await agent.cli("coverage")).stdout).toContain("3 of 6 objects");
});
