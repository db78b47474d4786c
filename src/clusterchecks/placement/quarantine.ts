import * as v from "valibot";
import { checkId } from "../../integration/check.js";
import type { ClusterCheck } from "../cluster-check.js";
import type { Job } from "../job-queue.js";
import type { DispatchContext } from "../options.js";
import { CheckNotes } from "../records/check-notes.js";
import type { Runner } from "../runner.js";
import { aftermathMs, hadJustRun, mayHaveBeenRunning } from "./crash-evidence.js";
import type { Placer } from "./placer.js";
import { SuspectTurns } from "./suspect-turns.js";
import { steadyMs } from "./zones.js";

const suspicionSchema = v.object({
  /** The runners that have crashed during or just after its runs, in a row: at most the last three. */
  crashed: v.array(v.string()),
  /** At the last of those crashes it had reported its run. */
  hadReported: v.optional(v.boolean()),
  /** How often it has been quarantined since then. */
  quarantines: v.number(),
  /** While it is in quarantine: when it is tried again, in Unix milliseconds. */
  untilMs: v.optional(v.number()),
});

type Suspicion = v.InferOutput<typeof suspicionSchema>;

/** A check that was under way in this many crashes is a suspect. */
const suspectCrashes = 2;
/** A turn that lasts beyond its run keeps the next suspect waiting, so only this many suspects get one. */
const mostLongTurns = 20;
/** A runner may hold a result back this long, so a check that seemed to be running at a crash may have just ended. */
const reportLagMs = 500;
const reviewEveryMs = 1000;
const longestWaitMs = 86_400_000;

/**
 * Finds the check that kills its runners, in three crashes.
 *
 * 1. At a crash, the checks that may have been running, or had just run, are noted. They move as usual.
 * 2. Those that are caught in a second crash are suspects. A runner starts only one suspect at a time.
 * 3. A suspect whose runner crashes again is quarantined: it runs nowhere until its next try.
 *
 * A check is cleared when its runner outlives a run of it. Runners that leave or fall silent have not crashed, and
 * accuse nobody.
 *
 * Runners may also keep crashing for another reason, and then some suspect would always have its turn. So one that has
 * finished runs before waits for a runner that stays up without it.
 */
export class Quarantine {
  readonly #context: DispatchContext;
  readonly #placer: Placer;
  readonly #notes: CheckNotes<Suspicion>;
  readonly #turns: SuspectTurns;
  /** The noted checks that have finished a run, each with when it is cleared if its runner is still there. */
  readonly #clearedAtMs = new Map<ClusterCheck, number>();
  #nextReviewAtMs = 0;

  constructor(context: DispatchContext, placer: Placer) {
    this.#context = context;
    this.#placer = placer;
    this.#notes = new CheckNotes(context.records, "crashes", suspicionSchema);
    this.#turns = new SuspectTurns(context, placer);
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
    if (note === undefined || !isSuspect(note)) return;
    check.withheld = true;
    if (note.untilMs === undefined) this.#turns.add(check, note.hadReported === true);
  }

  /** An edit may have mended it, so it is tried at once. If it has not, one more crash shows that. */
  edited(check: ClusterCheck, digestBefore: string): void {
    const note = this.#notes.get(digestBefore);
    if (note === undefined) return;
    this.#notes.delete(digestBefore);
    this.#notes.set(check.spec.digest, { ...note, quarantines: 0 });
    this.release(check);
  }

