import { instanceName } from "../integration/check.js";
import type { OptionSpecs } from "../integration/options.js";
import { readOptions } from "../integration/read-options.js";
import { isMapping, type Mapping, type Value } from "../integration/value.js";
import type { Clock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import {
  type AgentCheck,
  type CheckBinding,
  type CheckClass,
  constructCheck,
  type EventFields,
  type MetricValue,
  type ServiceCheckOptions,
  type Tagging,
} from "./agent-check.js";
import { type CheckLog, checkLog, type LogSink } from "./check-log.js";
import { describeFailure, type Failure } from "./failure.js";
import type { CacheStore } from "./persistent-cache.js";
import { none, Recorder, type Submitted } from "./recorder.js";
import type { RunReport, Status } from "./report.js";
import type { HistogramShape, SampleKind } from "./samplers.js";
import type { SharedValues } from "./shared-cache.js";
import { TopologyRecorder } from "./topology.js";

/** All that an instance is made from. Plain data, so that it can cross to another process. */
export interface InstanceSpec {
  readonly name: string;
  /** With secrets revealed. */
  readonly instance: Mapping;
  readonly initConfig: Value;
  readonly written: CheckBinding["written"];
  readonly hostname: string;
  /** The runner's. */
  readonly tags: readonly string[];
  readonly histogram: HistogramShape;
}

export interface InstanceServices {
  readonly clock: Clock;
  readonly log: LogSink;
  readonly store: CacheStore;
  readonly shared: SharedValues;
}

/** One check object, in this process or another. No method rejects. */
export interface RunnableInstance {
  /** The report is not masked yet. */
  run(signal: AbortSignal): Promise<RunReport>;
  /** Stops a run that ignores its signal, which only an object in another process can. */
  interrupt?(): void;
  close(): Promise<void>;
}

const mostWarnings = 100;
const mostMetadata = 100;
const noOptions: Mapping = Object.freeze({});
const nothing: Submitted = { metrics: none, serviceChecks: none, events: none, metricSamples: 0 };

/** A check object in this process, with what it has submitted. */
export class CheckInstance implements RunnableInstance, CheckBinding {
  readonly instance: Mapping;
  readonly initConfig: Mapping;
  readonly #Check: CheckClass;
  readonly #spec: InstanceSpec;
  readonly #services: InstanceServices;
  // Most checks use few of these, and a runner holds thousands of checks, so each is made on first use.
  #check: AgentCheck<object> | undefined;
  #recorder: Recorder | undefined;
  #topology: TopologyRecorder | undefined;
  #log: CheckLog | undefined;
  #warnings: Set<string> | undefined;
  #metadata: Map<string, string> | undefined;
  #cacheId: string | undefined;
  #writes: Promise<void>[] | undefined;

  constructor(Check: CheckClass, spec: InstanceSpec, services: InstanceServices) {
    const { schema } = Check;
    const initConfig = isMapping(spec.initConfig) ? spec.initConfig : noOptions;
    this.#Check = Check;
    this.#spec = spec;
    this.#services = services;
    this.instance = schema ? withDefaults(schema.instance, spec.instance) : spec.instance;
    this.initConfig = schema?.initConfig ? withDefaults(schema.initConfig, initConfig) : initConfig;
  }

  async run(signal: AbortSignal): Promise<RunReport> {
    const { clock } = this.#services;
    const startedAtMs = clock.wall();
    const began = clock.now();
    let failure: Failure | undefined;
    try {
      this.#check ??= constructCheck(this.#Check, this);
      await this.#check.check(this.instance, signal);
    } catch (error) {
      failure = describeFailure(error);
    }
    if (this.#writes !== undefined) {
      for (const end of await Promise.allSettled(this.#writes.splice(0))) {
        if (end.status === "rejected") failure ??= describeFailure(end.reason);
      }
    }
    const { metrics, serviceChecks, events, metricSamples } = this.#recorder?.commit() ?? nothing;
    const warnings = this.#warnings === undefined ? none : [...this.#warnings];
    this.#warnings = undefined;
    const durationMs = clock.now() - began;
    const report = { startedAtMs, durationMs, metrics, serviceChecks, events, warnings, metricSamples };
    const topology = this.#topology?.commit();
    if (failure === undefined && topology === undefined && this.#metadata === undefined) return report;
    const metadata = this.#metadata && { metadata: Object.fromEntries(this.#metadata) };
    return { ...report, ...(topology && { topology }), ...metadata, ...failure };
  }

  async close(): Promise<void> {
    const check = this.#check;
    this.#check = undefined;
    try {
      await check?.close();
    } catch (error) {
      this.#services.log("warn", {}, `The check's close() failed: ${messageOf(error)}`);
    }
  }

  get name(): string {
    return this.#spec.name;
  }

  get written(): CheckBinding["written"] {
    return this.#spec.written;
  }

  get shared(): SharedValues {
    return this.#services.shared;
  }

  log(): CheckLog {
    this.#log ??= checkLog(this.#services.log);
    return this.#log;
  }

  sample(check: AgentCheck<object>, kind: SampleKind, name: string, value: MetricValue, tagging?: Tagging): void {
    this.#recorderOf(check).sample(kind, check.namespace, name, value, tagging);
  }

  serviceCheck(check: AgentCheck<object>, name: string, status: Status, options: ServiceCheckOptions): void {
    this.#recorderOf(check).serviceCheck(check.namespace, name, status, options);
  }

  event(check: AgentCheck<object>, fields: EventFields): void {
    this.#recorderOf(check).event(check.namespace, fields);
  }

  warning(text: string): void {
    this.#warnings ??= new Set();
    this.#warnings.add(this.#warnings.size < mostWarnings ? text : "Further warnings were dropped.");
  }

  metadata(name: string, value: string): void {
    this.#metadata ??= new Map();
    if (this.#metadata.size < mostMetadata || this.#metadata.has(name)) this.#metadata.set(name, value);
  }

  topology(): TopologyRecorder {
    this.#topology ??= new TopologyRecorder();
    return this.#topology;
  }

  readCache(check: AgentCheck<object>, key: string): string {
    return this.#services.store.read(this.#cacheKey(check, key));
  }

  writeCache(check: AgentCheck<object>, key: string, value: string): Promise<void> {
    const write = this.#services.store.write(this.#cacheKey(check, key), value);
    // The end of the run reports a failure; until then it must not count as unhandled.
    write.catch(() => {});
    this.#writes ??= [];
    this.#writes.push(write);
    return write;
  }

  #cacheKey(check: AgentCheck<object>, key: string): string[] {
    const { name, written } = this.#spec;
    this.#cacheId ??= String(check.persistentCacheId());
    return [name, written.tenant, instanceName(written.instance), this.#cacheId, key];
  }

  #recorderOf(check: AgentCheck<object>): Recorder {
    this.#recorder ??= new Recorder({
      checkName: this.#spec.name,
      instance: this.instance,
      initConfig: this.initConfig,
      tags: check.instanceTags(),
      runnerTags: this.#spec.tags,
      hostname: this.#spec.hostname,
      histogram: this.#spec.histogram,
      metricLimit: check.metricLimit,
      tenant: this.#spec.written.tenant,
      clock: this.#services.clock,
      warn: this.warning.bind(this),
    });
    return this.#recorder;
  }
}

function withDefaults(specs: OptionSpecs, given: Mapping): Mapping {
  return { ...given, ...(readOptions(specs, given) as Mapping) };
}
