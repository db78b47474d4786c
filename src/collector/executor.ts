import type { Check } from "../integration/check.js";
import type { OptionSpec } from "../integration/options.js";
import { readOptions } from "../integration/read-options.js";
import { canonicalJson } from "../integration/value.js";
import type { Clock } from "../runtime/clock.js";
import { UserError } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import { didYouMean } from "../runtime/suggest.js";
import { hasHandles } from "../secrets/handles.js";
import type { CheckCatalog, CustomCheck, InProcessCheck } from "./catalog.js";
import { type LogSink, maskedSink } from "./check-log.js";
import { commonOptions } from "./common-options.js";
import { describeFailure, failedReport } from "./failure.js";
import type { SecretAccess } from "./host.js";
import { CheckInstance, type InstanceServices, type InstanceSpec, type RunnableInstance } from "./instance.js";
import { ModulePools } from "./isolation/pool.js";
import { ReportMasker } from "./masking.js";
import { folderStore, memoryStore } from "./persistent-cache.js";
import type { RunReport } from "./report.js";
import { defaultHistogram, type HistogramShape } from "./samplers.js";
import { SharedCache } from "./shared-cache.js";

export interface ExecutionOptions {
  readonly catalog: CheckCatalog;
  /** Without it, a check that has `ENC[...]` handles does not run. */
  readonly secrets?: SecretAccess;
  /** For what is submitted without one. Default none. */
  readonly hostname?: string;
  /** Added to every check. */
  readonly tags?: readonly string[];
  /** Default: Datadog's. */
  readonly histogram?: HistogramShape;
  /** Where persistent caches are kept. By default they last only as long as the process. */
  readonly cacheFolder?: string;
  /** For an instance with no `run_timeout`. Default 30,000. */
  readonly runTimeoutMs?: number;
}

type Config = Pick<Check, "instance" | "initConfig">;
type Definition = InProcessCheck | CustomCheck;

const longestRunMs = commonOptions.run_timeout.max * 1000;

/** What the executors of one collector share. */
export class Workshop {
  readonly catalog: CheckCatalog;
  readonly secrets: SecretAccess | undefined;
  readonly masker: ReportMasker | undefined;
  readonly clock: Clock;
  readonly #options: ExecutionOptions;
  readonly #servicesOf: (name: string) => InstanceServices;
  readonly #loaded = new WeakMap<InProcessCheck, Promise<(spec: InstanceSpec) => RunnableInstance>>();
  readonly #pools: ModulePools;

  constructor(options: ExecutionOptions, logger: Logger, clock: Clock) {
    const { catalog, secrets, cacheFolder } = options;
    const mask = (text: string): string => secrets?.mask(text) ?? text;
    const logOf = (name: string): LogSink => maskedSink(logger, name, mask);
    const store = cacheFolder === undefined ? memoryStore() : folderStore(cacheFolder);
    const shared = new SharedCache(clock);
    this.catalog = catalog;
    this.secrets = secrets;
    this.masker = secrets && new ReportMasker(mask);
    this.clock = clock;
    this.#options = options;
    this.#servicesOf = (name) => ({ clock, store, shared, log: logOf(name) });
    this.#pools = new ModulePools({ clock, shared, logOf, cacheFolder });
  }

  async build(definition: Definition, check: Check, { instance, initConfig }: Config): Promise<RunnableInstance> {
    const { hostname = "", tags = [], histogram = defaultHistogram } = this.#options;
    const spec = { name: check.name, instance, initConfig, written: check, hostname, tags, histogram };
    if (!("load" in definition)) return this.#pools.instance(definition, spec);
    let loaded = this.#loaded.get(definition);
    if (loaded === undefined) {
      const services = this.#servicesOf(check.name);
      loaded = definition.load().then((Check) => (one) => new CheckInstance(Check, one, services));
      loaded.catch(() => this.#loaded.delete(definition));
      this.#loaded.set(definition, loaded);
    }
    return (await loaded)(spec);
  }

  /** A built-in check gets time for its own timeout to pass twice, since it may connect and then read. */
  timeoutMs({ name, instance, initConfig }: Check): number {
    const { run_timeout } = readOptions({ run_timeout: commonOptions.run_timeout }, instance);
    if (run_timeout !== undefined && run_timeout > 0) return Math.min(run_timeout * 1000, longestRunMs);
    const definition = this.catalog.find(name);
    const schema = definition && "load" in definition ? definition.schema : undefined;
    let timeoutMs = this.#options.runTimeoutMs ?? 30_000;
    for (const specs of [schema?.instance, schema?.initConfig]) {
      for (const option in specs) {
        if (!option.endsWith("timeout")) continue;
        const seconds = Number(readOptions({ [option]: specs[option] as OptionSpec }, instance, initConfig)[option]);
        if (seconds > 0) timeoutMs = Math.max(timeoutMs, Math.min(seconds * 2000 + 5000, longestRunMs));
      }
    }
    return timeoutMs;
  }

  /** Ends the processes of custom checks. */
  close(): Promise<void> {
    return this.#pools.close();
  }
}

/** Keeps one check's object in step with its secrets and its code, and runs it. */
export class Executor {
  readonly hasSecrets: boolean;
  /** The run under way has not got as far as the check's code. */
  awaitsSecrets = false;
  readonly #check: Check;
  readonly #workshop: Workshop;
  #instance: RunnableInstance | undefined;
  /** What `#instance` was built from. */
  #definition: Definition | undefined;
  #config: Config;
  #warnings: readonly string[] | undefined;

