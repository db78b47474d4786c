/** Runs one provider or listener: its sink, its retries and its polls. */

import type { Config } from "../integration/config.js";
import type { Problem } from "../integration/problem.js";
import { backoffMs, type Clock, sleep } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import type { AutoConfig } from "./auto-config.js";
import { checkService } from "./check-service.js";
import { Inventory } from "./inventory.js";
import type { OnDemandSink, Service, ServiceListener } from "./listener.js";
import type { CollectingProvider, ConfigSink, ConfigSnapshot, StreamingProvider } from "./provider.js";

const firstRetryMs = 250;
const slowestRetryMs = 10_000;

/** A promise that is resolved from outside. */
export class Latch {
  isOpen = false;
  open: () => void = () => {};
  readonly opened = new Promise<void>((resolve) => {
    this.open = () => {
      this.isOpen = true;
      resolve();
    };
  });
}

/** `unread` has never been read. `stale` has been, and fails now, so what it gave last stays in use. */
export type SourceState = "unread" | "read" | "stale";

/** One source, as the operator sees it. */
export interface SourceStatus {
  readonly name: string;
  readonly watches: string;
  readonly state: SourceState;
  /** The namespaces, files or folders that could not be read, of a source whose rest could. */
  readonly unread: readonly string[];
}

type Pipeline = Pick<AutoConfig, "resolver" | "enqueue" | "watchDemand">;

export class Feed {
  readonly name: string;
  /** What it has reported, as of the last batch. */
  readonly inventory: Inventory;
  /** How many snapshots and services it has reported. While this grows, a first read is making progress. */
  updates = 0;
  /** Its first full read has been enqueued. A listener that begins to read on demand gets a new latch. */
  synced = new Latch();
  /** It has synced, or has failed once. */
  tried = new Latch();

  readonly #pipeline: Pipeline;
  readonly #clock: Clock;
  readonly #signal: AbortSignal;
  #failure: readonly Problem[] = [];
  #failures = 0;
  /** The scopes that the source could not read, or undefined until its first full read. */
  #unread: readonly string[] | undefined;
  /**
   * What is known from an earlier process or an earlier call, and has not been reported since. Each goes once its
   * scope has been read in full.
   */
  readonly #unconfirmed = { keys: new Set<string>(), ids: new Set<string>() };
  #listener: ServiceListener | undefined;

  constructor(name: string, id: string, pipeline: Pipeline, clock: Clock, signal: AbortSignal) {
    this.name = name;
    this.inventory = new Inventory(id, pipeline.resolver);
    this.#pipeline = pipeline;
    this.#clock = clock;
    this.#signal = signal;
  }

