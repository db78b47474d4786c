import { execFile } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { afterEach, expect, it } from "vitest";
import { parse } from "yaml";
import { tempFolder } from "../support/folders.js";
import { type Manifest, useKube } from "../support/kube.js";
import { killAll, startAgent } from "../support/muster.js";
import { closedPort, findPeer, freePort } from "../support/peers.js";
import { prometheusProgram, startPrometheus } from "../support/prometheus.js";
import { startTarget } from "../support/target.js";

const kube = useKube();
afterEach(killAll);
const promtool = findPeer("promtool");
const rulesFile = "deploy/helm/files/result-alerts.yaml";

it.skipIf(!promtool)("has rules for results that pass promtool's unit tests", async () => {
  const { stdout } = await promisify(execFile)(promtool!, ["test", "rules", "test/deploy/result-alerts.test.yaml"]);
  expect(stdout).toContain("SUCCESS");
});

it.skipIf(!prometheusProgram)("gives data for every query, in series that outlast an edit and a move", async () => {
  const [target, port, shop] = [await startTarget(), await freePort(), await kube.namespace()];
  const common = { min_collection_interval: 1, tags: ["team:shop"] };
  const service = (name: string, checks: string) =>
    kube.create({
      kind: "Service",
      metadata: { name, namespace: shop, annotations: { "ad.datadoghq.com/service.checks": checks } },
      spec: { ports: [{ port: 80 }] },
    });
  const down = (name: string) => ({ ...common, name, host: "127.0.0.1", port: closedPort });
  await service("cart", JSON.stringify({ tcp_check: { instances: [down("down"), down("known")] } }));
  await service("typo", "{");
  await service("nosy", JSON.stringify({ http_check: { instances: [{ url: target.url, tls_ca_cert: "/a/file" }] } }));
  await service("greedy", JSON.stringify({ http_check: { instances: [{ url: "http://%%env_HOME%%/" }] } }));
  const file = (instances: object[]) => JSON.stringify({ cluster_check: true, instances });
  const web = (timeout: number) =>
    file([
      { ...common, name: "web", url: target.url, timeout },
      { ...common, name: "locked", url: target.url, username: "a", password: "ENC[file@/no/such/secret]" },
    ]);
  const root = tempFolder({
    "conf.d/http_check.yaml": web(5),
    "conf.d/unheard_of.yaml": file([{ ...common, name: "waits" }]),
    "conf.d/exits.yaml": file([1, 3].map((status) => ({ ...common, name: `exits-${status}`, status }))),
    "checks.d/exits.mjs": `import { AgentCheck } from "muster-agent";
      export default class extends AgentCheck { check({ status }) { this.serviceCheck("exits", status); } }`,
  });
  const agent = await startAgent(join(root, "state"), ["--kubeconfig", kube.kubeconfig, "--runners", "2"], {
    cwd: root,
    env: { MUSTER_METRICS_PORT: String(port), MUSTER_KUBE_RESOURCES_NAMESPACE: shop },
  });
  const { ask } = await startPrometheus([
    { job_name: "muster", honor_labels: true, static_configs: [{ targets: [`127.0.0.1:${port}`] }] },
  ]);
  const query = async (text: string): Promise<Manifest[]> =>
    (await ask(`query?query=${encodeURIComponent(text)}`))?.result;
  const byName = async (text: string) =>
    Object.fromEntries((await query(text)).map(({ metric, value }) => [metric.name, Number(value[1])]));

  await expect.poll(async () => (await agent.cli("alerts", "ack", "known")).code).toBe(0);
  const states = { web: 0, down: 2, known: 2, locked: 3, waits: -1, "exits-1": 1, "exits-3": 3 };
  await expect.poll(() => byName('muster_check_state{team="shop"}')).toEqual(states);
  await expect.poll(() => byName("muster_check_running == 0")).toEqual({ locked: 0, waits: 0 });
  await expect.poll(() => byName(`muster_check_silenced{kube_namespace="${shop}"}`)).toEqual({ down: 0, known: 1 });
  const causes = async () =>
    (await query('muster_problems_by_cause{severity="error"}'))
      .map(({ metric }) => `${metric.kube_namespace ?? ""} ${metric.cause}`)
      .sort();
  await expect.poll(causes).toEqual([" secret", `${shop} config`, `${shop} refused`, `${shop} variable`]);

  const dashboard = JSON.parse(readFileSync("deploy/helm/files/dashboard.json", "utf8"));
  for (const [namespace, team] of [
    [".*", ".*"],
    [shop, "shop"],
  ]) {
    const values: Manifest = { job: "muster", kube_namespace: namespace, team, __range: "1m", __rate_interval: "1m" };
    for (const { title, targets } of dashboard.panels) {
      // The team's own checks all run.
      if (namespace === shop && title === "Not running") continue;
      for (const { expr } of targets) {
        const filled = expr.replace(/\$(\w+)/g, (_: string, name: string) => values[name]);
        await expect.poll(async () => (await query(filled))?.length, { message: title }).toBeGreaterThan(0);
      }
    }
  }
  for (const { query: written } of dashboard.templating.list.filter(({ type }: Manifest) => type === "query")) {
    const [, metric, label] = /^label_values\((\w+), (\w+)\)$/.exec(written)!;
    expect(await ask(`label/${label}/values?match[]=${metric}`), written).not.toEqual([]);
  }
  const { rules } = parse(readFileSync(rulesFile, "utf8")).groups[0];
  const holding = await Promise.all(
    rules.map(async ({ alert, expr }: Manifest) => [alert, (await query(expr)).length]),
  );
  expect(Object.fromEntries(holding)).toEqual({
    MusterCheckCritical: 1,
    MusterCheckWarning: 1,
    MusterCheckUnknown: 1,
    MusterCheckNotRunning: 2,
    MusterConfigErrors: 4,
    MusterFailingChecksOmitted: 0,
  });

  const table = (await agent.cli("clusterchecks", "--failing", "--match", `team=shop,kube_namespace=${shop}`)).stdout;
  expect(table).toMatch(
    /^STATE .*\nCRITICAL +tcp_check +down .*\nCRITICAL +tcp_check +known .*acknowledged.*\n\n2 checks: 2 critical\.\n/,
  );

  expect(await agent.cli("alerts", "downtime", "--match", "team=shop", "1h")).toMatchObject({ code: 0 });
  await expect.poll(() => byName("muster_check_silenced")).toMatchObject({ web: 1, waits: 1, down: 1 });

  const placed = async () => (await agent.get("/muster/v1/placements?search=web")).placements[0];
  const first = await placed();
  writeFileSync(join(root, "conf.d/http_check.yaml"), web(6));
  await expect.poll(async () => (await placed()).id).not.toBe(first.id);
  await agent.cli("clusterchecks", "drain", first.runner);
  await expect.poll(async () => [first.runner, ""].includes((await placed()).runner)).toBe(false);
  const movedAt = Date.now() / 1000;
  await expect.poll(() => query(`timestamp(muster_check_state{name="web"}) > ${movedAt}`)).toHaveLength(1);
  expect(await query('muster_check_state{name="web"}[10m]')).toHaveLength(1);
});
