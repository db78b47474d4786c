/** Faults that both API servers can be brought to by themselves, with nothing injected. */
import { expect, it, onTestFinished, vi } from "vitest";
import { type KubeClient, KubeError } from "../../src/kubernetes/client.js";
import { Reflector, type WatchTuning } from "../../src/kubernetes/reflector.js";
import { systemClock } from "../../src/runtime/clock.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { kubeClient, useKube } from "../support/kube.js";

const kube = useKube();

function service(namespace: string, name: string) {
  return kube.create({ kind: "Service", metadata: { name, namespace }, spec: { ports: [{ port: 80 }] } });
}

function reflect(client: KubeClient, namespace: string, tuning: WatchTuning & { onFailure?: () => void } = {}) {
  const calls: string[] = [];
  const failures: string[] = [];
  const handler = {
    set: (key: string) => void calls.push(`set ${key.split("/")[1]}`),
    delete: (key: string) => void calls.push(`delete ${key.split("/")[1]}`),
    synced: () => void calls.push("synced"),
  };
  const record = (_fields: object, message: string) => void failures.push(message);
  const log = { ...silentLogger, debug: record, warn: record };
  const target = { kind: "Service", namespace } as const;
  const reflector = new Reflector({ client, target, handler, log, maxBackoffMs: 200, ...tuning });
  const stop = new AbortController();
  const done = reflector.run(stop.signal);
  onTestFinished(() => {
    stop.abort();
    return done;
  });
  const sees = async (...expected: string[]) => {
    await expect.poll(() => calls).toEqual(expected);
    calls.length = 0;
  };
  return { reflector, failures, sees };
}

it("applies only what it missed, once a restart has made its version too old", { timeout: 180_000 }, async () => {
  const ns = await kube.namespace();
  for (const name of ["changed", "gone", "same"]) await service(ns, name);
  const relay = await kube.relay();
  const { reflector, failures, sees } = reflect(await kubeClient(relay.kubeconfig), ns, { pageSize: 1 });
  await sees("set changed", "set gone", "set same", "synced");

  relay.cut();
  await kube.patch("Service", `${ns}/changed`, { metadata: { labels: { a: "b" } } });
  await kube.delete("Service", `${ns}/gone`);
  await service(ns, "new");
  await kube.restart();
  relay.heal();
  await sees("set changed", "set new", "delete gone");
  expect(failures.join()).toContain("answered 410 (too old resource version");
  expect(reflector.counts.lists).toBe(2);
});

it("lists again after a lost connection only if etcd was restored from a backup", { timeout: 180_000 }, async () => {
  const ns = await kube.namespace();
  await service(ns, "a");
  const restore = kube.backUp();
  await service(ns, "b");
  // The restored server must not catch up with the watch's version by what it writes when it starts.
  for (let edit = 0; edit < 50; edit++)
    await kube.patch("Service", `${ns}/b`, { metadata: { labels: { n: `${edit}` } } });
  const relay = await kube.relay();
  const { reflector, sees } = reflect(await kubeClient(relay.kubeconfig), ns);
  await sees("set a", "set b", "synced");
  relay.heal();
  await service(ns, "c");
  await sees("set c");
  expect(reflector.counts.lists).toBe(1);

  // All that the watch sees of it is one lost connection.
  relay.cut();
  await restore();
  relay.heal();
  await sees("set a", "delete b", "delete c");
  expect(reflector.counts.lists).toBe(2);
});

it("lists without another long wait once the server is back, but not in a tight loop", async () => {
  const client = await kubeClient(kube.kubeconfig);
  const statuses = [0, 0, 0, 0, 0, 0, 410, 410];
  const watch = vi.spyOn(client, "watch");
  for (const status of statuses) watch.mockRejectedValueOnce(new KubeError("failed", status));
  const waits: number[] = [];
  const after = (ms: number, action: () => void) => {
    waits.push(ms);
    return systemClock.after(0, action);
  };
  reflect(client, await kube.namespace(), { maxBackoffMs: 10_000, clock: { ...systemClock, after } });
  await expect.poll(() => waits.length).toBeGreaterThanOrEqual(statuses.length);
  expect(waits.slice(5, 8).map((ms) => ms > 3000)).toEqual([true, false, true]);
});

it("keeps its connection from one watch to the next", async () => {
  const relay = await kube.relay();
  const client = await kubeClient(relay.kubeconfig);
  const watch = vi.spyOn(client, "watch");
  reflect(client, await kube.namespace(), { idleMs: 2200 });
  await expect.poll(() => watch.mock.calls.length).toBeGreaterThanOrEqual(4);
  expect(relay.connections()).toBe(1);
});

it("moves on with bookmarks while nothing of its own changes", async () => {
  const ns = await kube.namespace();
  const client = await kubeClient(kube.kubeconfig);
  const watch = vi.spyOn(client, "watch");
  // The real server sends a bookmark 2 s before a watch's end.
  const { reflector, sees } = reflect(client, ns, { idleMs: 6000 });
  await sees("synced");
  const { metadata } = await service("default", "elsewhere");
  const resumedAt = () => Number(watch.mock.lastCall?.[1].query?.resourceVersion);
  await expect.poll(resumedAt).toBeGreaterThanOrEqual(Number(metadata.resourceVersion));
  expect(reflector.counts.lists).toBe(1);
});

it("waits as long as a throttling server asks, and then goes on", async () => {
  const ns = await kube.namespace();
  const account = await kube.account(ns, [{ namespace: ns, resources: ["services"], verbs: ["list", "watch"] }]);
  const client = await kubeClient(account.kubeconfig);
  const release = await kube.throttle(`${ns}/${account.name}`);
  const probe = () => client.list({ kind: "Service", namespace: ns }).catch((error) => error.status);
  await expect.poll(probe).toBe(429);

  const times: number[] = [];
  const { failures, sees } = reflect(client, ns, { onFailure: () => times.push(performance.now()) });
  await expect.poll(() => times.length).toBeGreaterThanOrEqual(2);
  expect(failures[0]).toContain("answered 429");
  expect(times[1]! - times[0]!).toBeGreaterThanOrEqual(1000);
  await release();
  await sees("synced");
});

it("doubles its wait up to the limit, with jitter", async () => {
  const ns = await kube.namespace();
  const { kubeconfig } = await kube.account(ns, []);
  const waits: number[] = [];
  const after = (ms: number, call: () => void) => systemClock.after(waits.push(ms) && 1, call);
  reflect(await kubeClient(kubeconfig), ns, { maxBackoffMs: 10_000, clock: { ...systemClock, after } });
  await expect.poll(() => waits.length).toBeGreaterThanOrEqual(12);
  for (const [attempt, wait] of waits.slice(0, 12).entries()) {
    const longest = Math.min(200 * 2 ** attempt, 10_000);
    expect(wait).toBeGreaterThanOrEqual(longest / 2);
    expect(wait).toBeLessThanOrEqual(longest);
  }
  expect(new Set(waits.slice(6, 12)).size).toBeGreaterThan(1);
});
