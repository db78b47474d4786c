import { mkdirSync, readdirSync, readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import type { ServerWritableStream } from "@grpc/grpc-js";
import { afterEach, expect, it, onTestFinished } from "vitest";
import { type DatadogConfig, datadogClusterId, startDatadogClusterAgent } from "../support/datadog-cluster-agent.js";
import { tempFolder, writeFiles } from "../support/folders.js";
import { agentGrpcClient, startGrpcServer } from "../support/grpc.js";
import { type Agent, killAll, startAgent } from "../support/muster.js";
import { stockAgent } from "../support/stock-agent.js";

afterEach(killAll);

const token = "t".repeat(32);
const confOf = (instances: object[]) => JSON.stringify({ cluster_check: true, instances });
const stateCore = { name: "kubernetes_state_core", instances: [{ collectors: ["pods"], x_header: "hunter2" }] };
const configs: DatadogConfig[] = [
  stateCore,
  { name: "orchestrator", instances: [{ skip_leader_election: true }], serviceId: "_kube_orchestrator" },
  { name: "http_check", instances: [{ name: "site", url: "http://127.0.0.1/hunter2" }] },
  { name: "postgres", instances: [{ host: "db", password: "hunter2", tags: ["added:1"] }] },
  { name: "redisdb", instances: [{ host: "cart" }], provider: "kubernetes-services" },
];
const expected = ["http_check", "kubernetes_state_core", "orchestrator", "postgres"];

async function start(env: Record<string, string> = {}) {
  const stream = (call: ServerWritableStream<object, object>) => void call.write({ text: "from Datadog" });
  const grpcPort = (await startGrpcServer({ TaggerStreamEntities: stream })).port;
  const datadog = await startDatadogClusterAgent({ token, configs, grpcPort });
  onTestFinished(() => datadog.stop());
  const root = tempFolder({ "conf.d/postgres.yaml": confOf([{ host: "db", password: "ENC[db]" }]) });
  const replica = () =>
    startAgent(join(root, "state"), ["--confd", join(root, "conf.d")], {
      env: {
        DD_CLUSTER_AGENT_AUTH_TOKEN: token,
        DD_CLUSTER_AGENT_UPSTREAM_URL: datadog.url,
        DD_CLUSTER_CHECKS_WARMUP_DURATION: "0",
        DD_SECRET_BACKEND_SKIP_CHECKS: "true",
        ...env,
      },
    });
  const pool = ["a", "b"].map((id) => stockAgent(id, token, "127.0.0.1").keepConnected());
  onTestFinished(() => {
    for (const one of pool) one.hangUp();
  });
  /** Has each Agent poll, and gives the checks of all. */
  const running =
    (through: Agent, agents = pool) =>
    async () => {
      for (const one of agents) await one.poll(through.url);
      return agents.flatMap(({ checks }) => checks).sort();
    };
  return { datadog, root, replica, pool, running };
}

it("serves Agents through a follower, runs the upstream's checks once, and keeps none of their secrets", async () => {
  const { datadog, root, replica, pool, running } = await start({ DD_CLUSTER_CHECKS_NODE_DISCONNECT_TIMEOUT: "3" });
  const leader = await replica();
  await expect.poll(leader.stderr).toContain("Dispatching checks");
  const follower = await replica();
  expect([...datadog.workers]).toEqual([]);

  for (const { url } of [leader, follower]) {
    const { received } = agentGrpcClient(url, token).stream("TaggerStreamEntities");
    await expect.poll(() => received).toEqual(["from Datadog"]);
  }
  expect(JSON.parse((await pool[0]!.call(follower.url, "GET", "/api/v1/cluster/id")).body)).toBe(datadogClusterId);
  await expect.poll(running(follower)).toEqual(expected);
  expect([...datadog.workers]).toEqual(["muster"]);
  const instances = pool.flatMap((one) => one.instances);
  expect(instances).toContainEqual({ ...stateCore.instances[0], empty_default_hostname: true });
  expect(instances).toContainEqual(expect.objectContaining({ password: "ENC[db]" }));
  expect((await leader.get("/muster/v1/problems")).problems).toEqual([]);

  const routes = [
    "/api/v1/clusterchecks",
    "/muster/v1/clusterchecks",
    "/muster/v1/configcheck",
    "/muster/v1/diagnostics",
  ];
  const shown = JSON.stringify(await Promise.all(routes.map(leader.get)));
  expect(shown).toContain("upstream:file:/etc/datadog-agent/conf.d/kubernetes_state_core.yaml");
  expect(shown + leader.stderr()).not.toContain("hunter2");

  // An edit of Muster's copy does not bring the upstream's back. Under another name, it is another file.
  writeFiles(root, { "conf.d/postgres.yaml": confOf([{ host: "other" }]) });
  await expect
    .poll(async () => (await follower.admin.call("GET", "/muster/v1/problems")).body)
    .toContain("postgres.yaml lacks");
  await expect.poll(running(follower)).toEqual(expected);
  mkdirSync(join(root, "conf.d/postgres.d"));
  renameSync(join(root, "conf.d/postgres.yaml"), join(root, "conf.d/postgres.d/other.yaml"));
  await expect.poll(running(follower)).toEqual([...expected, "postgres"]);

  // Only the follower sees this connection close.
  pool[0]!.hangUp();
  await expect.poll(running(follower, pool.slice(1))).toEqual([...expected, "postgres"]);
  expect(leader.stderr()).toContain("A runner closed its connection, and is lost");
  expect(follower.stderr()).not.toContain("Dispatching checks");

  await Promise.all([follower.stop(), leader.stop()]);
  const folder = join(root, "state");
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  expect(files.map(({ parentPath, name }) => readFileSync(join(parentPath, name), "latin1")).join()).not.toContain(
    "hunter2",
  );
});

it("keeps the upstream's checks running when Muster restarts during its outage and its warm-up", async () => {
  const { datadog, replica, pool, running } = await start({ DD_CLUSTER_CHECKS_NODE_EXPIRATION_TIMEOUT: "6" });
  let muster = await replica();
  await expect.poll(running(muster)).toEqual(expected);
  await muster.stop();
  await datadog.stop();
  muster = await replica();
  await expect.poll(muster.stderr).toContain("Dispatching checks");
  const fetches = pool.map((one) => one.fetches);
  const pollUntil = (holds: () => boolean) => expect.poll(async () => (await running(muster)()) && holds()).toBe(true);
  for (const one of pool) expect(await one.poll(muster.url)).toBe(true);
  const problems = async () => JSON.stringify((await muster.get("/muster/v1/problems")).problems);
  await expect.poll(problems).toContain("cannot be reached");
  await expect.poll(problems).toMatch(/So that they keep running, (a|b|a, b) will get no new or changed checks/);
  expect(await muster.metrics()).toContain("\nmuster_upstream_up 0\n");

  datadog.warmingUp = true;
  datadog.requests.length = 0;
  await datadog.resume();
  await pollUntil(() => datadog.requests.some(({ url }) => url.endsWith("/status/muster")));
  datadog.warmingUp = false;
  await pollUntil(() => muster.stderr().includes("Took over the checks"));
  await running(muster)();
  expect(pool.map((one) => one.fetches)).toEqual(fetches);

  datadog.setConfigs([stateCore]);
  await expect.poll(running(muster)).toEqual(["kubernetes_state_core", "postgres"]);
});

it("leaves the upstream's pool once the Agents have gone back to it", async () => {
  const { datadog, replica, running } = await start({ DD_CLUSTER_CHECKS_NODE_EXPIRATION_TIMEOUT: "1" });
  const muster = await replica();
  await expect.poll(running(muster)).toEqual(expected);
  await expect.poll(async () => (await muster.get("/muster/v1/runners")).runners).toEqual([]);
  await delay(200);
  datadog.workers.clear();
  await delay(500);
  expect([...datadog.workers]).toEqual([]);
});
