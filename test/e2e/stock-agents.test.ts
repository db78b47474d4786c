import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, it, onTestFinished } from "vitest";
import { tempFolder } from "../support/folders.js";
import { type Agent, killAll, startAgent } from "../support/muster.js";
import { startStatsServer, stockAgent, stockCall } from "../support/stock-agent.js";

afterEach(killAll);

type StockAgent = ReturnType<typeof stockAgent>;

const confOf = (instances: object[]) => JSON.stringify({ cluster_check: true, instances });
const numbered = (count: number) => Array.from({ length: count }, (_, index) => ({ name: `db${index}` }));

async function start(instances: object[], env: Record<string, string> = {}) {
  const root = tempFolder({ "conf.d/postgres.yaml": confOf(instances) });
  const again = () =>
    startAgent(join(root, "state"), ["--confd", join(root, "conf.d")], {
      env: { DD_CLUSTER_CHECKS_WARMUP_DURATION: "0", DD_CLUSTER_CHECKS_NODE_EXPIRATION_TIMEOUT: "600", ...env },
    });
  return { root, again, agent: await again() };
}

/** Has each poll, and gives the lengths of their lists. */
const sizes = (agent: Agent, pool: StockAgent[]) => async () => {
  for (const one of pool) await one.poll(agent.url);
  return pool.map(({ instances }) => instances.length);
};

