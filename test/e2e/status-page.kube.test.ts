import { afterEach, describe, expect, it } from "vitest";
import { startReceiver } from "../alerting/receiver.js";
import { endpoint, service, slice } from "../support/discovery.js";
import { tempFolder } from "../support/folders.js";
import { useKube } from "../support/kube.js";
import { killAll, startAgent } from "../support/muster.js";
import { findPeer } from "../support/peers.js";
import { useStatusPage } from "../support/status-page.js";
import { startTarget } from "../support/target.js";

describe.skipIf(!findPeer("chromium"))("the status page in a cluster", () => {
  const kube = useKube();
  const openPage = useStatusPage();
  afterEach(killAll);

  it("silences all the endpoints of a notice, and leads on from one that has gone", async () => {
    const [target, receiver, namespace] = [await startTarget(), await startReceiver(), await kube.namespace()];
    target.status = 500;
    const instance = { name: "web", url: `${target.url}/%%host%%`, min_collection_interval: 1, max_check_attempts: 2 };
    const checks = { "endpoints.checks": { http_check: { instances: [instance] } } };
    await kube.create(service(checks, { namespace, name: "web", spec: { clusterIP: "None" } }));
    const metadata = { namespace, labels: { "kubernetes.io/service-name": "web" } };
    const runPods = (ips: string[]) =>
      kube.apply(
        slice(
          "web",
          ips.map((ip) => endpoint(ip)),
          metadata,
        ),
      );
    const ips = ["10.244.1.1", "10.244.1.2"];
    await runPods(ips);
    const kubeconfig = kube.writeKubeconfig({ namespace: await kube.namespace() });
    const env = { MUSTER_REACTIONS: JSON.stringify([{ name: "pager", type: "webhook", url: receiver.url }]) };
    const agent = await startAgent(tempFolder(), ["--kubeconfig", kubeconfig, "--runners", "1"], { env });
    const notice = () => receiver.bodies.find(({ service }) => service.startsWith(`${namespace}/`));
    await expect.poll(notice).toBeDefined();

    const { page, shown, signIn, open, press } = await openPage(`${agent.url}/#/incidents/${notice()?.problem_id}`);
    await signIn(agent.adminToken);
    await shown(".entries").toMatch(/web\/10.244.1.\d open/);
    const other = (await page.locator(".entries a").innerText()).slice(-10);
    await press("Acknowledge");
    await press("Acknowledge", "dialog");
    await shown(".toast").toContain("on the 2 endpoints that failed together");
    await press("Downtime");
    await press("Schedule");
    await shown(".toast").toContain(`kube_namespace=${namespace},kube_service=web,`);

    await runPods([other]);
    await shown(".notice").toContain("the Service still fails");
    await open("Go to the open incident");
    await shown(".current").toMatch(/Critical.*Acknowledged.*Downtime/);
  });

  it("shows a person their own namespaces on a follower, lets them act where they may, and outlives the leader", async () => {
    const target = await startTarget();
    target.status = 500;
    const [shop, bank, other] = [await kube.namespace("shop"), await kube.namespace("bank"), await kube.namespace()];
    for (const [name, namespace] of Object.entries({ cart: shop, ledger: bank, hidden: other, bare: shop })) {
      const checks = { http_check: { instances: [{ name, url: target.url, min_collection_interval: 1 }] } };
      const annotations = name === "bare" ? {} : { "ad.datadoghq.com/service.checks": JSON.stringify(checks) };
      await kube.create({
        kind: "Service",
        metadata: { name, namespace, annotations },
        spec: { ports: [{ port: 80 }] },
      });
    }
    const ann = await kube.account(shop, [
      { namespace: shop, resources: ["alerts"], verbs: ["get", "silence"] },
      { namespace: bank, resources: ["alerts"], verbs: ["get"] },
    ]);
    const kubeconfig = kube.writeKubeconfig({ namespace: await kube.namespace() });
    const start = (name: string, runners: string) =>
      startAgent(tempFolder(), ["--kubeconfig", kubeconfig, "--runners", runners], {
        env: { MUSTER_POD_NAME: name, MUSTER_KUBERNETES_TOKENS_ENABLED: "true" },
      });
    const leader = await start("first", "0");
    await expect.poll(leader.stderr).toContain("Dispatching checks");
    const follower = await start("second", "1");

    const { page, shown, row, signIn, open, press } = await openPage(follower.url);
    await signIn(await kube.token(`${shop}/${ann.name}`));
    await shown("h1").toBe("2 checks are failing");
    await shown("footer").toContain("first leads");
    await shown(".card h2").toBe(`Namespace ${bank} Namespace ${shop}`);
    await shown(".top-bar").not.toMatch(/Hosts|Try/);
    await row("cart").toContain("Acknowledge");
    await row("ledger").not.toContain("Acknowledge");
    await press("Acknowledge");
    expect(await page.getByLabel("Your name").count()).toBe(0);
    await press("Acknowledge", "dialog");
    await row("cart").toContain(`Acknowledged by system:serviceaccount:${shop}:${ann.name}`);
    await open("Coverage");
    await shown(".row-title > :first-child").toBe(`${shop}/bare ${bank}/ledger ${shop}/cart`);

    await open("Checks");
    await open("cart");
    await shown("main").toContain(`Source Service ${shop}/cart`);
    await leader.stop();
    await shown("footer").toContain("second leads");
    await page.reload();
    await shown(".current").toMatch(/Critical for .*Acknowledged by/);
  });
});
