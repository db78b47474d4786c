import { checkMetrics } from "../api/check-metrics.js";
import { type ProblemsByCause, problemMetrics } from "../api/problem-metrics.js";
import { alertRoutes } from "../api/routes/alerts.js";
import { callerRoute } from "../api/routes/caller.js";
import { coverageMetrics, coverageRoute } from "../api/routes/coverage.js";
import { discoveryRoutes } from "../api/routes/discovery.js";
import { historyRoutes } from "../api/routes/history.js";
import { hostsRoute } from "../api/routes/hosts.js";
import { pageRoute } from "../api/routes/page.js";
import { healthRoutes, metricsRoute } from "../api/routes/probes.js";
import { statusRoutes } from "../api/routes/status.js";
import { revokeOldTokensRoute } from "../api/routes/tokens.js";
import { checkedServices } from "../autodiscovery/workloads.js";
import { allChecks } from "../clusterchecks/all-checks.js";
import { directSink } from "../clusterchecks/local/direct-sink.js";
import type { InstanceRequirement } from "../clusterchecks/placement/eligibility.js";
import type { DispatchView } from "../clusterchecks/view.js";
import type { Collector } from "../collector/collector.js";
import type { Check } from "../integration/check.js";
import type { Problem } from "../integration/problem.js";
import type { AgentAddress } from "../listeners/cluster-agent.js";
import { hostDirectory } from "../listeners/hosts/directory.js";
import { runStages } from "../runtime/loops.js";
import { packageVersion } from "../runtime/version.js";
import { ApiClient } from "../transport/client.js";
import { Forwarder } from "../transport/forwarder.js";
import { createHandler } from "../transport/handler.js";
import { RequestStats } from "../transport/request-stats.js";
import type { Route } from "../transport/route.js";
import { alertSetupOf, createAlerting } from "./alerting.js";
import { connectCluster, createMetadataRoutes } from "./cluster.js";
import type { AgentContext } from "./context.js";
import { diagnosticsRoute } from "./diagnostics.js";
import { createDiscovery } from "./discovery.js";
import { createDispatch } from "./dispatch.js";
import { type LeaderParts, lead, prepareToLead } from "./leading.js";
import { openPlainPorts } from "./listening.js";
import { createLocalReporter, forgetDeletedNodes } from "./local-checks.js";
import { openLocalServer } from "./local-server.js";
import { agentSocketName } from "./local-sockets.js";
import { type MainPort, openMainPort } from "./main-port.js";
import { Replica } from "./replica.js";
import { openReplicaStore } from "./replica-store.js";
import { isDispatched, needOf, requirementOf } from "./review.js";
import { RunnerHost } from "./runner-host.js";
import { createTokens } from "./tokens.js";
import { createTryRoutes } from "./trials.js";
import { openUpstreamSource } from "./upstream.js";

interface StartOptions {
  /** What `--manifests -` stands for. */
  readonly stdin?: Uint8Array | undefined;
  readonly onListening?: (url: string, view: DispatchView) => void;
}

interface Parts extends LeaderParts {
  /** The name of this replica. */
  readonly identity: string;
  readonly runnerHost: RunnerHost;
  /** Runs the checks that are not dispatched. */
  readonly ownCollector: Collector;
  /** The dispatched checks and the local ones together. */
  readonly view: DispatchView;
}