describe("stock Agents", () => {
  it("get Datadog's patches", async () => {
    const own = { name: "db0", tags: ["z:1", "env:prod", 7], empty_default_hostname: false };
    const { agent } = await start([own, { name: "db1", tags: "not a list" }], {
      DD_TAGS: '["env:prod"]',
      DD_CLUSTER_NAME: "Demo",
      DD_CLUSTER_CHECKS_EXTRA_TAGS: "team:a team:b",
      DD_CLUSTER_CHECKS_CLUSTER_TAG_NAME: "k8s",
    });
    const one = stockAgent("a", agent.runnerToken);
    await expect.poll(sizes(agent, [one])).toEqual([2]);
    const added = ["env:prod", "k8s:demo", "kube_cluster_name:demo", "team:a", "team:b"];
    expect(one.instances.toSorted((a, b) => String(a.name).localeCompare(String(b.name)))).toEqual([
      { name: "db0", empty_default_hostname: true, tags: ["7", ...added, "z:1"] },
      { name: "db1", empty_default_hostname: true, tags: added },
    ]);
  });

  it("get a long list whole, and with the same bytes each time", async () => {
    const { agent } = await start(numbered(400));
    await expect.poll(sizes(agent, [stockAgent("a", agent.runnerToken)])).toEqual([400]);
    const headers = { authorization: `Bearer ${agent.runnerToken}` };
    const fetch = async () => (await stockCall(agent.url, "GET", "/api/v1/clusterchecks/configs/a", headers)).body;
    expect(await fetch()).toBe(await fetch());
  });

  it("are balanced as they join, and keep their lists through a stop, a kill and damaged state files", async () => {
    const { root, again, agent: first } = await start(numbered(30));
    const pool = ["a", "b", "c"].map((id) => stockAgent(id, first.runnerToken));
    await expect.poll(sizes(first, pool.slice(0, 2))).toEqual([15, 15]);
    const before = pool.map((one) => one.names());
    await expect.poll(sizes(first, pool)).toEqual([10, 10, 10]);
    for (const index of [0, 1]) expect(before[index]).toEqual(expect.arrayContaining(pool[index]!.names()));

    const fetches = pool.map((one) => one.fetches);
    let agent = first;
    for (const signal of ["SIGTERM", "SIGKILL", "SIGTERM"] as const) {
      await agent.stop(signal);
      if (signal === "SIGKILL") writeFileSync(join(root, "state/records/dispatch-1"), "cut sh");
      agent = await again();
      await expect.poll(agent.stderr).toContain("Dispatching checks");
      // In another order, so that a leader that had forgotten them would share the checks out differently.
      for (const one of pool.toReversed()) expect(await one.poll(agent.url)).toBe(true);
      expect(pool.map((one) => one.fetches)).toEqual(fetches);
    }

    await agent.stop();
    for (const name of ["dispatch-1", "dispatch-1.copy"]) writeFileSync(join(root, "state/records", name), "");
    agent = await again();
    await expect.poll(agent.stderr).toMatch(/dispatch-1, which is damaged[\s\S]*Dispatching checks/);
    await expect
      .poll(async () => (await sizes(agent, pool)()) && new Set(pool.flatMap((one) => one.names())).size)
      .toBe(30);
    await expect.poll(sizes(agent, pool)).toEqual([10, 10, 10]);
  });

  it("are rebalanced by their stats, isolated and drained from the command line, and show in the metrics", async () => {
    let reply = "[]";
    const asked: unknown[] = [];
    const stats = await startStatsServer((request, response) => {
      asked.push([request.url, request.headers.authorization]);
      response.end(reply);
    });
    onTestFinished(stats.stop);
    const { agent } = await start(numbered(12), { DD_CLUSTER_CHECKS_CLC_RUNNERS_PORT: String(stats.port) });
    const pool = ["a", "b", "c"].map((id) => stockAgent(id, agent.runnerToken, id === "c" ? "" : "127.0.0.1"));
    const [a, b] = pool as [StockAgent, StockAgent];
    await expect.poll(sizes(agent, pool)).toEqual([4, 4, 4]);
    const command = async (...words: string[]) => (await agent.cli("clusterchecks", ...words)).stdout;

    expect(await command("rebalance")).toContain("\n0 cluster checks rebalanced successfully\n");
    expect(asked).toEqual(Array(2).fill(["/api/v1/clcrunner/stats", `Bearer ${agent.runnerToken}`]));
    await expect.poll(agent.stderr).toMatch(/Cannot get the stats of 127.0.0.1: its reply is not a JSON object/);

    const rows: { id: string; name: string }[] = (await agent.get("/muster/v1/placements")).placements;
    const slow = a.names().slice(0, 2);
    const statOf = (name: string) => ({ AverageExecutionTime: slow.includes(name) ? 5000 : 10 });
    reply = JSON.stringify({
      "": {},
      cpu: null,
      ...Object.fromEntries(rows.map(({ id, name }) => [id, statOf(name)])),
    });
    expect(await command("rebalance", "--force")).toMatch(
      /^Check postgres:db\d+:[\da-f]+ with weight 333334 moved from node a to [bc]\. source diff: \d+, dest diff: -\d+$/m,
    );
    await sizes(agent, pool)();
    expect(a.names().filter((name) => slow.includes(name))).toHaveLength(1);

    const { id, name } = rows.find((row) => row.name === b.names()[0])!;
    expect(await command("isolate", "--checkID", id)).toBe(`Check ${id} isolated successfully on node b\n`);
    await sizes(agent, pool)();
    expect(b.names()).toEqual([name]);
    expect(await command("isolate", "--checkID", id, "--undo")).toBe(`Check ${id} is no longer isolated\n`);
    expect(await command("isolate", "--checkID", "x/y")).toBe(
      "Check x/y could not be isolated: Unable to find check\n",
    );

    expect(await command("drain", "a")).toContain("Runner a is drained");
    expect(await command("drain", "b")).toContain("Runner b is drained");
    expect(await sizes(agent, pool)()).toEqual([0, 0, 12]);
    const last = await agent.cli("clusterchecks", "drain", "c");
    expect(last).toMatchObject({ code: 1, stdout: expect.stringContaining("It keeps 12 checks") });

    const metrics = await agent.metrics();
    const leader = 'join_leader="true"';
    for (const line of [
      `cluster_checks_nodes_reporting{${leader}} 3`,
      `cluster_checks_configs_dangling{${leader}} 0`,
      `cluster_checks_configs_dispatched{${leader},node="c"} 12`,
      `cluster_checks_configs_info{check_id="${id}",check_name="postgres",${leader},node="c"} 1`,
      `cluster_checks_failed_stats_collection{${leader},node="a"} 1`,
      `cluster_checks_busyness{${leader},node="a"} 0`,
      `cluster_checks_predicted_utilization{${leader},node="c"} 0.6`,
      `cluster_checks_rebalancing_decisions{${leader}} `,
      `cluster_checks_successful_rebalancing_moves{${leader}} `,
      `cluster_checks_rebalancing_duration_seconds{${leader}} `,
      `cluster_checks_updating_stats_duration_seconds{${leader}} `,
      `leader_election_is_leader{is_leader="true",${leader}} 1`,
      'api_requests{forwarded="false",handler="postCheckStatus",status="200"} ',
      'api_elapsed_count{forwarded="false",handler="getCheckConfigs",status="200"} ',
    ]) {
      expect(metrics).toContain(`\n${line}`);
    }
  });
});

