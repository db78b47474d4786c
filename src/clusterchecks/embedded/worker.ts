import { randomUUID } from "node:crypto";
import { failedReport } from "../../collector/failure.js";
import type { CheckHost } from "../../collector/host.js";
import type { RunResult } from "../../collector/report.js";
import { type Check, checkId } from "../../integration/check.js";
import { toJson } from "../../integration/value.js";
import { RunnerLink } from "../../runner/link.js";
import type { NoAnswer, Send } from "../../runner/poller.js";
import { type Answer, fromWire } from "../../runner/protocol.js";
import { systemClock } from "../../runtime/clock.js";
import { messageOf } from "../../runtime/errors.js";
import { type Logger, type PlainLogger, toLogger } from "../../runtime/logger.js";
import { childController, untilAborted } from "../../runtime/loops.js";
import { checkOptionNames } from "../../runtime/option-names.js";

/** Whatever runs the checks. A `Collector` is one. */
export interface CheckWorker {
  /** It is only given checks of these names. */
  checkNames(): readonly string[];
  /** `lastSlotMs` is what `stop` returned on the check's last worker, so that this one can keep its rhythm. */
  start(check: Check, lastSlotMs?: number): void;
  /** No run may start after this returns, since the next worker starts then. It may return the time of the last run. */
  // biome-ignore lint/suspicious/noConfusingVoidType: a worker that keeps no rhythm need not return anything.
  stop(digest: string): number | void;
  /** Called first. Ask `mayRun` before each run: it says no after a freeze, until the leader has been heard again. */
  attach?(link: { mayRun(): boolean; onResult(check: Check, result: RunResult): void }): void;
  /** `mayRun` may now say yes. */
  wake?(): void;
  /** Resolves when the runs under way have ended. A worker that leaves waits up to 3 s for it, to report them. */
  drain?(): Promise<void>;
}

/** Takes a poll to `CheckDispatcher.answer`, by any means, and brings back what that returns. Two may be under way. */
export type SendPoll = (poll: string, signal: AbortSignal) => Promise<string | undefined>;

export interface WorkerOptions {
  readonly worker: CheckWorker;
  readonly send: SendPoll;
  readonly logger?: PlainLogger;
}

/** Keeps a worker's checks as the dispatcher orders. After the abort it stops them, and hands them over. */
export async function runWorker(options: WorkerOptions, signal: AbortSignal): Promise<void> {
  checkOptionNames("runWorker", options, ["worker", "send", "logger"]);
  const { worker, send } = options;
  const log = toLogger(options.logger);
  if (![worker?.checkNames, worker?.start, worker?.stop, send].every((method) => typeof method === "function")) {
    throw new TypeError("runWorker needs a function send, and a worker with the methods checkNames, start and stop.");
  }
  const polls = childController(new AbortController().signal);
  const link = new RunnerLink({
    session: randomUUID(),
    node: "",
    capacity: 0,
    host: hostOf(worker, log),
    send: withDeadline(send, polls.signal),
    clock: systemClock,
    random: Math.random,
    log,
  });
  await link.run(signal).finally(() => polls.abort());
}

/** A call that fails in the worker is logged, and disturbs no other check. */
function hostOf(worker: CheckWorker, log: Logger): CheckHost {
  function guarded(check: string | undefined, action: "start" | "stop" | "drain", call: () => unknown): unknown {
    const fail = (error: unknown): void => log.error({ check }, `The worker's ${action} failed: ${messageOf(error)}`);
    try {
      const returned = call();
      return returned instanceof Promise ? returned.catch(fail) : returned;
    } catch (error) {
      return fail(error);
    }
  }
  return {
    checkNames: () => worker.checkNames(),
    start: (check, lastSlotMs) => void guarded(checkId(check), "start", () => worker.start(check, lastSlotMs)),
    stop(digest) {
      const lastSlotMs = guarded(digest, "stop", () => worker.stop(digest));
      return typeof lastSlotMs === "number" && lastSlotMs >= 0 ? lastSlotMs : undefined;
    },
    attach: (link) => worker.attach?.(link),
    wake: () => worker.wake?.(),
    drain: async () => void (await guarded(undefined, "drain", () => worker.drain?.())),
    // A CheckDispatcher gives neither of these orders.
    runNow() {},
    tryOnce: async () => failedReport({ error: "An embedded worker runs no check on request." }, systemClock.wall()),
  };
}

/** The session needs an outcome for each poll in time, even from a `send` that ignores its signal. */
function withDeadline(send: SendPoll, lifetime: AbortSignal): Send {
  const noAnswer = (reason: string): NoAnswer => ({ kind: "none", reason });
  async function ask(poll: string, signal: AbortSignal): Promise<Answer | NoAnswer> {
    const text = await send(poll, signal);
    return text ? (fromWire(text) as Answer) : noAnswer("No dispatcher leads. Call its run or lead.");
  }
  return (poll, timeoutMs, done) => {
    const call = childController(lifetime);
    const cancelTimer = systemClock.after(timeoutMs, () => call.abort());
    const late = untilAborted(call.signal).then(() => noAnswer("The dispatcher did not answer in time."));
    void Promise.race([ask(toJson(poll), call.signal), late])
      .catch((error: unknown) => noAnswer(`The dispatcher cannot be reached: ${messageOf(error)}`))
      .then((answer) => {
        cancelTimer();
        call.abort();
        done(answer);
      });
  };
}
