import type { CheckChanges } from "../integration/check.js";
import type { Config } from "../integration/config.js";
import { ownTurn } from "../runtime/loops.js";
import { CheckSet } from "../scheduler/check-set.js";
import type { Scheduler } from "../scheduler/scheduler.js";
import { Deadlines } from "./deadlines.js";
import type { DispatchOptions } from "./options.js";

/** Longer than it takes to replace a leader that was killed. */
const recentMs = 20_000;
const checksPerSlice = 500;

/** The dispatcher's `Scheduler`, on every replica: it turns configs into checks, and an edit into one change. */
export class Intake implements Scheduler {
  /** As of the last change that was passed on. */
  readonly checks = new CheckSet();
  /** Those that the settings keep from being dispatched. They are in no change. */
  readonly excluded = new CheckSet();
  readonly #options: Pick<DispatchOptions, "clock" | "excluded">;
  readonly #onChanges: (changes: CheckChanges) => void;
  readonly #recent = new Deadlines<string>(recentMs);
  #commitTimer: NodeJS.Immediate | undefined;
  /** Unscheduled configs, which wait a turn for their next versions. */
  #leaving: readonly Config[] = [];
  #underWay: Promise<void> | undefined;
  #stopped = false;
  synced = false;

  constructor(options: Pick<DispatchOptions, "clock" | "excluded">, onChanges: (changes: CheckChanges) => void) {
    this.#options = options;
    this.#onChanges = onChanges;
  }

  async schedule(configs: readonly Config[]): Promise<void> {
    clearImmediate(this.#commitTimer);
    const leaving = this.#leaving;
    this.#leaving = [];
    while (this.#underWay !== undefined) await this.#underWay.catch(() => {});
    const slices = this.#apply(leaving, configs);
    try {
      if (slices.next().done) return;
      this.#underWay = this.#finish(slices).finally(() => {
        this.#underWay = undefined;
      });
      await this.#underWay;
    } catch (error) {
      // The retry brings only what arrives.
      this.#leaving = leaving.concat(this.#leaving);
      throw error;
    }
  }

  relabel(configs: readonly Config[]): Promise<void> {
    return this.schedule(configs);
  }

  unschedule(configs: readonly Config[]): void {
    this.#leaving = this.#leaving.concat(configs);
    clearImmediate(this.#commitTimer);
    this.#commitTimer = setImmediate(() => void this.schedule([]));
  }

  stop(): void {
    this.#stopped = true;
    clearImmediate(this.#commitTimer);
  }

  /** The digests of the checks that appeared in the last seconds, after the first sync. */
  recent(): string[] {
    this.#recent.takeDue(this.#options.clock.now());
    return [...this.#recent.pending()];
  }

  async #finish(slices: Iterator<void>): Promise<void> {
    do await ownTurn();
    while (!this.#stopped && !slices.next().done);
  }

  /** Yields after each slice. */
  *#apply(leaving: readonly Config[], arriving: readonly Config[]): Generator<void> {
    let count = 0;
    for (const step of stepsOf(leaving, arriving)) {
      for (const config of step.leaving) {
        this.#setOf(config).remove(config);
        count += config.instances.length;
      }
      for (const config of step.arriving) {
        // A logs config has no name, and nothing for a runner to run.
        if (config.name !== "" && !config.metricsExcluded) this.#setOf(config).add(config);
        count += config.instances.length;
        if (count < checksPerSlice) continue;
        count = 0;
        if (step.leaving.length === 0 || config === step.arriving.at(-1)) this.#commit();
        yield;
      }
      if (count < checksPerSlice) continue;
      count = 0;
      this.#commit();
      yield;
    }
    this.#commit();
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

  #setOf({ name }: Config): CheckSet {
    return this.#options.excluded.has(name) ? this.excluded : this.checks;
  }
}

interface Step {
  readonly leaving: readonly Config[];
  readonly arriving: readonly Config[];
}

/** Splits a change by service. A check's digest and identity both name its service, so no edit spans two steps. */
function stepsOf(leaving: readonly Config[], arriving: readonly Config[]): Iterable<Step> {
  if (leaving.length === 0) return [{ leaving, arriving }];
  const steps = new Map<string, { leaving: Config[]; arriving: Config[] }>();
  for (const [side, configs] of [["leaving", leaving] as const, ["arriving", arriving] as const]) {
    for (const config of configs) {
      const step = steps.get(config.serviceId) ?? { leaving: [], arriving: [] };
      step[side].push(config);
      steps.set(config.serviceId, step);
    }
  }
  return steps.values();
}
