import { readFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, it } from "vitest";
import type { Route } from "../../src/transport/route.js";
import { tempFolder } from "../support/folders.js";
import { useKube } from "../support/kube.js";
import type { Rule } from "../support/kube-cluster.js";
import { type Agent, killAll, runCommand, startAgent } from "../support/muster.js";
import { closedPort } from "../support/peers.js";

const kube = useKube();
afterEach(killAll);

const passiveKey = "the-key-for-passive-results";
/** Everything of the other team's, and of the operator's, has one of these in its name. */
const hidden = /bank|ledger|vault|platform/i;

/** test/api/access.test.ts holds this table equal to the routes that are served. */
const routes = [
  ...readFileSync("docs/http-api.md", "utf8").matchAll(/^\| `(GET|POST|DELETE) (\S+)` \| (\w+) \|/gm),
].map(([, method, path, token]) => ({ method: method as Route["method"], path: path!, token: token! }));

/** Two replicas, and two teams that each have a failing check, a broken annotation and a Service with no check. */
async function setUp() {
  const [shop, bank, port] = [await kube.namespace("shop"), await kube.namespace("bank"), closedPort];
  const instance = (name: string) => ({
    name,
    host: "127.0.0.1",
    port,
    min_collection_interval: 1,
    max_check_attempts: 1,
  });
  for (const [namespace, name, other] of [
    [shop, "cart", "till"],
    [bank, "ledger", "vault"],
  ] as const) {
    const checks = { tcp_check: { instances: [{ ...instance(name), tags: [`team:${namespace}`] }] } };
    for (const [each, text] of [[name, JSON.stringify(checks)], [`${other}-broken`, "{"], [other]]) {
      const annotations = text && { "ad.datadoghq.com/service.checks": text };
      await kube.create({
        kind: "Service",
        metadata: { namespace, name: each, annotations },
        spec: { ports: [{ port: 80 }] },
      });
    }
  }
  const root = tempFolder({
    "conf.d/tcp_check.d/platform.yaml": JSON.stringify({ cluster_check: true, instances: [instance("platform-db")] }),
    "conf.d/platform-broken.yaml": "instances: [",
  });
  const env = {
    MUSTER_KUBE_RESOURCES_NAMESPACE: await kube.namespace("muster"),
    MUSTER_KUBERNETES_TOKENS_ENABLED: "true",
    MUSTER_KUBERNETES_TOKENS_CACHE_DURATION: "1",
    MUSTER_PASSIVE_CHECKS_KEY: passiveKey,
    MUSTER_CLUSTER_AGENT_AUTH_TOKEN: "the-token-that-the-runners-all-share",
    MUSTER_REACTIONS: JSON.stringify([{ type: "webhook", name: "pager", url: `http://127.0.0.1:${port}/` }]),
  };
  const start = (name: string, runners: string) =>
    startAgent(join(root, name), ["--kubeconfig", kube.kubeconfig, "--runners", runners], {
      cwd: root,
      env: { ...env, MUSTER_POD_NAME: name, MUSTER_HOSTNAME: name },
    });
  const leader = await start("first", "1");
  const alerts = async () => (await leader.get("/muster/v1/alerts")).checks;
  await expect.poll(alerts).toMatchObject(Array(3).fill({ state: "CRITICAL", type: "hard" }));
  const follower = await start("second", "0");
  await expect.poll(() => follower.get("/muster/v1/status")).toMatchObject({ replica: "first" });

  const person = async (...rules: Omit<Rule, "resources">[]) => {
    const account = await kube.account(
      shop,
      rules.map((rule) => ({ ...rule, resources: ["alerts"] })),
    );
    const token = readFileSync(account.tokenFile, "utf8");
    const given = {
      MUSTER_CLUSTER_AGENT_TOKEN: token,
      MUSTER_CLUSTER_AGENT_CA_FILE: join(follower.stateDir, "tls.crt"),
    };
    const cli = (...args: string[]) =>
      runCommand([...args, "--url", follower.url, "--state-dir", tempFolder()], { env: given });
    return {
      ...account,
      user: `system:serviceaccount:${shop}:${account.name}`,
      token,
      cli,
      ...callsOf(follower, token),
    };
  };
  return { shop, bank, leader, follower, alerts, person };
}

function callsOf(agent: Agent, token: string) {
  const client = agent.client(token);
  const call = (method: Route["method"], path: string, body?: object) =>
    client.call(method, path, { body: body && JSON.stringify(body) });
  return { call, get: async (name: string) => JSON.parse((await call("GET", `/muster/v1/${name}`)).body) };
}

