import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, it, onTestFinished } from "vitest";
import WebSocket from "ws";
import { byNumber, Fleet } from "../support/fleet.js";
import { tempFolder } from "../support/folders.js";
import { useKube } from "../support/kube.js";
import { type Agent, killAll, startAgent, startRunner } from "../support/muster.js";
import { startStatsServer, stockAgent } from "../support/stock-agent.js";

const kube = useKube();
afterEach(killAll);

const [one, two] = ["1".repeat(32), "2".repeat(32)];
const statusWith = async (agent: Agent, token: string) => (await agent.client(token).call("GET", "/version")).status;
const refusals = /refuses this runner's token/;

it("in the Secret moves and restarts no check, whenever a runner gets it", { timeout: 180_000 }, async () => {
  const fleet = new Fleet(kube, { ...byNumber, MUSTER_CLUSTER_CHECKS_RUNNER_TIMEOUT: "60" });
  onTestFinished(() => fleet.stop());
  await fleet.open({ agents: 2, checks: 4 });
  const oldAgents = [...fleet.agents];
  const old = oldAgents[0]!.runnerToken;
  const volumes = tempFolder({ early: old, late: old });
  const runners = await Promise.all(
    ["early", "late"].map((id) =>
      fleet.addRunner(id, { DD_CLUSTER_AGENT_AUTH_TOKEN: "", DD_CLUSTER_AGENT_AUTH_TOKEN_FILE: join(volumes, id) }),
    ),
  );
  await fleet.untilEven();
  await fleet.untilEachRan(2);
  const changedAtMs = Date.now();

  const { namespace } = (await kube.list("Secret")).find(({ data }) => data?.token === btoa(old))!.metadata;
  await kube.patch("Secret", `${namespace}/muster-credentials`, { data: { token: btoa(two) } });
  writeFileSync(join(volumes, "early"), two);
  for (const [n, agent] of oldAgents.entries()) {
    await expect.poll(() => statusWith(agent, two)).toBe(200);
    expect(await statusWith(await fleet.addAgent(`new-${n}`), old)).toBe(200);
    await agent.stop();
  }
  const leader = await fleet.leader();
  await expect.poll(leader.stderr).toContain("Dispatching checks");
  writeFileSync(join(volumes, "late"), two);
  await fleet.untilEachRan(3);

  expect((await leader.cli("revoke")).stdout).toContain("Revoked 1 old token.");
  for (const agent of fleet.agents) await expect.poll(() => statusWith(agent, old)).toBe(403);
  await fleet.untilEachRan(2);
  expect(fleet.target.account(changedAtMs)).toMatchObject({ moved: [], restarted: [] });
  for (const runner of runners) expect(runner.stderr()).not.toMatch(refusals);
});

it("in a setting keeps the runners, whether they get it before the cluster agent or after", async () => {
  const instances = ["a", "b"].map((name) => ({ name, host: "127.0.0.1", port: 1 }));
  const root = tempFolder({ token: one, "conf.d/tcp_check.yaml": JSON.stringify({ cluster_check: true, instances }) });
  const start = (token: string, rest = {}) =>
    startAgent(join(root, "state"), [], { cwd: root, env: { DD_CLUSTER_AGENT_AUTH_TOKEN: token, ...rest } });
  let agent = await start(one);
  const runners = await Promise.all([
    startRunner(agent.stateDir, "early", [], { env: { DD_CLUSTER_AGENT_AUTH_TOKEN_FILE: join(root, "token") } }),
    startRunner(agent.stateDir, "late", [], { env: { DD_CLUSTER_AGENT_AUTH_TOKEN: one } }),
  ]);
  // Only a runner that has a check is sure to be on record for the next leader.
  await expect
    .poll(() => agent.get("/muster/v1/runners"))
    .toMatchObject({ runners: [{ checkCount: 1 }, { checkCount: 1 }] });
  writeFileSync(join(root, "token"), two);
  for (const token of [one, two]) {
    await agent.stop("SIGKILL");
    agent = await start(token);
    await expect.poll(agent.stderr).toContain('"runners":2,"msg":"Dispatching checks"');
  }
  for (const runner of runners) expect(runner.stderr()).not.toMatch(refusals);

  await agent.stop("SIGKILL");
  agent = await start(two, { MUSTER_CLUSTER_AGENT_OLD_TOKEN_TIMEOUT: "0" });
  await expect.poll(runners[1].stderr).toMatch(refusals);
});

it("in a file needs no restart, and a revoked token neither keeps its WebSocket nor learns the new one", async () => {
  const sent: unknown[] = [];
  const stats = await startStatsServer(({ headers }, response) => {
    sent.push(headers.authorization);
    response.end("{}");
  });
  onTestFinished(stats.stop);
  const root = tempFolder({ token: one, "conf.d/.keep": "", "state/auth_token": "unused" });
  const env = {
    DD_CLUSTER_AGENT_AUTH_TOKEN_FILE: join(root, "token"),
    DD_CLUSTER_CHECKS_CLC_RUNNERS_PORT: String(stats.port),
  };
  const agent = await startAgent(join(root, "state"), [], { cwd: root, env });
  const stock = stockAgent("stock", one, "127.0.0.1");
  await expect.poll(() => stock.poll(agent.url)).toBe(true);
  const { url, options } = agent.client(one).socket("/muster/v1/runners/r/poll");
  const peer = new WebSocket(url, options);
  const replies: string[] = [];
  peer.on("message", (message) => replies.push(String(message))).on("open", () => peer.send("1 {}"));
  await expect.poll(() => replies).toEqual([expect.stringMatching(/^1 400 /)]);

  writeFileSync(join(root, "token"), "half-written");
  await expect.poll(agent.stderr).toContain("Cannot follow changes of the runner token");
  writeFileSync(join(root, "token"), two);
  await expect.poll(() => statusWith(agent, two)).toBe(200);
  expect(await stock.poll(agent.url)).toBe(true);
  expect((await agent.cli("status")).stdout).toContain("An old runner token is accepted");

  await agent.cli("revoke");
  expect(await stock.poll(agent.url)).toBe(false);
  peer.send("2 {}");
  await expect.poll(() => [replies[1], peer.readyState]).toEqual(["2 403 invalid session token\n", peer.CLOSED]);
  await expect.poll(agent.stderr).toContain("Dispatching checks");
  await agent.cli("clusterchecks", "rebalance");
  await expect.poll(agent.stderr).toContain("stats wait until the change of the runner token is over");
  expect(sent).toEqual([]);
});
