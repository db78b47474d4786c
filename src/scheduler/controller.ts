import type { Config } from "../integration/config.js";
import { type Clock, systemClock } from "../runtime/clock.js";
import { type PlainLogger, silentLogger } from "../runtime/logger.js";
import { checkOptionNames } from "../runtime/option-names.js";
import { ConfigStateStore } from "./config-state-store.js";
import { Lane } from "./lane.js";
import type { ConfigChanges, Scheduler } from "./scheduler.js";

export interface ControllerOptions {
  /** Told of failed calls. By default nothing is logged. */
  readonly logger?: PlainLogger;
  readonly clock?: Clock;
}

export interface RegisterOptions {
  /** Whether the scheduler first receives every config that is already scheduled. Default true. */
  readonly replay?: boolean;
  /** The configs that the scheduler is to have. It hears of no others. By default all. */
  readonly filter?: (config: Config) => boolean;
}

/**
 * Keeps any number of schedulers in line with one desired set of configs.
 *
 * ```ts
 * const controller = new Controller();
 * await controller.register("printer", { schedule: console.log, unschedule: console.log, stop() {} });
 * controller.applyChanges({ schedule: [createConfig({ name: "disk", instances: [{}] })] });
 * await controller.onIdle();
 * ```
 *
 * The desired set lives in a `ConfigStateStore`. Each scheduler has its own lane, which reads that store, so a slow or
 * failing scheduler delays no other. A scheduler hears only the net effect of the changes made since its last call,
 * and a failed call is retried with backoff.
 */
export class Controller {
  readonly #store = new ConfigStateStore();
  readonly #lanes = new Map<string, Lane>();
  readonly #log: PlainLogger;
  readonly #clock: Clock;
  #stopped: Promise<void> | undefined;

  constructor(options: ControllerOptions = {}) {
    checkOptionNames("Controller", options, ["logger", "clock"]);
    const { logger = silentLogger, clock = systemClock } = options;
    this.#log = logger;
    this.#clock = clock;
  }

  /**
   * Resolves when the replay is done, so a scheduler must not await its own registration inside one of its calls.
   * A scheduler already registered under `name` is deregistered.
   * A bare boolean is `replay`, as in Datadog's `Register`.
   */
  async register(name: string, scheduler: Scheduler, options: RegisterOptions | boolean = {}): Promise<void> {
    if (typeof name !== "string") throw new TypeError('Name the scheduler first, as in ("mine", scheduler).');
    if (typeof options !== "boolean") checkOptionNames("register", options, ["replay", "filter"]);
    const { replay = true, filter = () => true }: RegisterOptions =
      typeof options === "boolean" ? { replay: options } : options;
    if (typeof filter !== "function") throw new TypeError(`The filter of the scheduler "${name}" must be a function.`);
    if (this.#stopped) throw new Error(`Cannot register the scheduler "${name}": the controller has stopped.`);
    if (typeof scheduler?.schedule !== "function" || typeof scheduler.unschedule !== "function") {
      throw new TypeError(`The scheduler "${name}" needs the methods schedule, unschedule and stop.`);
    }
    this.deregister(name);
    const lane = new Lane({ name, scheduler, filter, store: this.#store, clock: this.#clock, log: this.#log });
    this.#lanes.set(name, lane);
    if (replay) lane.markStale(this.#store.list().map(({ config }) => config.digest));
    await lane.delivered();
  }

  /** No further call reaches the scheduler. It keeps its configs, and is not stopped. */
  deregister(name: string): void {
    this.#lanes.get(name)?.close();
    this.#lanes.delete(name);
  }

  /** Records the desired state at once, and tells the schedulers later. A config in both lists ends up scheduled. */
  applyChanges(changes: ConfigChanges): void {
    if (this.#stopped) return;
    const digests = this.#store.updateDesiredState(changes);
    for (const lane of this.#lanes.values()) lane.markStale(digests);
    // A lane remembers what its scheduler holds, so the store need not keep what is unscheduled.
    for (const { digest } of changes.unschedule ?? []) this.#store.cleanup(digest);
  }

  /** Resolves when every scheduler is up to date, retries included. Do not await it inside a scheduler's call. */
  async onIdle(): Promise<void> {
    for (;;) {
      const busy = [...this.#lanes.values()].filter((lane) => !lane.isIdle);
      if (busy.length === 0) return;
      await Promise.all(busy.map((lane) => lane.delivered()));
    }
  }

  /** Stops every scheduler, once. Nothing is unscheduled, and changes not yet delivered are dropped. */
  stop(): Promise<void> {
    this.#stopped ??= Promise.all([...this.#lanes.values()].map((lane) => lane.stop())).then(() => undefined);
    return this.#stopped;
  }
}
