import { rulesOf } from "../../../src/alerting/rules.js";
import type { CheckHost } from "../../../src/collector/host.js";
import type { RunReport, Status } from "../../../src/collector/report.js";
import { cadenceOf, dueAfter, latestSlot, nearestSlot } from "../../../src/collector/slots.js";
import type { Check } from "../../../src/integration/check.js";
import type { Clock } from "../../../src/runtime/clock.js";

interface Job {
  check: Check;
  lastSlotMs: number | undefined;
  cancel(): void;
  refused: boolean;
}

export interface HostHooks {
  ran?(check: Check, slotMs: number): void;
  started?(check: Check): void;
  tried?(check: Check): void;
  reaches?(check: Check): boolean;
  /** Asked as each run begins. A run that the process does not survive has no result. */
  survives?(check: Check): boolean;
}

/** Runs nothing, but on the collector's own slots. An instance's `run_ms` and `status` say how a run goes. */
export class SimulatedHost implements CheckHost {
  readonly jobs = new Map<string, Job>();
  names = ["http_check", "tcp_check", "nagios"];
  statusOf = (check: Check) =>
    this.#hooks.reaches?.(check) === false ? 2 : (Number(check.instance.status ?? 0) as Status);
  /** Empty for the check's owner. Any other runner sees the opposite of what the owner does, with this message. */
  strayNote = (_check: Check) => "";
  /** What its runs submit as the metric `latency`, if anything. */
  latency: number | undefined;
  runMsOf = (check: Check) => Number(check.instance.run_ms ?? 5);
  link: Parameters<CheckHost["attach"]>[0] = { mayRun: () => false, onResult() {} };
  #clock: Clock;
  #hooks: HostHooks;

  constructor(clock: Clock, hooks: HostHooks = {}) {
    this.#clock = clock;
    this.#hooks = hooks;
  }

  get checks() {
    return [...this.jobs.values()].map(({ check }) => check);
  }

  attach(link: SimulatedHost["link"]) {
    this.link = link;
  }

  checkNames() {
    return this.names;
  }

  start(check: Check, lastSlotMs?: number) {
    if (this.jobs.has(check.digest)) return;
    const job = { check, lastSlotMs, cancel() {}, refused: false };
    this.jobs.set(check.digest, job);
    this.#hooks.started?.(check);
    this.#plan(job);
  }

  stop(digest: string) {
    const job = this.jobs.get(digest);
    job?.cancel();
    this.jobs.delete(digest);
    return job?.lastSlotMs;
  }

  wake() {
    for (const job of this.jobs.values()) if (job.refused) this.#plan(job);
  }

  runNow(digest: string) {
    const job = this.jobs.get(digest);
    if (job) this.#finish(job.check, job.lastSlotMs ?? 0);
  }

  async drain() {}

  tryOnce(check: Check): Promise<RunReport> {
    this.#hooks.tried?.(check);
    const serviceChecks = [
      { name: check.name, status: this.statusOf(check), message: "tried", tags: [], hostname: "" },
    ];
    const [startedAtMs, durationMs] = [this.#clock.wall(), this.runMsOf(check)];
    const report = { startedAtMs, durationMs, metrics: this.#metrics() ?? [], serviceChecks, events: [], warnings: [] };
    return new Promise((resolve) => {
      if (this.#hooks.survives?.(check) !== false) this.#clock.after(durationMs, () => resolve(report));
    });
  }

  #metrics() {
    if (this.latency === undefined) return undefined;
    return [{ name: "latency", type: "gauge" as const, value: this.latency, tags: [], hostname: "" }];
  }

  #plan(job: Job) {
    const cadence = cadenceOf(job.check);
    const waitMs =
      job.lastSlotMs === undefined ? 0 : dueAfter(cadence, job.lastSlotMs, this.#clock.wall()) - this.#clock.wall();
    job.refused = false;
    job.cancel = this.#clock.after(waitMs, () => {
      job.refused = !this.link.mayRun();
      if (job.refused) return;
      if (rulesOf(job.check).checkPeriod?.(this.#clock.wall()) === false) return;
      job.lastSlotMs = (job.lastSlotMs === undefined ? nearestSlot : latestSlot)(cadence, this.#clock.wall());
      this.#hooks.ran?.(job.check, job.lastSlotMs);
      this.#finish(job.check, job.lastSlotMs);
      this.#plan(job);
    });
  }

  #finish(check: Check, slotMs: number) {
    if (this.#hooks.survives?.(check) === false) return;
    const startedAtMs = this.#clock.wall();
    const durationMs = this.runMsOf(check);
    const [seen, noteAtStart] = [this.statusOf(check), this.strayNote(check)];
    this.#clock.after(durationMs, () => {
      const message = noteAtStart && this.strayNote(check);
      const status = message === "" ? seen : seen === 0 ? 2 : 0;
      const [result, metrics] = [{ slotMs, startedAtMs, durationMs, status, message, failed: false }, this.#metrics()];
      this.link.onResult(check, metrics ? { ...result, metrics } : result);
    });
  }
}
