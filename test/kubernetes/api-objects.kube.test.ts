import { writeFileSync } from "node:fs";
import { describe, expect, it, onTestFinished } from "vitest";
import type { KubeObject, WatchRequest } from "../../src/kubernetes/object-source.js";
import { kubeObjects, realCluster, useKube } from "../support/kube.js";

const kube = useKube();

function service(namespace: string, name: string) {
  return kube.create({ kind: "Service", metadata: { name, namespace }, spec: { ports: [{ port: 80 }] } });
}

type Options = Parameters<typeof kubeObjects>[1] & { kubeconfig?: string; onSet?: (key: string) => void };

/** Watches until the test ends, and records the handler's calls. */
async function follow(
  request: Partial<WatchRequest>,
  { kubeconfig = kube.kubeconfig, onSet = (_key: string) => {}, ...tuning }: Options = {},
) {
  const objects = await kubeObjects(kubeconfig, tuning);
  const calls: string[] = [];
  const seen = new Map<string, KubeObject>();
  const stop = new AbortController();
  const handler = {
    set(key: string, object: KubeObject) {
      onSet(key);
      seen.set(key, object);
      calls.push(`set ${key.replace(/.*\//, "")}`);
    },
    delete: (key: string) => void calls.push(`delete ${key.replace(/.*\//, "")}`),
    synced: () => void calls.push("synced"),
  };
  const done = objects.watch({ kind: "Service", namespaces: [], ...request }, handler, stop.signal);
  const end = () => {
    stop.abort();
    return done;
  };
  onTestFinished(end);
  const metric = (name: string) => [...objects.metrics().find((family) => family.name === name)!.samples][0]!.value;
  const sees = async (...expected: string[]) => {
    await expect.poll(() => calls).toEqual(expected);
    calls.length = 0;
  };
  return { objects, calls, seen, metric, sees, end };
}