describe("a bad request", () => {
  it("is refused with its cause, and harms nothing", async () => {
    const { agent } = await start(numbered(4), { DD_CLUSTER_CHECKS_MAX_RUNNERS: "2" });
    const good = stockAgent("good", agent.runnerToken);
    await expect.poll(sizes(agent, [good])).toEqual([4]);
    const post = async (path: string, body: string, headers = {}) => {
      const all = { authorization: `Bearer ${agent.runnerToken}`, ...headers };
      const reply = await stockCall(agent.url, "POST", path, all, body);
      return `${reply.status} ${reply.body}`;
    };
    const status = (name: string) => `/api/v1/clusterchecks/status/${name}`;
    const poll = (name: string) => `/muster/v1/runners/${name}/poll`;
    const base = { session: "s", seq: 1, link: "", wait: false, done: 0 };
    const { epoch } = JSON.parse((await post(poll("bad"), JSON.stringify(base))).slice(4));
    const hello = { epoch, node: "", capacity: 0, checkNames: [], running: [], stopped: [], leaving: false };

    for (const name of ["a%0Ab", "%1B%5B2J", "%00", "%E2%80%AE", "%2E%2E", "x".repeat(254)]) {
      expect(await post(status(name), "{}")).toMatch(/^400 .*1 to 253 printable characters/);
      expect(await post(poll(name), JSON.stringify({ ...base, hello }))).toMatch(/^400 .*1 to 253 printable/);
    }
    expect(await post(status("%ff"), "{}")).toMatch(/^404 /);
    for (const body of ["{", "[]", '{"last_change":"1"}', "[".repeat(60_000)]) {
      expect(await post(status("bad"), body)).toMatch(/^500 .*last_change/);
    }
    expect(await post(status("bad"), "{}", { "x-real-ip": "a name" })).toMatch(/^500 .*clc_runner_host/);
    expect(await post(status("bad"), " ".repeat(70_000))).toMatch(/^413 /);
    for (const [change, place] of [
      [{ seq: -1 }, "seq"],
      [{ session: "" }, "session"],
      [{ hello: { ...hello, capacity: 0.5 } }, "hello.capacity"],
      [{ hello: { ...hello, node: "a\nb" } }, "hello.node"],
      [{ hello: { ...hello, running: [[1]] } }, "hello.running.0"],
      [{ hello, results: { from: 0, rows: [["d", 0, 0, 0, 9, "", false]] } }, "results.rows.0"],
      [{ hello, trials: [[1, {}]] }, "trials.0.1"],
    ] as const) {
      expect(await post(poll("bad"), JSON.stringify({ ...base, ...change }))).toContain(
        `400 Bad request body at ${place}:`,
      );
    }
    const runners = async () => (await agent.get("/muster/v1/runners")).runners.map(({ id }: { id: string }) => id);
    expect([await runners(), await sizes(agent, [good])(), good.fetches]).toEqual([["good"], [4], 1]);

    const odd = stockAgent('__proto__/"\\ ☃{}', agent.runnerToken);
    await expect.poll(sizes(agent, [good, odd])).toEqual([2, 2]);
    expect(await agent.metrics()).toContain('{join_leader="true",node="__proto__/\\"\\\\ ☃{}"} 2\n');
    expect(await post(status("third"), "{}")).toMatch(/^409 .*Raise cluster_checks.max_runners/);
    expect(await post(poll("third"), JSON.stringify({ ...base, hello }))).toMatch(/"refused".*max_runners/);
    expect((await runners()).sort()).toEqual([odd.id, "good"]);
    expect(agent.stderr()).not.toContain("A request failed");
  });
});
