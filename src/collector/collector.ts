import { type Check, checkId } from "../integration/check.js";
import { type Clock, sleep, systemClock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import { type Logger, silentLogger } from "../runtime/logger.js";
import { untilAborted } from "../runtime/loops.js";
import { checkOptionNames } from "../runtime/option-names.js";
import type { MetricSource } from "../runtime/telemetry.js";
import type { Scheduler } from "../scheduler/scheduler.js";
import { type ExecutionOptions, Executor, Workshop } from "./executor.js";
import { failedReport } from "./failure.js";
import type { CheckHost, LocalObserver, RunPolicy } from "./host.js";
import { Job, type JobEvents } from "./job.js";
import { LocalScheduler } from "./local-scheduler.js";
import { Pacer, type PacingOptions } from "./pacer.js";
import type { Output, RunReport } from "./report.js";
import { resultOf } from "./result.js";
import { type CheckStats, CollectorMeters } from "./stats.js";

export interface CollectorOptions extends ExecutionOptions, PacingOptions {
  /** The collector calls their `write` and `withdraw`. Running them is up to the caller. */
  readonly outputs?: readonly Output[];
  readonly policy?: RunPolicy;
  /** Add the service check `datadog.agent.check_status` to what each run submits. Default false. */
  readonly checkStatus?: boolean;
  readonly logger?: Logger;
  readonly clock?: Clock;
}

type Link = Parameters<CheckHost["attach"]>[0];

/** At shutdown: how long runs may go on before they are aborted, and then how long `close` hooks may take. */
const shutdownMs = 2000;

const optionNames = [
  "catalog",
  "outputs",
  "policy",
  "secrets",
  "hostname",
  "tags",
  "histogram",
  "cacheFolder",
  "runTimeoutMs",
  "maxConcurrentRuns",
  "startsPerTurn",
  "checkStatus",
  "logger",
  "clock",
] satisfies (keyof CollectorOptions)[];

/** Runs checks on time: those that a leader assigns (as a `CheckHost`), and those given to its `scheduler`. */
export class Collector implements CheckHost {
  /** Runs each config that it is given, in this process. */
  readonly scheduler: Scheduler;
  /** @internal Told of the checks that came through `scheduler`. */
  localObserver: LocalObserver | undefined;
  readonly #options: CollectorOptions;
  readonly #log: Logger;
  readonly #clock: Clock;
  readonly #workshop: Workshop;
  readonly #meters = new CollectorMeters();
  readonly #pacer: Pacer;
  /** By digest. */
  readonly #linked = new Map<string, Job>();
  readonly #local = new Map<string, Job>();
  readonly #closing = new Set<Promise<void>>();
  readonly #events: JobEvents = {
    reported: (job, report, timedOut) => report && this.#publish(job, report, timedOut),
    ended: (job) => {
      job.running = false;
      if (job.withdrawn) this.#retire(job.check, job.executor);
      this.#pacer.ended(job);
    },
  };
  #link: Link | undefined;

  constructor(options: CollectorOptions) {
    checkOptionNames("Collector", options, optionNames);
    const { logger = silentLogger, clock = systemClock } = options;
    this.#options = options;
    this.#log = logger;
    this.#clock = clock;
    this.#workshop = new Workshop(options, logger, clock);
    this.#pacer = new Pacer(options, this.#meters, logger, clock);
    this.scheduler = new LocalScheduler({
      start: (check, lastSlotMs) => {
        this.#start(this.#local, check, lastSlotMs);
        this.localObserver?.started(check);
      },
      stop: (digest) => {
        this.localObserver?.stopped(digest);
        return this.#stop(this.#local, digest);
      },
    });
  }

  /** Checks run only while this does. After the abort, runs under way get two seconds to finish. */
  async run(signal: AbortSignal): Promise<void> {
    this.#pacer.setActive(!signal.aborted);
    await untilAborted(signal);
    this.#pacer.setActive(false);
    await this.#atMost(shutdownMs, this.drain());
    await this.#pacer.runs.cutShort();
    // They stay held, so that `stop` can still tell the link their last slots.
    for (const job of this.#jobs()) this.#retire(job.check, job.executor, true);
    await this.#atMost(shutdownMs, Promise.all(this.#closing));
    await this.#workshop.close();
  }

  start(check: Check, lastSlotMs?: number): void {
    this.#start(this.#linked, check, lastSlotMs);
  }

  stop(digest: string): number | undefined {
    return this.#stop(this.#linked, digest);
  }

  drain(): Promise<void> {
    return this.#pacer.runs.drain();
  }

  runNow(digest: string): void {
    const job = this.#linked.get(digest) ?? this.#local.get(digest);
    if (job) this.#pacer.request(job);
  }

  /** With `again`, one object runs until that resolves to false, and the last report is given. */
  async tryOnce(check: Check, again?: (report: RunReport) => Promise<boolean>): Promise<RunReport> {
    const executor = new Executor(check, this.#workshop);
    const timeoutMs = this.#workshop.timeoutMs(check);
    const runOnce = (): Promise<RunReport> =>
      new Promise((resolve) => {
        const stopping = failedReport({ error: "The runner is stopping." }, this.#clock.wall());
        const reported = (report: RunReport | undefined): void => resolve(report ?? stopping);
        this.#pacer.startNow({ executor, timeoutMs, reported, ended: () => this.#pacer.ended() });
      });
    try {
      let report = await runOnce();
      while (await again?.(report)) report = await runOnce();
      return report;
    } finally {
      this.#retire(check, executor);
    }
  }

  /** @internal How long a run of this check may take. */
  timeoutMs(check: Check): number {
    return this.#workshop.timeoutMs(check);
  }

  checkNames(): readonly string[] {
    return this.#options.catalog.names();
  }

  attach(link: Link): void {
    this.#link = link;
    this.#pacer.mayRun = () => link.mayRun();
  }

  wake(): void {
    this.#pacer.wake();
  }

  /** Every held instance, sorted by ID. */
  stats(): CheckStats[] {
    const nowMs = this.#clock.now();
    return this.#jobs()
      .map((job) => job.stats(nowMs))
      .sort((a, b) => (a.id < b.id ? -1 : 1));
  }

  readonly metrics: MetricSource = () => {
    const [jobs, nowMs] = [this.#jobs(), this.#clock.now()];
    const overdue = jobs.filter((job) => job.isOverdue(nowMs)).length;
    const { runs, queued } = this.#pacer;
    return this.#meters.families({ held: jobs.length, running: runs.size, queued, overdue });
  };

  #jobs(): Job[] {
    return [...this.#linked.values(), ...this.#local.values()];
  }

  #start(jobs: Map<string, Job>, check: Check, lastSlotMs: number | undefined): void {
    const held = jobs.get(check.digest);
    if (held) {
      held.labelled = check;
      return;
    }
    const job = new Job(check, jobs === this.#linked, this.#workshop, this.#options.policy, this.#events);
    job.lastSlotMs = lastSlotMs;
    jobs.set(check.digest, job);
    this.#pacer.add(job);
  }

  #stop(jobs: Map<string, Job>, digest: string): number | undefined {
    const job = jobs.get(digest);
    if (job === undefined) return undefined;
    jobs.delete(digest);
    job.withdrawn = true;
    this.#pacer.remove(job);
    this.#withdraw(job.check);
    if (!job.running) this.#retire(job.check, job.executor);
    return job.lastSlotMs;
  }

  #retire(check: Check, executor: Executor, shuttingDown = false): void {
    const held = this.#linked.has(check.digest) || this.#local.has(check.digest);
    if (executor.hasSecrets && (shuttingDown || !held)) this.#options.secrets?.release(check);
    const closing = executor.close().then(() => void this.#closing.delete(closing));
    this.#closing.add(closing);
  }

  #publish(job: Job, report: RunReport, timedOut: boolean): void {
    const { check, history } = job;
    const result = resultOf(report, job.lastSlotMs ?? report.startedAtMs, job.watchedMetrics);
    const failedBefore = history.error !== null;
    history.add(report, result);
    job.freshAtMs = this.#clock.now();
    job.lastDurationMs = report.durationMs;
    this.#meters.runs++;
    if (timedOut) this.#meters.timeouts++;
    if (result.failed) this.#meters.failures++;
    if (result.failed !== failedBefore) this.#logChange(check, history.error);

    const written = this.#options.checkStatus ? withCheckStatus(job.check, report, this.#options.hostname) : report;
    this.#eachOutput((output) => output.write(check, written));
    // Outputs that push get the last run of a withdrawn check, and those that hold series forget it again.
    if (job.withdrawn) this.#withdraw(check);
    if (job.linked) this.#link?.onResult(check, result);
    else if (!job.withdrawn) this.localObserver?.result(job.labelled, result);
  }

  #withdraw(check: Check): void {
    this.#eachOutput((output) => output.withdraw?.(check));
  }

  #eachOutput(action: (output: Output) => unknown): void {
    for (const output of this.#options.outputs ?? []) {
      try {
        // A `void` method may well be async, and its rejection would end the host's process.
        const result = action(output);
        if (result instanceof Promise) result.catch((error: unknown) => this.#logFailure(output, error));
      } catch (error) {
        this.#logFailure(output, error);
      }
    }
  }

  #logChange(check: Check, error: string | null): void {
    if (error === null) this.#log.info({ check: checkId(check) }, "The check runs again");
    else this.#log.warn({ check: checkId(check), source: check.source }, `The check failed: ${error}`);
  }

  #logFailure({ name }: Output, error: unknown): void {
    const message = `The output ${name} failed: ${messageOf(error)}`;
    this.#log.error({}, this.#options.secrets?.mask(message) ?? message);
  }

  async #atMost(ms: number, work: Promise<unknown>): Promise<void> {
    const done = new AbortController();
    void work.then(() => done.abort());
    await sleep(ms, done.signal, this.#clock);
  }
}

function withCheckStatus({ name }: Check, report: RunReport, hostname = ""): RunReport {
  const status = report.error !== undefined ? 2 : report.warnings.length > 0 ? 1 : 0;
  const tags = [`check:${name}`, "dd_enable_check_intake:true"];
  const point = { name: "datadog.agent.check_status", status, message: "", tags, hostname } as const;
  return { ...report, serviceChecks: [...report.serviceChecks, point] };
}
