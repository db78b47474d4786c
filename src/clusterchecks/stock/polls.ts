import type { DispatchParts } from "../options.js";
import type { StockAgents } from "./agents.js";
import { StockAgent } from "./stock-agent.js";

type Refusal = { readonly kind: "refused"; readonly reason: string };

export type ListReply =
  { readonly kind: "list"; readonly body: Iterable<string> } | { readonly kind: "not-ready" | "unknown" };

/** What else is known of a heartbeat. */
interface Sender {
  /** The ID of its connection, or empty. */
  readonly connection?: string;
  /** Datadog's `node_type`: 1 for a runner, 2 for a node Agent. Older Agents send none. */
  readonly nodeType?: unknown;
}

/** The `last_change` of an Agent that has just started. */
const noListYet = 0;
/** The `last_change` of a heartbeat that says nothing about the Agent's list. */
const bareHeartbeat = -1;
/** For this long into its term, a leader lets an Agent keep its old list while the secrets in it are looked up. */
const secretLookupMs = 30_000;

/** Decides what stock Agents are told. An Agent stops whatever its list lacks, so a doubtful list is never sent. */
export class StockPolls {
  readonly #parts: DispatchParts;
  readonly #agents: StockAgents;

  constructor(parts: DispatchParts, agents: StockAgents) {
    this.#parts = parts;
    this.#agents = agents;
  }

  /** A heartbeat, which also registers. Tells whether the Agent is up to date, or undefined as if there were no leader. */
  status(id: string, lastChange: number, address: string, sender: Sender = {}): boolean | Refusal | undefined {
    const { departures } = this.#agents;
    const outlived = departures.outlived(id);
    if (outlived?.address === address && lastChange !== noListYet) return lastChange === outlived.list.lastChange;
    departures.forget(id);
    const agent = this.#parts.membership.runners.get(id) ?? this.#agents.create(id, false);
    if (!(agent instanceof StockAgent)) return { kind: "refused", reason: `A Muster runner has the name ${id}.` };
    agent.connection = sender.connection ?? "";
    agent.hungUpAtMs = undefined;
    const holdsOtherList = lastChange > 0 && lastChange !== agent.restoredHash && lastChange !== agent.list.lastChange;
    if (holdsOtherList && this.#mayHoldUnknown(agent)) return undefined;
    // Only runners have an address for their stats.
    this.#agents.setRole(agent, sender.nodeType === undefined ? address === "" : sender.nodeType === 2);
    const refusal = this.#hear(agent);
    if (refusal !== undefined) return refusal;
    if (lastChange === noListYet) agent.stopAwaiting();
    if (address !== "") agent.address = address;
    if (lastChange === bareHeartbeat) return true;
    agent.accepted = true;
    return lastChange === agent.list.lastChange || !this.#isComplete(agent);
  }

  /** The Agent has closed the connection with this ID. */
  hungUp(id: string, connection: string): void {
    const agent = this.#parts.membership.runners.get(id);
    if (agent instanceof StockAgent) this.#agents.departures.hungUp(agent, connection);
  }

  configs(id: string): ListReply {
    const agent = this.#parts.membership.runners.get(id) ?? this.#agents.departures.outlived(id);
    return agent instanceof StockAgent ? this.#reply(agent, agent.list.lastChange) : { kind: "unknown" };
  }

  /** A node Agent sends no heartbeat, so its request for its list stands for one. */
  nodeAsks(node: string): Refusal | undefined {
    return this.#hear(this.#nodeAgent(node) ?? this.#agents.create(node, true));
  }

  nodeConfigs(node: string): ListReply {
    const agent = this.#nodeAgent(node);
    return agent === undefined ? { kind: "not-ready" } : this.#reply(agent, 0);
  }

  #nodeAgent(node: string): StockAgent | undefined {
    return this.#parts.membership.nodeAgents.get(node) as StockAgent | undefined;
  }

  #hear(agent: StockAgent): Refusal | undefined {
    const { membership } = this.#parts;
    if (membership.has(agent)) return void membership.heard(agent);
    const reason = membership.refusal(agent);
    return reason === undefined ? void this.#agents.join(agent) : { kind: "refused", reason };
  }

  #reply(agent: StockAgent, lastChange: number): ListReply {
    if (this.#mayHoldUnknown(agent) || !this.#isComplete(agent)) return { kind: "not-ready" };
    return { kind: "list", body: agent.list.reply(lastChange) };
  }

  /** Whether the Agent may be running a check from a source that this leader has never read. */
  #mayHoldUnknown(agent: StockAgent): boolean {
    return !agent.accepted && this.#parts.options.hasUnreadSource?.() === true;
  }

  /** Whether its list has every check that the Agent may be running and should keep. */
  #isComplete(agent: StockAgent): boolean {
    const { options, placer, warming } = this.#parts;
    if (agent.awaitsUpstream) return false;
    const isRestored = agent.restoredHash !== undefined;
    // The clock began with the term.
    if (isRestored && agent.list.size < agent.checks.size && options.clock.now() < secretLookupMs) return false;
    if (!agent.offer.ownNodeOnly) return isRestored || !warming;
    for (const check of placer.podChecksOf(agent.id)) {
      if (check.owner === undefined && (check.inherited || placer.pools.pick(check) === agent)) return false;
    }
    return true;
  }
}
