import type { Job } from "../job-queue.js";
import type { DispatchParts } from "../options.js";
import type { StockAgent } from "./stock-agent.js";

/** Connections that close within this time of each other may have one cause. */
const togetherMs = 2000;

/**
 * Notices that a stock Agent has stopped, long before its silence would. An Agent never says goodbye, but its pod is
 * seen to go, and its one connection closes when it exits.
 *
 * A closed connection alone proves nothing, so the Agent gets the time of one more poll. When most Agents, and at least
 * two, close theirs together, the cause is more likely a proxy, and only silence counts.
 */
export class Departures {
  readonly #parts: DispatchParts;
  readonly #agents: ReadonlySet<StockAgent>;
  /** When each Agent last closed its connection, for those that did so within `togetherMs`. */
  readonly #recentHangUps = new Map<StockAgent, number>();
  /** The Agents whose pods went a moment ago, by name. Their processes may outlive them by some seconds. */
  readonly #outlived = new Map<string, { readonly agent: StockAgent; readonly untilMs: number }>();

  /** `agents` are those that poll for cluster checks. */
  constructor(parts: DispatchParts, agents: ReadonlySet<StockAgent>) {
    this.#parts = parts;
    this.#agents = agents;
  }

  /** A report of any connection but that of the Agent's last heartbeat is late, or about a proxy's. */
  hungUp(agent: StockAgent, connection: string): void {
    if (connection === "" || connection !== agent.connection) return;
    const now = this.#parts.options.clock.now();
    agent.connection = "";
    agent.hungUpAtMs = now;
    const recent = this.#recentHangUps.set(agent, now);
    for (const [other, atMs] of recent) if (now - atMs > togetherMs) recent.delete(other);
    if (recent.size < 2 || recent.size <= this.#agents.size / 2) return;
    for (const other of recent.keys()) other.hungUpAtMs = undefined;
  }

  /** The Agent of this name whose pod has just gone. It is told to run nothing, and may not join again. */
  outlived(id: string): StockAgent | undefined {
    return this.#outlived.get(id)?.agent;
  }

  /** Another process has the name now. */
  forget(id: string): void {
    this.#outlived.delete(id);
  }

  tick(now: number): void {
    const { options, membership } = this.#parts;
    const { stockDisconnectMs = 0, stockExpiryMs } = options;
    for (const [id, { untilMs }] of this.#outlived) if (now >= untilMs) this.#outlived.delete(id);
    for (const agent of this.#agents) {
      const pod = options.findStockPod?.(agent.id, agent.address) ?? agent.pod;
      if (pod !== agent.pod) options.log.info({ runner: agent.id }, "Watching a stock Agent's pod");
      agent.pod = pod;
      const state = pod?.state;
      if (state === "gone" || (state === "stopping" && agent.hungUpAtMs !== undefined)) {
        this.#outlived.set(agent.id, { agent, untilMs: now + stockExpiryMs });
        options.log.info({ runner: agent.id, checks: agent.checks.size }, "A stock Agent's pod has gone");
        membership.remove(agent, `the pod of ${agent.id} has gone`);
      } else if (stockDisconnectMs > 0 && now - (agent.hungUpAtMs ?? Infinity) >= stockDisconnectMs) {
        membership.lose(agent, "closed its connection");
      } else if (agent.isStopping !== (state === "stopping")) this.#setStopping(agent, !agent.isStopping);
    }
  }

  #setStopping(agent: StockAgent, isStopping: boolean): void {
    agent.isStopping = isStopping;
    this.#parts.placer.pools.refresh(agent);
    if (isStopping) this.#parts.jobs.add("placement", this.#moveChecksOff(agent));
  }

  /** A check that nobody else can take runs on for as long as the Agent does. */
  *#moveChecksOff(agent: StockAgent): Job {
    const { placer } = this.#parts;
    for (const check of agent.checks) {
      const to = placer.pools.pick(check);
      if (to !== undefined) placer.assign(check, to, `the pod of ${agent.id} is stopping`);
      yield;
    }
  }
}
