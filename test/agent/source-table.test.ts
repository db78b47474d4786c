import { readFileSync } from "node:fs";
import { expect, it, onTestFinished, vi } from "vitest";
import { parse } from "yaml";
import { openSources } from "../../src/agent/open-sources.js";
import { Readiness } from "../../src/agent/readiness.js";
import { type Source, sources } from "../../src/agent/sources.js";
import { AutoConfig } from "../../src/autodiscovery/auto-config.js";
import type { ConfigSink } from "../../src/autodiscovery/provider.js";
import { createConfig } from "../../src/integration/create-config.js";
import { parseSource } from "../../src/integration/origin.js";
import { describeRule } from "../../src/kubernetes/resources.js";
import { silentLogger } from "../../src/runtime/logger.js";
import { untilAborted } from "../../src/runtime/loops.js";
import { testContext } from "../support/context.js";
import { check, discover, endpoint, MemoryObjects, pod, service, slice } from "../support/discovery.js";
import { tempFolder } from "../support/folders.js";

function start(table: readonly Source[], settings = {}, objects?: MemoryObjects, role: "cluster" | "node" = "cluster") {
  const context = testContext(settings);
  const autoConfig = new AutoConfig();
  onTestFinished(() => autoConfig.stop());
  const open = openSources(autoConfig, context, { role, objects, findSelectors: async () => [] }, table);
  const { settings: all } = context;
  const readiness = new Readiness({
    autoConfig,
    sources: open,
    settings: all,
    isFailing: () => false,
    log: silentLogger,
  });
  autoConfig.startPolling();
  return { autoConfig, readiness };
}

it.each([
  ["cluster", "rbac.yaml", "discovery"],
  ["node", "node-runners.yaml", "node"],
] as const)("the chart lets the role %s watch what its sources do", (role, file, name) => {
  const template = readFileSync(new URL(`../../deploy/helm/templates/${file}`, import.meta.url), "utf8");
  // Up to the first condition, since no source may depend on one.
  const [rules] = template.split(`{{- define "muster.rules.${name}" -}}`)[1]!.split("{{");
  const kinds = new Set(sources.filter(({ roles }) => roles.includes(role)).flatMap(({ rbac }) => rbac));
  const needed = [...kinds].map((kind) => parse(/\{.*\}/.exec(describeRule({ kind }, ["list", "watch"]))![0]));
  expect(parse(rules!).filter(({ verbs }) => verbs.includes("watch"))).toEqual(needed);
});

it.each(sources.filter(({ rbac }) => rbac.length > 0))("$name watches the kinds that its row names", async (source) => {
  const objects = new MemoryObjects();
  const settings = { "prometheus_scrape.enabled": true, kubernetes_kubelet_nodename: "n1" };
  const kubelet = sources.filter(({ name }) => name === "kubelet" && source.name === "prometheus_pods");
  const { autoConfig } = start([source, ...kubelet], settings, objects, source.roles[0] as "cluster");
  await autoConfig.whenSynced();
  expect(objects.watches.map(({ request }) => request.kind)).toEqual(source.rbac);
});

it("every source states the origin that its `source` string stands for", async () => {
  const scrape = { "prometheus.io/scrape": "true" };
  const objects = new MemoryObjects(
    service({ "service.checks": check(), "endpoints.checks": check(), ...scrape }),
    slice("cart-1", [endpoint("10.244.0.7")]),
    pod({ "app.checks": check(), ...scrape }),
  );
  const confd = tempFolder({ "db.yaml": "instances: [{}]" });
  const settings = { "prometheus_scrape.enabled": true };
  const configs = (await discover({ objects, confd, role: "validate", settings })).autoConfig.getLoadedConfigs();
  expect(configs.map(({ origin }) => origin)).toEqual(configs.map(({ source, tenant }) => parseSource(source, tenant)));
  expect(configs.map(({ origin }) => `${origin.kind} ${origin.object?.kind} ${origin.trust}`).sort()).toEqual([
    "annotation Pod tenant",
    "annotation Service tenant",
    "annotation Service tenant",
    "file File operator",
    "prometheus Pod tenant",
    "prometheus Service tenant",
  ]);
});

it("a spread config takes its trust from its new tenant, and its origin is not in its digest", () => {
  const own = createConfig({ name: "db", source: "mine" });
  expect(own.origin).toEqual({ kind: "other", object: undefined, trust: "operator" });
  expect(createConfig({ ...own, tenant: "shop" }).origin.trust).toBe("tenant");
  expect(createConfig({ ...own, source: "file:/a" })).toMatchObject({ digest: own.digest, origin: { kind: "file" } });
});

it("a new row is awaited while it makes progress, and is then unread, read or stale by itself", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
  let sink!: ConfigSink;
  const failure = new AbortController();
  async function stream(given: ConfigSink, signal: AbortSignal) {
    sink = given;
    await Promise.race([untilAborted(failure.signal), untilAborted(signal)]);
    failure.signal.throwIfAborted();
  }
  const row = (name: string, part: object): Source => ({
    name,
    watches: () => "a registry",
    roles: ["cluster"],
    rbac: [],
    open: () => [{ name, ...part } as never],
  });
  const { readiness } = start([row("quick", { collect: () => [] }), row("slow", { stream })]);
  const states = () => readiness.statuses().map(({ state, unread }) => [state, ...unread].join(" "));
  let isSettled = false;
  void readiness.whenSettled(new AbortController().signal).then(() => (isSettled = true));

  for (const key of ["a", "b", "c"]) {
    sink.update({ key, configs: [] });
    await vi.advanceTimersByTimeAsync(4000);
  }
  expect(isSettled).toBe(false);
  await vi.advanceTimersByTimeAsync(10_000);
  await vi.waitFor(() => expect(isSettled).toBe(true));
  expect([states(), readiness.isComplete]).toEqual([["read", "unread"], false]);
  sink.synced(["eu"]);
  await vi.waitFor(() => expect([states(), readiness.isComplete]).toEqual([["read", "read eu"], true]));
  failure.abort();
  await vi.waitFor(() => expect(states()).toEqual(["read", "stale eu"]));
});
