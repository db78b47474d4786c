import { type Check, isPassive } from "../../integration/check.js";
import type { ClusterCheck } from "../cluster-check.js";
import type { Job } from "../job-queue.js";
import type { DispatchParts } from "../options.js";
import { heldBefore } from "../placement/placer.js";
import { storedKey } from "../records/records.js";
import { stepsPerId, stockIdPrefix } from "./check-id.js";
import { Departures } from "./departures.js";
import { StockAgent } from "./stock-agent.js";

/** A change is stored at once, and those that follow within this time together. */
const storeEveryMs = 1000;

/** The stock Agents of one term. They cannot tell a new leader what they run, so their lists are stored and restored. */
export class StockAgents {
  readonly #parts: DispatchParts;
  /** The Agents that poll for cluster checks, and not only for their own node's. */
  readonly workers = new Set<StockAgent>();
  readonly departures: Departures;
  /** The Agents whose records are out of date. */
  readonly #unstored = new Set<StockAgent>();
  readonly #dropped = new Map<string, Check>();
  readonly #queueStore: () => void;
  /** Nothing is stored until the lists have been restored, since they are incomplete before. */
  #nextStoreAtMs = Infinity;

  constructor(parts: DispatchParts) {
    this.#parts = parts;
    this.departures = new Departures(parts, this.workers);
    this.#queueStore = parts.jobs.trigger("chores", () => this.#store());
  }

  all(): StockAgent[] {
    return this.#parts.membership.all().filter((runner) => runner instanceof StockAgent);
  }

  /** It is not a member until it joins. */
  create(id: string, isNodeAgent: boolean): StockAgent {
    const storeSoon = (agent: StockAgent): void => this.#storeSoon(agent);
    return new StockAgent(id, isNodeAgent, { ...this.#parts, dropped: this.#dropped, storeSoon });
  }

  join(agent: StockAgent): void {
    const { options, membership } = this.#parts;
    const { ownNodeOnly } = agent.offer;
    this.#admit(agent);
    this.#storeSoon(agent);
    options.log.info({ runner: agent.id }, ownNodeOnly ? "A stock node Agent joined" : "A stock Agent joined");
    if (!ownNodeOnly) membership.onJoined(agent);
  }

  /** The Agent has said whether it is a runner or a node Agent. */
  setRole(agent: StockAgent, lacksRunnerRole: boolean): void {
    if (lacksRunnerRole === (agent.offer.lacksRunnerRole ?? false)) return;
    const offer = { ...agent.offer, lacksRunnerRole };
    if (!this.#parts.membership.has(agent)) agent.offer = offer;
    else {
      this.#parts.membership.confirm(agent, offer);
      this.#storeSoon(agent);
    }
  }

  /** Gives the last leader's Agents the checks on their stored lists. A node Agent's list follows from its node. */
  *restore(): Job {
    const { checks, records, placer } = this.#parts;
    for (const node of records.names("node")) this.#admit(this.create(node, true));
    const owners = new Map<string, StockAgent>();
    const storedCounts = new Map<StockAgent, number>();
    for (const [id, keys] of records.lists()) {
      const agent = this.create(id, false);
      this.setRole(agent, records.has("no-role", id));
      this.#admit(agent);
      for (const key of keys) owners.set(key, agent);
      storedCounts.set(agent, keys.length);
      yield keys.length;
    }
    for (const check of owners.size === 0 ? [] : checks.values()) {
      const owner = isPassive(check.spec) ? undefined : owners.get(storedKey(check.spec));
      if (owner !== undefined && owner.checks.size < owner.capacity && placer.pools.suits(owner, check)) {
        placer.assign(check, owner, heldBefore);
        if (placer.pools.requirementOf(check).fromUpstream) owner.awaitOptionsOf(check.spec);
      }
      yield;
    }
    for (const agent of this.all()) agent.restoredHash = agent.list.lastChange;
    // A list that names checks that are gone is stored anew, or their keys would pile up.
    this.#unstored.clear();
    for (const [agent, count] of storedCounts) if (count !== agent.checks.size) this.#unstored.add(agent);
    this.#nextStoreAtMs = 0;
  }

  /** The secrets of the check with this digest have other values now. */
  secretsChanged(digest: string): void {
    const check = this.#parts.checks.get(digest);
    if (check?.owner instanceof StockAgent) check.owner.relist(check.spec);
  }

  /** Finds a check by the ID that its Agent shows. The hash in an ID is slow to compute, so names are compared first. */
  *find(id: string): Job<ClusterCheck | undefined> {
    for (const agent of this.all()) {
      for (const check of agent.checks) {
        const served = agent.list.served(check.spec.digest);
        const likely = served !== undefined && id.startsWith(stockIdPrefix(served));
        if (likely && agent.idOf(check) === id) return check;
        yield likely ? stepsPerId : 1;
      }
    }
    return undefined;
  }

  tick(now: number): void {
    this.departures.tick(now);
    this.#storeIfDue();
    // A check that is on its way to another Agent keeps its secrets' values, or it would wait for a new lookup.
    if (this.#parts.jobs.settled) this.#releaseSecrets();
  }

  stop(): void {
    if (this.#nextStoreAtMs !== Infinity) Array.from(this.#store());
    for (const agent of this.all()) agent.dropAll();
    this.#releaseSecrets();
  }

  #admit(agent: StockAgent): StockAgent {
    this.#parts.membership.add(agent);
    this.#parts.membership.confirm(agent);
    if (!agent.offer.ownNodeOnly) this.workers.add(agent);
    return agent;
  }

  #releaseSecrets(): void {
    for (const check of this.#dropped.values()) this.#parts.options.stockSecrets?.release(check);
    this.#dropped.clear();
  }

  #storeSoon(agent: StockAgent): void {
    const { records, membership } = this.#parts;
    if (agent.offer.ownNodeOnly) return void records.put("node", agent.id, membership.has(agent));
    if (!membership.has(agent)) this.workers.delete(agent);
    this.#unstored.add(agent);
    this.#storeIfDue();
  }

  #storeIfDue(): void {
    if (this.#unstored.size > 0 && this.#parts.options.clock.now() >= this.#nextStoreAtMs) this.#queueStore();
  }

  *#store(): Job {
    const { options, records, membership } = this.#parts;
    if (this.#unstored.size === 0) return;
    this.#nextStoreAtMs = options.clock.now() + storeEveryMs;
    for (const agent of [...this.#unstored]) {
      this.#unstored.delete(agent);
      const keys = Array.from(agent.checks, ({ spec }) => storedKey(spec));
      records.putList(agent.id, membership.has(agent) ? keys : undefined);
      records.put("no-role", agent.id, membership.has(agent) && agent.offer.lacksRunnerRole === true);
      yield agent.checks.size;
    }
    records.save();
  }
}
