import { readFileSync } from "node:fs";
import { expect, onTestFinished } from "vitest";
import { openSources } from "../../src/agent/open-sources.js";
import { loadSettings } from "../../src/agent/settings/load.js";
import type { Settings } from "../../src/agent/settings/table.js";
import { readsKubernetes, sources } from "../../src/agent/sources.js";
import { tenantOptions } from "../../src/agent/tenancy.js";
import { AutoConfig } from "../../src/autodiscovery/auto-config.js";
import { schema as nagiosSchema } from "../../src/checks/nagios/schema.js";
import { checksOf } from "../../src/integration/check.js";
import type { Config } from "../../src/integration/config.js";
import type { FindSelectors } from "../../src/kubernetes/node-selectors.js";
import type { ObjectSource, WatchHandler, WatchRequest } from "../../src/kubernetes/object-source.js";
import { FileProvider } from "../../src/providers/files/file-provider.js";
import type { Clock } from "../../src/runtime/clock.js";
import { type Logger, silentLogger } from "../../src/runtime/logger.js";
import { untilAborted } from "../../src/runtime/loops.js";
import { testContext } from "./context.js";
import type { Manifest } from "./kube-store.js";

export interface DiscoveryOptions {
  objects?: ObjectSource;
  manifests?: string[];
  stdin?: string | Uint8Array;
  role?: "cluster" | "node" | "validate";
  confd?: string;
  settings?: Partial<Settings>;
  env?: Record<string, string>;
  clock?: Clock;
  findSelectors?: FindSelectors;
  log?: Logger;
  problemLog?: Logger;
}

/** Starts discovery as a role wires it, until the test ends. */
export function startDiscovery(options: DiscoveryOptions) {
  const { objects, manifests = [], stdin, role = "cluster", confd, settings, env = {}, log = silentLogger } = options;
  const context = testContext({ ...settings, manifests }, { env, log });
  const { review, ...limits } = tenantOptions(context, (name) => (name === "nagios" ? nagiosSchema : undefined));
  const autoConfig = new AutoConfig({ ...limits, logger: options.problemLog });
  autoConfig.addGuard(review);
  if (confd) autoConfig.addProvider(new FileProvider(confd));
  const { clock, findSelectors } = options;
  const inputs = { role, objects, clock, findSelectors, stdin: stdin ? Buffer.from(stdin) : undefined };
  const kubernetesRows = sources.filter((source) => readsKubernetes(source) || source.name === "manifests");
  openSources(autoConfig, context, inputs, kubernetesRows);
  const calls: string[] = [];
  const record = (sign: string) => (configs: readonly Config[]) => {
    calls.push(...configs.map(({ name, serviceId }) => `${sign}${name} ${serviceId.replace(/.*\//, "")}`));
  };
  void autoConfig.addScheduler("test", { schedule: record("+"), unschedule: record("-"), stop() {} });
  autoConfig.startPolling();
  onTestFinished(() => autoConfig.stop());
  const checks = () =>
    autoConfig
      .getLoadedConfigs()
      .filter(({ metricsExcluded }) => !metricsExcluded)
      .flatMap((config) => checksOf(config))
      .sort((a, b) => (a.identity < b.identity ? -1 : 1));
  const messages = (severity: string) =>
    autoConfig.getProblems().flatMap((problem) => (problem.severity === severity ? problem.message : []));
  return {
    autoConfig,
    checks,
    /** One option of every check that runs. */
    values: (option: string) => checks().map(({ instance }) => instance[option]),
    errors: () => messages("error"),
    warnings: () => messages("warning"),
    /** What the scheduler has been told since the last call, as in `+redisdb 10.244.0.1`. */
    async changes() {
      await autoConfig.onIdle();
      return calls.splice(0);
    },
  };
}

export type Discovery = ReturnType<typeof startDiscovery>;

/** The same, once everything has been read. */
export async function discover(options: DiscoveryOptions): Promise<Discovery> {
  const discovery = startDiscovery(options);
  await discovery.autoConfig.whenSynced();
  return discovery;
}

/** Objects that change at once and in a chosen order, which no API server offers. */
export class MemoryObjects implements ObjectSource {
  readonly watches: { request: WatchRequest; handler: WatchHandler }[] = [];
  /** Kinds whose first list never ends. */
  readonly stalled = new Set<string>();
  readonly #initial: Manifest[];

  constructor(...initial: Manifest[]) {
    this.#initial = initial;
  }

