import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, it } from "vitest";
import { parse } from "yaml";
import { tempFolder } from "../support/folders.js";
import { realCluster, useKube } from "../support/kube.js";
import { killAll, startAgent } from "../support/muster.js";
import { resource } from "../support/selectors.js";
import { startTarget } from "../support/target.js";

const kube = useKube();
afterEach(killAll);
const definition = parse(readFileSync(new URL("../../deploy/helm/crds/checks.yaml", import.meta.url), "utf8"));

it("a Check's status follows what it picks, its results and its mistakes", async () => {
  const [namespace, target] = [await kube.namespace(), await startTarget()];
  await kube.installKind("Check", definition);
  const spec = { type: "ExternalName", externalName: "localhost", ports: [{ port: target.port }] };
  await kube.create(resource("Service", spec, { namespace }));
  const instances = [{ name: "health", url: "%%url%%", min_collection_interval: 1 }];
  await kube.create(
    resource("Check", { check: "http_check", selector: { labels: "tier=web" }, instances }, { namespace }),
  );
  const root = tempFolder({});
  const env = { MUSTER_KUBE_RESOURCES_NAMESPACE: namespace };
  const agent = await startAgent(join(root, "state"), ["--kubeconfig", kube.kubeconfig, "--runners", "1"], {
    cwd: root,
    env,
  });
  const key = `${namespace}/cart`;
  const status = async () => (await kube.get("Check", key))?.status;
  await expect.poll(status).toMatchObject({ matched: 0, problem: expect.stringContaining("it has no label tier") });
  expect((await agent.cli("explain", key)).stdout).toContain('The term "tier=web" fails');

  target.status = 503;
  await kube.patch("Service", key, { metadata: { labels: { tier: "web" } } });
  const problem = expect.stringMatching(new RegExp(`^${key} is CRITICAL: .*503`));
  await expect.poll(status).toEqual({ observedGeneration: 1, matched: 1, running: 1, failing: 1, problem });

  target.status = 200;
  await kube.patch("Check", key, { spec: { selector: { labels: "tier web" } } });
  const mistake = expect.stringMatching(/^spec.selector: "tier web" is not a term.*last good version/);
  await expect.poll(status).toEqual({ observedGeneration: 2, matched: 1, running: 1, failing: 0, problem: mistake });
  const subjects = async () => (await kube.list("Event", namespace)).map(({ involvedObject }) => involvedObject);
  await expect.poll(subjects).toMatchObject([{ apiVersion: "muster-agent.io/v1alpha1", kind: "Check", name: "cart" }]);
});

it("a Check's status does not take a forbidden kind for an empty one", async () => {
  const namespace = await kube.namespace();
  await kube.installKind("Check", definition);
  const { kubeconfig } = await kube.account(namespace, [
    { resources: ["services", "endpointslices", "checks"], verbs: ["list", "watch"] },
    { resources: ["checks/status"], verbs: ["patch"] },
  ]);
  const spec = { check: "http_check", selector: { kind: "Ingress" }, instances: [{ name: "a", url: "%%url%%" }] };
  await kube.create(resource("Check", spec, { namespace }));
  const env = { DD_LEADER_ELECTION: "false", DD_CLUSTER_CHECKS_WARMUP_DURATION: "0" };
  await startAgent(tempFolder(), ["--kubeconfig", kubeconfig], { env });
  const problem = async () => (await kube.get("Check", `${namespace}/cart`))?.status?.problem;
  await expect.poll(problem).toContain("cannot list the kind Ingress");
});

it.runIf(realCluster).each([
  [{ selector: {}, target: { name: "a" } }, "a selector or a target"],
  [{ selector: { kind: "Host" } }, "Unsupported value"],
  [{ instances: [] }, "at least 1 items"],
])("the CRD's schema refuses %j", async (spec, message) => {
  await kube.installKind("Check", definition);
  await expect(kube.create(resource("Check", { check: "db", instances: [{}], ...spec }))).rejects.toThrow(message);
});