describe("list and watch", () => {
  it("lists in pages, and then follows changes", async () => {
    const ns = await kube.namespace();
    for (const name of ["a", "b", "c"]) await service(ns, name);
    const { sees, seen, metric } = await follow({ namespaces: [ns] }, { pageSize: 2 });
    await sees("set a", "set b", "set c", "synced");

    await service(ns, "d");
    await kube.patch("Service", `${ns}/a`, { metadata: { annotations: { note: "é\n".repeat(60_000) } } });
    await kube.delete("Service", `${ns}/b`);
    await sees("set d", "set a", "delete b");
    expect(seen.get(`${ns}/a`)?.metadata.annotations?.note).toBe("é\n".repeat(60_000));
    expect(metric("muster_discovery_stale_seconds")).toBe(0);
    expect(metric("muster_kubernetes_lists_total")).toBe(1);
  });

  it("reads a page so large that the server compresses it", async () => {
    const ns = await kube.namespace();
    const note = "é".repeat(100_000);
    await service(ns, "a");
    await kube.patch("Service", `${ns}/a`, { metadata: { annotations: { note } } });
    const { sees, seen } = await follow({ namespaces: [ns] });
    await sees("set a", "synced");
    expect(seen.get(`${ns}/a`)?.metadata.annotations?.note).toBe(note);
  });

  it("selects the pods of one node", async () => {
    const namespace = await kube.namespace();
    const pod = (name: string, nodeName: string) =>
      kube.create({
        kind: "Pod",
        metadata: { name, namespace },
        spec: { nodeName, containers: [{ name, image: "x" }] },
      });
    await pod("here", "n1");
    await pod("there", "n2");
    const { sees, seen } = await follow({ kind: "Pod", nodeName: "n1" });
    await sees("set here", "synced");
    await pod("far", "n2");
    await pod("near", "n1");
    await sees("set near");
    expect([...seen.values()].map(({ metadata }) => metadata.name)).toEqual(["here", "near"]);
  });

  it("confines a handler's exception to its object", async () => {
    const ns = await kube.namespace();
    for (const name of ["bad", "good"]) await service(ns, name);
    const onSet = (key: string) => {
      if (key.includes("bad")) throw new Error("boom");
    };
    const { sees } = await follow({ namespaces: [ns] }, { onSet });
    await sees("set good", "synced");
    await service(ns, "bad2");
    await service(ns, "good2");
    await sees("set good2");
  });

  it("shows an outage, and repeats nothing after the API server restarts", { timeout: 180_000 }, async () => {
    const ns = await kube.namespace();
    await service(ns, "a");
    const { sees, objects, metric } = await follow({ namespaces: [ns] });
    await sees("set a", "synced");

    await kube.down();
    await expect.poll(() => objects.problems()[0]?.message).toMatch(/ECONNREFUSED.*Discovery is stale/);
    expect(objects.problems()[0]).toMatchObject({ severity: "warning", source: `kubernetes:Service/${ns}` });
    expect(metric("muster_discovery_stale_seconds")).toBeGreaterThan(0);
    await kube.up();

    await service(ns, "b");
    await sees("set b");
    await expect.poll(() => objects.problems()).toEqual([]);
    expect(metric("muster_discovery_stale_seconds")).toBe(0);
  });

  it("gives up on a silent socket", async () => {
    const ns = await kube.namespace();
    const relay = await kube.relay();
    const { sees, objects } = await follow({ namespaces: [ns] }, { kubeconfig: relay.kubeconfig, idleMs: 500 });
    await sees("synced");
    relay.cut();
    await service(ns, "a");
    await expect.poll(() => objects.problems()[0]?.message).toContain("no answer within 0.5 s");
    relay.heal();
    await sees("set a");
  });

  it("takes a quiet watch that the server ends for no failure", async () => {
    const { sees, metric } = await follow({ namespaces: [await kube.namespace()] }, { idleMs: 2000 });
    await sees("synced");
    if (kube.fake) await expect.poll(() => kube.fake?.requests.length).toBe(3);
    else await new Promise((resolve) => setTimeout(resolve, 4000));
    expect(metric("muster_kubernetes_watch_failures_total")).toBe(0);
    expect(metric("muster_kubernetes_lists_total")).toBe(1);
  });

  it("names the missing RBAC rule, and goes on once it is there", async () => {
    const ns = await kube.namespace();
    const account = await kube.account(ns, []);
    const { sees, calls, objects } = await follow(
      { kind: "EndpointSlice", namespaces: [ns] },
      { kubeconfig: account.kubeconfig, refusalMs: 0 },
    );
    await expect
      .poll(() => objects.problems()[0]?.message)
      .toContain(
        `Role in the namespace ${ns}: {apiGroups: ["discovery.k8s.io"], resources: ["endpointslices"], verbs: ["list", "watch"]}`,
      );
    expect(objects.problems()[0].severity).toBe("error");
    expect(calls).toEqual([]);

    await account.grant({ namespace: ns, resources: ["endpointslices"], verbs: ["list", "watch"] });
    await sees("synced");
    await expect.poll(() => objects.problems()).toEqual([]);
  });

  it("needs only a namespaced Role, and is not held up by a namespace that it may not read", async () => {
    const ns = await kube.namespace();
    await service(ns, "a");
    const { kubeconfig } = await kube.account(ns, [
      { namespace: ns, resources: ["services"], verbs: ["list", "watch"] },
    ]);
    const { sees, objects } = await follow({ namespaces: [ns, "not-yet"] }, { kubeconfig, refusalMs: 300 });
    await sees("set a", "synced");
    await expect.poll(() => objects.problems()).toMatchObject([{ source: "kubernetes:Service/not-yet" }]);
  });

  it("keeps up by listing when it may not watch", async () => {
    const ns = await kube.namespace();
    const { kubeconfig } = await kube.account(ns, [{ namespace: ns, resources: ["services"], verbs: ["list"] }]);
    const { sees, objects } = await follow({ namespaces: [ns] }, { kubeconfig });
    await sees("synced");
    await service(ns, "a");
    await sees("set a");
    expect(objects.problems()[0].message).toMatch(/^Cannot watch services/);
  });

  it("reads a rotated token file", async () => {
    const ns = await kube.namespace();
    const account = await kube.account(ns, [{ resources: ["services"], verbs: ["list", "watch"] }]);
    writeFileSync(account.tokenFile, "expired");
    const { sees, objects } = await follow({ namespaces: [ns] }, { kubeconfig: account.kubeconfig });
    await expect.poll(() => objects.problems()[0]?.message).toContain("does not accept Muster's token");
    writeFileSync(account.tokenFile, `${await kube.token(`${ns}/${account.name}`)}\n`);
    await sees("synced");
  });
});

