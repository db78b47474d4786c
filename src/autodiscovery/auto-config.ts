import { setMaxListeners } from "node:events";
import type { Config } from "../integration/config.js";
import type { Problem } from "../integration/problem.js";
import { type Clock, systemClock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import type { PlainLogger } from "../runtime/logger.js";
import { ownTurn, untilAborted } from "../runtime/loops.js";
import { checkOptionNames } from "../runtime/option-names.js";
import { Controller, type RegisterOptions } from "../scheduler/controller.js";
import { withGrace } from "../scheduler/grace.js";
import type { Scheduler } from "../scheduler/scheduler.js";
import { ConfigResolver, type Guard, type ResolverOptions, resolverOptionNames } from "./config-resolver.js";
import { Feed, Latch } from "./feed.js";
import type { ServiceListener } from "./listener.js";
import type { ProblemListener } from "./problem-set.js";
import type { ConfigProvider } from "./provider.js";
import { type Trace, trace } from "./trace.js";

export interface AutoConfigOptions extends ResolverOptions {
  /** Told of each new problem, and of each failed call to a scheduler. By default nothing is logged. */
  readonly logger?: PlainLogger;
  /**
   * Receives the configs. It stays the caller's: `stop` leaves it running, with what is scheduled in it.
   * By default AutoConfig makes a Controller of its own, and stops that.
   */
  readonly controller?: Controller;
  readonly clock?: Clock;
}

/** With neither option, a collecting provider is read once. A streaming one takes none. */
export interface ProviderOptions {
  /** Collect again at each interval, from `startPolling` on. Default true if an interval is given. */
  readonly poll?: boolean;
  /** Default 10,000. */
  readonly pollIntervalMs?: number;
}

type DemandListener = (identifier: string, wanted: boolean) => void;

const defaultPollIntervalMs = 10_000;
/** How many updates and resolved instances a batch gets through, in a few milliseconds, before it lets timers run. */
const workPerTurn = 500;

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
 * Providers, listeners and schedulers may be added at any time before `stop`. A `Feed` runs each source and enqueues
 * its updates, and `#runBatch` takes them through the ConfigResolver to the Controller.
 */
export class AutoConfig {
  /** @internal */
  readonly resolver: ConfigResolver;
  /** @internal One for each provider and listener, in the order of adding. */
  readonly feeds: Feed[] = [];
  readonly #controller: Controller;
  readonly #options: AutoConfigOptions;
  readonly #clock: Clock;
  readonly #lifetime = new AbortController();
  readonly #polling = new Latch();
  readonly #stopping = new Latch();
  /** The sources that wait for `loadAndRun`. Undefined once it has been called. */
  #notStarted: (() => Promise<void>)[] | undefined = [];
  readonly #running: Promise<void>[] = [];
  /** The first reads that `loadAndRun` waits for. */
  readonly #firstReads: Promise<void>[] = [];
  readonly #demandListeners = new Set<DemandListener>();
  /** What the next batch applies. */
  readonly #updates: (() => void)[] = [];
  readonly #afterBatch: (() => void)[] = [];
  #inBatch = false;
  #workInTurn = 0;

  constructor(options: AutoConfigOptions = {}) {
    checkOptionNames("AutoConfig", options, [...resolverOptionNames, "controller", "clock"]);
    const { clock = systemClock, controller = new Controller({ logger: options.logger, clock }), ...rest } = options;
    if (typeof controller?.applyChanges !== "function")
      throw new TypeError("The option controller takes a Controller.");
    this.resolver = new ConfigResolver(rest);
    this.#controller = controller;
    this.#options = options;
    this.#clock = clock;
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
    const starts = this.#notStarted ?? [];
    this.#notStarted = undefined;
    for (const start of starts) this.#running.push(start());
    await Promise.race([Promise.all(this.#firstReads), this.#stopping.opened]);
    await this.flushed();
    await withGrace(this.#controller.onIdle(), this.#clock);
  }

  /** Lets polled providers poll. It calls `loadAndRun` if nobody has. */
  startPolling(): void {
    this.#polling.open();
    if (this.#notStarted) void this.loadAndRun();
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
    await this.#whenOpen("synced", () => this.onIdle());
    if (this.#lifetime.signal.aborted) await new Latch().opened;
  }

  /** As `whenSynced`, but a read that failed counts too: `getConfigErrors` then has it. */
  async whenTried(): Promise<void> {
    await Promise.race([this.#whenOpen("tried", () => this.flushed()), this.#stopping.opened]);
    await this.flushed();
  }

  /** Resolves when every update reported so far has reached the schedulers. */
  async onIdle(): Promise<void> {
    await this.flushed();
    await this.#controller.onIdle();
  }

  /** Aborts providers and listeners, and stops the Controller unless the caller gave it. Nothing is unscheduled. */
  async stop(): Promise<void> {
    this.#lifetime.abort();
    this.#stopping.open();
    this.#polling.open();
    const controllerStopped = this.#options.controller ? undefined : this.#controller.stop();
    await Promise.all([controllerStopped, withGrace(Promise.all(this.#running), this.#clock)]);
  }

  /** The loaded configs, and then the unresolved templates. */
  getAllConfigs(): Config[] {
    return [...this.getLoadedConfigs(), ...this.getUnresolvedTemplates()];
  }

  /** What schedulers are given: resolved templates, and configs that are not templates. */
  getLoadedConfigs(): Config[] {
    return this.resolver.loaded();
  }

  /** Templates that give no config at present. `trace` says why. */
  getUnresolvedTemplates(): Config[] {
    const scheduled = this.resolver.matches().filter(({ state }) => state === "scheduled");
    const resolved = new Set(scheduled.map(({ entry }) => entry.config.digest));
    return this.resolver.templates.getUnresolvedTemplates(({ digest }) => resolved.has(digest));
  }

  /** Inputs that could not be read, or were refused. */
  getConfigErrors(): Problem[] {
    return this.resolver.problems.list("config", "refusal", "source").filter(({ severity }) => severity === "error");
  }

  /** One for each template and service whose variables could not be resolved. */
  getResolveWarnings(): Problem[] {
    return this.resolver.problems.list("resolution");
  }

  /** Every error and warning, sorted by source. Each lasts exactly as long as its cause. */
  getProblems(): Problem[] {
    return this.resolver.problems.list();
  }

  /** Gives `listener` all of a source's problems, now and whenever they change. Returns the function that detaches it. */
  onProblems(listener: ProblemListener): () => void {
    return this.resolver.problems.listen(listener);
  }

  /**
   * Explains a Service or pod (`namespace/name`), a service's ID, a host, a file, a check or an instance. It scans
   * everything. `isVisible` limits the answer to some namespaces, where "" stands for what has none.
   */
  trace(target: string, isVisible: (namespace: string) => boolean = () => true): Trace {
    return trace(target, this.resolver, this.#options, isVisible);
  }

  /** Gives every config to `review` again, for when its answers may have changed. */
  reviewAgain(): void {
    this.enqueue(() => {
      for (const match of this.resolver.matches()) this.resolver.invalidate(match);
    });
  }

  /** @internal Judges configs ahead of the `review` option. Call it before adding the sources that it guards against. */
  addGuard(review: Guard): void {
    this.resolver.reviews.unshift(review);
  }

  /** @internal `update` changes what the resolver knows. All that is enqueued in one turn is in one batch. */
  enqueue(update: () => void): void {
    this.#updates.push(update);
    if (this.#inBatch) return;
    this.#inBatch = true;
    queueMicrotask(async () => {
      while (this.#updates.length > 0) await this.#runBatch();
      this.#inBatch = false;
    });
  }

  /** @internal Resolves once everything enqueued so far has reached the Controller. */
  flushed(): Promise<void> {
    return new Promise((resolve) => this.enqueue(() => this.#afterBatch.push(resolve)));
  }

  /** @internal As `ServiceSink.watchDemand`. Returns the function that detaches the listener. */
  watchDemand(listener: DemandListener): () => void {
    for (const identifier of this.resolver.templates.demand) listener(identifier, true);
    this.#demandListeners.add(listener);
    return () => void this.#demandListeners.delete(listener);
  }

  /** A template that has just been read may start the watch of another kind, which is then awaited too. */
  async #whenOpen(latch: "synced" | "tried", settle: () => Promise<void>): Promise<void> {
    const awaited = new Set<Latch>();
    do {
      for (const feed of this.feeds) {
        awaited.add(feed[latch]);
        await feed[latch].opened;
      }
      await settle();
    } while (this.feeds.some((feed) => !awaited.has(feed[latch])));
  }

  /**
   * Applies the updates, resolves what they have made stale, and gives the Controller the result. That is one change
   * even if it takes several turns, so a config that moves between two sources within a batch is never unscheduled.
   */
  async #runBatch(): Promise<void> {
    const { resolver } = this;
    while (this.#updates.length > 0) {
      for (const update of this.#updates.splice(0)) await this.#step(update);
      if (this.#updates.length === 0) this.#announceDemand();
    }
    for (const item of resolver.stale) {
      await this.#step(() => {
        this.#workInTurn += resolver.refresh(item);
      });
    }
    await this.#step(() => resolver.admitWaiting());
    const changes = resolver.takeChanges();
    if (!this.#lifetime.signal.aborted) this.#controller.applyChanges(changes);
    resolver.problems.publish();
    for (const resolve of this.#afterBatch.splice(0)) resolve();
  }

  /** Tells listeners which identifiers templates now name. The services that they set in reply join this batch. */
  #announceDemand(): void {
    for (const [identifier, wanted] of this.resolver.templates.takeDemandChanges()) {
      for (const listener of this.#demandListeners) this.enqueue(() => listener(identifier, wanted));
    }
  }

  /** Steps call into providers and listeners, and a fault in one must not stop the rest. */
  async #step(step: () => void): Promise<void> {
    try {
      step();
    } catch (error) {
      this.#options.logger?.error({ error: messageOf(error) }, "One update of autodiscovery failed");
    }
    if (++this.#workInTurn < workPerTurn) return;
    this.#workInTurn = 0;
    await ownTurn();
  }

  #add(name: string, awaited: boolean, start: (feed: Feed) => Promise<void>): void {
    if (this.#lifetime.signal.aborted) throw new Error(`Cannot add "${name}": this AutoConfig has stopped.`);
    const namesakes = this.feeds.filter((feed) => feed.name === (name ?? "unnamed")).length;
    const feed = new Feed(name ?? "unnamed", `${name}#${namesakes}`, this, this.#clock, this.#lifetime.signal);
    this.feeds.push(feed);
    if (awaited) this.#firstReads.push(feed.tried.opened);
    if (this.#notStarted) this.#notStarted.push(() => start(feed));
    else this.#running.push(start(feed));
  }
}
