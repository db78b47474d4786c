import { createHash } from "node:crypto";
import type { CheckSchema } from "../integration/options.js";
import { convert } from "../integration/read-options.js";
import { canonicalJson, isList, isMapping, type Mapping, type Value } from "../integration/value.js";
import type { CheckLog } from "./check-log.js";
import { commonOptions } from "./common-options.js";
import { normalizeName, normalizeTag } from "./names.js";
import type { Recorder } from "./recorder.js";
import type { CheckEvent, Status } from "./report.js";
import type { SharedValues } from "./shared-cache.js";
import type { TopologyRecorder } from "./topology.js";

/** Null is ignored, and a string must hold a number. */
export type MetricValue = number | bigint | boolean | string | null | undefined;

export interface SubmitOptions {
  /** Added to the instance's own `tags`, which everything bears. */
  readonly tags?: readonly string[];
  readonly hostname?: string;
  /** Leave the check's namespace out of the name. */
  readonly raw?: boolean;
  /** For `monotonicCount` and a monotonic bucket: count a first or lower value from zero. */
  readonly flushFirstValue?: boolean;
}

/** A list of tags, or options that may hold one. */
export type Tagging = readonly string[] | SubmitOptions;

export interface BucketOptions extends SubmitOptions {
  /** The count is a total that grows from run to run, of which only the increase is added. */
  readonly monotonic?: boolean;
}

export interface ServiceCheckOptions extends Omit<SubmitOptions, "flushFirstValue"> {
  readonly message?: string;
}

export type EventFields = Pick<CheckEvent, "title"> & Partial<CheckEvent>;

/** A class that extends `AgentCheck`. */
export interface CheckClass {
  new (): AgentCheck<object>;
  readonly schema?: CheckSchema;
}

/** What a check's object needs from the runner. `CheckInstance` implements it. */
export interface CheckBinding {
  readonly name: string;
  readonly instance: Mapping;
  readonly initConfig: Mapping;
  /** The config with its `ENC[...]` handles in place of their values. `tenant` is empty for the operator's. */
  readonly written: {
    readonly digest: string;
    readonly instance: Mapping;
    readonly initConfig: Value;
    readonly tenant: string;
    readonly provider: string;
  };
  readonly log: CheckLog;
  readonly topology: TopologyRecorder;
  recorder(check: AgentCheck<object>): Recorder;
  mask(text: string): string;
  warning(text: string): void;
  metadata(name: string, value: string): void;
  readCache(check: AgentCheck<object>, key: string): string;
  writeCache(check: AgentCheck<object>, key: string, value: string): Promise<void>;
  readonly shared: SharedValues;
}

/** The constructor takes its binding from here and not as an argument, so that a subclass can simply call `super()`. */
let nextBinding: CheckBinding | undefined;

export function constructCheck(Check: CheckClass, binding: CheckBinding): AgentCheck<object> {
  nextBinding = binding;
  try {
    return new Check();
  } finally {
    nextBinding = undefined;
  }
}

/** The config of the check that is being constructed, for a constructor that needs it before `super()`. */
export function nextCheck(): CheckBinding["written"] {
  return requireBinding().written;
}

function requireBinding(): CheckBinding {
  if (nextBinding !== undefined) return nextBinding;
  throw new TypeError('A check is created by the runner. In a test, use CheckHarness of "muster-agent/testing".');
}

/**
 * The base of every check. There is one object for each instance, and its runs never overlap.
 *
 * ```js
 * export default class QueueCheck extends AgentCheck {
 *   async check(instance, signal) {
 *     const reply = await fetch(instance.url, { signal });
 *     this.gauge("queue.length", (await reply.json()).length, ["queue:main"]);
 *     this.serviceCheck("queue.can_connect", AgentCheck.OK);
 *   }
 * }
 * ```
 */
export abstract class AgentCheck<Instance extends object = Mapping> {
  static readonly OK = 0;
  static readonly WARNING = 1;
  static readonly CRITICAL = 2;
  static readonly UNKNOWN = 3;

