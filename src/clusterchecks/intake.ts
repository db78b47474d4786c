import type { Check, CheckChanges } from "../integration/check.js";
import type { Config } from "../integration/config.js";
import { yieldToEventLoop } from "../runtime/loops.js";
import { CheckSet } from "../scheduler/check-set.js";
import type { Scheduler } from "../scheduler/scheduler.js";
import { Deadlines } from "./deadlines.js";
import type { DispatchOptions } from "./options.js";

/** Longer than it takes to replace a leader that was killed. */
const recentMs = 20_000;
const checksPerSlice = 1000;

/** The dispatcher's `Scheduler`, on every replica: it turns configs into checks, and an edit into one change. */
export class Intake implements Scheduler {
  readonly #set = new CheckSet();
  /** By digest, as of the last change that was passed on. */
  readonly checks = new Map<string, Check>();
  /** Those that the settings keep from being dispatched. They are in no change. */
  readonly excluded = new Map<string, Check>();
  readonly #options: Pick<DispatchOptions, "clock" | "excluded">;
  readonly #onChanges: (changes: CheckChanges) => void;
  readonly #recent = new Deadlines<string>(recentMs);
  #commitTimer: NodeJS.Immediate | undefined;
  /** Checks were unscheduled whose next versions may be among those now being scheduled. */
  #removing = false;
  synced = false;

  constructor(options: Pick<DispatchOptions, "clock" | "excluded">, onChanges: (changes: CheckChanges) => void) {
    this.#options = options;
    this.#onChanges = onChanges;
  }

  async schedule(configs: readonly Config[]): Promise<void> {
    clearImmediate(this.#commitTimer);
    let count = 0;
    for (const config of configs) {
      // A logs config has no name, and nothing for a runner to run.
      if (config.name !== "" && !config.metricsExcluded) this.#set.add(config);
      count += config.instances.length;
      if (count < checksPerSlice) continue;
      count = 0;
      if (!this.#removing) this.#commit();
      await yieldToEventLoop();
    }
    this.#commit();
  }

  relabel(configs: readonly Config[]): Promise<void> {
    return this.schedule(configs);
  }

  unschedule(configs: readonly Config[]): void {
    for (const config of configs) this.#set.remove(config);
    this.#removing = true;
    clearImmediate(this.#commitTimer);
    this.#commitTimer = setImmediate(() => this.#commit());
  }

  stop(): void {
    clearImmediate(this.#commitTimer);
  }

  /** The digests of the checks that appeared in the last seconds, after the first sync. */
  recent(): string[] {
    this.#recent.takeDue(this.#options.clock.now());
    return [...this.#recent.pending()];
  }

  #commit(): void {
    this.#removing = false;
    const { added, removed, replaced } = this.#set.commit();
    const { excluded } = this.#options;
    const isWanted = (check: Check): boolean => !excluded.has(check.name);
    const mapOf = (check: Check): Map<string, Check> => (isWanted(check) ? this.checks : this.excluded);
    for (const check of [...removed, ...replaced.map(([before]) => before)]) mapOf(check).delete(check.digest);
    for (const check of [...added, ...replaced.map(([, after]) => after)]) mapOf(check).set(check.digest, check);
    const changes = {
      added: added.filter(isWanted),
      removed: removed.filter(isWanted),
      replaced: replaced.filter(([before]) => isWanted(before)),
    };
    if (changes.added.length + changes.removed.length + changes.replaced.length === 0) return;
    const now = this.#options.clock.now();
    this.#recent.takeDue(now);
    if (this.synced) for (const { digest } of changes.added) this.#recent.restart(digest, now);
    this.#onChanges(changes);
  }
}
