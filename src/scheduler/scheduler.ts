import type { Config } from "../integration/config.js";

/**
 * Receives configs from the Controller. Calls to one scheduler never overlap.
 *
 * A call that throws or rejects may have done part of its work, so the Controller repeats it, or undoes it if the
 * desired state has changed meanwhile. A scheduler should therefore tolerate being told to schedule a config that it
 * holds, and to unschedule one that it does not.
 */
export interface Scheduler {
  schedule(configs: readonly Config[]): void | Promise<void>;
  /** An edit arrives as `unschedule` of the old version, and then `schedule` of the new one. */
  unschedule(configs: readonly Config[]): void | Promise<void>;
  /** Scheduled configs now come from another `source`, as after a file's rename. Their digests are the same. */
  relabel?(configs: readonly Config[]): void | Promise<void>;
  /**
   * If a scheduler has this method, the Controller calls it in place of the three above, so that both versions of an
   * edited config arrive in one call. A config whose `source` alone has changed comes in `schedule` again.
   */
  applyChanges?(changes: Required<ConfigChanges>): void | Promise<void>;
  stop(): void | Promise<void>;
}

export interface ConfigChanges {
  readonly schedule?: readonly Config[];
  readonly unschedule?: readonly Config[];
}
