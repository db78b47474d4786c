import { type Check, checkId } from "../integration/check.js";
import { type Clock, systemClock } from "../runtime/clock.js";
import { messageOf } from "../runtime/errors.js";
import { type Logger, type PlainLogger, toLogger } from "../runtime/logger.js";
import { checkOptionNames } from "../runtime/option-names.js";
import type { MetricSource } from "../runtime/telemetry.js";
import { waitAtMost } from "../runtime/waiting.js";
import type { Scheduler } from "../scheduler/scheduler.js";
import type { ExecutionOptions } from "./check-factory.js";
import { CheckFactory } from "./check-factory.js";
import { Executor } from "./executor.js";
import { callSafely, failedReport } from "./failure.js";
import type { CheckHost, HostLink, LocalObserver, RunPolicy } from "./host.js";
import { Job } from "./job.js";
import { JobScheduler, type SchedulingOptions } from "./job-scheduler.js";
import { LocalScheduler } from "./local-scheduler.js";
import { CollectorMetrics } from "./metrics.js";
import type { Output, RunReport, StopCause } from "./report.js";
import { resultOf } from "./result.js";
import { withPlainPoints } from "./samples.js";
import type { CheckStats } from "./stats.js";

export interface CollectorOptions extends ExecutionOptions, SchedulingOptions {
  /** The collector calls their `write` and `withdraw`. Running them is up to the caller. */
  readonly outputs?: readonly Output[];
  /** @internal */
  readonly policy?: RunPolicy;
  /** Add the service check `datadog.agent.check_status` to what each run submits. Default false. */
  readonly checkStatus?: boolean;
  readonly logger?: PlainLogger;
  readonly clock?: Clock;
}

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

/**
 * Runs checks on time: those that a leader assigns (as a `CheckHost`), and those given to its `scheduler`. Each report
 * goes to the outputs, and its short form, the result, to the leader's alerting.
 */
export class Collector implements CheckHost {
  /** Runs each config that it is given, in this process. */
  readonly scheduler: Scheduler;
  /** @internal Told of the checks that came through `scheduler`. */
  localObserver: LocalObserver | undefined;
  readonly #options: CollectorOptions;
  readonly #log: Logger;
  readonly #clock: Clock;
  readonly #factory: CheckFactory;
  readonly #metrics = new CollectorMetrics();
  readonly #jobScheduler: JobScheduler;
  /** The jobs from the leader, and those from `scheduler`, each by digest. */
  readonly #fromLeader = new Map<string, Job>();
  readonly #local = new Map<string, Job>();
  readonly #closing = new Set<Promise<void>>();
  #link: HostLink | undefined;

