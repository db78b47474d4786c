import { runPolicy } from "../alerting/rules.js";
import type { ProblemsByCause } from "../api/problem-metrics.js";
import { type LocalRunner, localStatusRoute } from "../api/routes/local-status.js";
import type { CheckCatalog } from "../collector/catalog.js";
import type { Collector } from "../collector/collector.js";
import type { Problem } from "../integration/problem.js";
import { closeOnAbort, type Loop } from "../runtime/loops.js";
import type { MetricFamily } from "../runtime/telemetry.js";
import { adminCaller } from "../transport/caller.js";
import type { ApiClient } from "../transport/client.js";
import { createHandler } from "../transport/handler.js";
import type { Route } from "../transport/route.js";
import type { ApiServer } from "../transport/server.js";
import { builtinsOf } from "./builtins.js";
import type { Cluster } from "./cluster.js";
import { createCollector, loadCatalog } from "./collection.js";
import type { AgentContext } from "./context.js";
import { createOutputs, type Outputs } from "./outputs.js";
import type { Link } from "./runner-link.js";
import { createSecrets, type Secrets } from "./secrets.js";

interface HostedRunner {
  readonly id: string;
  readonly collector: Collector;
  link?: Link;
}

/** What a process needs to run checks, in either role: the checks, secrets, outputs, and its collectors. */
export class RunnerHost {
  readonly catalog: CheckCatalog;
  readonly secrets: Secrets;
  readonly outputs: Outputs;
  readonly #context: AgentContext;
  readonly #cluster: Cluster | undefined;
  readonly #hosted: HostedRunner[] = [];
  readonly #servers: Loop[] = [];

  static async open(
    context: AgentContext,
    cluster: Cluster | undefined,
    leader?: { client: ApiClient; runnerId: string; session: string },
  ): Promise<RunnerHost> {
    for (const { source, message } of context.settingProblems ?? []) context.log.warn({ source }, message);
    const secrets = createSecrets(context, { readKubeSecret: cluster?.readSecret, leader });
    const catalog = await loadCatalog(context, builtinsOf(context), { waitMs: 2000 });
    // A cluster agent also serves them on its main port.
    const servesMetrics = leader === undefined || context.settings.metrics_port !== 0;
    const outputs = createOutputs(context, secrets.access, { servesMetrics });
    return new RunnerHost(context, cluster, { catalog, secrets, outputs });
  }

  private constructor(
    context: AgentContext,
    cluster: Cluster | undefined,
    { catalog, secrets, outputs }: Pick<RunnerHost, "catalog" | "secrets" | "outputs">,
  ) {
    this.#context = context;
    this.#cluster = cluster;
    this.catalog = catalog;
    this.secrets = secrets;
    this.outputs = outputs;
    this.outputs.addSource(secrets.metrics);
    if (cluster !== undefined) this.outputs.addSource(cluster.metrics);
    this.outputs.addSource(() => this.#collectorMetrics());
  }

  /** With a client, the collector is a runner, and takes checks from the leader. */
  async addCollector(id: string, client?: ApiClient, session?: string): Promise<Collector> {
    const context = { ...this.#context, log: this.#context.log.child({ runner: id }) };
    const { catalog, secrets, outputs } = this;
    const collector = createCollector(context, {
      catalog,
      outputs: outputs.outputs,
      secrets: secrets.access,
      policy: runPolicy,
    });
    const parts = { id, host: collector, session, datadogAccess: outputs.datadogAccess };
    const link = client && (await import("./runner-link.js")).createRunnerLink(context, { ...parts, client });
    this.#hosted.push({ id, collector, link });
    if (link !== undefined) outputs.addSource(link.metrics);
    return collector;
  }

  linkOf(runner: Collector): Link {
    const link = this.#hosted.find(({ collector }) => collector === runner)?.link;
    if (link === undefined) throw new Error("This collector has no link to a leader");
    return link;
  }

  /** Serves the local socket, and NRPE if it is on. */
  async openServers(local: ApiServer | undefined, routes: readonly Route[], nrpeHost: Collector): Promise<void> {
    const context = this.#context;
    if (local !== undefined) {
      const all = [localStatusRoute(() => this.#runners()), ...routes];
      const open = all.map((route): Route => ({ ...route, access: "public" }));
      local.serve(createHandler({ routes: open, anonymous: adminCaller, log: context.log }));
      this.#servers.push(closeOnAbort(local));
    }
    if (!context.settings["nrpe_server.enabled"]) return;
    const { startNrpeServer } = await import("./nrpe-server.js");
    this.#servers.push(closeOnAbort(await startNrpeServer(context, nrpeHost, this.catalog)));
  }

  problems(): Problem[] {
    return Object.values(this.problemsByCause()).flat();
  }

  problemsByCause(): ProblemsByCause {
    return {
      setting: this.#context.settingProblems ?? [],
      kubernetes: this.#cluster?.problems() ?? [],
      check_code: this.catalog.problems(),
      secret: this.secrets.problems(),
      output: this.outputs.problems(),
    };
  }

  /** They hand their checks over when they stop, so they must stop first. */
  links(): Loop[] {
    return this.#hosted.flatMap(({ link }) => (link === undefined ? [] : [(signal: AbortSignal) => link.run(signal)]));
  }

  /** In the order in which they stop: the last runs still reach the outputs. */
  stages(): Loop[][] {
    const running = (...parts: ({ run: Loop } | undefined)[]): Loop[] =>
      parts.flatMap((part) => (part ? [(signal: AbortSignal) => part.run(signal)] : []));
    return [
      [...this.#servers, ...running(...this.#hosted.map(({ collector }) => collector))],
      running(this.outputs, this.catalog),
      running(this.secrets, this.#cluster),
    ];
  }

  #runners(): LocalRunner[] {
    const problems = this.problems();
    const runners = this.#hosted.map(({ id, collector, link }) => ({
      id,
      link: link?.status(),
      checks: collector.stats(),
      problems,
    }));
    return runners.filter(({ link, checks }) => link !== undefined || checks.length > 0);
  }

  #collectorMetrics(): MetricFamily[] {
    const byName = new Map<string, MetricFamily>();
    for (const { id, collector } of this.#hosted) {
      for (const family of collector.metrics()) {
        const own = Array.from(family.samples, (sample) => ({ ...sample, labels: { runner: id, ...sample.labels } }));
        byName.set(family.name, { ...family, samples: [...(byName.get(family.name)?.samples ?? []), ...own] });
      }
    }
    return [...byName.values()];
  }
}
