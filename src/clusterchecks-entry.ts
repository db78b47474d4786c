/**
 * Keeps each check on one of your own workers, with the placement, handover and failover of the cluster agent.
 *
 * ```js
 * const dispatcher = new CheckDispatcher();
 * await discovery.addScheduler("workers", dispatcher.scheduler);
 * await discovery.whenSynced();
 *
 * const worker = { checkNames: () => ["http_check"], start: (check) => {}, stop: (digest) => {} };
 * const send = (poll, signal) => dispatcher.answer("worker-1", poll, signal);
 * await Promise.all([dispatcher.run(signal), runWorker({ worker, send }, signal)]);
 * ```
 *
 * @module
 */
export {
  CheckDispatcher,
  type CheckDispatcherOptions,
  type CheckPlacement,
} from "./clusterchecks/embedded/check-dispatcher.js";
export { answerOnPort, sendOnPort } from "./clusterchecks/embedded/ports.js";
export { type CheckWorker, runWorker, type SendPoll, type WorkerOptions } from "./clusterchecks/embedded/worker.js";
export type { RunResult, Status } from "./collector/report.js";
export type { Check } from "./integration/check.js";
export type { PartitionPolicy } from "./runner/protocol.js";
export type { Term } from "./state/leadership.js";
