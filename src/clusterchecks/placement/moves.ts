import { type Check, checkId } from "../../integration/check.js";
import type { Clock } from "../../runtime/clock.js";
import type { Entry, Runner } from "../model.js";
import type { Move } from "../view.js";

type Note = Omit<Move, "checkId">;

const keptMoves = 200;
/** Checks that make the same move within this time share one note. */
const sameTimeMs = 250;

/** Remembers each check's last move, and the latest of all. */
export class MoveLog {
  readonly #clock: Clock;
  readonly #checks: Check[] = [];
  readonly #notes: Note[] = [];
  /** The last note for each destination. */
  readonly #shared = new WeakMap<Runner | MoveLog, Note>();
  /** Every note so far, first placements too. */
  #count = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Call it before the owner changes. A check that had to wait keeps where it came from, and why. */
  note(entry: Entry, to: Runner | undefined, cause: string): void {
    const waited = entry.owner === undefined && entry.move?.to === "" ? entry.move : undefined;
    const from = waited?.from ?? entry.owner?.id ?? "";
    const reason = waited?.reason ?? cause;
    const atMs = this.#clock.wall();
    let note = this.#shared.get(to ?? this);
    if (note?.from !== from || note.reason !== reason || Math.abs(atMs - note.atMs) > sameTimeMs) {
      note = { atMs, from, to: to?.id ?? "", reason };
      this.#shared.set(to ?? this, note);
    }
    entry.move = note;
    const place = this.#count++ % keptMoves;
    this.#checks[place] = entry.check;
    this.#notes[place] = note;
  }

  /** The last move of each check that a runner leaves behind. It joins the latest ones at the next `note`. */
  departure(from: Runner, reason: string): Note {
    return { atMs: this.#clock.wall(), from: from.id, to: "", reason };
  }

  /** Newest first. A check that waited and was then placed shows once. */
  recent(): Move[] {
    const moves: Move[] = [];
    const seen = new Set<Check>();
    for (let index = this.#count - 1; index >= Math.max(0, this.#count - keptMoves); index--) {
      const check = this.#checks[index % keptMoves] as Check;
      const note = this.#notes[index % keptMoves] as Note;
      if (note.to !== "" || !seen.has(check)) moves.push({ ...note, checkId: checkId(check) });
      seen.add(check);
    }
    return moves;
  }
}