  /** With a schema, options are validated, and `instance` and `initConfig` arrive with defaults and in their types. */
  static schema?: CheckSchema;

  readonly name: string;
  readonly instance: Instance;
  /** Empty when there is none. */
  readonly initConfig: Mapping;
  /** When set, `<namespace>.` goes before the names of metrics and service checks. */
  namespace = "";
  /** The most metrics that a run submits, unless the instance sets `max_returned_metrics`. */
  metricLimit = 100_000;
  /** @internal It has applied `metric_patterns`, `disable_generic_tags` and `max_returned_metrics` itself. */
  readonly appliesOwnOptions: boolean = false;
  readonly #binding: CheckBinding;

  constructor() {
    this.#binding = requireBinding();
    this.name = this.#binding.name;
    this.instance = this.#binding.instance as Instance;
    this.initConfig = this.#binding.initConfig;
  }

  /** One run. `signal` aborts when its time is up. What it submitted counts even if it then throws. */
  abstract check(instance: Instance, signal: AbortSignal): void | Promise<void>;

  /** Releases what the object keeps between runs, such as a socket. No run follows. */
  close(): void | Promise<void> {}

  get log(): CheckLog {
    return this.#binding.log;
  }

  /** @internal */
  get recorder(): Recorder {
    return this.#binding.recorder(this);
  }

  /** @internal Hides the instance's secrets. */
  mask(text: string): string {
    return this.#binding.mask(text);
  }

  /** Shown with this run in `muster status`. */
  warning(text: string): void {
    this.#binding.warning(String(text));
  }

  /** The last value of the run. */
  gauge(name: string, value: MetricValue, tags?: Tagging): void {
    this.recorder.sample("gauge", name, value, tags);
  }

  /** The sum of the run's values. */
  count(name: string, value: MetricValue, tags?: Tagging): void {
    this.recorder.sample("count", name, value, tags);
  }

  /** The change per second of a growing value, as a gauge. The first sample yields nothing. */
  rate(name: string, value: MetricValue, tags?: Tagging): void {
    this.recorder.sample("rate", name, value, tags);
  }

  /** The increase of a growing value, as a count. The first sample yields nothing. */
  monotonicCount(name: string, value: MetricValue, tags?: Tagging): void {
    this.recorder.sample("monotonicCount", name, value, tags);
  }

  increment(name: string, value: MetricValue = 1, tags?: Tagging): void {
    this.recorder.sample("counter", name, value, tags);
  }

  /** As in Datadog, the value is added as it is: the default is -1. */
  decrement(name: string, value: MetricValue = -1, tags?: Tagging): void {
    this.recorder.sample("counter", name, value, tags);
  }

  /** `.max`, `.median`, `.avg`, `.count` and `.95percentile` of the run's values, unless settings choose others. */
  histogram(name: string, value: MetricValue, tags?: Tagging): void {
    this.recorder.sample("histogram", name, value, tags);
  }

  /** A histogram of the changes per second between successive values. */
  historate(name: string, value: MetricValue, tags?: Tagging): void {
    this.recorder.sample("historate", name, value, tags);
  }

  /** Adds `count` values above `lower`, and at or below `upper`, to a distribution. A bound may be infinite. */
  histogramBucket(name: string, count: number, lower: number, upper: number, options: BucketOptions = {}): void {
    const { monotonic = false, ...tagging } = options;
    if (!(lower <= upper) || !Number.isFinite(count)) {
      return void this.warning(`A bucket of ${name} was dropped. It needs a count, and a lower bound up to its upper.`);
    }
    const finite = (bound: number): number | null => (Number.isFinite(bound) ? bound : null);
    this.recorder.sample(
      "distribution",
      name,
      { lower: finite(lower), upper: finite(upper), count, monotonic },
      tagging,
    );
  }

  /** The number of distinct values in the run. */
  set(name: string, value: MetricValue, tags?: Tagging): void {
    this.recorder.sample("set", name, value, tags);
  }

