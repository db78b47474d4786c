import type { Config } from "../integration/config.js";

/**
 * Receives configs from the Controller. Calls to one scheduler never overlap. An edit arrives as `unschedule`
 * and then `schedule`, with no turn of the event loop between them unless the scheduler itself awaits one.
 * A call that throws or rejects may have done part of its work, so it is retried, or undone if its configs have
 * changed sides meanwhile: `schedule` should tolerate a config that it holds, and `unschedule` one that it does not.
 */
export interface Scheduler {
  schedule(configs: readonly Config[]): void | Promise<void>;
  unschedule(configs: readonly Config[]): void | Promise<void>;
  /** Scheduled configs now come from another `source`, after a file's rename, say. Their digests are the same. */
  relabel?(configs: readonly Config[]): void | Promise<void>;
  stop(): void | Promise<void>;
}

export interface ConfigChanges {
  readonly schedule?: readonly Config[];
  readonly unschedule?: readonly Config[];
}