  get state(): SourceState {
    if (this.#unread === undefined) return "unread";
    return this.#failure.length > 0 ? "stale" : "read";
  }

  /** A path covers the paths under it, and `""` covers every scope. */
  get unreadScopes(): readonly string[] {
    return this.#unread ?? [""];
  }

  get hasUnread(): boolean {
    return this.unreadScopes.length > 0;
  }

  isUnread(scope: string): boolean {
    return this.unreadScopes.some((unread) => unread === "" || `${scope}/`.startsWith(`${unread}/`));
  }

  /** Takes a snapshot from an earlier process, if the source cannot say what became of it. Call it within a batch. */
  restoreSnapshot(snapshot: ConfigSnapshot): void {
    const { key, scope = "" } = snapshot;
    if (!this.isUnread(scope) || this.inventory.objects.get(key) !== undefined) return;
    this.inventory.update(snapshot);
    this.#unconfirmed.keys.add(key);
  }

  /** The same for a service. */
  restoreService(stored: Service): void {
    const { id, scope = "" } = stored;
    this.#listener?.recall?.(stored);
    if (!this.isUnread(scope) || this.inventory.services.get(id) !== undefined) return;
    this.inventory.setService(id, this.#listener?.revive?.(stored) ?? stored);
    this.#unconfirmed.ids.add(id);
  }

  /** Collects until that has worked once, and then at each interval from the time that `polling` resolves. */
  async collect(provider: CollectingProvider, intervalMs: number | undefined, polling: Promise<void>): Promise<void> {
    const signal = this.#signal;
    const read = async (): Promise<void> => {
      this.#update({ key: this.name, configs: await provider.collect(signal) });
      this.#sync([]);
    };
    await this.#retry(read, intervalMs);
    if (intervalMs === undefined) return;
    await polling;
    for (await sleep(intervalMs, signal, this.#clock); !signal.aborted; await sleep(intervalMs, signal, this.#clock)) {
      try {
        // After a failure the provider may think itself up to date, with a change that never arrived.
        if (this.#failure.length > 0 || !(await provider.isUpToDate?.(signal))) await read();
      } catch (error) {
        this.#fail(error);
      }
    }
  }

  stream(provider: StreamingProvider): Promise<void> {
    return this.#session((sink) => provider.stream(sink, this.#signal));
  }

  listen(listener: ServiceListener): Promise<void> {
    this.#listener = listener;
    return this.#session(async ({ update, synced }) => {
      const detachers: (() => void)[] = [];
      const sink: OnDemandSink = {
        set: (service) => {
          checkService(service);
          // A copy, since a listener may change its object and set it again.
          this.#setService(service.id, { ...service, adIdentifiers: service.adIdentifiers.slice() });
        },
        delete: (id) => this.#setService(id, undefined),
        report: (key, problems) => update({ key, configs: [], problems }),
        update,
        reading: () => this.#startReading(),
        synced,
        watchDemand: (watcher) => void detachers.push(this.#pipeline.watchDemand(watcher)),
      };
      try {
        return await listener.listen(sink, this.#signal);
      } catch (error) {
        for (const detach of detachers) detach();
        throw error;
      }
    });
  }

  /** Calls `run` until it returns. What an earlier call reported and the present one has not, goes when it syncs. */
  #session(run: (sink: ConfigSink) => unknown): Promise<void> {
    return this.#retry(async () => {
      this.#enqueue(() => {
        for (const key of this.inventory.objects.keys()) this.#unconfirmed.keys.add(key);
        for (const id of this.inventory.services.keys()) this.#unconfirmed.ids.add(id);
      });
      let hasSynced = false;
      const synced = (unread: readonly string[] = []): void => {
        hasSynced = true;
        this.#sync(unread);
      };
      const returned = Object(await run({ update: (snapshot) => this.#update(snapshot), synced }));
      if (typeof returned.next === "function") {
        throw new TypeError("It is a generator, and what it yields would be lost. Report through the sink instead.");
      }
      if (!hasSynced) synced();
    });
  }

  #startReading(): void {
    if (this.synced.isOpen) this.synced = new Latch();
    if (this.tried.isOpen) this.tried = new Latch();
    this.#enqueue(() => {
      this.#unread = undefined;
    });
  }

  /** Ends a full read. What the source has not reported goes, except from the scopes that it could not read. */
  #sync(unread: readonly string[]): void {
    if (this.#signal.aborted) return;
    const { inventory } = this;
    const { keys, ids } = this.#unconfirmed;
    this.#enqueue(() => {
      this.#unread = unread;
      for (const key of keys) {
        if (this.isUnread(inventory.objects.get(key)?.scope ?? "")) continue;
        keys.delete(key);
        inventory.update({ key, configs: [] });
      }
      for (const id of ids) {
        if (this.isUnread(inventory.services.get(id)?.service?.scope ?? "")) continue;
        ids.delete(id);
        inventory.setService(id, undefined);
      }
    });
    this.#showFailure([]);
    this.synced.open();
    this.tried.open();
  }

  async #retry(attempt: () => Promise<void>, slowestMs = slowestRetryMs): Promise<void> {
    while (!this.#signal.aborted) {
      const startedAt = this.#clock.now();
      try {
        return await attempt();
      } catch (error) {
        this.#fail(error);
      }
      if (this.#clock.now() - startedAt > slowestRetryMs) this.#failures = 0;
      const waitMs = backoffMs(this.#failures++, firstRetryMs, Math.min(slowestMs, slowestRetryMs));
      await sleep(waitMs, this.#signal, this.#clock);
    }
  }

  #update(snapshot: ConfigSnapshot): void {
    const { key, configs } = snapshot ?? {};
    if (typeof key !== "string")
      throw new TypeError('A snapshot needs a key and configs, as in { key: "a", configs: [] }.');
    if (!Array.isArray(configs) || configs.some((config) => typeof config?.digest !== "string")) {
      throw new TypeError("A provider must give a list of configs, each made by createConfig.");
    }
    const named = configs.map((config: Config) =>
      this.#pipeline.resolver.prepare(config.provider === "" ? { ...config, provider: this.name } : config),
    );
    const { problems, broken, locate, scope, created } = snapshot;
    this.updates++;
    this.#enqueue(() => {
      this.#unconfirmed.keys.delete(key);
      this.inventory.update({ key, configs: named, problems, broken, locate, scope, created });
    });
  }

  #setService(id: string, service: Service | undefined): void {
    this.updates++;
    this.#enqueue(() => {
      this.#unconfirmed.ids.delete(id);
      this.inventory.setService(id, service);
    });
  }

  #fail(error: unknown): void {
    const cause = messageOf(error).replace(/\.?$/, ".");
    const message = `It cannot be read: ${cause} What it gave before stays in use, and it will be tried again.`;
    this.#showFailure([{ severity: "error", source: this.name, message }]);
    this.tried.open();
  }

  #showFailure(after: readonly Problem[]): void {
    const before = this.#failure;
    this.#failure = after;
    if (before.length + after.length > 0)
      this.#enqueue(() => this.#pipeline.resolver.problems.replace(before, after, "source"));
  }

  /** A source that winds down on abort must not look as if it had become empty. */
  #enqueue(update: () => void): void {
    if (!this.#signal.aborted) this.#pipeline.enqueue(update);
  }
}