it("keeps a team to its namespace in every route, through a follower", async () => {
  const { shop, bank, leader, follower, alerts, person } = await setUp();
  const ann = await person({ namespace: shop, verbs: ["get", "silence"] });
  await expect
    .poll(() => ann.get("caller"))
    .toEqual({ kind: "person", name: ann.user, reads: [shop], changes: [shop], administers: false });

  const admin = callsOf(leader, leader.adminToken);
  const later = { start: "2099-01-01T00:00Z", duration: "1h", comment: "The bank's move" };
  await admin.call("POST", "/muster/v1/alerts/downtime", { check: "ledger", ...later });
  const ofBank = JSON.parse(
    (await admin.call("POST", "/muster/v1/downtimes", { match: `team=${bank}`, ...later })).body,
  );
  const ofBoth = await person(...[shop, bank].map((namespace) => ({ namespace, verbs: ["get", "silence"] })));
  await expect.poll(() => ofBoth.get("caller")).toMatchObject({ changes: [bank, shop] });
  expect((await ofBoth.call("POST", "/muster/v1/downtimes", { match: "team", ...later, comment: "" })).status).toBe(
    200,
  );
  const theirs = async () =>
    (await alerts())
      .filter(({ name }: { name: string }) => name !== "cart")
      .map(({ id, identity, problemId, state, acknowledgement, downtimes }: Record<string, string>) => ({
        id,
        identity,
        problemId,
        state,
        acknowledgement,
        downtimes,
      }));
  const before = await theirs();
  expect(JSON.stringify(before)).toContain(ofBank.id);

  // Each route is asked with every name of the others' things, near misses and wide words, wherever it might take one.
  const words = [
    ...["", "tcp_check", "127.0.0.1", "ledgr", "platfor-db", "ledger", `${bank}/ledger`, `${bank}/vault-broken`, bank],
    ...[`team=${bank}`, "team", "platform-db", "platform.yaml", "cart", ofBank.id],
    ...before.flatMap(({ id, identity, problemId }: Record<string, string>) => [id, identity, problemId]),
  ];
  const refused: string[] = [];
  // The readings come first, since later ones would show the words that this team has itself stored.
  const inOrder = routes.toSorted((a, b) => Number(b.method === "GET") - Number(a.method === "GET"));
  for (const { method, path } of inOrder.filter(({ path }) => path !== "/")) {
    const statuses = new Set<number>();
    for (const word of words) {
      const filled = path.replace(/:\w+/g, encodeURIComponent(word || "x"));
      const bodies = [
        { check: word, all: true },
        { check: word, all: true, ...later, comment: "" },
        { check: word, all: true, state: 0 },
        { match: word, duration: "1h" },
      ];
      const queries = [["check", "target", "search"], ["id", "identity"], ["match"]].map(
        (keys) => new URLSearchParams([...keys.map((key): [string, string] => [key, word]), ["all", "true"]]),
      );
      const asked =
        method === "POST"
          ? bodies.map((body) => ann.call(method, filled, body))
          : queries.map((query) => ann.call(method, `${filled}?${query}`));
      for (const { status, body } of await Promise.all(asked)) {
        statuses.add(status);
        // An error may repeat what it was asked, or quote the start of that.
        const unquoted = body.replace(/"([^"]+)"/g, (all, quoted) =>
          status >= 400 && word.startsWith(quoted) ? "" : all,
        );
        const said = hidden.test(word) ? unquoted.replaceAll(word, "") : body;
        expect(said, `${method} ${path} with ${word}`).not.toMatch(hidden);
        expect(status, `${method} ${path} with ${word}`).toBeLessThan(500);
      }
      if (word === "" && [...statuses].join() === "403") break;
    }
    if ([...statuses].join() === "403") refused.push(`${method} ${path}`);
  }
  const closed = inOrder.filter(({ token, path }) => path === "/metrics" || !["team", "none"].includes(token));
  expect(refused).toEqual(closed.map(({ method, path }) => `${method} ${path}`));
  expect(await theirs()).toEqual(before);

  // What it does see is whole, and counted without the others.
  expect(await ann.get("status")).toMatchObject({ checks: 1, problems: 1, runners: 1, sources: [] });
  expect(await ann.get("runners")).toMatchObject({ runners: [{ checkCount: 1 }] });
  expect(await ann.get("placements")).toMatchObject({ total: 1, placements: [{ name: "cart" }] });
  expect(await ann.get("problems")).toMatchObject({
    total: 1,
    problems: [{ source: expect.stringContaining("till-broken") }],
  });
  expect(await ann.get("moves")).toMatchObject({ moves: [{ checkId: expect.stringContaining(":cart:") }] });
  expect(await ann.get("configcheck")).toMatchObject({ configs: [{ check: "tcp_check" }] });
  expect(await ann.get(`explain?target=${shop}/cart`)).toMatchObject({ steps: [{ state: "scheduled" }] });
  expect(await ann.get(`explain?target=${shop}/catr`)).toMatchObject({ suggestion: `${shop}/cart` });
  expect((await ann.get("coverage")).objects).toHaveLength(3);
  const table = await ann.cli("clusterchecks", "--table");
  expect(table.stdout).toMatch(/^STATE .*\n\w+ +tcp_check +cart .*\n\n1 check: /);

  // The follower's mark on a request gives it no rights.
  const forged = await fetchWith(leader, {
    "x-dca-follower-forwarded": "true",
    "x-remote-user": "admin",
    authorization: `Bearer ${ann.token}`,
  });
  expect(forged).toMatchObject({ name: ann.user, administers: false });
  expect((await callsOf(follower, "wrong").call("GET", "/muster/v1/status")).status).toBe(403);
});

