import { instanceName } from "../integration/check.js";
import type { OptionSpecs } from "../integration/options.js";
import { readOptions } from "../integration/read-options.js";
import { isMapping, type Mapping, type Value } from "../integration/value.js";
import type { Clock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import { type AgentCheck, type CheckBinding, type CheckClass, constructCheck } from "./agent-check.js";
import { type CheckLog, checkLog, type LogSink } from "./check-log.js";
import { describeFailure, type Failure } from "./failure.js";
import type { ReportMasker } from "./masking.js";
import type { CacheStore } from "./persistent-cache.js";
import { Recorder } from "./recorder.js";
import type { RunReport } from "./report.js";
import type { HistogramShape } from "./samplers.js";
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
  /** The runner's tags. */
  readonly tags: readonly string[];
  readonly histogram: HistogramShape;
}

export interface InstanceServices {
  readonly clock: Clock;
  readonly log: LogSink;
  readonly store: CacheStore;
  readonly shared: SharedValues;
  /** Hides the instance's secrets. */
  readonly masker?: ReportMasker;
}

/** One check object, in this process or another. No method rejects. */
export interface RunnableInstance {
  /** The report is not masked yet. */
  run(signal: AbortSignal): Promise<RunReport>;
  /** Stops a run that ignores its signal. Only an object in another process can be stopped. */
  interrupt?(): void;
  close(): Promise<void>;
}

const maxWarnings = 100;
const maxMetadata = 100;

/** Runs a check object in this process, and collects what it submits into a report. */
export class CheckInstance implements RunnableInstance, CheckBinding {
  readonly name: string;
  readonly instance: Mapping;
  readonly initConfig: Mapping;
  readonly written: CheckBinding["written"];
  readonly shared: SharedValues;
  readonly #Check: CheckClass;
  readonly #spec: InstanceSpec;
  readonly #services: InstanceServices;
  /** Most checks have neither, and an empty set takes 150 bytes. */
  #warnings: Set<string> | undefined;
  #metadata: Map<string, string> | undefined;
  readonly #cacheWrites: Promise<void>[] = [];
  #check: AgentCheck<object> | undefined;
  #recorder: Recorder | undefined;
  #topology: TopologyRecorder | undefined;
  #cacheId: string | undefined;

  constructor(Check: CheckClass, spec: InstanceSpec, services: InstanceServices) {
    const { schema } = Check;
    const initConfig = isMapping(spec.initConfig) ? spec.initConfig : {};
    this.name = spec.name;
    this.instance = schema ? withDefaults(schema.instance, spec.instance) : spec.instance;
    this.initConfig = schema?.initConfig ? withDefaults(schema.initConfig, initConfig) : initConfig;
    this.written = spec.written;
    this.shared = services.shared;
    this.#Check = Check;
    this.#spec = spec;
    this.#services = services;
  }

  async run(signal: AbortSignal): Promise<RunReport> {
    const { clock } = this.#services;
    const startedAtMs = clock.wall();
    const beganMs = clock.now();
    let failure: Failure | undefined;
    try {
      this.#check ??= constructCheck(this.#Check, this);
      await this.#check.check(this.instance, signal);
    } catch (error) {
      failure = describeFailure(error);
    }
    for (const write of this.#cacheWrites.splice(0)) {
      await write.catch((error: unknown) => (failure ??= describeFailure(error)));
    }
    const submitted = (await this.#recorder?.commit()) ?? {
      metrics: [],
      serviceChecks: [],
      events: [],
      metricSamples: 0,
    };
    const warnings = [...(this.#warnings ?? [])];
    this.#warnings = undefined;
    const topology = this.#topology?.commit();
    const metadata = this.#metadata && { metadata: Object.fromEntries(this.#metadata) };
    const durationMs = clock.now() - beganMs;
    return { startedAtMs, durationMs, ...submitted, warnings, ...(topology && { topology }), ...metadata, ...failure };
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

  get log(): CheckLog {
    return checkLog(this.#services.log);
  }

  get topology(): TopologyRecorder {
    this.#topology ??= new TopologyRecorder();
    return this.#topology;
  }

  /** It is created at the first submission, by when the check's constructor has set its limit and its tags. */
  recorder(check: AgentCheck<object>): Recorder {
    const { instance, initConfig } = this;
    const { clock, masker } = this.#services;
    this.#recorder ??= new Recorder({
      spec: this.#spec,
      check,
      instance,
      initConfig,
      clock,
      masker,
      warn: this.warning,
    });
    return this.#recorder;
  }

  mask(text: string): string {
    return this.#services.masker?.text(text) ?? text;
  }

  readonly warning = (text: string): void => {
    this.#warnings ??= new Set();
    this.#warnings.add(this.#warnings.size < maxWarnings ? text : "Further warnings were dropped.");
  };

  metadata(name: string, value: string): void {
    this.#metadata ??= new Map();
    if (this.#metadata.size < maxMetadata || this.#metadata.has(name)) this.#metadata.set(name, value);
  }

  readCache(check: AgentCheck<object>, key: string): string {
    return this.#services.store.read(this.#cacheKey(check, key));
  }

  writeCache(check: AgentCheck<object>, key: string, value: string): Promise<void> {
    const write = this.#services.store.write(this.#cacheKey(check, key), value);
    // The end of the run reports a failed write. Until then, Node must not take it for an unhandled rejection.
    write.catch(() => {});
    this.#cacheWrites.push(write);
    return write;
  }

  #cacheKey(check: AgentCheck<object>, key: string): string[] {
    this.#cacheId ??= String(check.persistentCacheId());
    return [this.name, this.written.tenant, instanceName(this.written.instance), this.#cacheId, key];
  }
}

function withDefaults(specs: OptionSpecs, given: Mapping): Mapping {
  return { ...given, ...(readOptions(specs, given) as Mapping) };
}
