import type { Problem } from "../../integration/problem.js";
import { sleep } from "../../runtime/clock.js";
import { messageOf } from "../../runtime/errors.js";
import type { Logger } from "../../runtime/logger.js";
import { type Upstream, upstreamSource } from "../../transport/upstream.js";
import type { StockAgent } from "../stock/stock-agent.js";
import { parseUpstreamList, type UpstreamList } from "./configs.js";

interface WorkerOptions {
  readonly upstream: Pick<Upstream, "call">;
  readonly pollEveryMs: number;
  /** Those that poll Muster for cluster checks. */
  readonly stockAgents: () => ReadonlySet<Pick<StockAgent, "id" | "awaitsUpstream">>;
  readonly onList: (list: UpstreamList) => void;
  readonly log: Logger;
}

/** Every leader registers under this name, so the upstream sees one worker that never leaves. */
const workerName = "muster";
/** No list has this `last_change`, so an upstream that calls it up to date is warming up. */
const neverRead = "1";
const noChecks: UpstreamList = { lastChange: "0", instances: [], unreadable: [] };
/** The upstream deals waiting checks out every 15 s, so a worker that has just registered has an empty list at first. */
const pollsBeforeEmpty = 6;
const callTimeoutMs = 10_000;

/**
 * Polls the upstream for cluster checks, as a stock runner does, for one term. It does so only while stock Agents poll
 * Muster. Before they are switched over, and after they are switched back, it would be dealt checks that nobody runs.
 */
export class UpstreamWorker {
  readonly #options: WorkerOptions;
  #lastChange = neverRead;
  #emptyPolls = 0;
  /** Whether the last list that was taken had checks. */
  #hasGiven = false;
  /** Why the last poll failed. */
  #failure: string | undefined;

  constructor(options: WorkerOptions) {
    this.#options = options;
  }

  async run(signal: AbortSignal): Promise<void> {
    const { pollEveryMs, stockAgents } = this.#options;
    while (!signal.aborted) {
      const isWanted = stockAgents().size > 0;
      this.#failure = isWanted ? await this.#poll(signal).catch((error) => this.#failed(error, signal)) : undefined;
      await sleep(isWanted ? pollEveryMs : pollEveryMs / 20, signal);
    }
  }

  problems(): Problem[] {
    if (this.#failure === undefined) return [];
    const held = [...this.#options.stockAgents()].filter((agent) => agent.awaitsUpstream).map(({ id }) => id);
    const effect =
      held.length === 0
        ? "Those that it gave before keep running."
        : `So that they keep running, ${held.sort().join(", ")} will get no new or changed checks until it answers.`;
    const message = `Cannot get the Datadog Cluster Agent's checks: ${this.#failure}. ${effect} Mend it, or unset cluster_agent.upstream_url to do without them.`;
    return [{ severity: held.length === 0 ? "warning" : "error", source: upstreamSource, message }];
  }

  async #poll(signal: AbortSignal): Promise<undefined> {
    const list = await this.#fetchIfChanged(signal);
    this.#emptyPolls = list?.lastChange === "0" && list.instances.length === 0 ? this.#emptyPolls + 1 : 0;
    if (list === undefined || list.lastChange === this.#lastChange || signal.aborted) return;
    if (this.#emptyPolls > 0 && this.#emptyPolls <= pollsBeforeEmpty) return;
    this.#lastChange = list.lastChange;
    this.#hasGiven = list.instances.length > 0;
    this.#options.onList(list);
  }

  async #fetchIfChanged(signal: AbortSignal): Promise<UpstreamList | undefined> {
    const { upstream, stockAgents } = this.#options;
    const limits = { timeoutMs: callTimeoutMs, signal };
    const body = `{"last_change":${this.#lastChange},"node_type":1}`;
    const status = await upstream.call(`/api/v1/clusterchecks/status/${workerName}`, {
      method: "POST",
      body,
      ...limits,
    });
    // Its cluster checks are off, or it has only just started. Only the first can be assumed while it has given none.
    const hasGiven = this.#hasGiven || [...stockAgents()].some(({ awaitsUpstream }) => awaitsUpstream);
    if (status.status === 404 && !hasGiven) return noChecks;
    if (status.status !== 200) throw new Error(`it answered ${status.status} to a heartbeat`);
    if (/"isuptodate"\s*:\s*true/.test(String(status.body))) return undefined;
    const configs = await upstream.call(`/api/v1/clusterchecks/configs/${workerName}`, limits);
    if (configs.status !== 200) throw new Error(`it answered ${configs.status} when asked for its list`);
    return parseUpstreamList(String(configs.body));
  }

  #failed(error: unknown, signal: AbortSignal): string {
    const failure = messageOf(error);
    this.#emptyPolls = 0;
    if (this.#failure === undefined && !signal.aborted) {
      this.#options.log.warn({ error: failure }, "Cannot get the Datadog Cluster Agent's checks");
    }
    return failure;
  }
}