async function fetchWith({ url, ca }: Agent, headers: Record<string, string>) {
  const { Agent: Pool, request } = await import("undici");
  const dispatcher = new Pool({ connect: { ca } });
  const reply = await (await request(`${url}/muster/v1/caller`, { headers, dispatcher })).body.json();
  await dispatcher.close();
  return reply;
}

it("gives each person what RBAC says, records their names, and answers clearly in an outage", async () => {
  const { shop, bank, leader, follower, alerts, person } = await setUp();
  const bob = await person({ namespace: shop, verbs: ["get"] }, { namespace: bank, verbs: ["get", "silence"] });
  await expect.poll(() => bob.get("caller")).toMatchObject({ reads: [bank, shop], changes: [bank] });
  expect(await bob.cli("alerts", "ack", "ledger", "--author", "someone else")).toMatchObject({ code: 0 });
  expect(await bob.cli("alerts", "ack", "cart")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(`silence in ${shop}`),
  });
  expect(await bob.cli("clusterchecks", "rebalance")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('the verb "administer"'),
  });
  const acknowledged = (await alerts()).filter(({ acknowledgement }: { acknowledgement: unknown }) => acknowledgement);
  expect(acknowledged).toMatchObject([{ name: "ledger", acknowledgement: { author: bob.user } }]);
  const incident = async () => JSON.stringify(await bob.get(`incidents/${acknowledged[0].problemId}`));
  await expect.poll(incident).toContain(bob.user);
  expect(await incident()).not.toContain("someone else");

  const nobody = await person();
  expect(await nobody.cli("status")).toMatchObject({ code: 1, stderr: expect.stringContaining('the verb "get"') });
  await nobody.grant({ resources: ["alerts"], verbs: ["get"] });
  await expect.poll(async () => (await nobody.call("GET", "/metrics")).status).toBe(200);
  await expect.poll(() => nobody.get("status")).toMatchObject({ checks: 3 });
  for (const { metadata } of await kube.list("RoleBinding", bank))
    await kube.delete("RoleBinding", `${bank}/${metadata.name}`);
  await expect.poll(() => bob.get("status")).toMatchObject({ checks: 1 });

  // The replicas have agreed on one read-only token.
  const readOnly = readFileSync(join(leader.stateDir, "read_only_token"), "utf8").trim();
  expect(await callsOf(follower, readOnly).get("status")).toMatchObject({ checks: 3 });

  // With no API server, a token that would be sent to it gets 503, and any other 403.
  await kube.down();
  try {
    const statusWith = async (token: string) =>
      (await callsOf(follower, token).call("GET", "/muster/v1/caller")).status;
    const tokens = [leader.runnerToken, passiveKey, leader.adminToken.slice(1), "unknown", readOnly, leader.adminToken];
    expect(await Promise.all(tokens.map(statusWith))).toEqual([403, 403, 403, 503, 200, 200]);
    await expect.poll(async () => (await bob.cli("status")).stderr).toContain("The Kubernetes API does not answer");
  } finally {
    await kube.up();
  }
  await expect.poll(() => bob.get("caller")).toMatchObject({ name: bob.user });
});
