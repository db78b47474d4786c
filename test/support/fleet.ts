import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import type { TestEtcd } from "./etcd.js";
import { intervalMs, Target } from "./fleet-target.js";
import type { Kube } from "./kube-cluster.js";
import { startRelay } from "./kube-relay.js";
import { type Agent, startAgent, startRunner } from "./muster.js";

// Cluster agents and runners as real processes, with a Service between them and a target that their checks request.
// It does not import vitest, so the failover benchmark uses it too.

/** How long a Service goes on sending connections to a process that has ended. A frozen one stays in it. */
const endpointLagMs = 1000;

/** On a busy machine some runs are slow, and a spread by cost is then not even by number. */
export const byNumber = { DD_CLUSTER_CHECKS_ADVANCED_DISPATCHING_ENABLED: "false" };

/** The failover benchmark takes times from these waits. Tests do not, and ask less often. */
const pollMs = process.env.VITEST ? 100 : 25;

export async function until(what: string, holds: () => unknown, timeoutMs = 60_000): Promise<void> {
  for (const deadline = Date.now() + timeoutMs; !(await holds()); await delay(pollMs)) {
    if (Date.now() > deadline) throw new Error(`Waited ${timeoutMs / 1000} s in vain until ${what}`);
  }
}

export type FleetRunner = Awaited<ReturnType<Fleet["addRunner"]>>;

export class Fleet {
  readonly target = new Target();
  readonly root = mkdtempSync(join(tmpdir(), "muster-fleet-"));
  readonly checks = new Set<string>();
  /** The command of the processes that are added from now on, if not this checkout's. */
  main: string | undefined;
  /** Those that the Service leads to. */
  readonly agents = new Set<Agent>();
  readonly runners = new Map<string, Awaited<ReturnType<typeof startRunner>>>();
  readonly #kube: Kube;
  readonly #env: Record<string, string>;
  readonly #etcd: TestEtcd | undefined;
  readonly #undo: (() => unknown)[] = [];
  readonly #service = createServer((near) => this.#balance(near));
  #turn = 0;
  #namespace = "";
  #kubeconfig = "";
  #directPort = 0;
  #first: Agent | undefined;

  /**
   * `env` holds the cluster agents' settings. With `etcd`, Kubernetes only gives them their checks, and runners have the
   * URL of each in place of a Service's.
   */
  constructor(kube: Kube, env: Record<string, string> = {}, etcd?: TestEtcd) {
    this.#kube = kube;
    this.#etcd = etcd;
    const onEtcd = etcd && {
      MUSTER_ETCD_ENDPOINTS: etcd.endpoints.join(" "),
      MUSTER_ETCD_PREFIX: this.root,
      MUSTER_LEADER_ELECTION: "false",
    };
    this.#env = { ...onEtcd, ...env };
  }

