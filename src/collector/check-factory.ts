import { type Check, intervalMs } from "../integration/check.js";
import type { CheckSchema, OptionSpec } from "../integration/options.js";
import { readOptions } from "../integration/read-options.js";
import { scrubUrls } from "../integration/scrub.js";
import type { Clock } from "../runtime/clock.js";
import type { Logger } from "../runtime/logger.js";
import { Masker } from "../secrets/masker.js";
import type { CheckClass } from "./agent-check.js";
import type { CheckCatalog, CustomCheck, InProcessCheck } from "./catalog.js";
import { type LogSink, maskedSink } from "./check-log.js";
import { commonOptions } from "./common-options.js";
import type { SecretAccess } from "./host.js";
import { CheckInstance, type InstanceServices, type RunnableInstance } from "./instance.js";
import { ModulePools } from "./isolation/pool.js";
import { plainSecretsOf, ReportMasker } from "./masking.js";
import { folderStore, memoryStore } from "./persistent-cache.js";
import { defaultHistogram, type HistogramShape } from "./samplers.js";
import { SharedCache } from "./shared-cache.js";

export interface ExecutionOptions {
  readonly catalog: CheckCatalog;
  /** Without it, a check that has `ENC[...]` handles does not run. */
  readonly secrets?: SecretAccess;
  /** The hostname of whatever is submitted without one. Default none. */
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

/** A check's options, with values in place of its `ENC[...]` handles. */
export type RevealedConfig = Awaited<ReturnType<SecretAccess["reveal"]>>;
export type CheckDefinition = InProcessCheck | CustomCheck;

const maxRunMs = commonOptions.run_timeout.max * 1000;
const pythonTimeouts: CheckSchema = { description: "", instance: { timeout: { type: "number", description: "" } } };

/**
 * Creates the check objects of one collector, in this process or in a child process, and the maskers of their reports.
 */
export class CheckFactory {
  readonly catalog: CheckCatalog;
  readonly secrets: SecretAccess | undefined;
  /** The masker that all checks without a secret of their own share. */
  readonly masker: ReportMasker;
  readonly clock: Clock;
  readonly #options: ExecutionOptions;
  readonly #logger: Logger;
  readonly #services: Omit<InstanceServices, "log">;
  readonly #loaded = new WeakMap<InProcessCheck, Promise<CheckClass>>();
  /**
   * The secrets of all instances of each custom check. They share a process, so what it prints may hold any of them.
   */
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

  /** The masker for one check's reports. `resolved` holds the values of its handles. */
  maskerOf(check: Check, config: RevealedConfig, resolved: readonly string[]): ReportMasker {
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
    const runnerTags = this.#options.tags ?? [];
    return new ReportMasker(keys, {
      resolved,
      plain,
      mask,
      written: check,
      runnerTags,
      isScrape: check.name === "scrape",
    });
  }

  async build(
    definition: CheckDefinition,
    check: Check,
    { instance, initConfig }: RevealedConfig,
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
    return new CheckInstance(await loaded, spec, { clock, store, shared, log, masker });
  }

  /**
   * How long a run may take. A check gets twice its own `timeout`, since it may connect and then read. A Python check
   * also gets its interval, since it was written for an Agent that sets no limit.
   */
  timeoutMs(check: Check): number {
    const { instance, initConfig } = check;
    const { run_timeout } = readOptions({ run_timeout: commonOptions.run_timeout }, instance);
    if (run_timeout !== undefined && run_timeout > 0) return Math.min(run_timeout * 1000, maxRunMs);
    const definition = this.catalog.runsInPython(check) ? undefined : this.catalog.find(check.name);
    const schema = definition === undefined ? pythonTimeouts : "load" in definition ? definition.schema : undefined;
    const leastMs = definition === undefined ? Math.min(intervalMs(check), maxRunMs) : 0;
    let timeoutMs = Math.max(this.#options.runTimeoutMs ?? 30_000, leastMs);
    for (const specs of [schema?.instance, schema?.initConfig]) {
      for (const option in specs) {
        if (!option.endsWith("timeout")) continue;
        const seconds = Number(readOptions({ [option]: specs[option] as OptionSpec }, instance, initConfig)[option]);
        if (seconds > 0) timeoutMs = Math.max(timeoutMs, Math.min(seconds * 2000 + 5000, maxRunMs));
      }
    }
    return timeoutMs;
  }

  /** Ends the processes of custom checks. */
  close(): Promise<void> {
    return this.#pools.close();
  }
}
