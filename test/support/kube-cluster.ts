import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { Agent, request } from "node:https";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout as delay } from "node:timers/promises";
import { makeCertificate } from "./certificates.js";
import { FakeApiServer } from "./kube-fake.js";
import { RealApiServer } from "./kube-real.js";
import { startRelay } from "./kube-relay.js";
import { ApiFailure, type Manifest } from "./kube-store.js";
import { freePort } from "./peers.js";

export const realCluster = process.env.REAL_CLUSTER === "1";

export interface BackendOptions {
  readonly folder: string;
  readonly port: number;
  /** An administrator's. */
  readonly token: string;
  readonly kubeconfig: string;
  readonly tls: { readonly cert: string; readonly key: string };
}

export interface Backend {
  up(): Promise<void>;
  down(): Promise<void>;
  /** Copies the stored objects. What it returns puts the copy back, while the API server is down. */
  backUp(): () => Promise<void>;
  stop(): Promise<void>;
  log(): string;
}

/** An RBAC rule. With a namespace it goes in a Role there, else in a ClusterRole. */
export interface Rule {
  readonly namespace?: string;
  readonly resources: readonly string[];
  readonly verbs: readonly string[];
  readonly resourceNames?: readonly string[];
}

const groups: [RegExp, string][] = [
  [/^endpointslice/i, "discovery.k8s.io"],
  [/^ingress/i, "networking.k8s.io"],
  [/^(httproute|gateway)/i, "gateway.networking.k8s.io"],
  [/^(servicemonitor|podmonitor|probe)/i, "monitoring.coreos.com"],
  [/^(check|alert)/i, "muster-agent.io"],
  [/^tokenreview/i, "authentication.k8s.io"],
  [/^subjectaccessreview/i, "authorization.k8s.io"],
  [/^customresource/i, "apiextensions.k8s.io"],
  [/^lease/i, "coordination.k8s.io"],
  [/^(cluster)?role/i, "rbac.authorization.k8s.io"],
  [/^(deployment|daemonset|replicaset|statefulset)/i, "apps"],
  [/^(flowschema|prioritylevel)/i, "flowcontrol.apiserver.k8s.io"],
];
const groupOf = (kind: string) => groups.find(([pattern]) => pattern.test(kind))?.[1] ?? "";
const versionOf = (kind: string) => (kind === "Check" ? "v1alpha1" : "v1");
const pluralOf = (kind: string) => kind.toLowerCase() + (kind.endsWith("s") && kind !== "Endpoints" ? "es" : "s");
const isNamespaced = (kind: string) => !/^(CustomResource|Node|Namespace|Cluster|FlowSchema|PriorityLevel)/.test(kind);

/** Starts the fake API server, or under REAL_CLUSTER the real one. It needs no test runner. */
export async function startKube(): Promise<Kube> {
  const kube = new Kube();
  await kube.start();
  return kube;
}

/** One interface over both API servers. A key is `<namespace>/<name>`, or the name alone. */
export class Kube {
  /** Set with the fake only: faults, and the log of requests. */
  fake: FakeApiServer | undefined;
  /** Set with the real one only: controllers. */
  real: RealApiServer | undefined;
  /** Its folder, port, certificate and administrator's token. */
  options!: BackendOptions;
  #backend!: Backend;
  readonly #agent = new Agent({ keepAlive: true, maxSockets: 16 });
  #undo: (() => Promise<unknown>)[] = [];
  #serial = 0;

  /** The path of an administrator's kubeconfig, whose namespace is `default`. */
  get kubeconfig() {
    return this.options.kubeconfig;
  }

  async start() {
    const folder = mkdtempSync(join(tmpdir(), "muster-kube-"));
    const kubeconfig = join(folder, "kubeconfig");
    this.options = { folder, kubeconfig, port: await freePort(), token: randomUUID(), tls: await makeCertificate() };
    writeFileSync(join(folder, "ca.crt"), this.options.tls.cert);
    this.writeKubeconfig({ path: kubeconfig });
    if (realCluster) this.real = new RealApiServer(this.options);
    else this.fake = new FakeApiServer(this.options);
    this.#backend = (this.real ?? this.fake)!;
    await this.up();
  }

  async stop() {
    this.#agent.destroy();
    await this.#backend?.stop();
    rmSync(this.options.folder, { recursive: true, force: true, maxRetries: 3 });
  }

  /** Kills the API server. Its objects stay. */
  down() {
    return this.#backend.down();
  }

  async up() {
    await this.#backend.up();
    const ready = async () => (await this.call("GET", "/readyz")) && (await this.get("Service", "default/kubernetes"));
    for (const deadline = Date.now() + 110_000; !(await ready().catch(() => false)); await delay(100)) {
      if (Date.now() > deadline) throw new Error(`The API server did not start:\n${this.#backend.log()}`);
    }
  }

  async restart() {
    await this.down();
    await this.up();
  }

