import { expect, it, onTestFinished, vi } from "vitest";
import { KubernetesSources } from "../../src/agent/kubernetes-sources.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { kubeObjects, useKube } from "../support/kube.js";

const kube = useKube();
const until = (test: () => unknown) => vi.waitFor(test, { timeout: 20_000 });

async function followProbes(kubeconfig: string) {
  const objects = await kubeObjects(kubeconfig);
  const cache = new KubernetesSources(objects, { log: silentLogger }).cache("Probe", () => true);
  const stop = new AbortController();
  let state = "waiting";
  const synced = (unread: readonly string[], isMissing?: boolean) => {
    state = isMissing ? "missing" : unread.length > 0 ? "unread" : "read";
  };
  const deleted: string[] = [];
  const ended = cache.follow({ changed: (key, now) => now ?? deleted.push(key), synced }, stop.signal);
  onTestFinished(() => {
    stop.abort();
    return ended;
  });
  return { deleted, seen: () => [state, ...cache.records.keys()], problems: () => objects.problems() };
}

it("a kind is empty until its CRD is installed, and again once that is removed", async () => {
  const { seen, problems } = await followProbes(kube.kubeconfig);
  await until(() => expect(seen()).toEqual(["missing"]));
  expect(problems()).toEqual([]);
  await kube.installKind("Probe");
  await kube.create({ kind: "Probe", metadata: { name: "a" } });
  await until(() => expect(seen()).toEqual(["read", "default/a"]));
  await kube.delete("CustomResourceDefinition", "probes.monitoring.coreos.com");
  await until(() => expect([seen(), problems()]).toEqual([["missing"], []]));
});

it("a forbidden kind is a problem only if it is installed, and is read once it is allowed", async () => {
  const account = await kube.account("default", []);
  const early = await followProbes(account.kubeconfig);
  await until(() => expect([early.seen(), early.problems()]).toEqual([["missing"], []]));
  await kube.installKind("Probe");
  await until(() => expect(early.problems()[0]?.message).toContain('resources: ["probes"]'));
  const late = await followProbes(account.kubeconfig);
  await until(() => expect(late.seen()).toEqual(["unread"]));
  await account.grant({ resources: ["probes"], verbs: ["list", "watch"] });
  await until(() => expect([early.seen(), late.seen(), late.problems()]).toEqual([["read"], ["read"], []]));
});

it("a restart of the API server is not taken for a missing CRD", async () => {
  await kube.installKind("Probe");
  await kube.create({ kind: "Probe", metadata: { name: "a" } });
  const { seen, problems, deleted } = await followProbes(kube.kubeconfig);
  await until(() => expect(seen()).toEqual(["read", "default/a"]));
  await kube.restart();
  await until(() => kube.create({ kind: "Probe", metadata: { name: "b" } }));
  await until(() => expect([seen(), problems()]).toEqual([["read", "default/a", "default/b"], []]));
  expect(deleted).toEqual([]);
});