  /** Everything but runners. */
  async open({ agents, checks }: { agents: number; checks: number }) {
    this.#namespace = await this.#kube.namespace("fleet");
    this.#kubeconfig = this.#kube.writeKubeconfig({ namespace: this.#namespace });
    this.#directPort = await this.target.portFor("no proxy");
    await once(this.#service.listen(0, "127.0.0.1"), "listening");
    for (let n = 0; n < checks; n++) await this.putCheck(`c${n}`);
    await Promise.all(Array.from({ length: agents }, (_, n) => this.addAgent(`agent-${n}`)));
  }

  /** Resolves once the checks are spread evenly, and each has kept its cadence on its runner for a few runs. */
  async start({ agents = 2, runners = 3, checks = 30 } = {}) {
    await this.open({ agents, checks });
    const started = await Promise.all(Array.from({ length: runners }, (_, n) => this.addRunner(`runner-${n}`)));
    await this.untilEven();
    await this.untilEachRan(3);
    return started;
  }

  async stop() {
    for (const undo of this.#undo.reverse()) await undo();
    this.#service.close();
    this.target.stop();
    rmSync(this.root, { recursive: true, force: true, maxRetries: 3 });
  }

  /** Creates or edits a Service with one check. */
  async putCheck(name: string, options: object = {}) {
    const url = `http://%%host%%:%%port%%/${name}`;
    const instance = { name, url, min_collection_interval: intervalMs / 1000, persist_connections: true, ...options };
    const annotations = {
      "ad.datadoghq.com/service.checks": JSON.stringify({ http_check: { instances: [instance] } }),
    };
    const metadata = { name, namespace: this.#namespace, annotations };
    if (this.checks.has(name))
      return void (await this.#kube.patch("Service", `${this.#namespace}/${name}`, { metadata }));
    this.checks.add(name);
    const spec = { clusterIP: this.#kube.localClusterIp(), ports: [{ port: this.#directPort }] };
    await this.#kube.create({ kind: "Service", metadata, spec });
  }

  async addAgent(name: string) {
    const env = { DD_POD_NAME: name, ...this.#env };
    const agent = await startAgent(join(this.root, name), ["--kubeconfig", this.#kubeconfig], { env, main: this.main });
    this.#first ??= agent;
    this.#undo.push(() => agent.stop("SIGKILL"));
    this.agents.add(agent);
    void agent.exited.then(() => setTimeout(() => this.agents.delete(agent), endpointLagMs).unref());
    return agent;
  }

  /** `network` is its path to the Service, which can be cut. */
  async addRunner(id: string, settings: Record<string, string> = {}) {
    const ports = this.#etcd
      ? [...this.agents].map(({ url }) => Number(new URL(url).port))
      : [(this.#service.address() as AddressInfo).port];
    const relays = await Promise.all(ports.map(startRelay));
    const onEach = (action: "cut" | "heal" | "stop") => () => Promise.all(relays.map((relay) => relay[action]()));
    const network = { cut: onEach("cut"), heal: onEach("heal"), stop: onEach("stop") };
    const env = {
      DD_CLUSTER_AGENT_AUTH_TOKEN: this.#first!.runnerToken,
      MUSTER_CLUSTER_AGENT_CA_FILE: join(this.#first!.stateDir, "tls.crt"),
      MUSTER_PROXY_HTTP: `http://127.0.0.1:${await this.target.portFor(id)}`,
      ...settings,
    };
    const args = relays.flatMap(({ port }) => ["--url", `https://127.0.0.1:${port}`]);
    const runner = await startRunner(join(this.root, "runners"), id, args, { env, main: this.main });
    this.#undo.push(network.stop, () => runner.stop("SIGKILL"));
    this.runners.set(id, runner);
    void runner.exited.then(() => this.runners.get(id) === runner && this.runners.delete(id));
    return { ...runner, id, network, planPath: join(this.root, "runners", "plans", `${id}.jsonl`) };
  }

  async leader(): Promise<Agent> {
    let found: Agent | undefined;
    await until("a replica leads", async () => {
      for (const agent of this.agents) if (await leads(agent)) found = agent;
      return found;
    });
    return found!;
  }

  async untilRenewal() {
    const read = async () =>
      this.#etcd?.ctl("get", `${this.root}/leader`) ??
      (await this.#kube.get("Lease", `${this.#namespace}/datadog-leader-election`))!.spec.renewTime;
    const before = await read();
    await until("the Lease is renewed", async () => (await read()) !== before);
  }

  untilEven() {
    const share = () => Math.floor(this.checks.size / this.runners.size);
    const counts = () => [...this.runners.keys()].map((id) => this.target.checksOf(id).length);
    return until("the checks are spread evenly", () => {
      const held = counts();
      return held.every((count) => count >= share()) && held.reduce((sum, count) => sum + count) === this.checks.size;
    });
  }

  untilEachRan(times: number, checks: Iterable<string> = this.checks) {
    const fromMs = Date.now();
    return until(`each check has run ${times} more times`, () => {
      const visits = this.target.since(fromMs);
      return [...checks].every((name) => visits.filter(({ check }) => check === name).length >= times);
    });
  }

  /** When each of these checks was first requested after `fromMs` by a runner that `counts`, earliest first. */
  async firstRuns(checks: readonly string[], fromMs: number, counts = (_runner: string) => true): Promise<number[]> {
    const firstOf = (name: string) =>
      this.target.since(fromMs).find(({ check, runner }) => check === name && counts(runner));
    await until(`${checks.join(", ")} run`, () => checks.every(firstOf));
    return checks.map((name) => firstOf(name)!.atMs - fromMs).sort((a, b) => a - b);
  }

  #balance(near: Socket) {
    const agent = [...this.agents][this.#turn++ % this.agents.size];
    if (agent === undefined) return void near.destroy();
    const far = connect(Number(new URL(agent.url).port), "127.0.0.1");
    for (const [from, to] of [
      [near, far],
      [far, near],
    ] as const) {
      from.setNoDelay().pipe(to);
      from.on("error", () => to.destroy());
    }
  }
}

export async function leads({ admin }: Agent): Promise<boolean> {
  const reply = await admin.call("GET", "/metrics", { timeoutMs: 2000 }).catch(() => undefined);
  return reply?.body.includes('is_leader="true"') ?? false;
}