  /** Its owner has reported a run of the check. */
  ran(check: ClusterCheck): void {
    const note = this.#notes.get(check.spec.digest);
    if (note === undefined || this.#clearedAtMs.has(check)) return;
    const now = this.#context.options.clock.now();
    if (!isSuspect(note) || note.hadReported) this.#clearedAtMs.set(check, now + aftermathMs);
    else if (this.#turns.waitingCount < mostLongTurns) this.#clearedAtMs.set(check, now + reportLagMs);
    else this.#clear(check);
  }

  /** The runner's process has died. Call it while the runner still has its checks. */
  crashed(runner: Runner, diedAtWallMs: number): void {
    if (!this.#isOn) return;
    const caught = this.#caughtIn(runner, diedAtWallMs);
    const suspects = caught.filter(({ check }) => isSuspect(this.#notes.get(check.spec.digest)));
    const culprit = suspects.length === 1 ? suspects[0]?.check : undefined;
    // Those that wait are cleared when the cause is found, or when runners go on crashing without them.
    for (const check of this.#turns.awaitingSteadyRunner(culprit ? 0 : 2 * steadyMs)) this.#clear(check);
    for (const { check, hadReported } of caught) {
      const { crashed = [], quarantines = 0 } = this.#notes.get(check.spec.digest) ?? {};
      const note = { crashed: [...crashed, runner.id].slice(-suspectCrashes - 1), hadReported, quarantines };
      if (check === culprit) this.#confine(check, note);
      else if (culprit !== undefined) this.#clear(check);
      else if (!isSuspect(note)) this.#notes.set(check.spec.digest, note);
      else if (hadReported && this.#turns.waitingCount >= mostLongTurns) this.#clear(check);
      else this.#suspect(check, note);
    }
    this.#context.records.save();
  }

  /** Lets a quarantined check try again, as a suspect. Returns false if it is not in quarantine. */
  release(check: ClusterCheck): boolean {
    const { untilMs, ...note } = this.#notes.get(check.spec.digest) ?? { crashed: [], quarantines: 0 };
    if (untilMs === undefined) return false;
    this.#notes.set(check.spec.digest, note);
    this.#turns.add(check, false);
    return true;
  }

  tick(now: number): void {
    for (const [check, atMs] of this.#clearedAtMs) {
      // A runner that is out of reach may be about to count as crashed.
      if (now >= atMs && check.owner?.reachable !== false) this.#clear(check);
    }
    if (this.#notes.all.size === 0 || now < this.#nextReviewAtMs) return;
    this.#nextReviewAtMs = Infinity;
    this.#context.jobs.add("chores", this.#review());
  }

  /** Why a check that is withheld does not run, with the fix. */
  explain({ spec }: ClusterCheck): string {
    const { crashed = [], hadReported, untilMs } = this.#notes.get(spec.digest) ?? {};
    const runners = [...new Set(crashed)].join(", ");
    if (untilMs === undefined) {
      const was = hadReported ? "had just run" : "was running";
      return `It ${was} when runners crashed (${runners}). It waits for a runner that stays up, and has no other such check under way.`;
    }
    const time = new Date(untilMs).toISOString().replace(/\.\d+/, "");
    return `It is in quarantine, since it kills its runner: three of its runs in a row ended in a crash (${runners}). It is tried again at ${time}, after an edit, or after "muster clusterchecks release --checkID ${checkId(spec)}".`;
  }

  /** The likeliest causes come first: checks that have never run, and then those whose runs took longest. */
  #caughtIn(runner: Runner, diedAtWallMs: number): { check: ClusterCheck; hadReported: boolean }[] {
    const { runRules } = this.#context.options;
    const caught = [...runner.checks].flatMap((check) => {
      const hadReported = this.#clearedAtMs.delete(check);
      if (hadReported || mayHaveBeenRunning(check, runRules, diedAtWallMs)) return { check, hadReported };
      return hadJustRun(check, diedAtWallMs) ? { check, hadReported: true } : [];
    });
    const lastRunMs = ({ runs }: ClusterCheck): number => runs.result?.durationMs ?? Number.MAX_SAFE_INTEGER;
    return caught.sort((a, b) => lastRunMs(b.check) - lastRunMs(a.check));
  }

  #clear(check: ClusterCheck): void {
    this.#clearedAtMs.delete(check);
    this.#notes.delete(check.spec.digest);
    this.#turns.end(check);
  }

  #suspect(check: ClusterCheck, note: Suspicion): void {
    this.#notes.set(check.spec.digest, note);
    this.#placer.withhold(check, `${note.crashed.at(-1)} crashed`);
    this.#turns.add(check, check.runs.result !== undefined);
  }

  #confine(check: ClusterCheck, note: Suspicion): void {
    const { crashed, quarantines } = note;
    const { clock, log, quarantineMs = 0 } = this.#context.options;
    const waitMs = Math.min(quarantineMs * 2 ** quarantines, Math.max(quarantineMs, longestWaitMs));
    this.#notes.set(check.spec.digest, { ...note, quarantines: quarantines + 1, untilMs: clock.wall() + waitMs });
    this.#placer.withhold(check, "it is in quarantine");
    const fields = { check: checkId(check.spec), source: check.spec.source, runners: crashed };
    log.error(fields, "A check kills its runners, and is in quarantine");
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
    this.#turns.startSoon();
  }
}

function isSuspect(note: Suspicion | undefined): boolean {
  return note !== undefined && note.crashed.length >= suspectCrashes;
}