/** `muster start`: discovers on every replica, and dispatches and alerts while it leads. */
export async function runClusterAgent(
  context: AgentContext,
  signal: AbortSignal,
  { stdin, onListening }: StartOptions = {},
): Promise<void> {
  const { settings, log } = context;
  const parts = await openParts(context, signal, stdin);
  const { cluster, identity, runnerHost, ownCollector, mainPort, dispatch, alerting, metadata } = parts;
  const { autoConfig, readiness } = parts.discovery;
  const { catalog, outputs } = runnerHost;

  const reporter = createLocalReporter(context, autoConfig, catalog, directSink(dispatch.local, identity, "collector"));
  ownCollector.localObserver = reporter;
  await autoConfig.addScheduler("dispatcher", dispatch.scheduler, { filter: isDispatched });
  await autoConfig.addScheduler("collector", ownCollector.scheduler, { filter: (config) => !isDispatched(config) });
  // Every replica's own runners report to the one leader, so they need names that differ.
  const prefix =
    cluster === undefined && !parts.store.isShared ? "local" : settings.pod_name || `${identity}-${mainPort.port}`;
  for (let n = 1; n <= settings.runners; n++) await runnerHost.addCollector(`${prefix}-${n}`, ownClient(mainPort));

  const replica = new Replica({
    election: parts.store.createElection(identity, mainPort.address),
    forwarder: new Forwarder(log),
    ownUrl: mainPort.address().url,
    whenSynced: () => prepareToLead(parts, signal),
    hasReadAll: () => readiness.isComplete,
    lead: (term) => lead(parts, term),
  });
  const unready = (): string | undefined => (signal.aborted ? "stopping" : replica.unready());
  const stats = new RequestStats();
  outputs.addSource(dispatch.metrics);
  outputs.addSource(coverageMetrics(autoConfig, parts.view));
  outputs.addSource(checkMetrics(parts.view, alerting, settings.metrics_max_checks));
  outputs.addSource(() => [
    ...alerting.metrics(),
    ...stats.metrics(),
    ...replica.metrics(),
    ...(mainPort.upstream?.metrics() ?? []),
    ...problemMetrics(problemsByCause(parts), parts.view.phase() === "leading"),
  ]);

  const { localUrl: url } = mainPort;
  const routes = [...(await routesOf(parts)), ...healthRoutes(unready)];
  const tokens = createTokens(context, mainPort, cluster, alerting.passiveKey);
  mainPort.server.serve(createHandler({ routes, log, tokens, stats, upstream: mainPort.upstream, replica }));
  await runnerHost.openServers(await openLocalServer(context, agentSocketName(url)), [], ownCollector);
  const ports = await openPlainPorts(context, unready, outputs.renderMetrics);
  await mainPort.announce();
  log.info({ url, stateDir: settings.state_dir, version: packageVersion() }, "The cluster agent is listening");
  onListening?.(url, dispatch.view);

  await runStages(
    [
      runnerHost.links(),
      [
        (stop) => replica.run(stop),
        (stop) => reporter.run(stop),
        (stop) => forgetDeletedNodes(dispatch.local, metadata.isNodeDeleted, stop),
      ],
      [mainPort.run, parts.store.run, metadata.run, (stop) => autoConfig.run(stop)],
      ...runnerHost.stages(),
      ports,
    ],
    signal,
  );
}

async function openParts(context: AgentContext, signal: AbortSignal, stdin: Uint8Array | undefined): Promise<Parts> {
  const { settings } = context;
  const identity = settings.pod_name || settings.hostname;
  const cluster = await connectCluster(context);
  const runnerHost = await RunnerHost.open(context, cluster);
  const { catalog, secrets } = runnerHost;
  // Discovery comes before the port, so that a bad setting stops the start before anything listens.
  const ownAddress = (): AgentAddress => ({ host: mainPort.advertisedHost, port: mainPort.port });
  const discovery = createDiscovery(context, {
    role: "cluster",
    catalog,
    cluster,
    stdin,
    ownAddress,
    secrets: secrets.access,
  });
  const store = await openReplicaStore(context, cluster, signal);
  const mainPort = await openMainPort(context, cluster, store, signal);
  const { upstream } = mainPort;
  const upstreamSource = upstream && (await openUpstreamSource(context, upstream, discovery.autoConfig, secrets.stock));
  const { records } = store;
  const { reactions } = alertSetupOf(settings);
  const requirement = (check: Check): InstanceRequirement =>
    requirementOf(check, catalog, reactions, settings["annotations.allowed_python_checks"]);
  const dispatch = createDispatch(context, {
    records,
    runnerToken: mainPort.statsToken,
    stockSecrets: upstreamSource?.stockSecrets ?? secrets.stock,
    cluster,
    upstream,
    requirementOf: (check) => ({
      needsDatadog: settings["cluster_checks.require_datadog_output"],
      ...requirement(check),
    }),
    runTimeoutMs: (check): number => ownCollector.timeoutMs(check),
    hasUnreadSource: () => !discovery.readiness.isComplete,
  });
  const ownCollector = await runnerHost.addCollector("cluster-agent");
  const view = allChecks(dispatch.view, dispatch.local, (digest) => ownCollector.runNow(digest));
  const alerting = createAlerting(context, {
    view,
    records,
    secrets: secrets.access,
    ownUrl: mainPort.address().url,
    mayBeUnread: (check) => dispatch.local.awaits(check) || discovery.mayBeUnread(check),
    objectTags: discovery.objectTags,
    hasTenants: cluster !== undefined || settings.manifests.length > 0,
    services: () => checkedServices(discovery.autoConfig),
    hosts: hostDirectory(discovery.autoConfig),
    sink: directSink(dispatch.local, identity, "leader"),
    runTimeoutMs: (check) => ownCollector.timeoutMs(check),
    runsAnywhere: (check) =>
      (check.nodeName === "" || settings["cluster_checks.endpoints_on_any_runner"]) &&
      catalog.find(check.name) !== undefined &&
      requirement(check).options !== "unsupported",
    needOf: (check) => needOf(requirement(check), catalog.find(check.name) !== undefined),
  });
  const metadata = createMetadataRoutes(context, cluster);
  const leaderParts = { context, cluster, discovery, mainPort, store, dispatch, upstreamSource, alerting, metadata };
  return { ...leaderParts, identity, runnerHost, ownCollector, view };
}

