import { type Check, checkId } from "../../integration/check.js";
import type { Clock } from "../../runtime/clock.js";
import type { ClusterCheck } from "../cluster-check.js";
import type { Runner } from "../runner.js";
import type { Move } from "../view.js";

const keptMoves = 200;

/** Remembers each check's last move, and the latest moves of all. */
export class MoveLog {
  readonly #clock: Clock;
  readonly #latest: (readonly [Check, Omit<Move, "checkId">])[] = [];

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Call it before the owner changes. A check that had to wait keeps where it came from, and why. */
  note(check: ClusterCheck, to: Runner | undefined, reason: string): void {
    const waited = check.owner === undefined && check.lastMove?.to === "" ? check.lastMove : undefined;
    const from = waited?.from ?? check.owner?.id ?? "";
    check.lastMove = { atMs: this.#clock.wall(), from, to: to?.id ?? "", reason: waited?.reason ?? reason };
    if (this.#latest.push([check.spec, check.lastMove]) > keptMoves) this.#latest.shift();
  }

  /** Newest first. A check that waited and was then placed shows once. */
  recent(): Move[] {
    const moves: Move[] = [];
    const seen = new Set<Check>();
    for (const [spec, move] of this.#latest.toReversed()) {
      if (move.to !== "" || !seen.has(spec)) moves.push({ ...move, checkId: checkId(spec) });
      seen.add(spec);
    }
    return moves;
  }
}
