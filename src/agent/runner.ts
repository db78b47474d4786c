import { discoveryRoutes } from "../api/routes/discovery.js";
import { askForSelectors } from "../api/routes/metadata.js";
import type { ApiServer } from "../api/server.js";
import { checkedRunnerName } from "../clusterchecks/runner-name.js";
import { messageOf, UserError } from "../runtime/errors.js";
import { runStages } from "../runtime/loops.js";
import { packageVersion } from "../runtime/version.js";
import { connectCluster } from "./cluster.js";
import { agentClient, findAgentUrl, givenRunnerToken } from "./connection.js";
import type { AgentContext } from "./context.js";
import { createDiscovery } from "./discovery.js";
import { openPlainPorts } from "./listening.js";
import { openLocalDoor } from "./local-door.js";
import { Workplace } from "./workplace.js";

/** `muster runner`: runs what the leader assigns, and what its own files and its node's pods ask for. */
export async function runRunner(context: AgentContext, signal: AbortSignal): Promise<void> {
  const { settings, env, log } = context;
  // A bad address or token stops the start here. One that is only missing may yet appear in the state folder.
  const url = findAgentUrl(settings, env);
  givenRunnerToken(settings);
  const client = agentClient(settings, env, "runner");
  const { id, door } = await claimName(context);
  const cluster = await connectCluster(context);
  const workplace = await Workplace.open(context, cluster, { client, runnerId: id });
  const collector = await workplace.addCollector(id, client);

  const objects = settings.kubernetes_kubelet_nodename === "" ? undefined : cluster?.objects;
  const findSelectors = askForSelectors(client);
  const { autoConfig } = await createDiscovery(context, {
    role: "node",
    catalog: workplace.catalog,
    objects,
    findSelectors,
  });
  await autoConfig.addScheduler("collector", collector.scheduler);
  if (cluster !== undefined) autoConfig.onProblems(cluster.reportProblems);

  const routes = discoveryRoutes({
    where: `runner ${id}`,
    autoConfig,
    problems: () => [...workplace.problems(), ...autoConfig.getProblems()],
    secretKeys: settings["scrubber.additional_keys"],
    localChecks: () => collector.stats(),
  });
  await workplace.openDoors(door, routes, collector);
  const ports = await openPlainPorts(
    context,
    () => (signal.aborted ? "stopping" : undefined),
    workplace.outputs.renderMetrics,
  );
  log.info({ id, url, version: packageVersion() }, "The runner has started");
  await runStages([workplace.links(), [(stop) => autoConfig.run(stop)], ...workplace.stages(), ports], signal);
  client.close();
}

/** Runners that share a state folder, and were given no name, number themselves. */
async function claimName(context: AgentContext): Promise<{ id: string; door: ApiServer | undefined }> {
  const { clc_runner_id: given, hostname } = context.settings;
  for (let ordinal = 1; ; ordinal++) {
    const id = given || (ordinal === 1 ? hostname : `${hostname}-${ordinal}`);
    try {
      checkedRunnerName(id);
    } catch (error) {
      throw new UserError(`Bad name ${JSON.stringify(id.slice(0, 60))}. ${messageOf(error)} Give another with --id.`);
    }
    const door = await openLocalDoor(context, `runner ${id}`);
    // The leader settles which of two processes has a given name.
    if (door !== undefined || given !== "") return { id, door };
  }
}
