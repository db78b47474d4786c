import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { join } from "node:path";
import { afterEach, expect, it, onTestFinished } from "vitest";
import { leads } from "../support/fleet.js";
import { tempFolder } from "../support/folders.js";
import { useKube } from "../support/kube.js";
import { startRelay } from "../support/kube-relay.js";
import { type Agent, killAll, startAgent, startRunner } from "../support/muster.js";

const kube = useKube();
afterEach(killAll);

const portOf = (agent: Agent) => Number(new URL(agent.url).port);

/** Like a Service, it chooses a replica once for each connection. */
async function runnerBehindService(first: Agent) {
  const sockets: Socket[] = [];
  const server = createServer((near) => {
    const far = connect(portOf(service.next), "127.0.0.1");
    for (const socket of [near, far]) sockets.push(socket.on("error", () => {}));
    near.pipe(far).pipe(near);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  const service = { next: first };
  const url = `https://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const env = {
    DD_CLUSTER_AGENT_AUTH_TOKEN: first.runnerToken,
    MUSTER_CLUSTER_AGENT_CA_FILE: join(first.stateDir, "tls.crt"),
  };
  return { service, runner: await startRunner(tempFolder(), "r", ["--url", url], { env }) };
}

function replica(name: string, kubeconfig: string, more = {}) {
  const env = { DD_POD_NAME: name, DD_LEADER_LEASE_DURATION: "3", ...more };
  return startAgent(tempFolder(), ["--kubeconfig", kubeconfig], { env });
}

it("a runner leaves a leader that alone has lost the API server", async () => {
  const namespace = await kube.namespace();
  const relay = await startRelay(kube.options.port);
  onTestFinished(relay.stop);
  const a = await replica("a", kube.writeKubeconfig({ namespace, port: relay.port }));
  await expect.poll(() => leads(a)).toBe(true);
  const b = await replica("b", kube.writeKubeconfig({ namespace }));
  const { service, runner } = await runnerBehindService(a);
  await expect.poll(runner.stderr).toContain("Connected to the leader");
  service.next = b;
  relay.cut();
  await expect.poll(runner.stderr, { timeout: 20_000 }).toMatch(/Connected to the leader.*Connected to the leader/s);
  expect(await leads(b)).toBe(true);
  expect((await a.admin.call("GET", "/ready")).status).toBe(200);
});

it.runIf(process.platform === "linux")(
  "a runner leaves a follower that cannot reach the leader, and both say why",
  async () => {
    const kubeconfig = kube.writeKubeconfig({ namespace: await kube.namespace() });
    // It listens on 127.0.0.1 alone.
    const a = await replica("a", kubeconfig, { MUSTER_CLUSTER_AGENT_ADVERTISE_HOST: "127.0.0.2" });
    await expect.poll(() => leads(a)).toBe(true);
    const hangsUp = createServer((socket) => socket.resume().end());
    await once(hangsUp.listen(portOf(a), "127.0.0.2"), "listening");
    onTestFinished(() => void hangsUp.close());
    const b = await replica("b", kubeconfig);
    const { service, runner } = await runnerBehindService(b);
    await expect.poll(runner.stderr).toMatch(/The leader at https:\/\/127.0.0.2:\d+ did not answer: \w+/);
    expect(b.stderr()).toContain("Cannot pass requests on to the leader");
    service.next = a;
    await expect.poll(runner.stderr).toContain("Connected to the leader");
  },
);