describe.skipIf(realCluster)("list and watch, under injected faults", () => {
  const watching = () => expect.poll(() => kube.fake!.openWatches("services")).toBe(1);
  const verbs = () => kube.fake!.requests.map(({ verb }) => verb);

  it.each([
    ["an event", () => kube.fake!.compact()],
    ["a status", () => kube.fake!.fail({ verb: "watch", status: 410, times: 1 })],
  ])("applies only what it missed after 410 as %s", async (_form, expire) => {
    const ns = await kube.namespace();
    for (const name of ["changed", "gone", "same"]) await service(ns, name);
    const { sees, objects, metric } = await follow({ namespaces: [ns] });
    await sees("set changed", "set gone", "set same", "synced");
    await watching();

    kube.fake!.silenceWatches();
    await kube.patch("Service", `${ns}/changed`, { metadata: { labels: { a: "b" } } });
    await kube.delete("Service", `${ns}/gone`);
    expire();
    kube.fake!.dropConnections();
    await sees("set changed", "delete gone");
    expect(metric("muster_kubernetes_lists_total")).toBe(2);
    await expect.poll(() => objects.problems()).toEqual([]);
  });

  it("resumes from a bookmark, with no new list", async () => {
    const ns = await kube.namespace();
    const { sees } = await follow({ namespaces: [ns] });
    await sees("synced");
    await watching();
    await service("default", "elsewhere");
    kube.fake!.compact();
    kube.fake!.writeToWatches();
    kube.fake!.endWatches();
    await service(ns, "a");
    await sees("set a");
    expect(verbs()).toEqual(["list", "watch", "watch"]);
  });

  it("deletes nothing while a list keeps breaking off", async () => {
    const ns = await kube.namespace();
    for (const name of ["a", "b", "c"]) await service(ns, name);
    const { sees, calls, objects } = await follow({ namespaces: [ns] }, { pageSize: 1 });
    await sees("set a", "set b", "set c", "synced");
    await watching();

    const heal = kube.fake!.fail({ verb: "list", status: 410 }, ({ query }) => query.has("continue"));
    kube.fake!.writeToWatches("<html>\n");
    await expect.poll(() => objects.problems()[0]?.message).toMatch(/^Cannot list/);
    await kube.delete("Service", `${ns}/c`);
    expect(calls).toEqual([]);
    heal();
    await sees("delete c");
  });

  it.each(["{}", '{"metadata":{}}', '{"metadata":{},"items":[', "ok"])("takes %s for no list", async (body) => {
    kube.fake!.faults.add((_request, response) => Boolean(response.end(body)));
    const { calls, objects } = await follow({});
    await expect.poll(() => objects.problems()[0]?.message).toMatch(/^Cannot list services in all namespaces/);
    expect(calls).toEqual([]);
  });

  it("waits as long as Retry-After says", async () => {
    kube.fake!.fail({ verb: "list", status: 429, retryAfterS: 1, times: 1 });
    await (await follow({})).sees("set kubernetes", "synced");
    const [refused, retried] = kube.fake!.requests;
    expect(retried!.atMs - refused!.atMs).toBeGreaterThanOrEqual(1000);
  });

  it("backs off from a server that ends each watch at once", async () => {
    kube.fake!.faults.add(({ verb }, response) => verb === "watch" && Boolean(response.end()));
    await follow({}, { maxBackoffMs: 10_000 });
    const watches = () => kube.fake!.requests.filter(({ verb }) => verb === "watch");
    await expect.poll(() => watches().length).toBeGreaterThanOrEqual(4);
    const [first, , , fourth] = watches();
    expect(fourth!.atMs - first!.atMs).toBeGreaterThanOrEqual(100 + 200 + 400 - 10);
  });

  it.each([
    ["ends", ""],
    ["expires", '{"type":"ERROR","object":{"code":410}}\n'],
    ["turns to nonsense", "<html>\n"],
  ])("backs off from a watch that gives one event and then %s, time after time", async (_how, rest) => {
    const bookmark = '{"type":"BOOKMARK","object":{"metadata":{"resourceVersion":"1"}}}\n';
    kube.fake!.faults.add(({ verb }, response) => verb === "watch" && Boolean(response.end(bookmark + rest)));
    await follow({}, { maxBackoffMs: 10_000 });
    const watches = () => kube.fake!.requests.filter(({ verb }) => verb === "watch");
    await expect.poll(() => watches().length).toBeGreaterThanOrEqual(5);
    expect(watches()[4]!.atMs - watches()[0]!.atMs).toBeGreaterThanOrEqual(100 + 200 + 400 + 800 - 10);
  });

  it("opens a silent watch again, and misses nothing", async () => {
    const ns = await kube.namespace();
    const { sees } = await follow({ namespaces: [ns] }, { idleMs: 700 });
    await sees("synced");
    await watching();
    kube.fake!.silenceWatches();
    await service(ns, "a");
    await sees("set a");
  });

  it("lets timers run in the middle of a page", async () => {
    const ns = await kube.namespace();
    for (const name of ["a", "b"]) await service(ns, name);
    const order: string[] = [];
    const onSet = (key: string) => {
      order.push(key.slice(-1));
      setImmediate(() => order.push("other work"));
      for (const end = performance.now() + 15; performance.now() < end; );
    };
    await (await follow({ namespaces: [ns] }, { onSet })).sees("set a", "set b", "synced");
    expect(order.slice(0, 3)).toEqual(["a", "other work", "b"]);
  });

  it("closes its watch at the abort", async () => {
    const { end, objects } = await follow({});
    await watching();
    await end();
    await expect.poll(() => kube.fake!.openWatches("services")).toBe(0);
    expect(objects.metrics().flatMap((family) => [...family.samples])).toEqual([]);
  });
});
