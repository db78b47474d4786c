import type { Check } from "../../integration/check.js";
import { hashNumber, hashText } from "../../integration/hash.js";
import { canonicalJson } from "../../integration/value.js";
import { isAtHome } from "../../runner/patch.js";
import type { Ledger } from "../ledger.js";
import { type Entry, type StockAgent, storedKey } from "../model.js";
import type { DispatchOptions } from "../options.js";
import type { Job, Worklist } from "../worklist.js";
import { stockCheckId } from "./check-id.js";
import { type Listing, StockFormat } from "./format.js";
import { halfMask } from "./frame.js";
import type { ListBody } from "./pages.js";

/** A change is stored at once, and those that follow within this time together. */
const storeEveryMs = 1000;

/** Keeps each stock Agent's list, its hash, and its stored copy, from which the next leader goes on. */
export class StockLists {
  readonly #options: DispatchOptions;
  readonly #ledger: Ledger;
  readonly #format: StockFormat;
  /** The tags are in every listing's bytes and in no listing's mark. */
  readonly #tagsMark: number;
  /** The checks that each Agent has gained since its list was stored, or `all` when it must be written anew. */
  readonly #unstored = new Map<StockAgent, Check[] | "all">();
  readonly #queueStore: () => void;
  #storedAtMs = -storeEveryMs;
  /** While lists are being restored, they are incomplete. */
  #paused = true;

  constructor(options: DispatchOptions, ledger: Ledger, work: Worklist) {
    this.#options = options;
    this.#ledger = ledger;
    this.#format = new StockFormat(options.terms.tags);
    this.#tagsMark = hashNumber(JSON.stringify(options.terms.tags));
    this.#queueStore = work.trigger("chores", () => this.store());
  }

  /** `replacing` follows a `drop` that named its successor. */
  put(agent: StockAgent, entry: Entry, replacing: boolean): void {
    if (entry.listing?.frame.atHome !== isAtHome(entry.check, agent.node))
      entry.listing = this.#listingOf(entry, agent);
    if (entry.listing === undefined) agent.unrevealed.add(entry);
    else enter(agent, entry.listing);
    const gained = this.#unstored.get(agent);
    if (replacing || agent.kind === "node" || gained === "all") return;
    if (gained !== undefined) gained.push(entry.check);
    else {
      this.#unstored.set(agent, [entry.check]);
      this.tick();
    }
  }

  drop(agent: StockAgent, entry: Entry, successor: Check | undefined): void {
    if (entry.listing !== undefined) strike(agent, entry.listing);
    else if (agent.unrevealed.delete(entry)) this.#options.stockSecrets?.release(entry.check);
    if (successor === undefined || storedKey(successor) !== storedKey(entry.check)) this.changed(agent);
  }

  /** No stock Agent needs this version of the check any more. */
  forget(entry: Entry): void {
    if (entry.listing === undefined) return;
    entry.listing = undefined;
    this.#options.stockSecrets?.release(entry.check);
  }

  /** Its secrets have other values now. */
  reveal(entry: Entry): void {
    const { owner, listing } = entry;
    if (owner === undefined || owner.kind === "muster") return void this.forget(entry);
    if (listing !== undefined) strike(owner, listing);
    owner.unrevealed.delete(entry);
    entry.listing = undefined;
    this.put(owner, entry, true);
  }

  /** A safe integer above zero, and a function of the list alone. */
  lastChange({ high, low }: StockAgent): number {
    return 1 + high * (halfMask + 1) + ((low + this.#tagsMark) & halfMask);
  }

  reply(agent: StockAgent): ListBody {
    return agent.pages.body(agent.kind === "node" ? 0 : this.lastChange(agent), this.#format);
  }

  /** Undefined when it is on no stock Agent's list. */
  checkId({ listing, owner }: Entry): string | undefined {
    return listing && owner && stockCheckId(this.#format.patched(listing));
  }

  /** Its listings stay with their checks, for the next Agent. */
  gone(agent: StockAgent): void {
    for (const { check } of agent.unrevealed) this.#options.stockSecrets?.release(check);
    agent.unrevealed.clear();
    agent.pages.abandon();
    this.changed(agent);
  }

  /** The Agent has joined, gone, or lost checks. A node Agent's list follows from its node, and is not stored. */
  changed(agent: StockAgent): void {
    if (agent.kind === "node" || this.#unstored.get(agent) === "all") return;
    this.#unstored.set(agent, "all");
    this.tick();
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
    if (!this.#paused && this.#unstored.size > 0 && this.#options.clock.now() - this.#storedAtMs >= storeEveryMs)
      this.#queueStore();
  }

  *store(): Job {
    if (this.#paused || this.#unstored.size === 0) return;
    this.#storedAtMs = this.#options.clock.now();
    for (const agent of [...this.#unstored.keys()]) {
      const gained = this.#unstored.get(agent) ?? [];
      const checks = gained === "all" ? Array.from(agent.entries, ({ check }) => check) : gained;
      const keys = agent.pool && checks.map(storedKey);
      this.#unstored.delete(agent);
      this.#ledger.putList(agent.id, keys, gained !== "all");
      yield keys?.length;
    }
    this.#ledger.save();
  }

  #listingOf({ check }: Entry, { node }: StockAgent): Listing | undefined {
    const { stockSecrets } = this.#options;
    const revealed = stockSecrets === undefined ? check : stockSecrets.reveal(check);
    if (revealed === undefined) return undefined;
    if (revealed === check) return this.#format.listing(check, node);
    const content = hashText(check.digest + canonicalJson([revealed.instance, revealed.initConfig]));
    return this.#format.listing(revealed, node, content);
  }
}

function enter(agent: StockAgent, listing: Listing): void {
  agent.pages.add(listing);
  addMarks(agent, listing, 1);
}

function strike(agent: StockAgent, listing: Listing): void {
  agent.pages.remove(listing);
  addMarks(agent, listing, -1);
}

/** A sum, so that one change costs the same however long the list is. */
function addMarks(agent: StockAgent, { high, low }: Listing, sign: 1 | -1): void {
  agent.high = (agent.high + sign * high) & halfMask;
  agent.low = (agent.low + sign * low) & halfMask;
}
