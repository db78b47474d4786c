import type { Roster } from "../membership/roster.js";
import type { StockAgent } from "../model.js";
import type { DispatchOptions } from "../options.js";
import type { Board } from "../placement/board.js";
import type { Pools } from "../placement/pools.js";
import type { StockLists } from "./lists.js";

interface Parts {
  readonly options: DispatchOptions;
  readonly roster: Roster;
  readonly board: Board;
  readonly pools: Pools;
  readonly lists: StockLists;
  warming(): boolean;
}

type Refusal = { readonly kind: "refused"; readonly reason: string };

export type ListReply =
  { readonly kind: "list"; readonly body: Iterable<string> } | { readonly kind: "not-ready" | "unknown" };

/** How long a new leader lets an Agent keep its list while the secrets in it are looked up. */
const revealMs = 30_000;

/** Decides what stock Agents are told. An Agent stops whatever its list lacks, so a doubtful list is never sent. */
export class StockPolls {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** A heartbeat, which also registers. Tells whether the Agent is up to date. */
  status(id: string, lastChange: number, address: string): boolean | Refusal {
    const { roster, lists } = this.#parts;
    const agent = this.#heardFrom(id, "stock");
    if (agent.kind === "refused") return agent;
    if (address !== "") agent.address = address;
    roster.heard(agent);
    return lastChange === -1 || lastChange === lists.of(agent).lastChange || !this.#isReady(agent);
  }

  configs(id: string): ListReply {
    const agent = this.#parts.roster.runners.get(id);
    return agent?.kind === "stock" ? this.#list(agent) : { kind: "unknown" };
  }

  /** A node Agent has no heartbeat, so its asking for its list stands for one. */
  nodeAsks(node: string): Refusal | undefined {
    const agent = this.#heardFrom(node, "node");
    if (agent.kind === "refused") return agent;
    this.#parts.roster.heard(agent);
    return undefined;
  }

  nodeConfigs(node: string): ListReply {
    const agent = this.#parts.roster.nodeAgents.get(node);
    return agent === undefined ? { kind: "not-ready" } : this.#list(agent);
  }

  #heardFrom(id: string, kind: StockAgent["kind"]): StockAgent | Refusal {
    const { roster } = this.#parts;
    const known = (kind === "node" ? roster.nodeAgents : roster.runners).get(id);
    if (known?.kind === "muster") return { kind: "refused", reason: `A Muster runner has the name ${id}.` };
    if (known !== undefined) return known;
    const reason = roster.refusal(kind);
    return reason === undefined ? roster.joinStock(id, kind) : { kind: "refused", reason };
  }

  #list(agent: StockAgent): ListReply {
    if (!this.#isReady(agent)) return { kind: "not-ready" };
    const list = this.#parts.lists.of(agent);
    return { kind: "list", body: list.reply(agent.kind === "node" ? 0 : list.lastChange) };
  }

  #isReady(agent: StockAgent): boolean {
    const { options, board, pools, lists, warming } = this.#parts;
    // The clock began with the term.
    if (agent.restored && lists.of(agent).size < agent.entries.size && options.clock.now() < revealMs) return false;
    if (agent.kind === "stock") return agent.restored || !warming();
    for (const entry of board.ofNode(agent.id)) {
      if (entry.owner === undefined && (entry.inherited || pools.pick(entry) === agent)) return false;
    }
    return true;
  }
}