  constructor(options: CollectorOptions) {
    checkOptionNames("Collector", options, optionNames);
    const { clock = systemClock } = options;
    const logger = toLogger(options.logger);
    this.#options = options;
    this.#log = logger;
    this.#clock = clock;
    this.#factory = new CheckFactory(options, logger, clock);
    this.#jobScheduler = new JobScheduler({
      ...options,
      metrics: this.#metrics,
      log: logger,
      clock,
      mayRun: () => this.#link?.mayRun() ?? true,
      onReport: (job, report, timedOut) => this.#publish(job, report, timedOut),
      onLastRunEnded: (job) => this.#retire(job.check, job.executor),
    });
    this.scheduler = new LocalScheduler({
      start: (check, lastSlotMs) => {
        this.#start(this.#local, check, lastSlotMs);
        this.localObserver?.started(check);
      },
      stop: (digest, cause) => {
        this.localObserver?.stopped(digest);
        return this.#stop(this.#local, digest, cause);
      },
    });
  }

  /** Checks run only while this does. After the abort, runs under way get two seconds to finish. */
  async run(signal: AbortSignal): Promise<void> {
    await this.#jobScheduler.run(signal);
    await waitAtMost(shutdownMs, this.drain(), this.#clock);
    await this.#jobScheduler.runs.cutShort();
    // The jobs stay in their maps, so that `stop` can still tell the leader their last slots.
    for (const job of this.#jobs()) this.#retire(job.check, job.executor, true);
    await waitAtMost(shutdownMs, Promise.all(this.#closing), this.#clock);
    await this.#factory.close();
  }

  start(check: Check, lastSlotMs?: number): void {
    this.#start(this.#fromLeader, check, lastSlotMs);
  }

  stop(digest: string, cause?: StopCause): number | undefined {
    return this.#stop(this.#fromLeader, digest, cause);
  }

  drain(): Promise<void> {
    return this.#jobScheduler.runs.drain();
  }

  runNow(digest: string): void {
    const job = this.#fromLeader.get(digest) ?? this.#local.get(digest);
    if (job) this.#jobScheduler.request(job);
  }

  /** Runs any check outside the schedule. With `again`, it repeats the run until that resolves to false. */
  async tryOnce(check: Check, again?: (report: RunReport) => Promise<boolean>): Promise<RunReport> {
    const executor = new Executor(check, this.#factory);
    const runOnce = (): Promise<RunReport> =>
      new Promise((resolve) => {
        const stopping = failedReport({ error: "The runner is stopping." }, this.#clock.wall());
        this.#jobScheduler.runs.start(executor, {
          reported: (report) => resolve(withPlainPoints(report ?? stopping)),
          ended: () => this.#jobScheduler.resume(),
        });
      });
    try {
      let report = await runOnce();
      while (await again?.(report)) {
        // Some warnings, such as that of a renamed option, come with the first run only.
        const earlier = report.warnings;
        report = await runOnce();
        report = { ...report, warnings: [...new Set([...earlier, ...report.warnings])] };
      }
      return report;
    } finally {
      this.#retire(check, executor);
    }
  }

  /** @internal How long a run of this check may take. */
  timeoutMs(check: Check): number {
    return this.#factory.timeoutMs(check);
  }

  checkNames(): readonly string[] {
    return this.#options.catalog.names();
  }

  pythonCheckNames(): readonly string[] {
    return [...(this.#options.catalog.python?.checks.keys() ?? [])];
  }

  attach(link: HostLink): void {
    this.#link = link;
  }

  wake(): void {
    this.#jobScheduler.wake();
  }

  /** Every held instance, sorted by ID. */
  stats(): CheckStats[] {
    const nowMs = this.#clock.now();
    return this.#jobs()
      .map((job) => job.history.stats(job.current, job.cadence.intervalMs, job.isOverdue(nowMs)))
      .sort((a, b) => (a.id < b.id ? -1 : 1));
  }

  readonly metrics: MetricSource = () => {
    const [jobs, nowMs] = [this.#jobs(), this.#clock.now()];
    const overdue = jobs.filter((job) => job.isOverdue(nowMs)).length;
    const { runs, queue } = this.#jobScheduler;
    return this.#metrics.families({ held: jobs.length, running: runs.size, queued: queue.size, overdue });
  };

  #jobs(): Job[] {
    return [...this.#fromLeader.values(), ...this.#local.values()];
  }

  #start(jobs: Map<string, Job>, check: Check, lastSlotMs: number | undefined): void {
    const held = jobs.get(check.digest);
    if (held) {
      held.current = check;
      return;
    }
    const job = new Job(check, jobs === this.#fromLeader, this.#factory, this.#options.policy);
    job.lastSlotMs = lastSlotMs;
    jobs.set(check.digest, job);
    this.#jobScheduler.add(job);
  }

  #stop(jobs: Map<string, Job>, digest: string, cause: StopCause = "moved"): number | undefined {
    const job = jobs.get(digest);
    if (job === undefined) return undefined;
    jobs.delete(digest);
    job.withdrawn = cause;
    this.#jobScheduler.remove(job);
    this.#withdraw(job);
    if (!job.running) this.#retire(job.check, job.executor);
    return job.lastSlotMs;
  }

  /** Closes a check's object, and releases its secrets unless another job still uses them. */
  #retire(check: Check, executor: Executor, shuttingDown = false): void {
    const held = this.#fromLeader.has(check.digest) || this.#local.has(check.digest);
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
    this.#metrics.runs++;
    if (timedOut) this.#metrics.timeouts++;
    if (result.failed) this.#metrics.failures++;
    if (result.failed !== failedBefore) this.#logChange(check, history.error);

    const written = this.#options.checkStatus ? withCheckStatus(job.check, report, this.#options.hostname) : report;
    this.#eachOutput((output) => output.write(check, output.readsSamples ? written : withPlainPoints(written)));
    // The last run of a withdrawn check is still written, for the outputs that push. Those that hold series must then
    // drop them again.
    if (job.withdrawn) this.#withdraw(job);
    if (job.fromLeader) this.#link?.onResult(check, result);
    else if (!job.withdrawn) this.localObserver?.result(job.current, result);
  }

  #withdraw({ check, withdrawn }: Job): void {
    this.#eachOutput((output) => output.withdraw?.(check, withdrawn));
  }

  #eachOutput(action: (output: Output) => unknown): void {
    for (const output of this.#options.outputs ?? []) {
      callSafely(
        () => action(output),
        (error) => {
          const message = `The output ${output.name} failed: ${messageOf(error)}`;
          this.#log.error({}, this.#options.secrets?.mask(message) ?? message);
        },
      );
    }
  }

  #logChange(check: Check, error: string | null): void {
    if (error === null) this.#log.info({ check: checkId(check) }, "The check runs again");
    else this.#log.warn({ check: checkId(check), source: check.source }, `The check failed: ${error}`);
  }
}

function withCheckStatus({ name }: Check, report: RunReport, hostname = ""): RunReport {
  const status = report.error !== undefined ? 2 : report.warnings.length > 0 ? 1 : 0;
  const tags = [`check:${name}`, "dd_enable_check_intake:true"];
  const point = { name: "datadog.agent.check_status", status, message: "", tags, hostname } as const;
  return { ...report, serviceChecks: [...report.serviceChecks, point] };
}
