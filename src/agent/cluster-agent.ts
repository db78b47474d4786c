import { discoveryRoutes } from "../api/routes/discovery.js";
import { pageRoute } from "../api/routes/page.js";
import { healthRoutes, metricsRoute } from "../api/routes/probes.js";
import { statusRoutes } from "../api/routes/status.js";
import { revokeOldTokensRoute } from "../api/routes/tokens.js";
import { Latch } from "../autodiscovery/feed.js";
import { LastGoodStore } from "../autodiscovery/last-good-store.js";
import { checkedServices } from "../autodiscovery/workloads.js";
import { allChecks } from "../clusterchecks/all-checks.js";
import { directSink } from "../clusterchecks/local/direct-sink.js";
import type { DispatchView } from "../clusterchecks/view.js";
import type { Problem } from "../integration/problem.js";
import { systemClock } from "../runtime/clock.js";
import { runStages } from "../runtime/loops.js";
import { packageVersion } from "../runtime/version.js";
import { ApiClient } from "../transport/client.js";
import { Forwarder } from "../transport/forwarder.js";
import { createHandler } from "../transport/handler.js";
import { RequestStats } from "../transport/request-stats.js";
import { alertSetupOf, createAlerting } from "./alerting.js";
import { connectCluster, createElection, createMetadataRoutes, createRecords } from "./cluster.js";
import type { AgentContext } from "./context.js";
import { diagnosticsRoute } from "./diagnostics.js";
import { createDiscovery } from "./discovery.js";
import { createDispatch } from "./dispatch.js";
import { openPlainPorts } from "./listening.js";
import { createLocalReporter, forgetDeletedNodes } from "./local-checks.js";
import { openLocalServer } from "./local-server.js";
import { agentSocketName } from "./local-sockets.js";
import { type MainPort, openMainPort } from "./main-port.js";
import { publishLeaderProblems } from "./problem-events.js";
import { problemMetrics, Replica } from "./replica.js";
import { isDispatched, requirementOf } from "./review.js";
import { RunnerHost } from "./runner-host.js";
import { createTryRoutes } from "./trials.js";

interface StartOptions {
  /** What `--manifests -` stands for. */
  readonly stdin?: Uint8Array | undefined;
  readonly onListening?: (url: string, view: DispatchView) => void;
}

