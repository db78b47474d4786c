import { join } from "node:path";
import { afterEach, describe, expect, it, onTestFinished } from "vitest";
import { startReceiver } from "../alerting/receiver.js";
import { tempFolder } from "../support/folders.js";
import { useKube } from "../support/kube.js";
import { type Agent, killAll, startAgent } from "../support/muster.js";
import { startNginx } from "../support/nginx.js";
import { findPeer } from "../support/peers.js";

describe.skipIf(!findPeer("nginx"))("two replicas", () => {
  const kube = useKube();
  afterEach(killAll);

  it("page once for an outage that outlasts the leader, and recover once", async () => {
    let nginx = await startNginx();
    onTestFinished(() => nginx.stop());
    const receiver = await startReceiver();
    const instances = [{ name: "web", url: nginx.url, min_collection_interval: 1, max_check_attempts: 4 }];
    const root = tempFolder({ "conf.d/http_check.yaml": JSON.stringify({ cluster_check: true, instances }) });
    const env = {
      MUSTER_REACTIONS: JSON.stringify([{ type: "webhook", url: receiver.url }]),
      MUSTER_KUBE_RESOURCES_NAMESPACE: await kube.namespace(),
      MUSTER_LEADER_LEASE_DURATION: "5",
    };
    const start = (name: string, runners: string) =>
      startAgent(join(root, name), ["--kubeconfig", kube.kubeconfig, "--runners", runners], {
        cwd: root,
        env: { ...env, MUSTER_POD_NAME: name, MUSTER_HOSTNAME: name },
      });
    const stateAt = (agent: Agent) => async () => (await agent.get("/muster/v1/alerts?check=web")).checks[0];
    const leader = await start("first", "0");
    await expect.poll(stateAt(leader)).toMatchObject({ state: "PENDING" });
    const follower = await start("second", "1");
    const state = stateAt(follower);
    await expect.poll(state).toMatchObject({ state: "OK" });

    await nginx.stop();
    await expect.poll(state).toMatchObject({ state: "CRITICAL", type: "soft" });
    await expect.poll(state).toMatchObject({ type: "hard", reactions: [{ pending: 0, last: { result: "done" } }] });
    // It is confirmed only once stored, and so then is the page.
    const body = JSON.stringify({ check: "web", start: "2099-01-01T00:00Z", duration: "1h" });
    expect((await follower.admin.call("POST", "/muster/v1/alerts/downtime", { body })).status).toBe(200);

    await leader.stop("SIGKILL");
    const { problem_id, url } = receiver.bodies[0]!;
    expect(url).toBe(`${leader.url}/#/incidents/${problem_id}`);
    await expect.poll(state).toMatchObject({ type: "hard", problemId: problem_id, notes: "downtime scheduled" });
    // Each failure that the new leader records makes the one change in the history older.
    const { percentChange } = await state();
    await expect.poll(async () => (await state()).percentChange).toBeLessThan(percentChange);

    nginx = await startNginx({ port: nginx.port });
    await expect.poll(state).toMatchObject({ state: "OK", reactions: [{ pending: 0, last: { type: "recovery" } }] });
    expect(receiver.bodies).toMatchObject([
      { type: "problem", state: "CRITICAL", problem_id: expect.any(String) },
      { type: "recovery", state: "OK", problem_id },
    ]);
  });
});
