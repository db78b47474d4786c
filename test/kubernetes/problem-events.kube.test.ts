import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, it, onTestFinished } from "vitest";
import { ProblemEvents } from "../../src/kubernetes/problem-events.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { FakeClock } from "../support/fake-clock.js";
import { tempFolder } from "../support/folders.js";
import { kubeClient, realCluster, useKube } from "../support/kube.js";
import { findPeer } from "../support/peers.js";

const kube = useKube();

/** The real API server writes Events too, when its address repair meets a Service that is being created. */
async function ownEvents(namespace: string) {
  return (await kube.list("Event", namespace)).filter(({ source }) => source?.component === "muster");
}

async function publisher(namespace: string, kubeconfig = kube.kubeconfig) {
  const clock = new FakeClock();
  const events = new ProblemEvents({ client: await kubeClient(kubeconfig), instance: "a", log: silentLogger, clock });
  const stop = new AbortController();
  const done = events.run(stop.signal);
  onTestFinished(() => {
    stop.abort();
    return done;
  });
  const report = (source: string, ...messages: string[]) =>
    events.report(
      source,
      messages.map((message) => ({ severity: "error", source, message })),
    );
  const onService = (name: string, ...messages: string[]) =>
    report(`kube_services:kube_service://${namespace}/${name}`, ...messages);
  /** Waits until it has nothing to do but wait for the clock. */
  const rests = async (afterMs = 0) => {
    await clock.advance(afterMs);
    await expect.poll(() => clock.pendingTimers).toBe(1);
    return (await ownEvents(namespace)).map(({ message }) => message).sort();
  };
  return { events, report, onService, rests };
}

async function services(...names: string[]) {
  const namespace = await kube.namespace();
  for (const name of names)
    await kube.create({ kind: "Service", metadata: { name, namespace }, spec: { ports: [{ port: 80 }] } });
  return namespace;
}

it("attaches each problem to its Service or pod, by uid", async () => {
  const namespace = await services("cart");
  const spec = { containers: [{ name: "c", image: "x" }] };
  const pod = await kube.create({ kind: "Pod", metadata: { name: "cart.a", namespace }, spec });
  const { report, onService, rests } = await publisher(namespace);
  onService("cart", "a");
  report(`kube_endpoints:kube_endpoint_uid://${namespace}/cart/`, "b");
  report(`container:containerd://abc (pod ${namespace}/cart.a)`, "c".repeat(5000));
  report(`file:/etc/kube_service://${namespace}/cart`, "no object");
  onService("deleted", "no object");
  expect(await rests()).toEqual(["a", "b", `${"c".repeat(1023)}…`]);

  const { uid } = (await kube.get("Service", `${namespace}/cart`))!.metadata;
  const events = (await ownEvents(namespace)).sort((x, y) => x.message.localeCompare(y.message));
  expect(events.map(({ involvedObject }) => involvedObject.uid)).toEqual([uid, uid, pod.metadata.uid]);
  expect(events[0]).toMatchObject({ type: "Warning", reason: "CheckConfigError" });
});

it.runIf(realCluster && findPeer("kubectl"))("shows in kubectl describe", async () => {
  const namespace = await services("cart");
  const { onService, rests } = await publisher(namespace);
  onService("cart", "Quote %%port%%.");
  await rests();
  const args = [
    "--kubeconfig",
    kube.kubeconfig,
    "--cache-dir",
    tempFolder(),
    "-n",
    namespace,
    "describe",
    "service",
    "cart",
  ];
  expect((await promisify(execFile)("kubectl", args)).stdout).toMatch(
    /Warning +CheckConfigError .* muster +Quote %%port%%\./,
  );
});

it("reports only the last of many quick edits", async () => {
  const { onService, rests } = await publisher(await services("cart"));
  for (const edit of ["1", "2", "3"]) {
    onService("cart", edit);
    expect(await rests(1000)).toEqual(["1"]);
  }
  expect(await rests(5000)).toEqual(["1", "3"]);
});

it("sends five Events for a source, and two a second after a burst", async () => {
  const names = [..."abcdef"];
  const { onService, rests } = await publisher(await services(...names));
  for (const name of names) onService(name, ..."1234567");
  expect(await rests()).toHaveLength(25);
  expect(await rests(500)).toHaveLength(26);
  expect(await rests(60_000)).toHaveLength(30);
});

it("refreshes an Event, its predecessor's too, only while the problem lasts", async () => {
  const namespace = await services("cart");
  const { onService: before, rests: settled } = await publisher(namespace);
  before("cart", "a");
  await settled();
  const { onService, rests } = await publisher(namespace);
  onService("cart", "a");
  await rests();
  const lastSeen = async () => (await ownEvents(namespace)).map(({ lastTimestamp }) => lastTimestamp);
  await rests(30 * 60_000);
  expect(await lastSeen()).toEqual(["2026-01-05T00:30:00Z"]);
  onService("cart");
  await rests(60 * 60_000);
  expect(await lastSeen()).toEqual(["2026-01-05T00:30:00Z"]);
});

it("names the missing RBAC rule, and tries again", async () => {
  const namespace = await services("cart");
  const { kubeconfig, grant } = await kube.account(namespace, [
    { namespace, resources: ["services"], verbs: ["list"] },
  ]);
  const { events, onService, rests } = await publisher(namespace, kubeconfig);
  onService("cart", "a");
  await expect
    .poll(() => rests(120_000).then(() => events.problems()[0]?.message))
    .toContain('["events"], verbs: ["create"]');
  await grant({ namespace, resources: ["events"], verbs: ["create", "patch"] });
  await expect.poll(() => rests(120_000)).toEqual(["a"]);
  expect(events.problems()).toEqual([]);
});
