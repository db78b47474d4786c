import { describe, expect, it, onTestFinished } from "vitest";
import { AutoConfig, type AutoConfigOptions } from "../src/index.js";
import {
  addKubernetesDiscovery,
  connectKubernetes,
  type KubernetesDiscoveryOptions,
  type Term,
} from "../src/kubernetes-entry.js";
import { check, endpoint, pod, service, slice } from "./support/discovery.js";
import { useKube } from "./support/kube.js";
import { resource, rule } from "./support/selectors.js";

const kube = useKube();
const spec = { clusterIP: "None" };

async function discover(options: KubernetesDiscoveryOptions, own: AutoConfigOptions = {}) {
  const discovery = new AutoConfig(own);
  onTestFinished(() => discovery.stop());
  addKubernetesDiscovery(discovery, await connectKubernetes({ kubeconfig: kube.kubeconfig }), options);
  await discovery.loadAndRun();
  await discovery.whenSynced();
  const names = () => discovery.getLoadedConfigs().map(({ name }) => name);
  return { discovery, names: () => names().sort() };
}

describe("discovery", () => {
  it("reads Check resources on request, and waits for the kinds that they pick", async () => {
    const namespace = await kube.namespace();
    await kube.installKind("Check");
    await kube.create(resource("Ingress", { rules: [rule("a.example", "/")] }, { namespace }));
    const written = { check: "of_ingress", selector: { kind: "Ingress" }, instances: [{ url: "%%url%%" }] };
    await kube.create(resource("Check", written, { namespace }));
    expect((await discover({ namespaces: [namespace], sources: ["selectors", "checks"] })).names()).toEqual([
      "of_ingress",
    ]);
  });

  it("finds Services and endpoints by default, and pods on request, and follows changes", async () => {
    const namespace = await kube.namespace();
    const written = { "service.checks": check({}, "of_service"), "endpoints.checks": check(undefined, "of_endpoint") };
    await kube.create(service(written, { namespace, spec }));
    await kube.create(slice("cart-1", [endpoint("10.244.0.7")], { namespace }));
    await kube.create(pod({ "app.checks": check(undefined, "of_pod"), "prometheus.io/scrape": "true" }, { namespace }));
    const namespaces = [namespace];

    const { discovery, names } = await discover({ namespaces });
    expect(names()).toEqual(["of_endpoint", "of_service"]);
    expect(discovery.getLoadedConfigs().find(({ name }) => name === "of_endpoint")).toMatchObject({
      instances: [{ host: "10.244.0.7" }],
      origin: { kind: "annotation", object: { kind: "Service", namespace, name: "cart" }, trust: "tenant" },
    });
    const pods = await discover({ namespaces, sources: ["pods"], nodeName: "n1", prometheus: true });
    expect(pods.names()).toEqual(["of_pod", "openmetrics"]);
    expect((await discover({ namespaces, sources: ["pods"], nodeName: "n2" })).names()).toEqual([]);

    await kube.delete("EndpointSlice", `${namespace}/cart-1`);
    await expect.poll(names).toEqual(["of_service"]);
  });

  it.each([
    [{ tls_ca_cert: "/certs/ca.pem" }, { allowedPaths: ["/certs"] }],
    [{ java_bin_path: "java" }, { allowedCommands: ["java"] }],
    [{ password: "ENC[k8s_secret@bank/db/password]" }, { allowedSecrets: ["k8s_secret@bank/*"] }],
    [{ url: "http://127.0.0.1:8080" }, { allowedAddresses: ["127.0.0.0/8"] }],
    [{ retry_interval: 0.5 }, { minIntervalMs: 100 }],
  ])("refuses an annotation with %j, whatever the embedder's review says, until %j", async (instance, limits) => {
    const namespace = await kube.namespace();
    await kube.create(service({ "service.checks": check(instance) }, { namespace, spec }));
    const refused = await discover({ namespaces: [namespace] }, { review: () => ({ refused: false, problems: [] }) });
    expect([refused.names(), refused.discovery.getProblems()]).toMatchObject([
      [],
      [{ message: expect.stringContaining("is refused") }],
    ]);
    expect((await discover({ namespaces: [namespace], limits })).names()).toEqual(["db"]);
  });

  it("tells a plain logger, and lists as a problem, which RBAC rule is missing", async () => {
    const { kubeconfig } = await kube.account(await kube.namespace(), []);
    const lines: string[] = [];
    const note = (_fields: object, message: string) => void lines.push(message);
    const cluster = await connectKubernetes({
      kubeconfig,
      logger: { debug() {}, info: note, warn: note, error: note },
    });
    const discovery = new AutoConfig();
    onTestFinished(() => discovery.stop());
    addKubernetesDiscovery(discovery, cluster, { sources: ["services"] });
    await discovery.loadAndRun();
    await expect.poll(() => lines.join()).toContain('resources: ["services"], verbs: ["list", "watch"]');
    expect(cluster.problems()).toMatchObject([{ severity: "error", source: "kubernetes:Service" }]);
  });
});

it("elects one leader, and another when that one stops", async () => {
  const namespace = await kube.namespace();
  const cluster = await connectKubernetes({ kubeconfig: kube.kubeconfig, namespace });
  const terms = new Map<string, Term>();
  const stand = (identity: string) => {
    const election = cluster.election({ name: "mine", identity });
    const stop = new AbortController();
    const ended = election.run(async (term) => void terms.set(identity, term), stop.signal);
    const leave = () => {
      stop.abort();
      return ended;
    };
    onTestFinished(leave);
    return { election, leave };
  };
  const a = stand("a");
  await expect.poll(() => terms.has("a")).toBe(true);
  const b = stand("b");
  await expect.poll(() => b.election.leader()).toMatchObject({ identity: "a", address: undefined });
  expect(terms.has("b")).toBe(false);
  await a.leave();
  await expect.poll(() => terms.get("b")?.isCurrent()).toBe(true);
  expect(terms.get("a")?.signal.aborted).toBe(true);
});

it("says what is wrong with a call", async () => {
  await expect(connectKubernetes({ env: {} })).rejects.toThrow("Give a kubeconfig");
  await expect(connectKubernetes({ kubeConfig: "a" } as never)).rejects.toThrow('Did you mean "kubeconfig"?');
  const connecting = connectKubernetes({ kubeconfig: kube.kubeconfig });
  const cluster = await connecting;
  const adding = (options: object) => () => addKubernetesDiscovery(new AutoConfig(), cluster, options);
  expect(() => addKubernetesDiscovery(new AutoConfig(), connecting as never)).toThrow("awaited");
  expect(adding({ sources: ["service"] })).toThrow("services, endpoints, pods");
  expect(adding({ namespaces: "shop" })).toThrow("Give namespaces as a list");
  expect(adding({ limits: { allowedPaths: "/*" } })).toThrow("Give allowedPaths as a list");
  expect(() => cluster.election({ name: "mine" } as never)).toThrow("identity");
});
