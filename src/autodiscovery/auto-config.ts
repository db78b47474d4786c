import { setMaxListeners } from "node:events";
import type { Config } from "../integration/config.js";
import type { Problem } from "../integration/problem.js";
import { type Clock, systemClock } from "../runtime/clock.js";
import { silentLogger } from "../runtime/logger.js";
import { untilAborted } from "../runtime/loops.js";
import { checkOptionNames } from "../runtime/option-names.js";
import { Controller, type ControllerOptions, type RegisterOptions } from "../scheduler/controller.js";
import { withGrace } from "../scheduler/grace.js";
import type { Scheduler } from "../scheduler/scheduler.js";
import type { BindingOptions } from "./binder.js";
import type { Review } from "./evaluate.js";
import { Feed, Latch } from "./feed.js";
import type { ServiceListener } from "./listener.js";
import type { ProblemListener } from "./problem-board.js";
import type { ConfigProvider } from "./provider.js";
import { Reconciler } from "./reconciler.js";
import { type Trace, trace } from "./trace.js";
import { environmentOptionNames } from "./variables.js";

export interface AutoConfigOptions extends ControllerOptions, BindingOptions {}

/** With neither option, a collecting provider is read once. A streaming one takes none. */
export interface ProviderOptions {
  /** Collect again at each interval, from `startPolling` on. Default true if an interval is given. */
  readonly poll?: boolean;
  /** Default 10,000. */
  readonly pollIntervalMs?: number;
}

const defaultPollIntervalMs = 10_000;

/**
 * Matches providers' templates with listeners' services, and keeps schedulers supplied with the results.
 *
 * ```ts
 * const discovery = new AutoConfig();
 * discovery.addProvider(new FileProvider("conf.d"));
 * discovery.addListener(myListener);
 * await discovery.addScheduler("mine", myScheduler);
 * await discovery.loadAndRun();
 * ```
 *
 * Providers, listeners and schedulers may be added at any time before `stop`.
 */
export class AutoConfig {
  readonly #options: AutoConfigOptions;
  readonly #reviews: ((config: Config) => Review)[] = [];
  readonly #clock: Clock;
  readonly #controller: Controller;
  readonly #reconciler: Reconciler;
  readonly #lifetime = new AbortController();
  readonly #polling = new Latch();
  readonly #stopping = new Latch();
  readonly #feeds: { readonly feed: Feed; readonly awaited: boolean; readonly run: () => Promise<void> }[] = [];
  /** One for each feed, once `loadAndRun` has been called. */
  #running: Promise<void>[] | undefined;