  constructor(check: Check, workshop: Workshop) {
    this.hasSecrets = hasHandles(check.instance) || hasHandles(check.initConfig);
    this.#check = check;
    this.#workshop = workshop;
    this.#config = check;
  }

  /** Never rejects. */
  async run(signal: AbortSignal): Promise<RunReport> {
    const { catalog, masker, clock } = this.#workshop;
    const definition = catalog.find(this.#check.name);
    let instance = this.hasSecrets || definition !== this.#definition ? undefined : this.#instance;
    let report: RunReport;
    try {
      instance ??= await this.#prepare(definition, signal);
      report = await instance.run(signal);
      if (this.#warnings) report = { ...report, warnings: [...this.#warnings, ...report.warnings] };
    } catch (error) {
      report = failedReport(describeFailure(error), clock.wall());
    }
    return masker?.mask(report, definition !== undefined && "load" in definition) ?? report;
  }

  /** Stops a run that has ignored its signal. An object in this process can only be closed and replaced. */
  interrupt(): void {
    if (this.#instance?.interrupt) this.#instance.interrupt();
    else void this.close();
  }

  async close(): Promise<void> {
    const instance = this.#instance;
    this.#instance = undefined;
    await instance?.close();
  }

  async #prepare(definition: Definition | undefined, signal: AbortSignal): Promise<RunnableInstance> {
    const config = this.hasSecrets ? await this.#reveal() : this.#check;
    signal.throwIfAborted();
    const unchanged = definition === this.#definition && sameConfig(config, this.#config);
    this.#config = config;
    if (this.#instance !== undefined && unchanged) return this.#instance;
    void this.close();

    const { catalog } = this.#workshop;
    const { name } = this.#check;
    if (definition === undefined) throw new UserError(whyMissing(catalog, name));
    const faults = catalog.validate(name, config.instance, config.initConfig);
    const refusals = faults.filter(({ kind }) => kind !== "unknown").map(({ message }) => message);
    const warnings = faults.filter(({ kind }) => kind === "unknown").map(({ message }) => message);
    // A misspelt option is the usual reason why a required one is missing.
    if (refusals.length > 0) throw new UserError([...refusals, ...warnings].join(" "));
    const instance = await this.#workshop.build(definition, this.#check, config);
    signal.throwIfAborted();
    this.#instance = instance;
    this.#definition = definition;
    this.#warnings = warnings.length > 0 ? warnings : undefined;
    return instance;
  }

  async #reveal(): Promise<Config> {
    const { secrets } = this.#workshop;
    if (secrets === undefined) {
      throw new UserError("The check has an ENC[...] handle, and its collector was given no `secrets` to resolve it.");
    }
    this.awaitsSecrets = true;
    try {
      return await secrets.reveal(this.#check);
    } finally {
      this.awaitsSecrets = false;
    }
  }
}

function sameConfig(a: Config, b: Config): boolean {
  return a === b || canonicalJson([a.instance, a.initConfig]) === canonicalJson([b.instance, b.initConfig]);
}

export function whyMissing(catalog: CheckCatalog, name: string): string {
  if (catalog.has(name))
    return `No runner runs a ${name} check. Give it to the cluster agent, with cluster_check: true.`;
  const fix = didYouMean(name, catalog.names()) || " Add its module to checks.d, or run it on a Datadog Agent.";
  return `There is no check named "${name}".${fix}`;
}
