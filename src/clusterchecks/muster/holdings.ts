import { hashText } from "../../integration/hash.js";
import type { Hello } from "../../runner/poll-schema.js";
import type { Holding } from "../../runner/protocol.js";
import type { ClusterCheck } from "../cluster-check.js";
import type { DispatchParts } from "../options.js";
import { heldBefore } from "../placement/placer.js";
import type { Handover } from "./handover.js";
import { MusterRunner } from "./muster-runner.js";
import type { Results } from "./results.js";

/** Decides what becomes of the checks that a runner's hello names: it keeps all that nobody else was told to run. */
export class Holdings {
  readonly #parts: DispatchParts;
  readonly #handover: Handover;
  readonly #results: Results;
  /** The inherited checks, by the hash of their identity. Built only if a runner holds an older version of one. */
  #byIdentity: Map<string, ClusterCheck> | undefined;

  constructor(parts: DispatchParts, handover: Handover, results: Results) {
    this.#parts = parts;
    this.#handover = handover;
    this.#results = results;
  }

  /** No check is inherited any more, so the index can go. */
  endWarmup(): void {
    this.#byIdentity = new Map();
  }

  /** Whether the runner runs a check of which this leader knows no version. */
  runsUnknown({ running }: Hello): boolean {
    return running.some(([digest, identityHash]) => !this.#parts.checks.has(digest) && !this.#newVersion(identityHash));
  }

  /** `runner` is undefined for one that this leader never knew, and that is leaving. */
  reconcile(runner: MusterRunner | undefined, { running, stopped, leaving }: Hello): void {
    const { checks, placer } = this.#parts;
    if (runner !== undefined) {
      const slots = new Map(stopped.map(([digest, , lastSlotMs]) => [digest, lastSlotMs ?? undefined]));
      this.#handover.reset(runner, new Set(running.map(([digest]) => digest)), (digest) => slots.get(digest));
    }
    for (const holding of stopped) {
      const check = this.#catchUp(holding, runner);
      if (runner !== undefined && !leaving && check !== undefined) this.#prefer(runner, check);
    }
    if (runner === undefined || leaving) return;

    for (const holding of running) {
      const [digest] = holding;
      const check = this.#catchUp(holding, runner);
      if (check !== undefined && checks.get(digest) === check && this.#mayKeep(runner, check)) {
        placer.assign(check, runner, heldBefore);
        this.#handover.adopt(runner, check);
        placer.claim(check);
      } else {
        this.#handover.orderStop(runner, digest, check?.started ? undefined : check);
        if (check !== undefined) this.#prefer(runner, check);
      }
    }
    // It may have come back with other checks installed, or on another node.
    for (const check of runner.checks) {
      if (!placer.pools.suits(runner, check)) placer.reassign(check, `${runner.id} can no longer run it`);
    }
  }

  /** Finds the check that a holding stands for, and notes the last slot and result that the holding gives. */
  #catchUp([digest, identityHash, lastSlotMs, reported]: Holding, runner?: MusterRunner): ClusterCheck | undefined {
    const exact = this.#parts.checks.get(digest);
    const check = exact ?? this.#newVersion(identityHash);
    check?.runs.ranUntil(lastSlotMs);
    if (exact !== undefined && reported !== null) this.#results.record(exact, reported, runner);
    return check;
  }

  /** The inherited check with this identity. It was edited while there was no leader. */
  #newVersion(identityHash: string): ClusterCheck | undefined {
    const { checks } = this.#parts;
    this.#byIdentity ??= new Map(
      [...checks.values()].filter(({ inherited }) => inherited).map((check) => [hashText(check.spec.identity), check]),
    );
    const check = this.#byIdentity.get(identityHash);
    return check?.inherited && checks.get(check.spec.digest) === check ? check : undefined;
  }

  #mayKeep(runner: MusterRunner, check: ClusterCheck): boolean {
    const { owner } = check;
    // A stock Agent's stored list may lag behind a move, so a runner that runs an inherited check takes it back.
    const isFree = owner === undefined || (owner instanceof MusterRunner ? !check.started : check.inherited);
    return owner === runner || (isFree && this.#fits(runner, check));
  }

  /** The runner had the check, so it gets it if nobody has. An inherited one stays so, and another may still claim it. */
  #prefer(runner: MusterRunner, check: ClusterCheck): void {
    if (check.owner !== undefined || runner.draining || !this.#fits(runner, check)) return;
    this.#parts.placer.assign(check, runner, heldBefore);
  }

  #fits(runner: MusterRunner, check: ClusterCheck): boolean {
    return runner.checks.size < runner.capacity && this.#parts.placer.pools.suits(runner, check);
  }
}
