import * as v from "valibot";
import { cadenceOf, nextSlot } from "../../collector/slots.js";
import { checkId } from "../../integration/check.js";
import type { ClusterCheck } from "../cluster-check.js";
import type { Job } from "../job-queue.js";
import type { DispatchContext } from "../options.js";
import { CheckNotes } from "../records/check-notes.js";
import type { Runner } from "../runner.js";
import type { Placer } from "./placer.js";

const suspicionSchema = v.object({
  /** The runners that have crashed during its runs since it last finished one: at most the last three. */
  crashed: v.array(v.string()),
  /** How often it has been quarantined since then. */
  quarantines: v.number(),
  /** While it is in quarantine: when it is tried again, in Unix milliseconds. */
  untilMs: v.optional(v.number()),
});

type Suspicion = v.InferOutput<typeof suspicionSchema>;

/** A check that was under way in this many crashes is a suspect. */
const suspectCrashes = 2;
/** A suspect that has sent no result for this long no longer holds up the next. It is the default timeout of a run. */
const turnMs = 30_000;
/** A runner's clock may be this far ahead, so that it starts a run before the leader thinks it due. */
const skewMs = 2000;
const reviewEveryMs = 1000;
const longestWaitMs = 86_400_000;

/**
 * Finds the check that kills its runners, in three crashes.
 *
 * 1. At a crash, the checks that were due and had not reported are noted. They move as usual.
 * 2. Those that are caught in a second crash are suspects. A runner starts only one suspect at a time.
 * 3. A suspect whose runner crashes again is quarantined: it runs nowhere until its next try.
 *
 * A check that finishes a run is cleared. Runners that leave or fall silent have not crashed, and accuse nobody.
 */
export class Quarantine {
  readonly #context: DispatchContext;
  readonly #placer: Placer;
  readonly #notes: CheckNotes<Suspicion>;
  /** The suspects that wait for a runner with no other suspect, in order. */
  readonly #queue = new Set<ClusterCheck>();
  readonly #turns = new WeakMap<Runner, { readonly check: ClusterCheck; readonly endsAtMs: number }>();
  readonly #startSoon: () => void;
  #nextReviewAtMs = 0;