  async watch(request: WatchRequest, handler: WatchHandler, signal: AbortSignal) {
    const watch = { request, handler };
    this.watches.push(watch);
    for (const object of this.#initial) if (object.kind === request.kind) handler.set(keyOf(object), object as never);
    if (!this.stalled.has(request.kind)) handler.synced();
    await untilAborted(signal);
    this.watches.splice(this.watches.indexOf(watch), 1);
  }

  set(object: Manifest) {
    for (const { request, handler } of this.watches) {
      if (object.kind === request.kind) handler.set(keyOf(object), structuredClone(object) as never);
    }
  }

  delete(object: Manifest) {
    for (const { request, handler } of this.watches) if (object.kind === request.kind) handler.delete(keyOf(object));
  }
}

export const keyOf = ({ metadata }: Manifest) => [metadata.namespace, metadata.name].filter(Boolean).join("/");

/** Keys without a slash get `ad.datadoghq.com/`, and a value that is not text is written as JSON. */
export function annotations(written: Record<string, unknown>): Record<string, string> {
  return Object.fromEntries(
    Object.entries(written).map(([key, value]) => [
      key.includes("/") ? key : `ad.datadoghq.com/${key}`,
      typeof value === "string" ? value : JSON.stringify(value),
    ]),
  );
}

/** A `checks` value. */
export const check = (instance: object = { host: "%%host%%" }, name = "db") => ({ [name]: { instances: [instance] } });

export function service(written: Record<string, unknown> = {}, { spec, ...metadata }: Manifest = {}): Manifest {
  return {
    apiVersion: "v1",
    kind: "Service",
    metadata: { name: "cart", namespace: "shop", annotations: annotations(written), ...metadata },
    spec: { clusterIP: "10.96.4.9", ports: [{ name: "web", port: 80 }], ...spec },
  };
}

export function endpoint(address: string, podName?: string, rest: Manifest = {}): Manifest {
  const targetRef = { kind: "Pod", namespace: "shop", name: podName, uid: `uid-${podName}` };
  return { addresses: [address], conditions: { ready: true }, ...(podName && { nodeName: "n1", targetRef }), ...rest };
}

export function slice(name: string, endpoints: Manifest[], { ports, ...metadata }: Manifest = {}): Manifest {
  const address: string = endpoints[0]?.addresses[0] ?? "";
  return {
    apiVersion: "discovery.k8s.io/v1",
    kind: "EndpointSlice",
    metadata: { name, namespace: "shop", labels: { "kubernetes.io/service-name": "cart" }, ...metadata },
    addressType: address.includes(":") ? "IPv6" : /^[a-z]/.test(address) ? "FQDN" : "IPv4",
    endpoints,
    ports: ports ?? [{ name: "web", port: 8080 }],
  };
}

/** A ready pod on node n1, whose containers have the IDs `containerd://<pod>-<container>`. */
export function pod(written: Record<string, unknown> = {}, { spec, status, ...metadata }: Manifest = {}): Manifest {
  const { name = "cart-a" } = metadata;
  const { containers = [{ name: "app", image: "docker.io/library/redis:7", ports: [{ containerPort: 6379 }] }] } =
    spec ?? {};
  return {
    apiVersion: "v1",
    kind: "Pod",
    metadata: { name, namespace: "shop", annotations: annotations(written), ...metadata },
    spec: { nodeName: "n1", ...spec, containers },
    status: {
      phase: "Running",
      podIP: "10.244.1.4",
      conditions: [{ type: "Ready", status: "True" }],
      containerStatuses: containers.map((container: Manifest) => ({
        name: container.name,
        image: container.image,
        containerID: `containerd://${name}-${container.name}`,
        state: { running: {} },
      })),
      ...status,
    },
  };
}

interface RecordedCase {
  name: string;
  files?: Record<string, string>;
  objects: Manifest[];
  env?: Record<string, string>;
  configs: object[];
  problem: boolean;
}

/** What the real Cluster Agent made of Kubernetes objects. */
export const recordedCases: RecordedCase[] = readFileSync(
  new URL("../fixtures/recorded/resolution.jsonl", import.meta.url),
  "utf8",
)
  .trim()
  .split("\n")
  .map((line) => JSON.parse(line))
  .filter(({ objects }) => objects);

export async function expectRecorded({ env = {}, configs, problem }: RecordedCase, options: DiscoveryOptions) {
  const { settings } = await loadSettings({ file: undefined, env, flags: [] });
  const discovery = await discover({ ...options, env, settings });
  const found = discovery.checks().map(({ name, serviceId, nodeName, initConfig, instance }) => ({
    check: name,
    service: serviceId,
    node: nodeName,
    init_config: initConfig ?? {},
    instance,
  }));
  expect(found).toHaveLength(configs.length);
  expect(found).toEqual(expect.arrayContaining(configs));
  expect(discovery.errors().length > 0).toBe(problem);
}
