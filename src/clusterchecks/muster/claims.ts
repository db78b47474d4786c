import { hashText } from "../../integration/hash.js";
import type { Hello, Holding } from "../../runner/protocol.js";
import type { Entry, MusterRunner } from "../model.js";
import type { Board } from "../placement/board.js";
import type { Pools } from "../placement/pools.js";
import type { Handover } from "./handover.js";
import type { Results } from "./results.js";

interface Parts {
  readonly entries: ReadonlyMap<string, Entry>;
  readonly board: Board;
  readonly pools: Pools;
  readonly handover: Handover;
  readonly results: Results;
}

const inheritedReason = "held before this leader";

/** Decides what becomes of the checks that a runner says it has: it keeps all that nobody else was told to run. */
export class Claims {
  readonly #parts: Parts;
  /** The inherited checks, by the hash of their identity. Built only if a runner holds an older version of one. */
  #byIdentity: Map<string, Entry> | undefined;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Nothing is inherited any more. */
  close(): void {
    this.#byIdentity = new Map();
  }

  /** `runner` is undefined for one that this leader never knew, and that is leaving. */
  settle(runner: MusterRunner | undefined, { running, stopped, leaving }: Hello): void {
    const { entries, board, pools, handover } = this.#parts;
    if (runner !== undefined) {
      const runs = new Set(running.map(([digest]) => digest));
      const slots = new Map(stopped.map(([digest, , lastSlotMs]) => [digest, lastSlotMs ?? undefined]));
      handover.reset(
        runner,
        (digest) => runs.has(digest),
        (digest) => slots.get(digest),
      );
    }
    for (const holding of stopped) {
      const entry = this.#recall(holding, runner);
      if (runner !== undefined && !leaving && entry !== undefined) this.#prefer(runner, entry);
    }
    if (runner === undefined || leaving) return;

    for (const holding of running) {
      const [digest] = holding;
      const entry = this.#recall(holding, runner);
      if (entry !== undefined && entries.get(digest) === entry && this.#mayKeep(runner, entry)) {
        board.assign(entry, runner, inheritedReason);
        handover.adopt(runner, entry);
        board.claim(entry);
      } else {
        handover.release(runner, digest, entry?.live ? undefined : entry);
        if (entry !== undefined) this.#prefer(runner, entry);
      }
    }
    // It may have come back with other checks installed, or on another node.
    for (const entry of runner.entries) {
      if (!pools.suits(runner, entry)) board.reassign(entry, `${runner.id} can no longer run it`);
    }
  }

  /** The check that a holding stands for, now up to date with the runs that it tells of. */
  #recall([digest, identityHash, lastSlotMs, reported]: Holding, runner: MusterRunner | undefined): Entry | undefined {
    const { entries, results } = this.#parts;
    const exact = entries.get(digest);
    const entry = exact ?? this.#successor(identityHash);
    entry?.ranUntil(lastSlotMs);
    if (exact !== undefined && reported !== null) results.recall(exact, reported, runner);
    return entry;
  }

  #successor(identityHash: string): Entry | undefined {
    const { entries } = this.#parts;
    if (this.#byIdentity === undefined) {
      this.#byIdentity = new Map();
      for (const entry of entries.values())
        if (entry.inherited) this.#byIdentity.set(hashText(entry.check.identity), entry);
    }
    const entry = this.#byIdentity.get(identityHash);
    return entry?.inherited && entries.get(entry.check.digest) === entry ? entry : undefined;
  }

  #mayKeep(runner: MusterRunner, entry: Entry): boolean {
    const { owner } = entry;
    // A stock Agent's stored list may lag behind a move. What a runner runs does not.
    const free = owner === undefined || (owner.kind === "muster" ? !entry.live : entry.inherited);
    return owner === runner || (free && this.#fits(runner, entry));
  }

  /** It stays inherited, so a runner that is running it can still claim it. */
  #prefer(runner: MusterRunner, entry: Entry): void {
    if (entry.owner !== undefined || runner.draining || !this.#fits(runner, entry)) return;
    this.#parts.board.assign(entry, runner, inheritedReason);
  }

  #fits(runner: MusterRunner, entry: Entry): boolean {
    return runner.entries.size < runner.capacity && this.#parts.pools.suits(runner, entry);
  }
}
