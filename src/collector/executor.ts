import type { Check } from "../integration/check.js";
import type { OptionSpec } from "../integration/options.js";
import { readOptions } from "../integration/read-options.js";
import { scrubUrls } from "../integration/scrub.js";
import { canonicalJson } from "../integration/value.js";
import { type Clock, sleep } from "../runtime/clock.js";
import { UserError } from "../runtime/errors.js";
import type { Logger } from "../runtime/logger.js";
import { childController } from "../runtime/loops.js";
import { didYouMean } from "../runtime/suggest.js";
import { hasHandles } from "../secrets/handles.js";
import { Masker } from "../secrets/masker.js";
import type { CheckClass } from "./agent-check.js";
import type { CheckCatalog, CustomCheck, InProcessCheck } from "./catalog.js";
import { type LogSink, maskedSink } from "./check-log.js";
import { commonOptions } from "./common-options.js";
import { describeFailure, failedReport } from "./failure.js";
import type { SecretAccess } from "./host.js";
import { CheckInstance, type InstanceServices, type RunnableInstance } from "./instance.js";
import { ModulePools } from "./isolation/pool.js";
import { plainSecretsOf, ReportMasker } from "./masking.js";
import { folderStore, memoryStore } from "./persistent-cache.js";
import type { RunReport, Status } from "./report.js";
import { verdictOf } from "./result.js";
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

type Config = Awaited<ReturnType<SecretAccess["reveal"]>>;
type Definition = InProcessCheck | CustomCheck;

const longestRunMs = commonOptions.run_timeout.max * 1000;
/** A target may go on repeating a value that has been rotated. */
const earlierValuesKept = 8;
/** So many failures in a row, or `max_check_attempts` if that is more, have the secrets read again. An outage then costs backends nothing more. */
const rereadFailures = 5;
const longestRereadMs = 10_000;

/** What the executors of one collector share. */
export class Workshop {
  readonly catalog: CheckCatalog;
  readonly secrets: SecretAccess | undefined;
  /** For the checks that have no secret of their own. */
  readonly masker: ReportMasker;
  readonly clock: Clock;
  readonly #options: ExecutionOptions;
  readonly #logger: Logger;
  readonly #services: Omit<InstanceServices, "log">;
  readonly #loaded = new WeakMap<InProcessCheck, Promise<CheckClass>>();
  /** By a custom check's name, the secrets of all its instances. They share a process, whose output names none of them. */
  readonly #moduleSecrets = new Map<string, Masker>();
  readonly #pools: ModulePools;

  constructor(options: ExecutionOptions, logger: Logger, clock: Clock) {
    const { catalog, secrets, cacheFolder } = options;
    const maskOf =
      (name: string) =>
      (text: string): string => {
        const masked = this.#moduleSecrets.get(name)?.mask(text) ?? text;
        return scrubUrls(secrets?.mask(masked) ?? masked, secrets?.keys);
      };
    const logOf = (name: string): LogSink => maskedSink(logger, name, maskOf(name));
    const store = cacheFolder === undefined ? memoryStore() : folderStore(cacheFolder);
    const shared = new SharedCache(clock);
    this.catalog = catalog;
    this.secrets = secrets;
    this.masker = new ReportMasker(secrets?.keys ?? []);
    this.clock = clock;
    this.#options = options;
    this.#logger = logger;
    this.#services = { clock, store, shared };
    this.#pools = new ModulePools({ clock, shared, logOf, maskOf, cacheFolder });
  }