  constructor(context: DispatchContext, placer: Placer) {
    this.#context = context;
    this.#placer = placer;
    this.#notes = new CheckNotes(context.records, "crashes", suspicionSchema);
    this.#startSoon = context.jobs.trigger("placement", () => this.#startSuspects());
    if (!this.#isOn) for (const digest of this.#notes.all.keys()) this.#notes.delete(digest);
  }

  get #isOn(): boolean {
    return (this.#context.options.quarantineMs ?? 0) > 0;
  }

  has({ spec, withheld }: ClusterCheck): boolean {
    return withheld && this.#notes.get(spec.digest)?.untilMs !== undefined;
  }

  /** The checks that are in quarantine. */
  *checks(): Iterable<ClusterCheck> {
    for (const [digest, { untilMs }] of this.#notes.all) {
      const check = untilMs === undefined ? undefined : this.#context.checks.get(digest);
      if (check !== undefined) yield check;
    }
  }

  /** Call it before a new check is placed, since an earlier leader may have suspected it. */
  added(check: ClusterCheck): void {
    const note = this.#notes.get(check.spec.digest);
    if (note === undefined || note.crashed.length < suspectCrashes) return;
    check.withheld = true;
    if (note.untilMs === undefined) this.#queue.add(check);
  }

  /** An edit may have mended it, so it is tried at once. If it has not, one more crash shows that. */
  edited(check: ClusterCheck, digestBefore: string): void {
    const note = this.#notes.get(digestBefore);
    if (note === undefined) return;
    this.#notes.delete(digestBefore);
    this.#notes.set(check.spec.digest, { ...note, quarantines: 0 });
    this.release(check);
  }

  /** The check has finished a run. */
  cleared(check: ClusterCheck): void {
    if (this.#notes.get(check.spec.digest) === undefined || check.withheld) return;
    this.#notes.delete(check.spec.digest);
    if (this.#queue.size > 0) this.#startSoon();
  }

  /** The runner's process has died. Call it while the runner still has its checks. */
  crashed(runner: Runner, diedAtWallMs: number): void {
    if (!this.#isOn) return;
    const underWay = [...runner.checks].filter((check) => mayHaveBeenRunning(check, diedAtWallMs));
    const suspects = underWay.filter(
      ({ spec }) => (this.#notes.get(spec.digest)?.crashed.length ?? 0) >= suspectCrashes,
    );
    // A check that has never run is the likeliest cause, so it goes first.
    for (const check of underWay.sort((a, b) => a.runs.statuses.length - b.runs.statuses.length)) {
      const { crashed = [], quarantines = 0 } = this.#notes.get(check.spec.digest) ?? {};
      const note = { crashed: [...crashed, runner.id].slice(-suspectCrashes - 1), quarantines };
      if (suspects.length === 1 && suspects[0] === check) this.#confine(check, note);
      else {
        this.#notes.set(check.spec.digest, note);
        if (note.crashed.length < suspectCrashes) continue;
        this.#placer.withhold(check, `${runner.id} crashed`);
        this.#queue.add(check);
      }
    }
    this.#context.records.save();
    if (this.#queue.size > 0) this.#startSoon();
  }

  /** Lets a quarantined check try again, as a suspect. Returns false if it is not in quarantine. */
  release(check: ClusterCheck): boolean {
    const note = this.#notes.get(check.spec.digest);
    if (note?.untilMs === undefined) return false;
    this.#notes.set(check.spec.digest, { crashed: note.crashed, quarantines: note.quarantines });
    this.#queue.add(check);
    this.#startSoon();
    return true;
  }

  tick(now: number): void {
    if (this.#notes.all.size === 0 || now < this.#nextReviewAtMs) return;
    this.#nextReviewAtMs = Infinity;
    this.#context.jobs.add("chores", this.#review());
  }

  /** Why a check that is withheld does not run, with the fix. */
  explain({ spec }: ClusterCheck): string {
    const { crashed = [], untilMs } = this.#notes.get(spec.digest) ?? {};
    const runners = [...new Set(crashed)].join(", ");
    if (untilMs === undefined) {
      return `It was running when runners crashed (${runners}). It waits for a runner that has no other such check under way.`;
    }
    const time = new Date(untilMs).toISOString().replace(/\.\d+/, "");
    return `It is in quarantine, since it kills its runner: it was running in three crashes in a row (${runners}). It is tried again at ${time}, after an edit, or after "muster clusterchecks release --checkID ${checkId(spec)}".`;
  }

  #confine(check: ClusterCheck, { crashed, quarantines }: Suspicion): void {
    const { clock, log, quarantineMs = 0 } = this.#context.options;
    const waitMs = Math.min(quarantineMs * 2 ** quarantines, Math.max(quarantineMs, longestWaitMs));
    this.#notes.set(check.spec.digest, { crashed, quarantines: quarantines + 1, untilMs: clock.wall() + waitMs });
    this.#placer.withhold(check, "it is in quarantine");
    const fields = { check: checkId(check.spec), source: check.spec.source, runners: crashed };
    log.error(fields, "A check kills its runners, and is in quarantine");
  }

  *#startSuspects(): Job {
    const { options, checks } = this.#context;
    for (const check of this.#queue) {
      if (checks.get(check.spec.digest) !== check) this.#queue.delete(check);
      else if (!check.inherited) this.#start(check, options.clock.now());
      yield 10;
    }
  }

  #start(check: ClusterCheck, now: number): void {
    const runner = this.#placer.admit(check, (candidate) => this.#isFree(candidate, now));
    if (runner === undefined) return;
    this.#queue.delete(check);
    // A stock Agent would never tell how the run went.
    if (!runner.offer.reportsResults) return void this.#notes.delete(check.spec.digest);
    this.#turns.set(runner, { check, endsAtMs: now + turnMs });
    // Its last run was lost in the crash, and the next suspect should not wait a whole interval.
    check.runs.lastSlotMs = undefined;
  }

  #isFree(runner: Runner, now: number): boolean {
    const turn = this.#turns.get(runner);
    if (turn === undefined || now >= turn.endsAtMs) return true;
    return turn.check.owner !== runner || this.#notes.get(turn.check.spec.digest) === undefined;
  }

  /** Releases the checks whose wait is over, forgets those that are gone, and starts the suspects that can start. */
  *#review(): Job {
    const { options, checks } = this.#context;
    for (const [digest, { untilMs }] of this.#notes.all) {
      const check = checks.get(digest);
      const isOver = options.clock.wall() >= (untilMs ?? 0);
      // A quarantine outlasts its check, which may come straight back with its pod or its file.
      if (check === undefined ? isOver : check.owner?.offer.reportsResults === false) this.#notes.delete(digest);
      else if (check !== undefined && isOver) this.release(check);
      yield;
    }
    this.#nextReviewAtMs = options.clock.now() + reviewEveryMs;
    if (this.#queue.size > 0) this.#startSoon();
  }
}

/** Whether a run was due by then, and has not been reported. */
function mayHaveBeenRunning({ started, spec, runs: { lastSlotMs } }: ClusterCheck, wallMs: number): boolean {
  return started && (lastSlotMs === undefined || nextSlot(cadenceOf(spec), lastSlotMs) <= wallMs + skewMs);
}
