import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, it, onTestFinished } from "vitest";
import { startReceiver } from "../alerting/receiver.js";
import { tempFolder } from "../support/folders.js";
import { killAll, startAgent } from "../support/muster.js";
import { startNginx } from "../support/nginx.js";
import { findPeer, freePort } from "../support/peers.js";

afterEach(killAll);

const clusterChecks = (...instances: object[]) => JSON.stringify({ cluster_check: true, instances });

describe.skipIf(!findPeer("nginx"))("an outage of a real nginx", () => {
  it("goes through soft to hard, pages once through a kill and a restart, and recovers once", async () => {
    let nginx = await startNginx();
    onTestFinished(() => nginx.stop());
    const receiver = await startReceiver();
    // The interval is long, so only retries and commands run the check.
    const web = {
      name: "web",
      url: nginx.url,
      min_collection_interval: 86_400,
      max_check_attempts: 4,
      retry_interval: 1,
    };
    const root = tempFolder({
      "conf.d/http_check.yaml": clusterChecks(web),
      "muster.yaml": `reactions: [{type: webhook, url: "${receiver.url}/T0PSECRET"}]`,
    });
    const start = () => startAgent(join(root, "state"), ["--runners", "1"], { cwd: root });
    let agent = await start();
    const state = async () => (await agent.get("/muster/v1/alerts?check=web")).checks[0];
    const recheck = () => expect.poll(async () => (await agent.cli("alerts", "recheck", "web")).code).toBe(0);
    await expect.poll(state).toMatchObject({ state: "OK" });

    await nginx.stop();
    const recheckRoute = agent.admin.call("POST", "/muster/v1/alerts/recheck", { body: '{"check":"web"}' });
    await expect.poll(state).toMatchObject({ state: "CRITICAL", type: "soft" });
    expect((await recheckRoute).status).toBe(200);
    await expect.poll(state).toMatchObject({ type: "hard", reactions: [{ pending: 0, last: { result: "done" } }] });
    // It is confirmed only once stored, and so then is everything before it.
    const ack = await agent.cli("alerts", "ack", "web", "--author", "ada", "-m", "on it");
    expect(ack.stdout).toBe("Acknowledged the problem of web.\n");
    expect(agent.stderr()).not.toContain("T0PSECRET");

    await agent.stop("SIGKILL");
    agent = await start();
    await recheck();
    expect((await agent.cli("alerts")).stdout).toMatch(/CRITICAL +web +\w+ +acknowledged by ada/);
    expect((await agent.cli("alerts", "unack", "web")).code).toBe(0);

    nginx = await startNginx({ port: nginx.port });
    await recheck();
    await expect.poll(state).toMatchObject({ state: "OK", reactions: [{ pending: 0, last: { type: "recovery" } }] });
    const { problem_id } = receiver.bodies[0]!;
    expect(receiver.bodies).toMatchObject([
      { type: "problem", state: "CRITICAL", name: "web", problem_id: expect.any(String) },
      { type: "recovery", state: "OK", name: "web", problem_id },
    ]);
  });

  it("is judged by thresholds on what a runner measures", async () => {
    const nginx = await startNginx();
    onTestFinished(nginx.stop);
    const metric_thresholds = [{ metric: "network.http.response_time", warning: "1ns", critical: "1h" }];
    const root = tempFolder({
      "conf.d/http_check.yaml": clusterChecks({
        name: "web",
        url: nginx.url,
        max_check_attempts: 1,
        metric_thresholds,
      }),
    });
    const agent = await startAgent(join(root, "state"), ["--runners", "1"], { cwd: root });
    await expect
      .poll(async () => (await agent.get("/muster/v1/alerts")).checks)
      .toMatchObject([{ state: "WARNING", output: expect.stringContaining("(warning: 1ns)") }]);
  });
});

