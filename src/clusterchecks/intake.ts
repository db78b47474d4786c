import type { CheckChanges } from "../integration/check.js";
import type { Config } from "../integration/config.js";
import { Deadlines } from "../runtime/deadlines.js";
import { groupBy } from "../runtime/group-by.js";
import { ownTurn } from "../runtime/loops.js";
import { CheckSet } from "../scheduler/check-set.js";
import type { ConfigChanges, Scheduler } from "../scheduler/scheduler.js";
import type { DispatchOptions } from "./options.js";

/** Longer than it takes to replace a leader that was killed. */
const recentMs = 20_000;
const checksPerTurn = 500;

/** The dispatcher's `Scheduler`, on every replica. It turns changes of configs into changes of checks. */
export class Intake implements Scheduler {
  /** As of the last change that was passed on. */
  readonly checks = new CheckSet();
  /** The checks that the settings keep from being dispatched. Their changes are not passed on. */
  readonly excluded = new CheckSet();
  readonly #options: Pick<DispatchOptions, "clock" | "excluded">;
  readonly #onChanges: (changes: CheckChanges) => void;
  readonly #recent = new Deadlines<string>(recentMs);
  #stopped = false;
  synced = false;

  constructor(options: Pick<DispatchOptions, "clock" | "excluded">, onChanges: (changes: CheckChanges) => void) {
    this.#options = options;
    this.#onChanges = onChanges;
  }

  /** A large batch takes several turns of the event loop, and is passed on in parts that never divide an edit. */
  async applyChanges({ unschedule = [], schedule = [] }: ConfigChanges): Promise<void> {
    let count = 0;
    const all = [...unschedule, ...schedule].map((config, index) => ({ config, arrives: index >= unschedule.length }));
    // A check's digest and identity both name its service, so both versions of an edited check land in one group.
    for (const steps of groupBy(all, ({ config }) => config.serviceId).values()) {
      for (const step of steps) {
        const { config, arrives } = step;
        const set = this.#options.excluded.has(config.name) ? this.excluded : this.checks;
        if (!arrives) set.remove(config);
        // A logs config has no name, and nothing for a runner to run.
        else if (config.name !== "" && !config.metricsExcluded) set.add(config);
        count += config.instances.length;
        if (count < checksPerTurn) continue;
        count = 0;
        if (steps[0]?.arrives || step === steps.at(-1)) this.#commit();
        await ownTurn();
        if (this.#stopped) return;
      }
    }
    this.#commit();
  }

  schedule(schedule: readonly Config[]): Promise<void> {
    return this.applyChanges({ schedule });
  }

  unschedule(unschedule: readonly Config[]): Promise<void> {
    return this.applyChanges({ unschedule });
  }

  stop(): void {
    this.#stopped = true;
  }

  /** The digests of the checks that appeared in the last seconds, after the first sync. */
  recent(): string[] {
    this.#recent.takeDue(this.#options.clock.now());
    return [...this.#recent.pending()];
  }

  #commit(): void {
    this.excluded.commit();
    const changes = this.checks.commit();
    if (changes.added.length + changes.removed.length + changes.replaced.length === 0) return;
    const now = this.#options.clock.now();
    this.#recent.takeDue(now);
    if (this.synced) for (const { digest } of changes.added) this.#recent.restart(digest, now);
    this.#onChanges(changes);
  }
}
