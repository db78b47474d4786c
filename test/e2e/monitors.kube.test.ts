import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test } from "vitest";
import { textPage } from "../checks/openmetrics/pages.js";
import { serveHttp } from "../checks/support.js";
import { cartPod, monitor, podMonitor } from "../providers/monitors/support.js";
import { tempFolder } from "../support/folders.js";
import { useKube } from "../support/kube.js";
import { killAll, startAgent } from "../support/muster.js";

const kube = useKube();
afterEach(killAll);

test("monitors whose CRDs come later are scraped with their Secrets, explained, and withdrawn", async () => {
  const wanted = `Basic ${Buffer.from("requests:planted-password").toString("base64")}`;
  const { authority, port } = await serveHttp(({ headers }, response) =>
    response.writeHead(headers.authorization === wanted ? 200 : 401).end(textPage),
  );
  const data = { user: btoa("requests"), password: btoa("planted-password") };
  await kube.create({ kind: "Secret", metadata: { namespace: "shop", name: "scrape" }, data });
  await kube.create(cartPod());
  const stateDir = tempFolder({});
  const env = {
    MUSTER_MONITORS_ENABLED: "true",
    MUSTER_ANNOTATIONS_ALLOWED_ADDRESSES: "127.0.0.1",
    MUSTER_LEADER_ELECTION: "false",
  };
  const agent = await startAgent(stateDir, ["--kubeconfig", kube.kubeconfig, "--runners", "1"], { env });

  for (const kind of ["PodMonitor", "Probe"]) await kube.installKind(kind);
  const basicAuth = { username: { name: "scrape", key: "user" }, password: { name: "scrape", key: "password" } };
  const relabelings = [{ targetLabel: "__address__", replacement: authority }];
  await kube.create(podMonitor({ interval: "1s", basicAuth, relabelings }));
  const probe = { prober: { url: authority }, interval: "1s", targets: { staticConfig: { static: ["shop.example"] } } };
  await kube.create(monitor("Probe", probe, { name: "sites" }));

  const labels = `container="app",endpoint="http",instance="127.0.0.1:${port}",job="shop/cart",namespace="shop",pod="cart-a"`;
  await expect.poll(agent.metrics).toContain(`\nup{${labels}} 1\n`);
  await expect
    .poll(agent.metrics)
    .toContain('\nup{instance="shop.example",job="probe/shop/sites",namespace="shop"} 0\n');
  const page = await agent.metrics();
  expect(page).toContain(
    `\n# TYPE requests_total counter\nrequests_total{code="200",${labels.split(",", 2)},exported_exported_job="own"`,
  );

  const explain = async (target: string) => (await agent.cli("explain", target)).stdout;
  await expect.poll(() => explain("shop/cart")).toContain("Last result: OK");
  const configs = await agent.cli("configcheck");
  expect(configs.stdout).toContain("ENC[k8s_secret@shop/scrape/password]");
  expect(await explain("shop/cart-a")).toContain("monitors:PodMonitor/shop/cart");

  await kube.delete("Probe", "shop/sites");
  await expect.poll(agent.metrics).not.toContain('job="probe/shop/sites"');
  await agent.stop();
  const files = readdirSync(stateDir, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const stored = files.map(({ parentPath, name }) => readFileSync(join(parentPath, name), "latin1"));
  expect([page, configs.stdout, agent.stderr(), ...stored].join()).not.toContain("planted");
});