  /** Takes a backup of etcd. What it returns restores that, with the API server down meanwhile. */
  backUp() {
    const putBack = this.#backend.backUp();
    return async () => {
      await this.down();
      await putBack();
      await this.up();
    };
  }

  /** Deletes what the helpers created, apart from namespaces, and clears the fake's faults and log. */
  async clean() {
    for (const undo of this.#undo.splice(0).reverse()) await undo();
    this.fake?.faults.clear();
    this.fake?.requests.splice(0);
  }

  /** Creates a namespace with a name that no other test has. */
  async namespace(prefix = "test"): Promise<string> {
    const name = `${prefix}-${++this.#serial}`;
    await this.create({ kind: "Namespace", metadata: { name } });
    return name;
  }

  /** Installs a custom kind until the test ends. Without a `definition`, it takes any fields. */
  async installKind(kind: string, definition?: Manifest) {
    const [group, plural] = [groupOf(kind), pluralOf(kind)];
    const schema = { openAPIV3Schema: { type: "object", "x-kubernetes-preserve-unknown-fields": true } };
    const version = { name: versionOf(kind), served: true, storage: true, schema, subresources: { status: {} } };
    const annotations = { "api-approved.kubernetes.io": "unapproved, a stand-in for tests" };
    const name = `${plural}.${group}`;
    const spec = { group, scope: "Namespaced", names: { kind, plural }, versions: [version] };
    // A deleted definition lingers until its objects are gone.
    while (await this.get("CustomResourceDefinition", name)) await delay(50);
    await this.create(definition ?? { kind: "CustomResourceDefinition", metadata: { name, annotations }, spec });
    while (!(await this.list(kind).catch(() => false))) await delay(50);
  }

  /** A new address that a Service may take as `clusterIP`, and on which a test's server can listen. */
  localClusterIp(): string {
    const n = 10 + ++this.#serial;
    return realCluster ? `10.96.${n >> 8}.${n & 255}` : "127.0.0.1";
  }

  /** Creates an object, and its namespace if need be. `apiVersion` may be left out. A pod's `status` is kept. */
  async create(manifest: Manifest): Promise<Manifest> {
    const { kind, metadata } = manifest;
    const key = isNamespaced(kind) ? `${metadata.namespace ?? "default"}/${metadata.name}` : metadata.name;
    const post = () => this.call("POST", pathOf(kind, key).replace(/\/[^/]+$/, ""), withVersion(manifest));
    const created = await post().catch(async (error) => {
      if (error.code !== 404 || !isNamespaced(kind)) throw error;
      await this.create({ kind: "Namespace", metadata: { name: metadata.namespace } }).catch(allow(409));
      return post();
    });
    if (kind !== "Namespace") this.#undo.push(() => this.delete(kind, key).catch(allow(404)));
    return kind === "Pod" && manifest.status ? this.patch(kind, key, { status: manifest.status }) : created;
  }

  /** Replaces an object whatever its version, or creates it. */
  async apply(manifest: Manifest): Promise<Manifest> {
    const { kind, metadata } = manifest;
    const key = isNamespaced(kind) ? `${metadata.namespace ?? "default"}/${metadata.name}` : metadata.name;
    const old = await this.get(kind, key);
    if (!old) return this.create(manifest);
    const body = { ...manifest, metadata: { ...metadata, resourceVersion: old.metadata.resourceVersion } };
    return this.call("PUT", pathOf(kind, key), withVersion(body));
  }

  /** A merge patch: `null` removes a key. One that has `status` changes the status alone. */
  patch(kind: string, key: string, changes: Manifest): Promise<Manifest> {
    return this.call("PATCH", pathOf(kind, key) + (changes.status ? "/status" : ""), changes);
  }

  get(kind: string, key: string): Promise<Manifest | undefined> {
    return this.call("GET", pathOf(kind, key)).catch(allow(404));
  }

  async list(kind: string, namespace?: string): Promise<Manifest[]> {
    return (await this.call("GET", pathOf(kind, namespace ? `${namespace}/` : ""))).items;
  }

  async delete(kind: string, key: string) {
    await this.call("DELETE", `${pathOf(kind, key)}?gracePeriodSeconds=0`);
  }

  /** A new ServiceAccount that may do only what `rules` say, and a kubeconfig that reads its token from a file. */
  async account(namespace: string, rules: readonly Rule[]) {
    const name = `account-${++this.#serial}`;
    await this.create({ kind: "ServiceAccount", metadata: { name, namespace } });
    const grant = async ({ namespace: scope, ...rule }: Rule) => {
      const [kind, metadata] = [scope ? "Role" : "ClusterRole", { name: `rule-${++this.#serial}`, namespace: scope }];
      await this.create({ kind, metadata, rules: [{ apiGroups: [...new Set(rule.resources.map(groupOf))], ...rule }] });
      const subjects = [{ kind: "ServiceAccount", name, namespace }];
      await this.create({ kind: `${kind}Binding`, metadata, subjects, roleRef: { kind, name: metadata.name } });
    };
    for (const rule of rules) await grant(rule);
    const tokenFile = join(this.options.folder, `${name}.token`);
    writeFileSync(tokenFile, await this.token(`${namespace}/${name}`));
    return { name, grant, tokenFile, kubeconfig: this.writeKubeconfig({ namespace, user: { tokenFile } }) };
  }

  async token(accountKey: string, audiences?: string[]): Promise<string> {
    const path = `${pathOf("ServiceAccount", accountKey)}/token`;
    return (await this.call("POST", path, { spec: { audiences } })).status.token;
  }

  /** Has an account's calls answered with 429 and Retry-After, until the returned function is called. */
  async throttle(accountKey: string): Promise<() => unknown> {
    if (this.fake) return this.fake.fail({ status: 429, retryAfterS: 1 });
    const [namespace, name] = accountKey.split("/");
    const limited = { nominalConcurrencyShares: 0, borrowingLimitPercent: 0, limitResponse: { type: "Reject" } };
    await this.create({ kind: "PriorityLevelConfiguration", metadata: { name }, spec: { type: "Limited", limited } });
    const rule = {
      subjects: [{ kind: "ServiceAccount", serviceAccount: { namespace, name } }],
      resourceRules: [{ verbs: ["*"], apiGroups: ["*"], resources: ["*"], namespaces: ["*"], clusterScope: true }],
    };
    const spec = { priorityLevelConfiguration: { name }, rules: [rule] };
    await this.create({ kind: "FlowSchema", metadata: { name }, spec });
    while (!(await this.get("FlowSchema", name!))?.status?.conditions) await delay(50);
    // Even a level with no share serves one request at a time, so one whose body never comes takes that seat.
    const { port, tls } = this.options;
    const headers = { authorization: `Bearer ${await this.token(accountKey)}`, expect: "100-continue" };
    const path = "/apis/authentication.k8s.io/v1/selfsubjectreviews";
    const holder = request({ host: "127.0.0.1", port, method: "POST", path, headers, ca: tls.cert });
    await once(holder, "continue");
    return () => holder.on("error", () => {}).destroy();
  }

  /** An administrator's kubeconfig whose path to the server can be cut and healed. */
  async relay(namespace = "default") {
    const relay = await startRelay(this.options.port);
    this.#undo.push(relay.stop);
    return { ...relay, kubeconfig: this.writeKubeconfig({ namespace, port: relay.port }) };
  }

  /** Writes a variant of the administrator's kubeconfig, and returns its path. */
  writeKubeconfig({
    namespace = "default",
    user = { token: this.options.token } as Manifest,
    port = this.options.port,
    path = join(this.options.folder, `kubeconfig-${++this.#serial}`),
  }) {
    const cluster = { server: `https://127.0.0.1:${port}`, "certificate-authority": `${this.options.folder}/ca.crt` };
    const config = {
      apiVersion: "v1",
      kind: "Config",
      "current-context": "test",
      clusters: [{ name: "test", cluster }],
      users: [{ name: "test", user }],
      contexts: [{ name: "test", context: { cluster: "test", user: "test", namespace } }],
    };
    writeFileSync(path, JSON.stringify(config));
    return path;
  }

  /** Any call, as the administrator. A failure has the status as its `code`. */
  call(method: string, path: string, body?: Manifest): Promise<Manifest> {
    const { port, token, tls } = this.options;
    const type = method === "PATCH" ? "application/merge-patch+json" : "application/json";
    const headers = { authorization: `Bearer ${token}`, "content-type": type, "user-agent": "harness" };
    return new Promise((resolve, reject) => {
      const options = { host: "127.0.0.1", port, method, path, headers, ca: tls.cert, agent: this.#agent };
      const call = request(options, (response) =>
        text(response).then((reply) => {
          if (response.statusCode! < 300) resolve(reply.startsWith("{") ? JSON.parse(reply) : { reply });
          else reject(new ApiFailure(response.statusCode!, `${method} ${path}: ${reply}`));
        }, reject),
      );
      call.on("error", reject).end(body && JSON.stringify(body));
    });
  }
}

function pathOf(kind: string, key: string): string {
  const [name, namespace] = key.split("/").reverse();
  const root = groupOf(kind) ? `/apis/${groupOf(kind)}/${versionOf(kind)}` : "/api/v1";
  return `${root}${namespace ? `/namespaces/${namespace}` : ""}/${pluralOf(kind)}${name ? `/${name}` : ""}`;
}

function withVersion(manifest: Manifest): Manifest {
  return { apiVersion: `${groupOf(manifest.kind)}/${versionOf(manifest.kind)}`.replace(/^\//, ""), ...manifest };
}

function allow(code: number) {
  return (error: ApiFailure) => {
    if (error.code !== code) throw error;
    return undefined;
  };
}
