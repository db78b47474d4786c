import type { Check } from "../integration/check.js";
import { canonicalJson } from "../integration/value.js";
import { UserError } from "../runtime/errors.js";
import { untilAborted } from "../runtime/loops.js";
import { didYouMean } from "../runtime/suggest.js";
import { waitAtMost } from "../runtime/waiting.js";
import { hasHandles } from "../secrets/handles.js";
import type { CheckCatalog, Instance } from "./catalog.js";
import type { CheckDefinition, CheckFactory, RevealedConfig } from "./check-factory.js";
import { describeFailure, failedReport } from "./failure.js";
import type { RunnableInstance } from "./instance.js";
import type { ReportMasker } from "./masking.js";
import type { RunReport, Status } from "./report.js";
import { verdictOf } from "./result.js";

/** How many rotated values stay masked, since a target may go on repeating an old password in its errors. */
const earlierValuesKept = 8;
/**
 * The first failures in a row (this many, or `max_check_attempts` if that is more) have the check's secrets read again.
 * Later ones do not, so that a long outage puts no load on the secret backend.
 */
const rereadFailures = 5;
const maxRereadMs = 10_000;

/** Runs one check. It creates the check's object at the first run, and again when its secrets or its module change. */
export class Executor {
  readonly hasSecrets: boolean;
  readonly timeoutMs: number;
  /** True while the run waits for the values of its handles, which a timeout's message then says. */
  awaitsSecrets = false;
  readonly #check: Check;
  readonly #factory: CheckFactory;
  #instance: RunnableInstance | undefined;
  /** What `#instance` was built from. */
  #definition: CheckDefinition | undefined;
  #config: RevealedConfig;
  #warnings: readonly string[] = [];
  #masker: ReportMasker;
  /** The values to mask: the current values of its handles, and then earlier ones. */
  #values: readonly string[] = [];
  #lastStatus: Status = 0;
  /** How many more runs that end in `#lastStatus` may have the secrets read again. */
  #rereadsLeft = 0;

  constructor(check: Check, factory: CheckFactory) {
    this.hasSecrets = hasHandles(check.instance) || hasHandles(check.initConfig);
    this.timeoutMs = factory.timeoutMs(check);
    this.#check = check;
    this.#factory = factory;
    this.#config = check;
    this.#masker = factory.masker;
  }

  /** Never rejects. */
  run(signal: AbortSignal): Promise<RunReport> {
    return this.hasSecrets ? this.#runWithSecrets(signal) : this.#runOnce(signal);
  }

  /** A run that failed on a secret which has since been rotated is repeated, and only the second run is reported. */
  async #runWithSecrets(signal: AbortSignal): Promise<RunReport> {
    const beganMs = this.#factory.clock.now();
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

  /** Reads the secrets again. It waits for at most half of the run's remaining time, to leave half for a second run. */
  async #hasRotated(beganMs: number, signal: AbortSignal): Promise<boolean> {
    const { secrets, clock } = this.#factory;
    if (secrets?.reread === undefined) return false;
    const leftMs = this.timeoutMs - (clock.now() - beganMs);
    const reading = secrets.reread(this.#check).catch(() => this.#config);
    const fresh = await waitAtMost(
      Math.min(leftMs / 2, maxRereadMs),
      Promise.race([reading, untilAborted(signal)]),
      clock,
    );
    // A backend that hangs is not asked again, so that it delays only one attempt.
    if (!fresh) this.#rereadsLeft = 0;
    return !!fresh && !signal.aborted && !sameConfig(fresh, this.#config);
  }

  async #runOnce(signal: AbortSignal): Promise<RunReport> {
    const { catalog, clock } = this.#factory;
    const definition = catalog.choose(this.#check);
    let instance = this.hasSecrets || definition !== this.#definition ? undefined : this.#instance;
    let report: RunReport;
    try {
      instance ??= await this.#prepare(definition, signal);
      report = await instance.run(signal);
      report = { ...report, warnings: [...this.#warnings, ...report.warnings] };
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

  async #prepare(definition: CheckDefinition | undefined, signal: AbortSignal): Promise<RunnableInstance> {
    const config: RevealedConfig = this.hasSecrets ? await this.#reveal() : this.#check;
    signal.throwIfAborted();
    const unchanged = definition === this.#definition && sameConfig(config, this.#config);
    this.#config = config;
    if (this.#instance !== undefined && unchanged) return this.#instance;
    void this.close();
    const { values = [] } = config;
    this.#values = [...new Set([...values, ...this.#values])].slice(0, values.length + earlierValuesKept);
    this.#masker = this.#factory.maskerOf(this.#check, config, this.#values);
    const { catalog } = this.#factory;
    const { name } = this.#check;
    if (definition === undefined) throw new UserError(whyMissing(catalog, this.#check));
    const faults = catalog.runsInPython(this.#check)
      ? catalog.faultsOf(this.#check)
      : catalog.validate(name, config.instance, config.initConfig);
    const refusals = faults.filter(({ kind }) => kind !== "unknown").map(({ message }) => message);
    const warnings = faults.filter(({ kind }) => kind === "unknown").map(({ message }) => message);
    // The warnings are shown too, because a misspelt option is the usual reason why a required one is missing.
    if (refusals.length > 0) throw new UserError([...refusals, ...warnings].join(" "));
    const instance = await this.#factory.build(definition, this.#check, config, this.#masker);
    signal.throwIfAborted();
    this.#instance = instance;
    this.#definition = definition;
    this.#warnings = warnings;
    return instance;
  }

  async #reveal(): Promise<RevealedConfig> {
    const { secrets } = this.#factory;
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

function sameConfig(a: RevealedConfig, b: RevealedConfig): boolean {
  return a === b || canonicalJson([a.instance, a.initConfig]) === canonicalJson([b.instance, b.initConfig]);
}

/** @internal */
export function whyMissing(catalog: CheckCatalog, check: Instance): string {
  const { name } = check;
  const { python } = catalog;
  if (python?.checks.has(name)) return python.refusal(check);
  if (catalog.has(name))
    return `No runner runs a ${name} check. Give it to the cluster agent, with cluster_check: true.`;
  const guess = didYouMean(name, [...catalog.names(), ...(python?.checks.keys() ?? [])]);
  const fix = python?.advice ?? "Add its module to checks.d, or run it on a Datadog Agent.";
  return `There is no check named "${name}".${guess} ${fix}`;
}
