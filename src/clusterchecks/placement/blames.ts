import * as v from "valibot";
import { shorten } from "../../collector/result.js";
import { checkId, intervalMs } from "../../integration/check.js";
import { Deadlines } from "../../runtime/deadlines.js";
import type { ClusterCheck } from "../cluster-check.js";
import type { DispatchParts } from "../options.js";
import { CheckNotes } from "../records/check-notes.js";
import type { Runner } from "../runner.js";
import type { Blame } from "../view.js";

const blameSchema = v.object({
  runner: v.object({ id: v.string(), zone: v.string(), machine: v.string() }),
  passedBy: v.string(),
  message: v.string(),
  isAmongFirst: v.boolean(),
});

const retryEveryMs = 60_000;
const retriesPerTick = 10;
const firstPerRunner = 3;

/**
 * Remembers which runner cannot reach which check's target, and keeps the check off that runner. The runner tries the
 * check again once a minute, or at the check's interval if that is longer. The blame ends when it passes, or when the
 * runner or the check is gone.
 */
export class Blames {
  readonly #parts: DispatchParts;
  readonly #notes: CheckNotes<v.InferOutput<typeof blameSchema>>;
  /** By digest. */
  readonly #retries = new Deadlines<string>(retryEveryMs);
  readonly #triedAtMs = new WeakMap<ClusterCheck, number>();
  readonly #due = new Set<string>();
  /** By the runner's name: how many of its blames are `isAmongFirst`. */
  readonly #firstCounts = new Map<string, number>();

  constructor(parts: DispatchParts) {
    this.#parts = parts;
    this.#notes = new CheckNotes(parts.records, "blame", blameSchema);
    for (const [digest, { runner, isAmongFirst }] of this.#notes.all) {
      this.#retries.restart(digest, parts.options.clock.now());
      if (isAmongFirst) this.#countFirst(runner.id, 1);
    }
  }

  *all(): Iterable<Blame> {
    for (const [digest, { runner, ...rest }] of this.#notes.all) {
      const check = this.#parts.checks.get(digest)?.spec;
      if (check !== undefined) yield { check, runner: runner.id, zone: runner.zone, ...rest };
    }
  }

  /** Call it before a new check is placed, since an earlier leader may have moved it. */
  added(check: ClusterCheck): void {
    check.avoids = this.#notes.get(check.spec.digest)?.runner;
  }

  edited({ spec: { digest } }: ClusterCheck, digestBefore: string): void {
    const note = this.#notes.get(digestBefore);
    if (note === undefined) return;
    this.#notes.delete(digestBefore);
    this.#notes.set(digest, note);
    this.#due.add(digest);
  }

  /** `first` has failed the check with this message, while `second` passed it. The check moves to `second`. */
  blame(check: ClusterCheck, first: Runner, second: Runner, message: string): void {
    const { options, placer } = this.#parts;
    const { id, zone, machine } = first;
    const isAmongFirst = (this.#firstCounts.get(id) ?? 0) < firstPerRunner;
    if (isAmongFirst) this.#countFirst(id, 1);
    check.avoids = { id, zone, machine };
    const note = { runner: check.avoids, passedBy: second.id, message: shorten(message, 300), isAmongFirst };
    this.#notes.set(check.spec.digest, note);
    this.#retries.restart(check.spec.digest, options.clock.now());
    this.#triedAtMs.set(check, options.clock.now());
    placer.assign(check, second, `${id} cannot reach its target`);
    // Its problem is still soft, and its dependents' pages wait for the result that ends it.
    second.runNow(check.spec.digest);
    const fields = { check: checkId(check.spec), runner: id, to: second.id };
    options.log.warn(fields, "A runner fails a check that another one passes, so the check moves");
  }

  tick(now: number): void {
    for (const digest of this.#retries.takeDue(now)) this.#due.add(digest);
    let left = retriesPerTick;
    for (const digest of this.#due) {
      if (left-- === 0) break;
      this.#due.delete(digest);
      void this.#retry(digest);
    }
  }

  async #retry(digest: string): Promise<void> {
    const { checks, membership, options } = this.#parts;
    const [note, check] = [this.#notes.get(digest), checks.get(digest)];
    if (note === undefined) return;
    const runner = membership.runners.get(note.runner.id);
    if (check !== undefined && runner !== undefined && this.#parts.placer.pools.suits(runner, check)) {
      const isDue = options.clock.now() - (this.#triedAtMs.get(check) ?? -Infinity) >= intervalMs(check.spec);
      if (isDue) this.#triedAtMs.set(check, options.clock.now());
      const verdict = isDue ? await check.tryOn(runner, options.runRules) : undefined;
      if (this.#notes.get(digest) !== note) return;
      if (verdict?.status !== 0) return this.#retries.restart(digest, options.clock.now());
    }
    this.#notes.delete(digest);
    if (note.isAmongFirst) this.#countFirst(note.runner.id, -1);
    const current = checks.get(digest);
    if (current !== undefined) current.avoids = undefined;
  }

  #countFirst(runner: string, change: number): void {
    const count = (this.#firstCounts.get(runner) ?? 0) + change;
    if (count > 0) this.#firstCounts.set(runner, count);
    else this.#firstCounts.delete(runner);
  }
}
