import { backoffMs, type Clock, sleep, systemClock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import { childController, Slices } from "../runtime/loops.js";
import { type KubeClient, KubeError, type KubeList, statusOf } from "./client.js";
import type { KubeObject, WatchHandler } from "./object-source.js";
import { describeTarget, isNamespaced, resourceOf, type Target } from "./resources.js";

export interface WatchTuning {
  /** A watch that stays silent this long is opened again. Default 60 s. */
  readonly idleMs?: number;
  /** Objects in one page of a list. Default 500. */
  readonly pageSize?: number;
  /** The longest wait between two tries, unless the server asks for more. Default 10 s. */
  readonly maxBackoffMs?: number;
  readonly clock?: Clock;
}

interface ReflectorOptions extends WatchTuning {
  readonly client: KubeClient;
  readonly target: Target;
  readonly fieldSelector?: string | undefined;
  readonly metadataOnly?: boolean | undefined;
  readonly handler: WatchHandler;
  readonly log: Logger;
  /** The Role need not cover the target, so a 403 is worth no warning. */
  readonly mayBeForbidden?: boolean;
  /** Called after each failed try. */
  readonly onFailure?: () => void;
}

/** Failures in a row, with no working watch between them. */
interface Outage {
  readonly status: number;
  readonly message: string;
  readonly sinceMs: number;
}

type WatchEvent =
  | { readonly type: "ADDED" | "MODIFIED" | "DELETED" | "BOOKMARK"; readonly object: KubeObject }
  | { readonly type: "ERROR"; readonly object: { readonly code?: number; readonly message?: string } };

/** How long handlers may keep the event loop. */
const sliceMs = 5;
/** A watch that ends sooner, with no event, has failed: a server that hangs up at once is not asked in a tight loop. */
const steadyMs = 1000;
const longestRetryAfterMs = 300_000;

/** Lists and then watches one kind in one scope. It keeps the resource version of each object, and nothing else. */
export class Reflector {
  readonly target: Target;
  readonly counts = { lists: 0, failures: 0 };
  readonly #options: ReflectorOptions;
  readonly #clock: Clock;
  readonly #slices: Slices;
  #versions = new Map<string, string | undefined>();
  /** Where the next watch starts. Undefined calls for a list. */
  #cursor: string | undefined;
  /** The server has been out of reach since the cursor was last known to be good. */
  #wasAway = false;
  #watching = false;
  /** The kind's CRD was not installed at the last try. */
  #isMissing = false;
  #currentAt: number;
  #attempt = 0;
  /** Waits since a watch last proved steady. An event ends an outage, but does not show that the watch will last. */
  #waits = 0;
  #outage: Outage | undefined;

  constructor(options: ReflectorOptions) {
    this.#options = options;
    this.target = options.target;
    this.#clock = options.clock ?? systemClock;
    this.#slices = new Slices(sliceMs, () => this.#clock.now());
    this.#currentAt = this.#clock.now();
  }

  /** Undefined while all is well, and after one lost connection: servers close those as a matter of course. */
  get outage(): Outage | undefined {
    return this.#attempt > 1 || this.#outage?.status === 403 ? this.#outage : undefined;
  }

  /** How long ago the handler was last known to be up to date. */
  get staleMs(): number {
    return (this.#watching || this.#isMissing) && this.#outage === undefined ? 0 : this.#clock.now() - this.#currentAt;
  }

  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      try {
        while (this.#isMissing && (await this.#lacksKind(signal))) await sleep(this.#nextWait(), signal, this.#clock);
        if (this.#cursor === undefined) await this.#list(signal);
        const round = childController(signal);
        const isSteady = await this.#watch(round.signal).finally(() => round.abort());
        if (!isSteady) await sleep(this.#nextWait(), signal, this.#clock);
      } catch (error) {
        const isMissing = await this.#lacksKind(signal);
        if (!signal.aborted) await sleep(isMissing ? this.#showMissing() : this.#fail(error), signal, this.#clock);
      }
    }
  }

  async #lacksKind(signal: AbortSignal): Promise<boolean> {
    if (!resourceOf(this.target.kind).isCustom || signal.aborted) return false;
    return this.#options.client.lacksKind(this.target, { signal }).catch(() => false);
  }

  /** A kind without its CRD is empty, and no failure. Returns the wait before looking whether it has been installed. */
  #showMissing(): number {
    for (const key of this.#versions.keys()) this.#delete(key);
    this.#cursor = undefined;
    this.#outage = undefined;
    this.#attempt = 0;
    if (!this.#isMissing) this.#guard("", () => this.#options.handler.synced([], true));
    this.#isMissing = true;
    return this.#nextWait();
  }

  /** A server whose etcd was restored from a backup accepts a watch from a version that it has yet to reach. */
  async #noticeRestore(signal: AbortSignal): Promise<void> {
    const { client, fieldSelector, log, idleMs = 60_000 } = this.#options;
    // A list of one name in one namespace costs etcd one key, so thousands of nodes may ask at once. It need not exist.
    const query = { fieldSelector: fieldSelector?.startsWith("metadata.name=") ? fieldSelector : "metadata.name=none" };
    const { kind, namespace = isNamespaced(kind) ? "default" : undefined } = this.target;
    const options = { query, metadataOnly: true, timeoutMs: idleMs, signal };
    const { metadata } = await client.list({ kind, namespace }, options);
    this.#wasAway = false;
    if (!(Number(metadata.resourceVersion) < Number(this.#cursor))) return;
    log.warn({}, `The API server has gone back to an earlier state. Reading ${describeTarget(this.target)} afresh`);
    // A version that it gives out again may stand for other content.
    for (const key of this.#versions.keys()) this.#versions.set(key, undefined);
    throw this.#watchError("its version is not known any more", 410);
  }

  /** Deletes wait for the last page: a list that breaks off says nothing about what it left out. */
  async #list(signal: AbortSignal): Promise<void> {
    const unseen = new Set(this.#versions.keys());
    let page = await this.#takePage(undefined, unseen, signal);
    while (page.continue) page = await this.#takePage(page.continue, unseen, signal);
    for (const key of unseen) {
      if (this.#slices.isOver) await this.#yield(signal);
      this.#delete(key);
    }
    this.#cursor = page.resourceVersion;
    this.#wasAway = false;
    this.#currentAt = this.#clock.now();
    if (++this.counts.lists === 1 || this.#isMissing) this.#guard("", () => this.#options.handler.synced());
    this.#isMissing = false;
  }

  /** Each object is let go once it is handled, so that the garbage collector need not move it. */
  async #takePage(next: string | undefined, unseen: Set<string>, signal: AbortSignal): Promise<KubeList["metadata"]> {
    const { client, fieldSelector, metadataOnly, pageSize = 500, idleMs = 60_000 } = this.#options;
    const query = { fieldSelector, limit: String(pageSize), continue: next };
    const { metadata, items } = await client.list(this.target, { query, metadataOnly, timeoutMs: idleMs, signal });
    for (items.reverse(); items.length > 0; ) {
      if (this.#slices.isOver) await this.#yield(signal);
      unseen.delete(this.#set(items.pop() as KubeObject));
    }
    return metadata;
  }

  /** Returns whether the watch lasted. */
  async #watch(signal: AbortSignal): Promise<boolean> {
    const { client, fieldSelector, metadataOnly, idleMs = 60_000 } = this.#options;
    // The server is asked to end the watch before the idle deadline, so a quiet cluster never trips that.
    const timeoutSeconds = String(Math.max(1, Math.floor((idleMs / 1000) * (0.7 + Math.random() * 0.2))));
    const query = { fieldSelector, resourceVersion: this.#cursor, allowWatchBookmarks: "true", timeoutSeconds };
    const stream = await client.watch(this.target, { query, metadataOnly, timeoutMs: idleMs, signal });
    if (this.#wasAway) await this.#noticeRestore(signal);
    let worked = false;
    let isSteady = false;
    const confirm = (): void => {
      worked = true;
      this.#recover();
    };
    const cancel = this.#clock.after(steadyMs * 0.9, () => {
      isSteady = true;
      this.#waits = 0;
      confirm();
    });
    this.#watching = true;
    try {
      let resume = this.#slices.pause();
      for await (const lines of stream) {
        resume();
        for (const line of lines) {
          if (this.#slices.isOver) await this.#yield(signal);
          if (line.trim() === "") continue;
          this.#apply(line);
          confirm();
        }
        resume = this.#slices.pause();
      }
    } finally {
      cancel();
      this.#watching = false;
    }
    if (!worked) throw this.#watchError("the API server ended the watch at once", 0);
    this.#currentAt = this.#clock.now();
    return isSteady;
  }

  #apply(line: string): void {
    const event = parseEvent(line);
    if (event === undefined) {
      this.#cursor = undefined;
      throw this.#watchError("the API server sent something that is not a watch event", 0);
    }
    if (event.type === "ERROR") {
      const { code = 500, message = "no reason" } = event.object;
      throw this.#watchError(`the API server answered ${code} (${message})`, code);
    }
    if (event.type === "DELETED") this.#delete(keyOf(event.object));
    else if (event.type !== "BOOKMARK") this.#set(event.object);
    this.#cursor = event.object.metadata.resourceVersion ?? this.#cursor;
  }

  #set(object: KubeObject): string {
    const key = keyOf(object);
    const version = object.metadata.resourceVersion;
    if (version !== undefined && this.#versions.get(key) === version) return key;
    this.#versions.set(key, version);
    this.#guard(key, () => this.#options.handler.set(key, object));
    return key;
  }

  #delete(key: string): void {
    if (this.#versions.delete(key)) this.#guard(key, () => this.#options.handler.delete(key));
  }

  #guard(key: string, call: () => void): void {
    try {
      call();
    } catch (error) {
      this.#options.log.error(
        { kind: this.target.kind, object: key, err: error },
        "Cannot process a Kubernetes object",
      );
    }
  }

  async #yield(signal: AbortSignal): Promise<void> {
    await this.#slices.next();
    signal.throwIfAborted();
  }

  /** Returns the wait before the next try. */
  #fail(error: unknown): number {
    const { log, onFailure, mayBeForbidden } = this.#options;
    const status = statusOf(error);
    const message = messageOf(error);
    // 410 and 504 say that the server cannot resume from our version. After a 403, lists may still be allowed.
    if (status === 410 || status === 504 || status === 403) this.#cursor = undefined;
    if (status === 0 || status >= 500) this.#wasAway = true;
    const known = this.outage;
    // The server is back. An outage's long waits are over, unless it goes on answering so.
    const isBack = status === 410 && this.#outage !== undefined && this.#outage.status !== 410;
    const sinceMs = this.#outage?.status === status ? this.#outage.sinceMs : this.#clock.now();
    this.#outage = { status, message, sinceMs };
    const waitMs = this.#nextWait(isBack);
    this.#attempt++;
    if (status !== 410) this.counts.failures++;
    const isExpected = status === 403 && mayBeForbidden;
    if (this.outage !== undefined && known?.status !== status && !isExpected) log.warn({}, `${message} Trying again.`);
    else log.debug({}, message);
    onFailure?.();
    return waitMs + (error instanceof KubeError ? Math.min(error.retryAfterMs, longestRetryAfterMs) : 0);
  }

  #nextWait(isShort = false): number {
    const waits = this.#waits++;
    return backoffMs(isShort ? 0 : waits, 200, this.#options.maxBackoffMs ?? 10_000);
  }

  #recover(): void {
    if (this.outage !== undefined) this.#options.log.info({}, `Watching ${describeTarget(this.target)} again`);
    this.#outage = undefined;
    this.#attempt = 0;
    this.#currentAt = this.#clock.now();
  }

  #watchError(cause: string, status: number): KubeError {
    return new KubeError(`Cannot watch ${describeTarget(this.target)}: ${cause}.`, status);
  }
}

function keyOf({ metadata: { namespace, name } }: KubeObject): string {
  return namespace ? `${namespace}/${name}` : name;
}

function parseEvent(line: string): WatchEvent | undefined {
  try {
    const event = JSON.parse(line) as WatchEvent;
    return (event.type === "ERROR" ? event.object : event.object.metadata) ? event : undefined;
  } catch {
    return undefined;
  }
}
