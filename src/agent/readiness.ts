import type { AutoConfig } from "../autodiscovery/auto-config.js";
import type { SourceState, SourceStatus } from "../autodiscovery/feed.js";
import type { WatchedKind } from "../kubernetes/object-source.js";
import { type Clock, sleep, systemClock } from "../runtime/clock.js";
import type { Logger } from "../runtime/logger.js";
import { childController } from "../runtime/loops.js";
import type { OpenSource } from "./open-sources.js";
import type { Settings } from "./settings/table.js";

interface ReadinessOptions {
  readonly autoConfig: AutoConfig;
  readonly sources: readonly OpenSource[];
  readonly settings: Settings;
  /** Whether a watch of this kind fails now. A failing watch retries by itself, so its feeds never hear of it. */
  readonly isFailing: (kind: WatchedKind) => boolean;
  readonly log: Logger;
  readonly clock?: Clock;
}

/** A first read that neither fails nor reports anything for this long no longer holds up the other sources. */
const patienceMs = 5000;

/** Tells of each source whether it is unread, read or stale. */
export class Readiness {
  /** Every source has answered since this process started, and the schedulers have been told what it gave. */
  isComplete = false;
  readonly #options: ReadinessOptions;

  constructor(options: ReadinessOptions) {
    this.#options = options;
    void options.autoConfig.whenSynced().then(() => {
      this.isComplete = true;
    });
  }

  statuses(): SourceStatus[] {
    const { sources, settings } = this.#options;
    return sources.map((open) => {
      const scopes = new Set(open.feeds.flatMap(({ unreadScopes }) => unreadScopes));
      const { name, watches } = open.source;
      const state = scopes.has("") ? "unread" : this.#stateOnceRead(open);
      return { name, watches: watches(settings), state, unread: state === "unread" ? [] : [...scopes] };
    });
  }

  /** Resolves when every source has been read, has failed or has fallen silent, and the schedulers have been told. */
  async whenSettled(signal: AbortSignal): Promise<void> {
    const { autoConfig, log, clock = systemClock } = this.#options;
    const waiting = childController(signal);
    void autoConfig.whenTried().then(() => waiting.abort());
    // A large cluster's first lists take longer than the patience, and are awaited for as long as they make progress.
    for (let before = -1; !waiting.signal.aborted && this.#progress() > before; ) {
      before = this.#progress();
      await sleep(patienceMs, waiting.signal, clock);
    }
    waiting.abort();
    await autoConfig.onIdle();
    const unread = this.statuses().flatMap(({ name, state }) => (state === "unread" ? name : []));
    if (unread.length === 0 || signal.aborted) return;
    log.warn({ sources: unread }, "Going on without sources that are unread. Their last good configs stay in use");
  }

  #stateOnceRead({ source, feeds }: OpenSource): SourceState {
    const kinds = [...source.rbac, ...(source.onDemand ?? [])];
    return feeds.some(({ state }) => state === "stale") || kinds.some(this.#options.isFailing) ? "stale" : "read";
  }

  /** What the sources that are still unread have reported so far. */
  #progress(): number {
    return this.#options.autoConfig.feeds.reduce(
      (sum, { state, updates }) => sum + (state === "unread" ? updates : 0),
      0,
    );
  }
}
