import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { afterEach, expect, it, onTestFinished } from "vitest";
import { startEtcd } from "../support/etcd.js";
import { leads } from "../support/fleet.js";
import { intervalMs, Target } from "../support/fleet-target.js";
import { tempFolder } from "../support/folders.js";
import { type Agent, killAll, runCommand, spawnMuster, startAgent, startRunner } from "../support/muster.js";
import { type Machine, makeNetwork } from "../support/network.js";

afterEach(killAll);

async function etcdWith(options?: Parameters<typeof startEtcd>[0]) {
  const etcd = await startEtcd(options);
  onTestFinished(etcd.stop);
  return etcd;
}

/** A site that can fail, whose visits are counted, and a webhook. */
async function startServices(host: string) {
  const services = { url: "", isUp: true, target: new Target(), pages: [] as Record<string, unknown>[] };
  const server = createServer({ keepAliveTimeout: 0 }, async (request, response) => {
    const { socket: connection, url } = request;
    if (url === "/page") services.pages.push((await json(request)) as Record<string, unknown>);
    else services.target.visits.push({ check: url!, runner: connection.remoteAddress!, atMs: Date.now(), connection });
    response.writeHead(url === "/shop" && !services.isUp ? 500 : 200).end("ok");
  });
  await once(server.listen(0, host), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return Object.assign(services, { url: `http://${host}:${(server.address() as AddressInfo).port}` });
}

function filesFor({ url }: { url: string }, settings: object) {
  const options = { min_collection_interval: intervalMs / 1000, max_check_attempts: 2, persist_connections: true };
  const instances = ["shop", "wiki", "mail", "blog"].map((name) => ({ name, url: `${url}/${name}`, ...options }));
  return {
    "conf.d/http_check.yaml": JSON.stringify({ cluster_check: true, instances }),
    "muster.yaml": JSON.stringify({ reactions: [{ type: "webhook", url: `${url}/page` }], ...settings }),
  };
}

const shopAt = (agent: Agent) => async () => (await agent.get("/muster/v1/alerts?check=shop")).checks[0];
const paged = { type: "hard", reactions: [{ pending: 0, last: { result: "done" } }] };

/** A downtime is confirmed only once it is stored, and so then is everything before it. */
async function untilStored(agent: Agent) {
  const body = JSON.stringify({ check: "shop", start: "2099-01-01T00:00Z", duration: "1h" });
  expect((await agent.admin.call("POST", "/muster/v1/alerts/downtime", { body })).status).toBe(200);
}

it.each(["is killed", "loses power"])(
  "pages once and misses no run when the leader %s during an outage",
  { timeout: 240_000 },
  async (event) => {
    const network = makeNetwork();
    const etcd = await etcdWith({ host: network.gateway, tls: true });
    await etcd.requireUsers("password");
    const { endpoints, files } = etcd;
    const services = await startServices(network.gateway);
    const access = { ca_file: files.ca, cert_file: files.cert, key_file: files.key };
    const cwd = tempFolder(
      filesFor(services, {
        etcd: { endpoints, ...access, username: "by-password", password: "password" },
        cluster_checks: { advanced_dispatching_enabled: false },
      }),
    );
    const machines = [await network.addMachine("mon1"), await network.addMachine("mon2")];
    const startOn = ({ name, address, wrapper }: Machine) =>
      startAgent(join(cwd, name), ["--port", "5005"], { cwd, wrapper, env: { MUSTER_BIND_HOST: address } });
    const leader = await startOn(machines[0]!);
    await expect.poll(() => leads(leader)).toBe(true);
    const follower = await startOn(machines[1]!);

    // One runner reaches the leader itself, and the other through the follower.
    const env = {
      MUSTER_CLUSTER_AGENT_AUTH_TOKEN: leader.runnerToken,
      MUSTER_CLUSTER_AGENT_CA_FILE: join(cwd, "mon2/tls.crt"),
    };
    for (const [name, first, second] of [
      ["run1", leader, follower],
      ["run2", follower, leader],
    ] as const) {
      const { wrapper } = await network.addMachine(name);
      await startRunner(join(cwd, name), name, ["--url", first.url, "--url", second.url], { env, wrapper });
    }
    const { target, pages } = services;
    await expect.poll(() => ["10.0.0.3", "10.0.0.4"].map((runner) => target.checksOf(runner).length)).toEqual([2, 2]);
    const eachRuns = async (times: number) => {
      const fromMs = Date.now();
      await expect.poll(() => target.since(fromMs).length).toBeGreaterThanOrEqual(4 * times);
    };
    await eachRuns(3);

    const fromMs = Date.now();
    const shop = shopAt(follower);
    services.isUp = false;
    await expect.poll(shop).toMatchObject({ state: "CRITICAL", ...paged });
    await untilStored(follower);
    // Before the page, the other runner ran the check once for a second opinion.
    await eachRuns(2);
    const killedAtMs = Date.now();
    if (event === "loses power") machines[0]!.unplug();
    await leader.stop("SIGKILL");
    await expect.poll(() => leads(follower), { timeout: 60_000 }).toBe(true);
    await expect.poll(shop).toMatchObject({ state: "CRITICAL", type: "hard", problemId: pages[0]!.problem_id });
    // Longer than the new leader waits for a runner, so that any move that it would make has happened.
    await eachRuns(9);
    expect(pages).toHaveLength(1);

    services.isUp = true;
    await expect.poll(shop).toMatchObject({ state: "OK", reactions: [{ pending: 0, last: { type: "recovery" } }] });
    expect(pages).toMatchObject([{ type: "problem" }, { type: "recovery", problem_id: pages[0]!.problem_id }]);
    expect(target.account(fromMs).missed).toBe(0);
    expect(target.account(killedAtMs)).toMatchObject({ doubled: 0, moved: [], restarted: [] });
  },
);

it("imports a state folder, and a replica that never had it goes on from there", async () => {
  const [etcd, services] = [await etcdWith(), await startServices("127.0.0.1")];
  const cwd = tempFolder(filesFor(services, {}));
  const env = { MUSTER_ETCD_ENDPOINTS: etcd.endpoints[0]! };
  const importFolder = () => runCommand(["etcd", "import", "--state-dir", join(cwd, "old")], { cwd, env });
  const everything = () => etcd.ctl("get", "--prefix", "/muster/", "--write-out=json");
  services.isUp = false;
  const old = await startAgent(join(cwd, "old"), ["--runners", "1"], { cwd });
  await expect.poll(shopAt(old)).toMatchObject(paged);
  expect((await old.cli("alerts", "ack", "shop")).code).toBe(0);
  const downtime = ["--match", "team=db", "1h", "-m", "moving the database"];
  expect((await old.cli("alerts", "downtime", ...downtime)).code).toBe(0);
  expect((await importFolder()).stderr).toContain("Stop it first");
  await old.stop();

  await etcd.ctl("put", "/muster/records/alerts-7", "theirs");
  const before = await everything();
  expect((await importFolder()).stderr).toContain(
    "Nothing was copied, since the etcd key /muster/records/alerts-7 holds",
  );
  expect(await everything()).toBe(before);
  await etcd.ctl("del", "--prefix", "/muster/");
  expect((await importFolder()).stdout).toMatch(/^Copied \d+ keys/);
  await etcd.ctl("del", "/muster/records/alerts-1");
  expect((await importFolder()).stdout).toMatch(/^Copied 1 key .* already/);

  // The checks can now come only from the last good configs.
  writeFileSync(join(cwd, "conf.d/http_check.yaml"), "instances: [");
  const next = await startAgent(join(cwd, "new"), ["--runners", "1"], { cwd, env });
  const credentials = (agent: Agent) =>
    ["auth_token", "admin_token", "read_only_token", "tls.crt"].map((name) =>
      String(readFileSync(join(agent.stateDir, name))),
    );
  expect(credentials(next)).toEqual(credentials(old));
  const problem = {
    state: "CRITICAL",
    problemId: services.pages[0]!.problem_id,
    notes: expect.stringContaining("ack"),
  };
  await expect.poll(shopAt(next)).toMatchObject(problem);
  expect((await next.cli("alerts")).stdout).toContain("moving the database");
  const { events } = await next.get(`/muster/v1/incidents/${problem.problemId}`);
  expect(JSON.stringify(events)).toContain("acknowledge");
  services.isUp = true;
  await expect
    .poll(() => services.pages.map(({ type }) => type).filter((type) => type !== "acknowledgement"))
    .toEqual(["problem", "recovery"]);
  expect((await importFolder()).stderr).toContain("Nothing was copied");
});

it("starts while etcd is down if it has run before, and follows a new runner token", async () => {
  const etcd = await etcdWith();
  const env = { MUSTER_ETCD_ENDPOINTS: etcd.endpoints[0]! };
  const [joined, stranger] = [await startAgent(tempFolder(), [], { env }), await startAgent(tempFolder())];
  await Promise.all([joined.stop(), stranger.stop()]);
  await etcd.down();

  const fresh = spawnMuster(["start", "--state-dir", tempFolder(), "--port", "0"], { env });
  await expect.poll(fresh.stderr).toMatch(/ECONNREFUSED.*Waiting for etcd/);
  expect(await fresh.stop()).toBe(0);
  const back = await startAgent(joined.stateDir, [], { env });
  const late = await startAgent(stranger.stateDir, [], { env: { ...env, MUSTER_POD_NAME: "late" } });
  expect([back.adminToken, back.ca]).toEqual([joined.adminToken, joined.ca]);
  await expect.poll(async () => (await back.cli("status")).stdout).toContain("No replica can lead without etcd");

  await etcd.up();
  await expect.poll(late.stderr).toMatch(/the others have another admin-token, tls.crt, tls.key. Restart it/);
  await late.stop();
  await expect.poll(() => leads(back)).toBe(true);
  const token = "n".repeat(32);
  await etcd.ctl("put", "/muster/credentials/token", token);
  await expect.poll(() => readFileSync(join(back.stateDir, "auth_token"), "utf8").trim()).toBe(token);
  expect(back.stderr()).not.toContain("Restart it");
});