  /** `resolved` has the values of the check's handles. */
  maskerOf(check: Check, config: Config, resolved: readonly string[]): ReportMasker {
    const definition = this.catalog.find(check.name);
    const specs = Object.entries({ ...definition?.schema?.initConfig, ...definition?.schema?.instance });
    const declared = specs.flatMap(([name, { role, aliases = [] }]) => (role === "secret" ? [name, ...aliases] : []));
    const keys = [...(this.secrets?.keys ?? []), ...declared];
    const plain = plainSecretsOf(config, keys);
    if (config === check && plain.length === 0) return this.masker;
    if (definition !== undefined && !("load" in definition)) {
      const masker = this.#moduleSecrets.get(check.name) ?? new Masker();
      for (const value of [...resolved, ...plain]) masker.add(value);
      this.#moduleSecrets.set(check.name, masker);
    }
    const mask = config === check || config.values ? undefined : this.secrets?.mask.bind(this.secrets);
    return new ReportMasker(keys, { resolved, plain, mask, written: check, runnerTags: this.#options.tags ?? [] });
  }

  async build(
    definition: Definition,
    check: Check,
    { instance, initConfig }: Config,
    masker: ReportMasker,
  ): Promise<RunnableInstance> {
    const { hostname = "", tags = [], histogram = defaultHistogram } = this.#options;
    const spec = { name: check.name, instance, initConfig, written: check, hostname, tags, histogram };
    const log = maskedSink(this.#logger, check.name, masker.text);
    if (!("load" in definition)) return this.#pools.instance(definition, spec, log);
    let loaded = this.#loaded.get(definition);
    if (loaded === undefined) {
      loaded = definition.load();
      loaded.catch(() => this.#loaded.delete(definition));
      this.#loaded.set(definition, loaded);
    }
    const { clock, store, shared } = this.#services;
    return new CheckInstance(await loaded, spec, { clock, store, shared, log });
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
  #masker: ReportMasker;
  /** The values of its handles, the present ones first. */
  #values: readonly string[] | undefined;
  #lastStatus: Status = 0;
  /** How many more runs with that status may have the secrets read again. */
  #rereadsLeft = 0;

  constructor(check: Check, workshop: Workshop) {
    this.hasSecrets = hasHandles(check.instance) || hasHandles(check.initConfig);
    this.#check = check;
    this.#workshop = workshop;
    this.#config = check;
    this.#masker = workshop.masker;
  }

  /** Never rejects. */
  run(signal: AbortSignal): Promise<RunReport> {
    return this.hasSecrets ? this.#runWithSecrets(signal) : this.#runOnce(signal);
  }

  /** A run that failed on a secret which has since been rotated is repeated, and only the second run is reported. */
  async #runWithSecrets(signal: AbortSignal): Promise<RunReport> {
    const beganMs = this.#workshop.clock.now();
    let report = await this.#runOnce(signal);
    if (this.#deservesReread(report) && (await this.#hasRotated(beganMs, signal))) {
      report = await this.#runOnce(signal);
      this.#lastStatus = verdictOf(report).status;
    }
    return report;
  }

  #deservesReread(report: RunReport): boolean {
    const { status } = verdictOf(report);
    const attempts = Number(this.#check.instance.max_check_attempts) || 0;
    if (status !== this.#lastStatus) this.#rereadsLeft = Math.max(rereadFailures, attempts);
    this.#lastStatus = status;
    // A check that has never had its values has none that could be out of date.
    return status !== 0 && this.#config !== this.#check && this.#rereadsLeft-- > 0;
  }

  /** It waits for at most half of the time that the run has left, which leaves the other half to the second run. */
  async #hasRotated(beganMs: number, signal: AbortSignal): Promise<boolean> {
    const { secrets, clock } = this.#workshop;
    if (secrets?.reread === undefined) return false;
    const leftMs = this.#workshop.timeoutMs(this.#check) - (clock.now() - beganMs);
    const waiting = childController(signal);
    const fresh = await Promise.race([
      secrets.reread(this.#check).catch(() => this.#config),
      sleep(Math.min(leftMs / 2, longestRereadMs), waiting.signal, clock),
    ]);
    waiting.abort();
    // A backend that hangs delays one attempt, and not each.
    if (!fresh) this.#rereadsLeft = 0;
    return !!fresh && !signal.aborted && !sameConfig(fresh, this.#config);
  }

  async #runOnce(signal: AbortSignal): Promise<RunReport> {
    const { catalog, clock } = this.#workshop;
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
    return this.#masker.mask(report, definition !== undefined && "load" in definition);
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
    const config: Config = this.hasSecrets ? await this.#reveal() : this.#check;
    signal.throwIfAborted();
    const unchanged = definition === this.#definition && sameConfig(config, this.#config);
    this.#config = config;
    if (this.#instance !== undefined && unchanged) return this.#instance;
    void this.close();
    const { values = [] } = config;
    this.#values = this.hasSecrets
      ? [...new Set([...values, ...(this.#values ?? [])])].slice(0, values.length + earlierValuesKept)
      : undefined;
    this.#masker = this.#workshop.maskerOf(this.#check, config, this.#values ?? []);

    const { catalog } = this.#workshop;
    const { name } = this.#check;
    if (definition === undefined) throw new UserError(whyMissing(catalog, name));
    const faults = catalog.validate(name, config.instance, config.initConfig);
    const refusals = faults.filter(({ kind }) => kind !== "unknown").map(({ message }) => message);
    const warnings = faults.filter(({ kind }) => kind === "unknown").map(({ message }) => message);
    // A misspelt option is the usual reason why a required one is missing.
    if (refusals.length > 0) throw new UserError([...refusals, ...warnings].join(" "));
    const instance = await this.#workshop.build(definition, this.#check, config, this.#masker);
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
