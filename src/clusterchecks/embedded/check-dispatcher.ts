import * as v from "valibot";
import type { RunResult } from "../../collector/report.js";
import type { Check } from "../../integration/check.js";
import { pollSchema } from "../../runner/poll-schema.js";
import { graceMs, type PartitionPolicy, toWire } from "../../runner/protocol.js";
import { checkedRunnerName } from "../../runner/runner-name.js";
import { systemClock } from "../../runtime/clock.js";
import { type PlainLogger, toLogger } from "../../runtime/logger.js";
import { checkOptionNames } from "../../runtime/option-names.js";
import type { Scheduler } from "../../scheduler/scheduler.js";
import { nextEpoch, type Term } from "../../state/leadership.js";
import type { Respond } from "../muster/muster-runner.js";
import { type DispatchOptions, plainRunRules } from "../options.js";
import { DispatchService } from "../service.js";

export interface CheckDispatcherOptions {
  /** What a worker does while it cannot reach a leader. Default `keep_running`. */
  readonly partitionPolicy?: PartitionPolicy;
  /** The silence after which a worker's checks move, and the length of its lease under `stop`. Default 15,000; at least 3,000. */
  readonly workerTimeoutMs?: number;
  /** The excess waits. Default 20,000. */
  readonly maxChecksPerWorker?: number;
  /** Called once for each run that a check's owner reports. */
  readonly onResult?: (check: Check, result: RunResult) => void;
  readonly logger?: PlainLogger;
}

export interface CheckPlacement {
  readonly check: Check;
  /** Empty while the check waits. */
  readonly worker: string;
  /** Why it waits. Empty when it has a worker. */
  readonly waiting: string;
}

/** The cluster agent's dispatcher, for another program's workers. It opens no port and stores nothing. */
export class CheckDispatcher {
  /** Register it with a Controller or an AutoConfig. Each instance of each config that it gets is one check. */
  readonly scheduler: Scheduler;
  readonly #service: DispatchService;
  readonly #policy: PartitionPolicy;
  #lastEpoch = 0;
  #isLeading = false;

  constructor(options: CheckDispatcherOptions = {}) {
    const dispatchOptions = dispatchOptionsOf(options);
    this.#policy = dispatchOptions.terms.policy;
    this.#service = new DispatchService(dispatchOptions, undefined, () =>
      Promise.reject(new Error("No stock Agent can join an embedded dispatcher")),
    );
    this.scheduler = this.#service.scheduler;
    const { onResult } = options;
    if (onResult !== undefined) this.#service.observe({ checksChanged() {}, result: onResult });
  }

  /** `lead`, for a program that has one replica and so needs no election. */
  run(signal: AbortSignal): Promise<void> {
    // Workers may have outlived an earlier process. Under `stop` their leases must be waited out.
    const first = this.#policy !== "stop";
    const epoch = nextEpoch(this.#lastEpoch, systemClock.wall());
    return this.lead({ epoch, first, isCurrent: () => !signal.aborted, signal });
  }

  /**
   * Dispatches until the term ends. Call it only once the scheduler has been given every config (see
   * `AutoConfig.whenSynced`), since a worker is told to stop each check that the dispatcher does not know.
   */
  async lead(term: Term): Promise<void> {
    if (this.#isLeading) throw new Error("This CheckDispatcher leads already. Await the last run or lead first.");
    this.#isLeading = true;
    this.#lastEpoch = term.epoch;
    this.#service.synced();
    try {
      await this.#service.lead(term);
    } finally {
      this.#isLeading = false;
    }
  }

  /**
   * Answers one poll of the worker with this name. A poll is held for up to a third of `workerTimeoutMs`, until there
   * are orders. Abort `signal` when the worker's connection closes: its checks then move after 2 s, unless it polls again.
   * It resolves to undefined when this dispatcher does not lead, and rejects when `poll` is not what `runWorker` sends.
   */
  async answer(worker: string, poll: string, signal?: AbortSignal): Promise<string | undefined> {
    const id = checkedRunnerName(worker);
    const parsed = v.safeParse(v.pipe(v.string(), v.parseJson(), pollSchema), poll, { abortEarly: true });
    if (!parsed.success) throw new TypeError(`${id} sent no poll. Pass on the text that runWorker gives to send.`);
    const dispatcher = this.#service.leading?.dispatcher;
    if (dispatcher === undefined || signal?.aborted) return undefined;
    return new Promise((resolve) => {
      const respond: Respond = (answer) => {
        signal?.removeEventListener("abort", abandon);
        resolve(answer && toWire(answer));
      };
      const abandon = (): void => {
        dispatcher.abandon(id, respond);
        resolve(undefined);
      };
      signal?.addEventListener("abort", abandon, { once: true });
      dispatcher.poll(id, parsed.output, respond);
    });
  }

  /** Every check, with its worker or the reason why it has none. */
  placements(): CheckPlacement[] {
    return Array.from(this.#service.placements(), ({ check, runner, waiting }) => ({ check, worker: runner, waiting }));
  }
}

function dispatchOptionsOf(options: CheckDispatcherOptions): DispatchOptions {
  const known = ["partitionPolicy", "workerTimeoutMs", "maxChecksPerWorker", "onResult", "logger"];
  checkOptionNames("CheckDispatcher", options, known);
  const { partitionPolicy = "keep_running", workerTimeoutMs = 15_000, maxChecksPerWorker = 20_000 } = options;
  if (partitionPolicy !== "keep_running" && partitionPolicy !== "stop") {
    throw new TypeError(`Set partitionPolicy (${partitionPolicy}) to "keep_running" or "stop".`);
  }
  if (!Number.isFinite(workerTimeoutMs) || workerTimeoutMs < 3000) {
    throw new RangeError(`Set workerTimeoutMs (${workerTimeoutMs}) to 3000 or more.`);
  }
  if (!Number.isInteger(maxChecksPerWorker) || maxChecksPerWorker < 1) {
    throw new RangeError(`Set maxChecksPerWorker (${maxChecksPerWorker}) to a whole number above 0.`);
  }
  return {
    clock: systemClock,
    log: toLogger(options.logger),
    terms: { policy: partitionPolicy, leaseMs: workerTimeoutMs, tags: [] },
    stockExpiryMs: workerTimeoutMs,
    warmupMs: graceMs,
    capacity: maxChecksPerWorker,
    maxRunners: 10_000,
    anyNode: true,
    byCost: true,
    rebalanceEveryMs: 600_000,
    minImprovement: 0.1,
    unmovable: new Set(),
    excluded: new Set(),
    warnWaitingAfterMs: 60_000,
    runRules: plainRunRules,
    requirementOf: () => ({ options: "exact", needsResults: true, pythonRefusal: "" }),
  };
}
