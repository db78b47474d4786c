import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { discoveryRoutes } from "../api/routes/discovery.js";
import { askForSelectors } from "../api/routes/metadata.js";
import { LastGoodStore } from "../autodiscovery/last-good-store.js";
import { podTagsOf, watchesPods } from "../autodiscovery/workloads.js";
import { hashText } from "../integration/hash.js";
import { checkedRunnerName } from "../runner/runner-name.js";
import { messageOf, UserError } from "../runtime/errors.js";
import { type Loop, runStages, untilAborted } from "../runtime/loops.js";
import { packageVersion } from "../runtime/version.js";
import { FolderBlobs } from "../state/blobs.js";
import { ShardedRecords } from "../state/sharded-records.js";
import type { ApiServer } from "../transport/server.js";
import { connectCluster } from "./cluster.js";
import { agentClient, findAgentUrls, givenRunnerToken } from "./connection.js";
import type { AgentContext } from "./context.js";
import { createDiscovery, type Discovery } from "./discovery.js";
import { openPlainPorts } from "./listening.js";
import { createLocalReporter } from "./local-checks.js";
import { openLocalServer } from "./local-server.js";
import { RunnerHost } from "./runner-host.js";

/** `muster runner`: runs what the leader assigns, and what its own files and its node's pods ask for. */
export async function runRunner(context: AgentContext, signal: AbortSignal): Promise<void> {
  const { settings, env, log } = context;
  // A bad address or token stops the start here. One that is only missing may yet appear in the state folder.
  const url = findAgentUrls(settings, env).join(" ") || undefined;
  givenRunnerToken(settings);
  const client = agentClient(settings, env, "runner");
  const { id, localServer } = await claimName(context);
  const cluster = await connectCluster(context);
  const session = randomUUID();
  const runnerHost = await RunnerHost.open(context, cluster, { client, runnerId: id, session });
  const collector = await runnerHost.addCollector(id, client, session);

  const { catalog } = runnerHost;
  const findSelectors = askForSelectors(client);
  const discovery = createDiscovery(context, { role: "node", catalog, cluster, findSelectors });
  const { autoConfig } = discovery;
  const node = watchesPods(autoConfig) ? settings.kubernetes_kubelet_nodename : "";
  const sink = runnerHost.linkOf(collector).attachDiscovery(node, (check) => podTagsOf(autoConfig, check));
  const reporter = createLocalReporter(context, autoConfig, catalog, sink);
  collector.localObserver = reporter;
  await autoConfig.addScheduler("collector", collector.scheduler, { filter: ({ clusterCheck }) => !clusterCheck });
  if (cluster !== undefined) autoConfig.onProblems(cluster.reportProblems);

  const routes = discoveryRoutes({
    where: `runner ${id}`,
    autoConfig,
    problems: () => [...runnerHost.problems(), ...autoConfig.getProblems()],
    secretKeys: settings["scrubber.additional_keys"],
    localChecks: () => collector.stats(),
  });
  await runnerHost.openServers(localServer, routes, collector);
  const ports = await openPlainPorts(
    context,
    () => (signal.aborted ? "stopping" : undefined),
    runnerHost.outputs.renderMetrics,
  );
  log.info({ id, url, version: packageVersion() }, "The runner has started");
  const reporting: Loop[] = [
    (stop) => reporter.run(stop),
    (stop) => keepLastGood(context, id, discovery, () => reporter.synced(), stop),
  ];
  await runStages(
    [[...runnerHost.links(), ...reporting], [(stop) => autoConfig.run(stop)], ...runnerHost.stages(), ports],
    signal,
  );
  client.close();
}

/**
 * Keeps the last good versions of the runner's own configs in its state folder. `onComplete` is called once every source
 * has answered and those versions are restored: the leader then takes a check that the runner does not list for gone.
 */
async function keepLastGood(
  { settings, log }: AgentContext,
  id: string,
  { autoConfig, readiness }: Discovery,
  onComplete: () => void,
  signal: AbortSignal,
): Promise<void> {
  await readiness.whenSettled(signal);
  if (signal.aborted) return;
  if (autoConfig.feeds.length === 0) {
    onComplete();
    return untilAborted(signal);
  }
  const blobs = new FolderBlobs(join(settings.state_dir, "records"));
  const open = (format: number): ShardedRecords =>
    new ShardedRecords({ blobs, name: `configs-of-${hashText(id)}`, format, term: { isCurrent: () => true }, log });
  const lastGood = new LastGoodStore({ autoConfig, open, log });
  void Promise.all([lastGood.restored, autoConfig.whenSynced()]).then(() => signal.aborted || onComplete());
  await lastGood.run(signal);
}

/** Runners that share a state folder, and were given no name, number themselves. */
async function claimName(context: AgentContext): Promise<{ id: string; localServer: ApiServer | undefined }> {
  const { clc_runner_id: given, hostname } = context.settings;
  for (let ordinal = 1; ; ordinal++) {
    const id = given || (ordinal === 1 ? hostname : `${hostname}-${ordinal}`);
    try {
      checkedRunnerName(id);
    } catch (error) {
      throw new UserError(`Bad name ${JSON.stringify(id.slice(0, 60))}. ${messageOf(error)} Give another with --id.`);
    }
    const localServer = await openLocalServer(context, `runner ${id}`);
    // The leader settles which of two processes has a given name.
    if (localServer !== undefined || given !== "") return { id, localServer };
  }
}
