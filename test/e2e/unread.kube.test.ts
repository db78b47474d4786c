import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { afterEach, describe, expect, it } from "vitest";
import { startReceiver } from "../alerting/receiver.js";
import { annotations, check, endpoint, pod, service, slice } from "../support/discovery.js";
import { tempFolder } from "../support/folders.js";
import { realCluster, useKube } from "../support/kube.js";
import { type Agent, killAll, startAgent, startRunner } from "../support/muster.js";
import { freePort } from "../support/peers.js";
import { stockAgent } from "../support/stock-agent.js";
import { startTarget } from "../support/target.js";

describe("in a cluster", () => {
  const kube = useKube();
  afterEach(killAll);
  const address = realCluster ? "10.244.0.1" : "127.0.0.1";
  const spec = { clusterIP: "None" };

  /** Each agent that it starts has a new state folder, as a new pod does. */
  async function setUp(settings: Record<string, string> = {}) {
    const [own, namespace] = [await kube.namespace(), await kube.namespace()];
    const env = { MUSTER_KUBE_RESOURCES_NAMESPACE: own, MUSTER_KUBE_NAMESPACES_INCLUDE: namespace, ...settings };
    const start = (kubeconfig = kube.kubeconfig, ...args: string[]) =>
      startAgent(join(tempFolder(), "state"), ["--kubeconfig", kubeconfig, ...args], { env });
    const annotate = (name: string, written: Record<string, unknown>) =>
      kube.patch("Service", `${namespace}/${name}`, { metadata: { annotations: annotations(written) } });
    return { own, namespace, env, start, annotate };
  }
  const dispatched = (agent: Agent) => async () =>
    (await agent.get("/muster/v1/clusterchecks")).placements.map(({ name }) => name).sort();

  it("a broken annotation's last good version outlasts the cluster agent, and its password reaches no ConfigMap", async () => {
    const { own, namespace, start, annotate } = await setUp();
    const written = (name: string, rest = {}) => ({
      "service.checks": check({ name, password: "hunter2hunter2", ...rest }, "postgres"),
    });
    for (const name of ["json", "variable"]) await kube.create(service(written(name), { name, namespace, spec }));
    const first = await start();
    const stock = stockAgent("stock", first.runnerToken);
    await expect.poll(async () => (await stock.poll(first.url)) && stock.names()).toEqual(["json", "variable"]);
    await annotate("json", { "service.checks": "{" });
    await expect.poll(async () => (await first.cli("configcheck")).stdout).toContain("The last good version");
    await first.stop();
    // The runner token changes meanwhile, as the manual describes.
    await kube.patch("Secret", `${own}/muster-credentials`, { data: { token: null } });
    await annotate("variable", written("variable", { port: "%%port_nosuch%%" }));

    const second = await start();
    const restarted = stockAgent("stock", second.runnerToken);
    await expect.poll(() => restarted.poll(second.url)).toBe(true);
    expect(second.runnerToken).not.toBe(first.runnerToken);
    expect([restarted.names(), restarted.lastChange]).toEqual([["json", "variable"], stock.lastChange]);
    const shards = (await kube.list("ConfigMap", own))
      .filter(({ metadata }) => /-\d+$/.test(metadata.name))
      .flatMap(({ binaryData = {} }) => Object.values<string>(binaryData));
    const stored = shards
      .map((text) => Buffer.from(text, "base64"))
      .map((bytes) => String(gunzipSync(bytes.subarray(bytes.indexOf("\n") + 1))));
    const decoded = stored
      .flatMap((text) => JSON.parse(text))
      .map((item) => item + Buffer.from(item, "base64").toString("latin1"));
    expect(decoded.length).toBeGreaterThan(0);
    expect(decoded.join()).not.toMatch(/hunter2|password/);
  });

  it("a forbidden list withdraws nothing after a restart, and holds up nothing else", async () => {
    const { own, namespace, start, annotate } = await setUp();
    const written = { "endpoints.checks": check({ name: "pods", host: "%%host%%" }), "endpoints.resolve": "ip" };
    await kube.create(service(written, { namespace, spec }));
    await kube.create(slice("cart-1", [endpoint("10.244.0.7")], { namespace }));
    const first = await start();
    await expect.poll(async () => (await first.get("/muster/v1/status")).phase).toBe("leading");
    expect(await dispatched(first)()).toEqual(["pods"]);
    await first.stop();

    const account = await kube.account(own, [
      {
        namespace: own,
        resources: ["leases", "configmaps", "secrets"],
        verbs: ["get", "create", "update", "list", "watch"],
      },
      { namespace, resources: ["services"], verbs: ["list", "watch"] },
    ]);
    await annotate("cart", { "service.checks": check({ name: "service" }) });
    await kube.delete("EndpointSlice", `${namespace}/cart-1`);
    const second = await start(account.kubeconfig);
    await expect.poll(dispatched(second)).toEqual(["pods", "service"]);
    expect((await second.cli("status")).stdout).toContain("endpointslices");
    await account.grant({ namespace, resources: ["endpointslices"], verbs: ["list", "watch"] });
    await expect.poll(dispatched(second), { timeout: 45_000 }).toEqual(["service"]);
  }, 90_000);

  it("a node runner's checks outlast a forbidden list of pods, and end with their node", async () => {
    const target = await startTarget(address);
    const { own, namespace, env, start } = await setUp();
    const probe = check(
      { name: "app", url: `http://%%host%%:${target.port}/app`, min_collection_interval: 1 },
      "http_check",
    );
    await kube.create(
      pod({ "app.checks": probe }, { namespace, spec: { nodeName: "n2" }, status: { podIP: address } }),
    );
    for (const name of ["n2", "n3"]) await kube.create({ kind: "Node", metadata: { name } });
    const agent = await start();
    const startNodeRunner = (kubeconfig: string) =>
      startRunner(agent.stateDir, "r", ["--kubeconfig", kubeconfig], {
        env: { ...env, MUSTER_KUBERNETES_KUBELET_NODENAME: "n2" },
      });
    const first = await startNodeRunner(kube.kubeconfig);
    await target.visited(["/app"]);
    await first.stop();
    const second = await startNodeRunner((await kube.account(own, [])).kubeconfig);
    await target.visited(["/app"]);

    const rows = async () =>
      (await agent.get("/muster/v1/placements")).placements.map(({ name, state }) => `${name} ${state}`);
    await second.stop("SIGKILL");
    await expect.poll(rows).toEqual(["app waiting"]);
    await kube.delete("Node", "n2");
    await expect.poll(rows).toEqual([]);
  });

  it("a full namespace admits the same checks after a restart", async () => {
    const { namespace, start } = await setUp({ MUSTER_ANNOTATIONS_MAX_CHECKS_PER_NAMESPACE: "2" });
    const first = await start();
    await expect.poll(async () => (await first.get("/muster/v1/status")).phase).toBe("leading");
    for (const name of ["zulu", "mike", "alpha"])
      await kube.create(service({ "service.checks": check({ name }) }, { name, namespace, spec }));
    await expect.poll(async () => (await first.cli("configcheck")).stdout).toContain("waits for room");
    await first.stop();
    const second = await start();
    await expect.poll(async () => (await second.get("/muster/v1/status")).phase).toBe("leading");
    expect(await dispatched(second)()).toEqual(["mike", "zulu"]);
  });

  it("checks have Datadog's tags from their first dispatch, and one that cannot run is an Event", async () => {
    const { own, namespace, start } = await setUp({ DD_EXTRA_TAGS: "team:web tier:1" });
    const id = "0f8c2c0e-5b0a-4c5e-9d3a-7a1b2c3d4e5f";
    await kube.create({ kind: "ConfigMap", metadata: { name: "datadog-cluster-id", namespace: own }, data: { id } });
    await kube.create(
      service({ "service.checks": check({}, "http"), "endpoints.checks": check({}, "redisdb") }, { namespace, spec }),
    );
    await kube.create(slice("cart-1", [endpoint("10.244.0.7", "cart-a")], { namespace }));
    const agent = await start(kube.kubeconfig, "--runners", "1");
    const events = async () => (await kube.list("Event", namespace)).map(({ message }) => message).join("\n");
    await expect.poll(events).toContain('Did you mean "http_check"?');
    await expect.poll(events).toMatch(/node n1 has no runner.*cluster_checks.endpoints_on_any_runner/);
    const stock = stockAgent("stock", agent.runnerToken);
    await expect.poll(async () => (await stock.poll(agent.url)) && stock.instances.length).toBe(1);
    expect(stock.instances[0]!.tags).toEqual(expect.arrayContaining([`orch_cluster_id:${id}`, "team:web", "tier:1"]));
  });

  it("an outage stays open when a readiness probe takes the pod out, for its Service and for its own check", async () => {
    const [target, receiver] = [await startTarget(address), await startReceiver()];
    const { namespace, env, start } = await setUp({
      MUSTER_REACTIONS: JSON.stringify([{ type: "webhook", url: receiver.url }]),
    });
    const probe = (name: string) =>
      check({ name, url: `http://%%host%%:${target.port}/${name}`, min_collection_interval: 1 }, "http_check");
    const setReady = async (ready: boolean) => {
      const { uid } = (await kube.get("Pod", `${namespace}/cart-a`))!.metadata;
      const targetRef = { kind: "Pod", namespace, name: "cart-a", uid };
      await kube.apply(
        slice("cart-1", [endpoint(address, "cart-a", { conditions: { ready }, targetRef })], { namespace }),
      );
      await kube.patch("Pod", `${namespace}/cart-a`, {
        status: { conditions: [{ type: "Ready", status: ready ? "True" : "False" }] },
      });
    };
    await kube.create(service({ "endpoints.checks": probe("endpoint") }, { namespace, spec }));
    await kube.create(pod({ "app.checks": probe("container") }, { namespace, status: { podIP: address } }));
    await setReady(true);
    await kube.apply({ kind: "Node", metadata: { name: "n1" } });
    const agent = await start();
    const port = await freePort();
    const nodeEnv = { ...env, MUSTER_KUBERNETES_KUBELET_NODENAME: "n1" };
    const startNodeRunner = (id: string) =>
      startRunner(agent.stateDir, id, ["--kubeconfig", kube.kubeconfig, "--port", String(port)], { env: nodeEnv });
    const runner = await startNodeRunner("first");
    const heard = () =>
      receiver.bodies.map(({ type, name, check_removed }) => `${check_removed ? "removal" : type} ${name}`).sort();
    await target.visited(["/endpoint", "/container"]);
    const podTag = /can_connect\{.*instance="endpoint".*kube_endpoint_ip=.*pod_phase="running"/;
    await expect.poll(async () => (await fetch(`http://127.0.0.1:${port}/metrics`)).text()).toMatch(podTag);

    target.status = 503;
    await expect.poll(heard).toEqual(["problem container", "problem endpoint"]);
    await setReady(false);
    const problems = ["problem container", "problem endpoint", "problem ready endpoints"];
    await expect.poll(heard).toEqual(problems);
    await runner.stop("SIGKILL");
    await startNodeRunner("second");
    // A check that is gone closes its problem after 10 s.
    await new Promise((resolve) => setTimeout(resolve, 11_000));
    expect(heard()).toEqual(problems);
    target.status = 200;
    await setReady(true);
    await expect
      .poll(heard)
      .toEqual([...problems, "recovery container", "recovery endpoint", "recovery ready endpoints"]);
  }, 90_000);
});
