import type { Check } from "../../integration/check.js";
import { type Entry, type StockAgent, storedKey } from "../model.js";
import type { DispatchOptions } from "../options.js";
import type { Ledger } from "../records/records.js";
import type { Job, Worklist } from "../worklist.js";
import { stockCheckId } from "./check-id.js";
import { ConfigList } from "./list.js";

/** A change is stored at once, and those that follow within this time together. */
const storeEveryMs = 1000;

/** Keeps each stock Agent's list, and its stored copy, from which the next leader goes on. */
export class StockLists {
  readonly #options: DispatchOptions;
  readonly #ledger: Ledger;
  readonly #work: Worklist;
  /** The Agents whose lists differ from their stored copies. */
  readonly #unstored = new Set<StockAgent>();
  /** Checks that have left a list, by digest. They keep their secrets' values while they may be on the way to another. */
  readonly #dropped = new Map<string, Check>();
  readonly #queueStore: () => void;
  #storedAtMs = -storeEveryMs;
  /** While lists are being restored, they are incomplete. */
  #paused = true;

  constructor(options: DispatchOptions, ledger: Ledger, work: Worklist) {
    this.#options = options;
    this.#ledger = ledger;
    this.#work = work;
    this.#queueStore = work.trigger("chores", () => this.store());
  }

  of(agent: StockAgent): ConfigList {
    agent.list ??= new ConfigList(agent.node, this.#options.terms.tags);
    return agent.list;
  }

  /** `replacing` follows a `drop` that named its successor. */
  put(agent: StockAgent, { check }: Entry, replacing: boolean): void {
    const { stockSecrets } = this.#options;
    const resolved = stockSecrets === undefined ? check : stockSecrets.reveal(check);
    this.#dropped.delete(check.digest);
    if (resolved !== undefined) this.of(agent).add(check, resolved);
    if (!replacing) this.changed(agent);
  }

  drop(agent: StockAgent, { check }: Entry, successor: Check | undefined): void {
    this.of(agent).delete(check.digest);
    this.#dropped.set(check.digest, check);
    if (successor === undefined || storedKey(successor) !== storedKey(check)) this.changed(agent);
  }

  /** Its secrets have other values now. */
  reveal(entry: Entry): void {
    const { owner } = entry;
    if (owner === undefined || owner.kind === "muster") return;
    this.of(owner).delete(entry.check.digest);
    this.put(owner, entry, true);
  }

  /** Undefined when it is on no stock Agent's list. */
  served({ check, owner }: Entry): Check | undefined {
    return owner === undefined || owner.kind === "muster" ? undefined : this.of(owner).served(check.digest);
  }

  checkId(entry: Entry): string | undefined {
    const served = this.served(entry);
    return served && stockCheckId(served);
  }

  /** Call it while the Agent still has its checks. */
  gone(agent: StockAgent): void {
    for (const entry of agent.entries) this.drop(agent, entry, undefined);
    this.changed(agent);
  }

  /** The Agent has joined, gone, or has other checks. A node Agent's list follows from its node, and is not stored. */
  changed(agent: StockAgent): void {
    if (agent.kind === "node" || this.#unstored.has(agent)) return;
    this.#unstored.add(agent);
    this.#storeIfDue();
  }

  /** The Agent has been given the checks of its stored list. Keys of checks that are gone must not pile up there. */
  restored(agent: StockAgent, storedCount: number): void {
    this.#unstored.delete(agent);
    if (storedCount !== agent.entries.size) this.changed(agent);
  }

  resume(): void {
    this.#paused = false;
  }

  tick(): void {
    this.#storeIfDue();
    if (this.#work.settled) this.releaseSecrets();
  }

  releaseSecrets(): void {
    for (const check of this.#dropped.values()) this.#options.stockSecrets?.release(check);
    this.#dropped.clear();
  }

  *store(): Job {
    if (this.#paused || this.#unstored.size === 0) return;
    this.#storedAtMs = this.#options.clock.now();
    for (const agent of [...this.#unstored]) {
      const keys = agent.pool && Array.from(agent.entries, ({ check }) => storedKey(check));
      this.#unstored.delete(agent);
      this.#ledger.putList(agent.id, keys);
      yield keys?.length;
    }
    this.#ledger.save();
  }

  #storeIfDue(): void {
    if (!this.#paused && this.#unstored.size > 0 && this.#options.clock.now() - this.#storedAtMs >= storeEveryMs)
      this.#queueStore();
  }
}
