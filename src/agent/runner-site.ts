import * as v from "valibot";
import { zoneLabel } from "../integration/runner-selector.js";
import { runnerLabelsSchema } from "../runner/poll-schema.js";
import type { RunnerSite } from "../runner/session.js";
import { backoffMs, sleep } from "../runtime/clock.js";
import { UserError } from "../runtime/errors.js";
import type { ApiClient } from "../transport/client.js";
import type { AgentContext } from "./context.js";

const nodeZoneSchema = v.pipe(
  v.string(),
  v.parseJson(),
  v.object({ "topology.kubernetes.io/zone": v.optional(v.string(), "") }),
);
/** The cluster agent may wait 2 s for its first list of nodes. */
const askTimeoutMs = 3000;
const attemptsBeforeWarning = 8;

/**
 * Where a runner is: its labels, and its node's zone. A runner has no access to the API server, so it asks the cluster
 * agent for the node's labels, as a stock Agent does. It keeps the answer, so a new leader need not look it up again.
 */
export class Site {
  readonly #context: AgentContext;
  readonly #client: Pick<ApiClient, "call">;
  /** Empty once there is nothing to look up. */
  #node: string;
  current: RunnerSite;

  constructor(context: AgentContext, client: Pick<ApiClient, "call">) {
    const { runner_labels: labels, runner_reserved: reserved, runner_node_name, hostname } = context.settings;
    if (reserved && Object.keys(labels).every((key) => key === zoneLabel)) {
      throw new UserError("runner_reserved is set, but no check could ask for this runner. Set runner_labels too.");
    }
    const node = runner_node_name || context.settings.kubernetes_kubelet_nodename;
    this.#context = context;
    this.#client = client;
    this.#node = Object.hasOwn(labels, zoneLabel) ? "" : node;
    this.current = { labels, reserved, machine: (node || hostname).slice(0, 253) };
  }

  /** Asks once. Resolves to whether the zone is now known, or known to be none. */
  async findZone(signal: AbortSignal): Promise<boolean> {
    if (this.#node === "") return true;
    const path = `/api/v1/tags/node/${encodeURIComponent(this.#node)}`;
    const reply = await this.#client.call("GET", path, { timeoutMs: askTimeoutMs, signal }).catch(() => undefined);
    const found = v.safeParse(nodeZoneSchema, reply?.status === 200 ? reply.body : undefined);
    if (!found.success) return false;
    const labels = { ...this.current.labels, [zoneLabel]: found.output["topology.kubernetes.io/zone"] };
    if (v.is(runnerLabelsSchema, labels)) this.current = { ...this.current, labels };
    this.#node = "";
    return true;
  }

  async keepAsking(signal: AbortSignal): Promise<void> {
    for (let attempt = 1; this.#node !== ""; attempt++) {
      await sleep(backoffMs(attempt, 250, 60_000), signal);
      if (signal.aborted || (await this.findZone(signal))) return;
      if (attempt !== attemptsBeforeWarning) continue;
      const fix = "Let the cluster agent list and watch nodes, or give the zone in runner_labels.";
      this.#context.log.warn({ node: this.#node }, `The zone of this runner's node is not known yet. ${fix}`);
    }
  }
}
