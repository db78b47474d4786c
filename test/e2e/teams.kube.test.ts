// A platform team runs Muster for three tenant teams. Alertmanager and the SMTP server are real.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, it } from "vitest";
import { stringify } from "yaml";
import { startReceiver } from "../alerting/receiver.js";
import { hasAlertmanager, startAlertmanager } from "../support/alertmanager.js";
import { endpoint, service, slice } from "../support/discovery.js";
import { tempFolder } from "../support/folders.js";
import { useKube } from "../support/kube.js";
import { killAll, runCommand, startAgent } from "../support/muster.js";
import { hasSmtp, startSmtp } from "../support/smtp.js";
import { startTarget } from "../support/target.js";

describe.skipIf(!hasSmtp || !hasAlertmanager)("a platform team with three tenant teams", () => {
  const kube = useKube();
  afterEach(killAll);

  /** A namespace with the Service `web`, whose endpoints all answer as `target` does. */
  async function addTeam(name: string, labels: object, instance: object = {}) {
    const [namespace, target] = [await kube.namespace(name), await startTarget()];
    await kube.patch("Namespace", namespace, { metadata: { labels } });
    const timing = { min_collection_interval: 1, max_check_attempts: 2, flap_detection_enabled: false };
    const checks = { http_check: { instances: [{ name, url: `${target.url}/%%host%%`, ...timing, ...instance }] } };
    await kube.create(service({ "endpoints.checks": checks }, { namespace, name: "web", spec: { clusterIP: "None" } }));
    const runPods = (...pods: number[]) => {
      const metadata = { namespace, labels: { "kubernetes.io/service-name": "web" } };
      return kube.apply(
        slice(
          "web",
          pods.map((pod) => endpoint(`10.244.1.${pod}`)),
          metadata,
        ),
      );
    };
    await runPods(1, 2);
    return { namespace, target, runPods };
  }

  it("pages the right team, escalates, keeps quiet through a rollout, and knows who did what", {
    timeout: 180_000,
  }, async () => {
    const [smtp, pager] = [await startSmtp(), await startReceiver<{ status: string; alerts: object[] }>()];
    const alertmanager = await startAlertmanager({
      route: {
        receiver: "nobody",
        group_wait: "0s",
        group_interval: "200ms",
        routes: [{ matchers: ["team=search"], receiver: "search" }],
      },
      receivers: [{ name: "nobody" }, { name: "search", webhook_configs: [{ url: pager.url }] }],
    });
    const shop = await addTeam("shop", { team: "shop" });
    const search = await addTeam("search", { team: "search" });
    // These two try to hand their pages to the shop.
    const posing = { tags: ["team:shop", "Team:shop"], reactions: ["shop"] };
    const pay = await addTeam("pay", { team: "pay" }, posing);
    const lab = await addTeam("lab", {}, posing);

    const mail = (name: string, keys: object) => ({ ...smtp.reaction, name, to: `${name}@example.com`, ...keys });
    const root = tempFolder({
      "muster.yaml": stringify({
        cluster_name: "eu1",
        kube_resources_namespace: await kube.namespace("muster"),
        kubernetes_namespace_labels_as_tags: { team: "team" },
        kubernetes_tokens: { enabled: true },
        annotations: { allowed_addresses: ["127.0.0.1"] },
        reactions: [
          mail("shop", { match: "team=shop" }),
          mail("shop-lead", { match: "team=shop", escalate_after: "1h" }),
          { type: "alertmanager", name: "search", url: alertmanager.url, match: "team=search" },
          mail("pay", { match: "team=pay" }),
          mail("pay-lead", { match: "team=pay", escalate_after: "2s" }),
          mail("platform", { fallback: true }),
        ],
      }),
    });
    const agent = await startAgent(join(root, "state"), ["--kubeconfig", kube.kubeconfig, "--runners", "1"], {
      cwd: root,
    });
    const subjects = (to: string) => () =>
      smtp.mails().flatMap((sent) => (sent.to.includes(`${to}@example.com`) ? sent.subject : []));
    const saying = (...texts: string[]) => texts.map((text) => expect.stringContaining(text));
    const personOf = async ({ namespace }: { namespace: string }) => {
      const account = await kube.account(namespace, [{ namespace, resources: ["alerts"], verbs: ["get", "silence"] }]);
      const env = {
        MUSTER_CLUSTER_AGENT_TOKEN: readFileSync(account.tokenFile, "utf8"),
        MUSTER_CLUSTER_AGENT_CA_FILE: join(agent.stateDir, "tls.crt"),
      };
      const run = async (...args: string[]) => {
        const { stdout, stderr } = await runCommand([...args, "--url", agent.url, "--state-dir", join(root, "none")], {
          env,
        });
        return stdout + stderr;
      };
      return { name: `system:serviceaccount:${namespace}:${account.name}`, run };
    };
    const [ann, sam] = [await personOf(shop), await personOf(search)];
    for (const { target } of [shop, search, pay, lab]) await target.visited(["/10.244.1.1", "/10.244.1.2"], 1);
    const explained = (await agent.cli("explain", `${shop.namespace}/web`)).stdout;
    expect(explained).toContain("Tells shop-lead: the check matches team=shop; after 1h unacknowledged");
    expect(explained).toContain("Does not tell platform");

    // Everything fails. Each team hears of its own Service once, and the platform of the one that has no team.
    for (const { target } of [shop, search, pay, lab]) target.status = 503;
    await expect.poll(subjects("shop")).toEqual(saying(`shop on 2 endpoints of ${shop.namespace}/web is CRITICAL`));
    await expect.poll(subjects("platform")).toEqual(saying("lab on 2 endpoints"));
    await expect.poll(subjects("pay-lead")).toEqual(saying("pay on 2 endpoints"));
    const labels = { team: "search", kube_namespace: search.namespace, kube_cluster_name: "eu1" };
    await expect.poll(() => pager.bodies.at(-1)?.alerts).toMatchObject([{ labels }, { labels }]);

    // Ann takes the shop's problem, and history has her name, whatever she signs with.
    expect(await ann.run("alerts", "ack", "shop", "-m", "rolling back", "--author", "eve")).toContain("2 checks");
    const link = smtp.mails().find(({ to }) => to.includes("shop@example.com"))!.text;
    const incident = await ann.run("alerts", "history", /incidents\/(\w+)/.exec(link)![1]!);
    expect(incident).toContain("Sent problem to shop");
    expect(incident).toContain(`Acknowledged by ${ann.name}: rolling back`);
    shop.target.status = 200;
    await expect.poll(subjects("shop")).toEqual(saying("is CRITICAL", "is OK again"));

    // Sam's selector fits every team's checks, but it silences only his own, and in Alertmanager too.
    expect(await sam.run("alerts", "downtime", "--match", "kube_service=web", "1h")).toContain(
      `in ${search.namespace}:`,
    );
    const silenced = { status: { state: "suppressed" } };
    await expect.poll(() => alertmanager.get("alerts")).toMatchObject([silenced, silenced]);
    pay.target.status = 200;
    await expect.poll(subjects("pay")).toEqual(saying("is CRITICAL", "is OK again"));

    // The shop's downtime covers a pod that does not exist yet, until it is cancelled.
    const downtime = JSON.parse(await ann.run("alerts", "downtime", "--match", "team=shop", "1h", "--json"));
    expect(await sam.run("alerts")).not.toContain(downtime.id);
    await shop.runPods(3);
    const ofShop = async () => (await agent.get(`/muster/v1/alerts?check=${shop.namespace}/web/shop`)).checks;
    await expect.poll(ofShop).toMatchObject([{ service: `${shop.namespace}/web/10.244.1.3` }]);
    shop.target.status = 503;
    await expect.poll(ofShop).toMatchObject([{ state: "CRITICAL", type: "hard", notes: "in downtime", reactions: [] }]);
    expect(await ann.run("alerts", "cancel-downtime", downtime.id)).toContain("Cancelled downtime for team=shop");
    await expect.poll(subjects("shop")).toEqual(saying("is CRITICAL", "is OK again", "10.244.1.3 is CRITICAL"));

    // The platform gives the lab to a team, which hears of its open problem.
    await kube.patch("Namespace", lab.namespace, { metadata: { labels: { team: "pay" } } });
    await expect.poll(subjects("pay")).toEqual(saying("is CRITICAL", "is OK again", "lab on 2 endpoints"));
    expect([subjects("shop")().length, subjects("shop-lead")(), subjects("platform")().length]).toEqual([3, [], 1]);
  });
});