/** `muster start`: discovers on every replica, and dispatches and alerts while it leads. */
export async function runClusterAgent(
  context: AgentContext,
  signal: AbortSignal,
  { stdin, onListening }: StartOptions = {},
): Promise<void> {
  const { settings, log } = context;
  const cluster = await connectCluster(context);
  const runnerHost = await RunnerHost.open(context, cluster);
  const { catalog, secrets, outputs } = runnerHost;
  const { autoConfig, mayBeUnread } = createDiscovery(context, {
    role: "cluster",
    catalog,
    cluster,
    stdin,
    ownAddress: () => ({ host: mainPort.advertisedHost, port: mainPort.port }),
  });
  const mainPort = await openMainPort(context, cluster, signal);
  const { runnerTokens, adminToken } = mainPort;

  const records = createRecords(context, cluster);
  const { reactions } = alertSetupOf(settings);
  const dispatch = createDispatch(context, {
    records,
    runnerToken: mainPort.statsToken,
    stockSecrets: secrets.stock,
    requirementOf: (check) => requirementOf(check, catalog, reactions),
  });
  const identity = settings.pod_name || settings.hostname;
  const ownCollector = await runnerHost.addCollector("cluster-agent");
  const reporter = createLocalReporter(context, autoConfig, catalog, directSink(dispatch.local, identity, "collector"));
  ownCollector.localObserver = reporter;
  const view = allChecks(dispatch.view, dispatch.local, (digest) => ownCollector.runNow(digest));

  const alerting = createAlerting(context, {
    view,
    records,
    secrets: secrets.access,
    mayBeUnread: (identity) => dispatch.local.awaits(identity) || mayBeUnread(identity),
    services: () => checkedServices(autoConfig),
    sink: directSink(dispatch.local, identity, "leader"),
    runTimeoutMs: (check) => ownCollector.timeoutMs(check),
    runsAnywhere: ({ name, nodeName }) =>
      (nodeName === "" || settings["cluster_checks.endpoints_on_any_runner"]) && catalog.find(name) !== undefined,
    needsAgent: (check) => requirementOf(check, catalog, reactions).options === "unsupported",
  });
  await autoConfig.addScheduler("dispatcher", dispatch.scheduler, { filter: isDispatched });
  await autoConfig.addScheduler("collector", ownCollector.scheduler, { filter: (config) => !isDispatched(config) });
  const metadata = createMetadataRoutes(context, cluster);
  const forwarder = new Forwarder(log);
  const replica = new Replica({
    election: createElection(context, cluster, identity, mainPort.address),
    forwarder,
    log,
    ownUrl: mainPort.address().url,
    async whenSynced() {
      await autoConfig.whenSynced();
      const clusterId = await metadata.clusterId(signal);
      if (clusterId !== undefined) dispatch.addTag(`orch_cluster_id:${clusterId}`);
      dispatch.synced();
    },
    async lead(term) {
      const detach = cluster && autoConfig.onProblems(cluster.reportProblems);
      const restored = new Latch();
      const lastGood = new LastGoodStore({
        autoConfig,
        open: (format) => records("configs", format, term),
        // A state folder is private as it is, and holds the same configs in its runners' plans.
        secrets: () => (cluster !== undefined && settings.leader_election ? mainPort.secrets() : [""]),
        clock: systemClock,
        log,
      });
      await Promise.all([
        lastGood.run(term.signal, restored.open).finally(restored.open),
        restored.opened.then(() => dispatch.lead(term)),
        alerting.lead(term),
        mainPort.takeOver(term),
        cluster && publishLeaderProblems(cluster, alerting.problems, term.signal),
      ]).finally(detach);
    },
  });
  // Replicas share one pool of runners, so their own need names that differ.
  const prefix = cluster === undefined ? "local" : settings.pod_name || `${identity}-${mainPort.port}`;
  for (let n = 1; n <= settings.runners; n++) await runnerHost.addCollector(`${prefix}-${n}`, ownClient(mainPort));

  const problems = (): Problem[] => [
    ...runnerHost.problems(),
    ...mainPort.problems(),
    ...alerting.problems(),
    ...autoConfig.getProblems(),
  ];
  const unready = (): string | undefined => (signal.aborted ? "stopping" : replica.unready());
  const stats = new RequestStats();
  for (const source of [
    dispatch.metrics,
    alerting.metrics,
    () => stats.metrics(),
    () => [...replica.metrics(), problemMetrics(problems())],
  ])
    outputs.addSource(source);

  const shown = { view, problems, stateOf: alerting.stateOf, secretKeys: settings["scrubber.additional_keys"] };
  const routes = [
    ...dispatch.routes,
    ...metadata.routes,
    ...secrets.routes(dispatch.view),
    ...alerting.routes,
    ...statusRoutes({
      ...shown,
      dispatched: dispatch.view,
      replica: identity,
      enabled: settings["cluster_checks.enabled"],
    }),
    ...discoveryRoutes({
      ...shown,
      where: `cluster agent ${identity}`,
      autoConfig,
      localChecks: () => ownCollector.stats(),
    }),
    ...(await createTryRoutes(context, catalog, view)),
    ...healthRoutes(unready),
    metricsRoute(outputs.renderMetrics),
    revokeOldTokensRoute(() => runnerTokens.revokeOld()),
    diagnosticsRoute(context),
    pageRoute(),
  ];
  const tokens = { runner: runnerTokens.accepts.bind(runnerTokens), admin: adminToken };
  const api = createHandler({ routes, log, tokens, stats, replica });
  mainPort.server.serve(api);
  await runnerHost.openServers(
    await openLocalServer(context, agentSocketName(mainPort.localUrl)),
    [],
    ownCollector,
    api,
  );
  const ports = await openPlainPorts(context, unready, outputs.renderMetrics);
  await mainPort.announce();
  log.info(
    { url: mainPort.localUrl, stateDir: settings.state_dir, version: packageVersion() },
    "The cluster agent is listening",
  );
  onListening?.(mainPort.localUrl, dispatch.view);

  await runStages(
    [
      runnerHost.links(),
      [
        (stop) => replica.run(stop),
        (stop) => reporter.run(stop),
        (stop) => forgetDeletedNodes(dispatch.local, metadata.isNodeDeleted, stop),
      ],
      [mainPort.run, metadata.run, (stop) => autoConfig.run(stop)],
      ...runnerHost.stages(),
      ports,
    ],
    signal,
  );
}

/** Runners in this process speak to it like all the others. */
function ownClient({ localUrl, runnerTokens, certificate }: MainPort): ApiClient {
  return new ApiClient({ url: () => localUrl, token: () => runnerTokens.current, ca: certificate });
}