it("takes passive results with their own key, and runs the module that the manual shows", async () => {
  const manual = readFileSync(new URL("../../docs/reactions.md", import.meta.url), "utf8");
  const root = tempFolder({
    "conf.d/passive.yaml": "instances: [{name: nightly backup}]",
    "reactions.d/journal.mjs": /```js\n(.*?)```/s.exec(manual)![1]!,
    key: "the-passive-key",
  });
  const journal = join(root, "journal");
  const env = {
    MUSTER_REACTIONS: JSON.stringify([{ type: "journal", file: journal }]),
    MUSTER_PASSIVE_CHECKS_KEY: `ENC[file@${root}/key]`,
  };
  const agent = await startAgent(join(root, "state"), ["--confd", join(root, "conf.d")], { env });
  async function call(token: string, method: string, path: string, body?: object) {
    const client = agent.client(token);
    onTestFinished(() => client.close());
    return (await client.call(method, `/muster/v1/${path}`, { body: body && JSON.stringify(body) })).status;
  }
  const post = (token: string, state: string) =>
    call(token, "POST", "passive/nightly%20backup", { state, output: "no tape" });
  const lines = () => (existsSync(journal) ? readFileSync(journal, "utf8").match(/nightly.*/g) : []);

  await expect.poll(() => post("the-passive-key", "CRITICAL")).toBe(200);
  expect([await post(agent.adminToken, "OK"), await post(agent.runnerToken, "OK")]).toEqual([403, 403]);
  expect(await call("the-passive-key", "GET", "alerts")).toBe(403);
  await expect.poll(lines).toEqual(["nightly backup is CRITICAL"]);
  expect((await agent.cli("clusterchecks")).stdout).toMatch(/CRITICAL.*: no tape/);

  const cli = async (...args: string[]) => {
    const { stdout, stderr } = await agent.cli("alerts", ...args);
    return stdout + stderr;
  };
  expect(await cli("downtime", "nightly backup", "2h", "-m", "new disks")).toMatch(
    /^Scheduled downtime for nightly backup: /,
  );
  expect(await cli("set", "nightly backup", "ok")).toContain("Set the state");
  expect(await cli("nightly backup")).toMatch(/State +OK.*Downtime .*new disks/s);
  expect(lines()).toHaveLength(1);
  expect(await cli("cancel-downtime", "nightly backup")).toContain("Cancelled");
  await expect.poll(lines).toEqual([expect.anything(), expect.stringContaining("is OK again")]);
  expect(await cli("ack", "nightly bakup")).toContain('Did you mean "nightly backup"?');
});

it("logs what a reaction's module prints, with its secrets masked", async () => {
  const root = tempFolder({
    "conf.d/tcp_check.yaml": clusterChecks({
      name: "db",
      host: "127.0.0.1",
      port: await freePort(),
      max_check_attempts: 1,
    }),
    "reactions.d/pager.mjs":
      'export default (_event, { token }) => { console.log("out", token); console.error("err", token); };',
    token: "Zq9TopSecretValue77",
  });
  const env = { MUSTER_REACTIONS: JSON.stringify([{ type: "pager", token: `ENC[file@${root}/token]` }]) };
  const agent = await startAgent(join(root, "state"), ["--runners", "1"], { cwd: root, env });
  for (const word of ["out", "err"])
    await expect.poll(agent.stderr).toContain(`"reaction":"pager","msg":"${word} ****`);
  expect(agent.stdout() + agent.stderr()).not.toContain("TopSecret");
});

it("takes the result of a host's passive check as HOST/CHECK", async () => {
  const root = tempFolder({
    "conf.d/passive.yaml": "selector: {kind: Host}\ninstances: [{name: backup /var}]",
    "hosts.d/all.yaml": "[{name: db1}, {name: db2}]",
  });
  const env = { MUSTER_PASSIVE_CHECKS_KEY: "the-passive-key" };
  const agent = await startAgent(join(root, "state"), ["--confd", join(root, "conf.d")], { env });
  const client = agent.client("the-passive-key");
  onTestFinished(() => client.close());
  const post = async (path: string) =>
    (await client.call("POST", `/muster/v1/passive/${path}`, { body: '{"state": 2}' })).status;
  await expect.poll(() => post("db2/backup%20/var")).toBe(200);
  expect([await post("backup%20/var"), await post("db3/backup%20/var")]).toEqual([400, 404]);
  const { checks } = await agent.get("/muster/v1/alerts");
  expect(checks.map(({ service, state }) => `${service} ${state}`)).toEqual(["db2 CRITICAL", "db1 PENDING"]);
});