async function routesOf(parts: Parts): Promise<Route[]> {
  const { context, identity, runnerHost, ownCollector, discovery, dispatch, alerting, view } = parts;
  const { settings } = context;
  const problems = (): Problem[] => problemsOf(parts);
  const stateOf = alerting.stateOf.bind(alerting);
  const shown = { view, problems, stateOf, secretKeys: settings["scrubber.additional_keys"] };
  return [
    ...dispatch.routes,
    // An upstream answers Datadog's own routes for tags and metadata.
    ...parts.metadata.routes.filter(({ path }) => !parts.mainPort.upstream?.takes(path)),
    ...runnerHost.secrets.routes(dispatch.view),
    ...alertRoutes(alerting),
    ...historyRoutes(alerting),
    hostsRoute(alerting),
    ...statusRoutes({
      ...shown,
      dispatched: dispatch.view,
      tagsOf: (check) => alerting.tagsOf(check),
      downtimesOf: (check) => alerting.downtimesOf(check),
      routingOf: (check, caller) => alerting.routingOf(check, caller),
      replica: identity,
      enabled: settings["cluster_checks.enabled"],
      sourceStatuses: () => discovery.readiness.statuses(),
    }),
    ...discoveryRoutes({
      ...shown,
      alerting,
      where: `cluster agent ${identity}`,
      autoConfig: discovery.autoConfig,
      localChecks: () => ownCollector.stats(),
    }),
    ...(await createTryRoutes(context, runnerHost.catalog, view)),
    // Teams can reach this port, and the series are about every namespace.
    {
      ...metricsRoute(runnerHost.outputs.renderMetrics),
      access: settings["kubernetes_tokens.enabled"] ? "admin" : "public",
    },
    revokeOldTokensRoute(() => parts.mainPort.runnerTokens.revokeOld()),
    diagnosticsRoute(context),
    coverageRoute(discovery.autoConfig, view),
    callerRoute(),
    pageRoute(),
  ];
}

function problemsOf(parts: Parts): Problem[] {
  return [...Object.values(problemsBesideDiscovery(parts)).flat(), ...parts.discovery.autoConfig.getProblems()];
}

function problemsByCause(parts: Parts): ProblemsByCause {
  const { problems } = parts.discovery.autoConfig.resolver;
  return {
    ...problemsBesideDiscovery(parts),
    source: problems.list("source"),
    config: problems.list("config"),
    variable: problems.list("resolution"),
    refused: problems.list("refusal"),
  };
}

function problemsBesideDiscovery({ runnerHost, store, mainPort, upstreamSource, alerting }: Parts): ProblemsByCause {
  return {
    upstream: upstreamSource?.problems() ?? [],
    ...runnerHost.problemsByCause(),
    etcd: store.problems(),
    credentials: mainPort.problems(),
    alerting: alerting.problems(),
  };
}

/** Runners in this process speak to it like all the others. */
function ownClient({ localUrl, runnerTokens, certificate }: MainPort): ApiClient {
  return new ApiClient({ url: () => localUrl, token: () => runnerTokens.current, ca: certificate });
}