  /** The worst status of a run is the check's state. */
  serviceCheck(name: string, status: Status, options: readonly string[] | ServiceCheckOptions = {}): void {
    const given = isList(options) ? { tags: options } : typeof options === "string" ? { message: options } : options;
    this.recorder.serviceCheck(name, status, (given ?? {}) as ServiceCheckOptions);
  }

  event(fields: EventFields): void {
    this.recorder.event(fields);
  }

  /** A fact about the target, such as its version, for `muster status`. */
  setMetadata(name: string, value: string): void {
    this.#binding.metadata(String(name), String(value));
  }

  component(id: string, type: string, data: object = {}): void {
    this.#binding.topology.component(id, type, data);
  }

  relation(source: string, target: string, type: string, data: object = {}): void {
    this.#binding.topology.relation(source, target, type, data);
  }

  /** What is submitted from here to `stopSnapshot` then replaces this instance's whole topology. */
  startSnapshot(): void {
    this.#binding.topology.startSnapshot();
  }

  stopSnapshot(): void {
    this.#binding.topology.stopSnapshot();
  }

  /** Makes a metric name of any text. Submitting does not do this by itself. */
  normalize(name: string, prefix = "", fixCase = false): string {
    return normalizeName(String(name), prefix ?? "", fixCase);
  }

  /** Hyphens become underscores, unless the instance has `enable_legacy_tags_normalization: false`. */
  normalizeTag(value: string): string {
    const legacy = convert(
      commonOptions.enable_legacy_tags_normalization,
      this.#binding.instance.enable_legacy_tags_normalization ?? true,
    );
    return normalizeTag(String(value), legacy === false);
  }

  /** The instance's `tags` that go on everything. Override it to leave some out; it is asked once. */
  instanceTags(): readonly string[] {
    const { tags } = this.#binding.instance;
    return isList(tags) ? tags.filter((tag) => typeof tag !== "object").map(String) : [];
  }

  /** Empty when nothing was written. */
  readPersistentCache(key: string): string {
    return this.#binding.readCache(this, String(key));
  }

  /** The run waits for the write, and fails with it, whether or not the check does. */
  writePersistentCache(key: string, value: string): Promise<void> {
    if (typeof value !== "string") throw new TypeError("The persistent cache holds text. Use JSON.stringify(value).");
    return this.#binding.writeCache(this, String(key), value);
  }

  /**
   * Tells this instance's persistent cache from those of the check's other instances; it is asked once.
   * By default any change to the config starts an empty cache.
   */
  persistentCacheId(): string {
    return this.#binding.written.digest;
  }

  /** An id that only the named options change. A secret counts by its handle, so rotation keeps the cache. */
  persistentCacheIdFrom(options: {
    readonly initConfig?: readonly string[];
    readonly instance?: readonly string[];
  }): string {
    const { initConfig = [], instance = [] } = options;
    if (initConfig.length + instance.length === 0) {
      throw new TypeError('Name at least one option, as in persistentCacheIdFrom({ instance: ["url"] }).');
    }
    const { written } = this.#binding;
    const chosen = canonicalJson([pick(written.initConfig, initConfig), pick(written.instance, instance)]);
    return createHash("sha256").update(chosen).digest("hex");
  }

  /**
   * The value that any check on this runner fetched under `key` in the last `ttlSeconds`, else what `fetch` gives.
   * Callers that overlap share one fetch. The value must be plain data.
   */
  cached<T>(key: string, ttlSeconds: number, fetch: () => T | Promise<T>): Promise<T> {
    if (!(ttlSeconds >= 0) || typeof fetch !== "function") {
      throw new TypeError("Call cached(key, ttlSeconds, fetch), with a time of zero or more and a function.");
    }
    return this.#binding.shared.get(String(key), ttlSeconds * 1000, fetch);
  }
}

function pick(options: Value, names: readonly string[]): Value {
  const given = isMapping(options) ? options : {};
  return names.toSorted().map((name) => [name, Object.hasOwn(given, name) ? (given[name] ?? null) : null]);
}
