import { messageOf } from "../runtime/errors.js";
import type { PlainLogger } from "../runtime/logger.js";
import { ownTurn } from "../runtime/loops.js";
import type { ConfigChanges } from "../scheduler/scheduler.js";
import { Binder, type BindingOptions } from "./binder.js";
import { Inventory } from "./inventory.js";
import { ProblemBoard } from "./problem-board.js";

type DemandListener = (identifier: string, wanted: boolean) => void;

/** A few milliseconds of resolving. */
const instancesPerTurn = 500;
const updatesPerTurn = 250;

/**
 * Takes updates in batches, each made of all that arrived since the one before. A batch comes out as one change,
 * even if it takes several turns, so a config that moves between sources within it is never unscheduled.
 */
export class Reconciler {
  readonly board: ProblemBoard;
  readonly inventory: Inventory;
  readonly binder: Binder;
  readonly #demandListeners = new Set<DemandListener>();
  readonly #emit: (changes: ConfigChanges) => void;
  readonly #log: PlainLogger;
  #inbox: (() => void)[] = [];
  #taken = 0;
  #waiters: (() => void)[] = [];
  #draining = false;

  constructor(options: BindingOptions, log: PlainLogger, emit: (changes: ConfigChanges) => void) {
    this.board = new ProblemBoard(log);
    this.inventory = new Inventory(this.board);
    this.binder = new Binder(this.board, options, (changed) => this.inventory.onChange(changed));
    this.#emit = emit;
    this.#log = log;
  }

  /** `update` changes the inventory or the board, in the next batch. */
  enqueue(update: () => void): void {
    this.#inbox.push(update);
    if (this.#draining) return;
    this.#draining = true;
    void Promise.resolve().then(() => this.#drain());
  }

  /** Resolves once everything enqueued so far has come out. */
  flushed(): Promise<void> {
    return new Promise((resolve) => this.enqueue(() => this.#waiters.push(resolve)));
  }

  /** Returns the function that detaches the listener. */
  watchDemand(listener: DemandListener): () => void {
    for (const identifier of this.inventory.demand()) listener(identifier, true);
    this.#demandListeners.add(listener);
    return () => void this.#demandListeners.delete(listener);
  }

  async #drain(): Promise<void> {
    const { inventory, binder } = this;
    let work = 0;
    while (this.#inbox.length > 0) {
      while (this.#takeUpdates()) await ownTurn();
      for (const site of inventory.stale) {
        this.#guard(() => {
          work += binder.bind(site, inventory.matches(site));
        });
        if (work < instancesPerTurn) continue;
        work = 0;
        await ownTurn();
      }
      inventory.stale = new Set();
      this.#guard(() => binder.admitWaiting());
      this.#emit(binder.loaded.commit());
      this.board.publish();
      for (const resolve of this.#waiters.splice(0)) resolve();
    }
    this.#draining = false;
  }

  /** Works through the inbox, with what listeners add to it meanwhile. True if it stopped short to let others run. */
  #takeUpdates(): boolean {
    for (let room = updatesPerTurn; this.#inbox.length > 0; ) {
      const inbox = this.#inbox;
      while (this.#taken < inbox.length) {
        if (room-- === 0) return true;
        this.#guard(inbox[this.#taken++] as () => void);
      }
      this.#inbox = [];
      this.#taken = 0;
      for (const [identifier, wanted] of this.inventory.takeDemandChanges()) {
        for (const listener of this.#demandListeners) this.#guard(() => listener(identifier, wanted));
      }
    }
    return false;
  }

  /** Steps call into providers and listeners, and a fault in one must not stop the rest. */
  #guard(step: () => void): void {
    try {
      step();
    } catch (error) {
      this.#log.error({ error: messageOf(error) }, "One update of autodiscovery failed");
    }
  }
}