  constructor(options: AutoConfigOptions = {}) {
    checkOptionNames("AutoConfig", options, [
      ...environmentOptionNames,
      "review",
      "maxChecksPerTenant",
      "logger",
      "clock",
    ]);
    if (options.review !== undefined) this.#reviews.push(options.review);
    this.#options = { ...options, review: (config) => this.#review(config) };
    this.#clock = options.clock ?? systemClock;
    this.#controller = new Controller({ logger: options.logger, clock: options.clock });
    this.#reconciler = new Reconciler(this.#options, options.logger ?? silentLogger, (changes) =>
      this.#controller.applyChanges(changes),
    );
    this.internals = { reconciler: this.#reconciler, feeds: [] };
    setMaxListeners(0, this.#lifetime.signal);
  }

  addProvider(provider: ConfigProvider, options: ProviderOptions = {}): void {
    if (typeof provider !== "object" || provider === null)
      throw new TypeError("addProvider takes an object: { name, collect } or { name, stream }.");
    checkOptionNames("addProvider", options, ["poll", "pollIntervalMs"]);
    const { poll, pollIntervalMs } = options;
    if ("stream" in provider) this.#add(provider.name, provider.local === true, (feed) => feed.stream(provider));
    else if (typeof provider.collect !== "function") {
      throw new TypeError(`The provider "${provider.name}" needs a method collect(signal) or stream(sink, signal).`);
    } else if (pollIntervalMs !== undefined && !(pollIntervalMs > 0)) {
      throw new RangeError(`Set pollIntervalMs (${pollIntervalMs}) of the provider "${provider.name}" above 0.`);
    } else {
      const intervalMs = (poll ?? pollIntervalMs !== undefined) ? (pollIntervalMs ?? defaultPollIntervalMs) : undefined;
      this.#add(provider.name, true, (feed) => feed.collect(provider, intervalMs, this.#polling.opened));
    }
  }

  addListener(listener: ServiceListener): void {
    if (typeof listener?.listen !== "function") {
      throw new TypeError(`The listener "${listener?.name}" needs a method listen(sink, signal).`);
    }
    this.#add(listener.name, false, (feed) => feed.listen(listener));
  }

  /** As `Controller.register`: it resolves when the replay is done. */
  addScheduler(name: string, scheduler: Scheduler, options?: RegisterOptions | boolean): Promise<void> {
    return this.#controller.register(name, scheduler, options);
  }

  /**
   * Starts every provider and listener. Resolves when collecting providers and files have been tried once, and
   * schedulers have had a moment to take the result. A failure shows in `getConfigErrors`, and is retried.
   */
  async loadAndRun(): Promise<void> {
    if (this.#running === undefined) {
      this.#running = [];
      for (const { run } of [...this.#feeds]) this.#running.push(run());
    }
    const tried = this.#feeds.filter(({ awaited }) => awaited).map(({ feed }) => feed.tried.opened);
    await Promise.race([Promise.all(tried), this.#stopping.opened]);
    await this.#reconciler.flushed();
    await withGrace(this.#controller.onIdle(), this.#clock);
  }

  /** Lets polled providers poll. It calls `loadAndRun` if nobody has. */
  startPolling(): void {
    this.#polling.open();
    if (this.#running === undefined) void this.loadAndRun();
  }

  /** `loadAndRun` and `startPolling`, and then `stop` on abort. */
  async run(signal: AbortSignal): Promise<void> {
    if (!signal.aborted) this.startPolling();
    await untilAborted(signal);
    await this.stop();
  }

  /**
   * Resolves when every provider and listener has completed one full read, and schedulers have been told.
   * Until then, a config that is absent may only be unread. After an early `stop` it never resolves.
   */
  async whenSynced(): Promise<void> {
    for (const { feed } of this.#feeds) await feed.synced.opened;
    await this.onIdle();
    if (this.#lifetime.signal.aborted) await new Latch().opened;
  }

  /** As `whenSynced`, but a read that failed counts too: `getConfigErrors` then has it. */
  async whenTried(): Promise<void> {
    await Promise.race([Promise.all(this.#feeds.map(({ feed }) => feed.tried.opened)), this.#stopping.opened]);
    await this.#reconciler.flushed();
  }

  /** Resolves when every update reported so far has reached the schedulers. */
  async onIdle(): Promise<void> {
    await this.#reconciler.flushed();
    await this.#controller.onIdle();
  }

  /** Aborts providers and listeners, and stops the schedulers. Nothing is unscheduled. */
  async stop(): Promise<void> {
    this.#lifetime.abort();
    this.#stopping.open();
    this.#polling.open();
    await Promise.all([this.#controller.stop(), withGrace(Promise.all(this.#running ?? []), this.#clock)]);
  }

  /** The loaded configs, and then the unresolved templates. */
  getAllConfigs(): Config[] {
    return [...this.getLoadedConfigs(), ...this.getUnresolvedTemplates()];
  }

  /** What schedulers are given: resolved templates, and configs that are not templates. */
  getLoadedConfigs(): Config[] {
    return this.#reconciler.binder.loaded.list();
  }

  /** Templates that give no config at present. `trace` says why. */
  getUnresolvedTemplates(): Config[] {
    const { inventory } = this.#reconciler;
    const resolved = new Set<string>();
    for (const { bindings } of inventory.serviceSites()) {
      for (const { state, entry } of bindings) if (state === "scheduled") resolved.add(entry.config.digest);
    }
    return inventory.templates.getUnresolvedTemplates(({ digest }) => resolved.has(digest));
  }

  /** Inputs that could not be read, or were refused. */
  getConfigErrors(): Problem[] {
    return this.#reconciler.board.list("config").filter(({ severity }) => severity === "error");
  }

  /** One for each template and service whose variables could not be resolved. */
  getResolveWarnings(): Problem[] {
    return this.#reconciler.board.list("resolution");
  }

  /** Every error and warning, sorted by source. Each lasts exactly as long as its cause. */
  getProblems(): Problem[] {
    return this.#reconciler.board.list();
  }

  /** Gives `listener` all of a source's problems, now and whenever they change. Returns the function that detaches it. */
  onProblems(listener: ProblemListener): () => void {
    return this.#reconciler.board.listen(listener);
  }

  /** Explains a Service or pod (`namespace/name`), a service's ID, a host, a file, a check or an instance. It scans everything. */
  trace(target: string): Trace {
    return trace(target, this.#reconciler.inventory, this.getProblems(), this.#options);
  }

  /** @internal For the parts of this folder that only the `muster` command uses. */
  readonly internals: { readonly reconciler: Reconciler; readonly feeds: Feed[] };

  /** Gives every config to `review` again, for when its answers may have changed. */
  reviewAgain(): void {
    const { inventory } = this.#reconciler;
    this.#reconciler.enqueue(() => {
      for (const binding of inventory.bindings()) inventory.invalidate(binding);
    });
  }

  /** @internal Judges configs ahead of the `review` option. Call it before adding the sources that it guards against. */
  addGuard(review: (config: Config) => Review): void {
    this.#reviews.unshift(review);
  }

  /** The first refusal ends the review. */
  #review(config: Config): Review {
    let problems: readonly Problem[] = [];
    for (const review of this.#reviews) {
      const verdict = review(config);
      if (verdict?.refused) return verdict;
      problems = problems.concat(verdict?.problems ?? []);
    }
    return { problems, refused: false };
  }

  #add(name: string, awaited: boolean, start: (feed: Feed) => Promise<void>): void {
    if (this.#lifetime.signal.aborted) throw new Error(`Cannot add "${name}": this AutoConfig has stopped.`);
    const namesakes = this.#feeds.filter(({ feed }) => feed.id.startsWith(`${name}#`)).length;
    const feed = new Feed(
      name ?? "unnamed",
      `${name}#${namesakes}`,
      this.#reconciler,
      this.#clock,
      this.#lifetime.signal,
    );
    const run = (): Promise<void> => start(feed);
    this.#feeds.push({ feed, awaited, run });
    this.internals.feeds.push(feed);
    this.#running?.push(run());
  }
}
